"""`front`: the trade between objectives, by NSGA-II (Deb, Pratap, Agarwal and Meyarivan)."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem as Search
from pymoo.optimize import minimize
from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting

from jaxentry.compiled import machine
from jaxentry.compiled.notice import notice
from jaxentry.design.tuning import objective as scoring
from jaxentry.design.tuning.gains import Bounds, Point
from jaxentry.design.tuning.problem import Problem
from jaxentry.design.tuning.rules import within_rules
from jaxentry.design.tuning.selection import VIOLATION_AIM, check_keep_limits, flights_for_limits
from jaxentry.flight.result import Summary
from jaxentry.formatting import display
from jaxentry.formatting.labels import file_attributes, labelled
from jaxentry.formatting.text import ShownAsTable, Table, number
from jaxentry.inputs.errors import InputError, require_whole
from jaxentry.results.datasets import output_units
from jaxentry.scenario.scenario import Scenario
from jaxentry.subsystems.status import Status

_FINISHING = 0.99  # The fraction of a design's flights that must finish.
_MAX_FLIGHTS = 10**6  # In one generation.
_OWN_UNITS = {"tail_miss": "m", "violations": "1"}


@dataclasses.dataclass(eq=False)
class Front(ShownAsTable):
    """The result of `front`: the designs that no other beats, in order of the first objective.

    `designs` holds each one's parameters in SI and radians, and `scenario(i)` is design i as a
    scenario. `to_xarray()` gives the parameters, the objectives' means and `kept` along `design`,
    in SI and degrees. `kept` is the fraction of the flights that finished within every limit.
    """

    objectives: tuple[str, ...]
    _dataset: xr.Dataset
    _problem: Problem
    _points: Point

    _repr_pretty_ = ShownAsTable._repr_pretty_  # Or IPython would use the dataclass's `__repr__`.

    def __len__(self) -> int:
        return len(self._points)

    @property
    def designs(self) -> list[dict[str, Any]]:
        return [self._problem.gains.at(point) for point in self._points]

    def scenario(self, design: int) -> Scenario:
        return self._problem.loaded(self._points[design])

    def to_xarray(self) -> xr.Dataset:
        return self._dataset

    def columns(self, units: str = "si") -> dict[str, np.ndarray]:
        """Each objective, each single parameter and `kept` in display units, under its heading."""
        found = {}
        for key, variable in self._dataset.data_vars.items():
            name, own = str(key), variable.attrs["units"]
            is_key = name in self._problem.bounds
            unit = display.unit(name, own, units)
            unit = display.Unit("" if own == "1" else own, 1) if is_key else unit
            heading = ", ".join(filter(None, (name if is_key else display.title(name), unit.label)))
            if variable.ndim == 1:
                found[heading] = variable.values / unit.size
        return found

    def _table(self) -> Table:
        columns = self.columns()
        rows = [
            (f"Design {place}", "; ".join(map(number, values)), "")
            for place, values in enumerate(zip(*columns.values(), strict=True))
        ]
        return Table(f"Front: {'; '.join(columns)}", rows or [("No design", "", "")])


@machine.on_the_host
def front(
    scenario: Scenario,
    parameters: Mapping[str, Bounds],
    objectives: Sequence[str] | Mapping[str, float],
    *,
    keep_limits: float | None = None,
    samples: int = 64,
    candidates: int = 32,
    generations: int = 25,
    validation: int = 512,
    seed: int = 0,
) -> Front:
    """Find the designs that no other beats on every one of two or three objectives.

    `parameters` maps numeric keys to (lower, upper) bounds, as for `tune`. Each objective is a term
    of `tune`, whose mean over the finished flights is minimised. To maximise one, give the
    objectives as a mapping to 1 or -1.

    Each generation flies `candidates` designs on the same `samples` dispersed flights, or on the
    nominal flight if there are no dispersions. The last generation is flown again on `validation`
    fresh samples, and the front is chosen on those. A design counts only if 99% of its flights
    finish. With `keep_limits`, such as 0.95, that fraction must also be within every limit, and the
    samples are raised to enough for four violations to be allowed.
    """
    signs = _signs(objectives)
    require_whole("candidates", candidates, 4, 10**4)
    require_whole("generations", generations, 1, 10**5)
    require_whole("seed", seed, 0, 2**32 - 2)
    for name, count in (("samples", samples), ("validation", validation)):
        require_whole(name, count, 1, _MAX_FLIGHTS // candidates)
    for key in (key for key, ends in parameters.items() if ends is None):
        raise InputError(f"parameter {key}: give its bounds, as (lower, upper)")
    if keep_limits is not None:
        check_keep_limits(scenario, keep_limits, validation)
        samples = max(samples, flights_for_limits(keep_limits))
    if not scenario.dispersions:
        samples = validation = 1
    trade = _Trade(Problem(scenario, parameters, signs), keep_limits, samples, seed)
    with notice("Searching", generations) as say:
        found = minimize(
            trade,
            NSGA2(candidates),
            ("n_gen", generations),
            seed=seed,
            callback=lambda search: say(search.n_gen),
        )
    assert found.pop is not None
    points = trade.within_rules(np.asarray(found.pop.get("X")))
    costs, shortfall, kept = trade.scores(points, validation, seed + 1)
    allowed = np.flatnonzero((shortfall <= 0) & [trade.problem.is_possible(x) for x in points])
    if allowed.size:
        allowed = allowed[NonDominatedSorting().do(costs[allowed], only_non_dominated_front=True)]
    else:
        needed = "finishes" if keep_limits is None else "keeps the limits in"
        warnings.warn(f"no design {needed} enough of its flights; widen the bounds", stacklevel=2)
    # Designs that score the same are one design.
    chosen = allowed[np.unique(costs[allowed], axis=0, return_index=True)[1]]
    dataset = _dataset(trade.problem, points[chosen], costs[chosen], kept[chosen])
    return Front(tuple(signs), dataset.assign_attrs(seed=seed), trade.problem, points[chosen])


def _signs(objectives: Sequence[str] | Mapping[str, float]) -> dict[str, float]:
    names = [objectives] if isinstance(objectives, str) else objectives
    signs = dict(names) if isinstance(names, Mapping) else dict.fromkeys(names, 1.0)
    if len(signs) not in (2, 3):
        raise InputError("objectives: name two or three different ones; for one, use `tune`")
    for name in (name for name, sign in signs.items() if sign not in (1, -1)):
        raise InputError(f"objective {name}: a front has no weights; give 1, or -1 to maximise")
    return signs


class _Trade(Search):
    """The problem as pymoo takes it: a generation's objectives, and one constraint."""

    def __init__(
        self, problem: Problem, keep_limits: float | None, samples: int, seed: int
    ) -> None:
        assert isinstance(problem.objective, Mapping)
        signs = problem.objective
        ends = {"xl": problem.gains.lower, "xu": problem.gains.upper}
        super().__init__(n_var=problem.start.size, n_obj=len(signs), n_ieq_constr=1, **ends)
        self.problem, self._keep_limits = problem, keep_limits or 0.0
        self._samples, self._seed = samples, seed

        def means(flights: Summary) -> tuple[jax.Array, ...]:
            finished = flights.status == int(Status.FINISHED)
            terms = [sign * scoring.term(problem.scenario, x, flights) for x, sign in signs.items()]
            over = sum(flights.violations.values(), jnp.zeros(finished.shape))
            costs = jnp.nanmean(jnp.where(finished, jnp.stack(terms), jnp.nan), axis=1)
            return costs, finished.mean(), (finished & (over == 0)).mean()

        self._means = jax.jit(jax.vmap(means))

    def within_rules(self, points: Point) -> Point:
        return np.array([within_rules(self.problem, point) for point in points])

    def scores(self, points: Point, samples: int, seed: int) -> tuple[Point, Point, Point]:
        """Each design's costs, its shortfall from the constraint, and the fraction that it kept."""
        flights = self.problem.fly_each_at(points, np.arange(samples), seed)
        by_design = jax.tree.map(lambda x: x.reshape(len(points), samples, *x.shape[1:]), flights)
        costs, finished, kept = map(np.asarray, self._means(by_design))
        shortfall = np.maximum(_FINISHING - finished, self._keep_limits - kept) - 1e-6
        return np.nan_to_num(costs), shortfall + np.isnan(costs).any(axis=1), kept

    def _evaluate(self, x: Point, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        out["F"], shortfall, kept = self.scores(self.within_rules(x), self._samples, self._seed)
        wanted = 1 - VIOLATION_AIM * (1 - self._keep_limits) if self._keep_limits else 0
        out["G"] = np.maximum(shortfall, wanted - kept - 1e-6)


def _dataset(problem: Problem, points: Point, costs: Point, kept: Point) -> xr.Dataset:
    assert isinstance(problem.objective, Mapping)
    variables: dict[str, Any] = {}
    for (name, sign), cost in zip(problem.objective.items(), costs.T, strict=True):
        units = (output_units(problem.scenario) | _OWN_UNITS)[name]
        size = display.unit(name, units, "si").size
        variables[name] = ("design", *labelled(sign * size * cost, units))
    for key, values in problem.gains.at(points).items():
        axes = ("design", *(f"{key}_{axis}" for axis in range(values.ndim - 1)))
        quantity = dict(problem.given.origin.quantities).get(key)
        variables[key] = (axes, *labelled(values, quantity.units if quantity else "1"))
    variables["kept"] = ("design", kept, {"units": "1"})
    return xr.Dataset(variables, {"design": np.arange(len(points))}, file_attributes())
