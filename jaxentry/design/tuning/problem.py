"""The tuning problem: dispersed flights at given gains, and the gradient of their cost."""

import dataclasses
import functools
import warnings
from collections.abc import Mapping

import jax
import numpy as np

from jaxentry.design.tank import MASS, PROPELLANT, sizes_the_tank
from jaxentry.design.tuning import objective as scoring
from jaxentry.design.tuning.gains import Bounds, Gains, Point
from jaxentry.design.tuning.mixed import MixedFlights
from jaxentry.design.tuning.pathwise import Numbers, Pathwise
from jaxentry.dispersion.effect import check_varied
from jaxentry.dispersion.sampling import Values
from jaxentry.flight.fly import with_array_leaves
from jaxentry.flight.result import Summary
from jaxentry.flight.signals import signal_names
from jaxentry.inputs.declared import is_built_in
from jaxentry.inputs.errors import InputError
from jaxentry.numerics import flat
from jaxentry.results.datasets import smooth_outputs
from jaxentry.scenario import keys, ranges
from jaxentry.scenario.derivation import as_nominal, changed
from jaxentry.scenario.replace import replace
from jaxentry.scenario.scenario import Scenario
from jaxentry.subsystems.status import Status

# A flight's gradient is clipped to this multiple of the median norm. The value is empirical.
_OUTLIER = 5
_with_failures = jax.jit(scoring.with_failures)


@dataclasses.dataclass
class Problem:
    """A flight's cost is its term of the objective, plus `penalty_weight` times its limit excess.

    If `mixed`, each flight of a batch has its own gains, as a population needs. Otherwise the
    flights at one point share their gains, and reuse the pathwise gradient's forward program.
    """

    given: Scenario
    bounds: Mapping[str, Bounds]
    objective: scoring.Objective
    penalty_weight: float = 0.0
    mixed: bool = True
    trusts_gradient: bool = False

    def __post_init__(self) -> None:
        self.given = with_array_leaves(self.given)
        self.gains = Gains(self.given, self.bounds)
        self.start = self.gains.start
        ends = {key: () if ends is None else ends for key, ends in self.bounds.items()}
        scenario = with_array_leaves(ranges.bounded(self.given, ends))
        finds = not is_built_in(type(scenario.guidance))
        self.scenario = keys.with_values(scenario, {"simulation.finds_switches": finds})
        scoring.check_terms(self.scenario, self.objective)
        for caution in check_varied(self.scenario, "gain", self.bounds, dispersed=True):
            warnings.warn(caution, stacklevel=4)
        self._mixed = MixedFlights(self.scenario, self.gains)
        # A signal that the objective does not use may have no finite derivative.
        signals = signal_names(self.scenario) if isinstance(self.objective, Mapping) else ()
        unused = [name for name in signals if name not in self.objective]  # pyright: ignore
        self.outputs = [name for name in smooth_outputs(self.scenario) if name not in unused]
        costs = functools.partial(scoring.costs, self.scenario, self.objective)
        # A user's function need not be traceable.
        self.costs = costs if callable(self.objective) else jax.jit(costs)
        # Whether a flight's cost may depend on the others, as that of the tail does.
        self.pools_flights = callable(self.objective) or "tail_miss" in self.objective
        own = functools.partial(scoring.own_costs, self.scenario, self.objective, ramp=1.0)
        self._own_costs = own if callable(self.objective) else jax.jit(own)
        self._used_numbers = 0
        self.limit_excess = jax.jit(functools.partial(scoring.limit_excess, self.scenario))

        def weights(flights: Summary, penalty_weight: float) -> Values:
            """The derivative of the mean cost with respect to each output of each flight."""

            def mean_cost(outputs: Values) -> jax.Array:
                moved = flights.with_figures(outputs)
                own = self.costs(moved, count=0.0, ramp=1.0)
                return (own + penalty_weight * self.limit_excess(moved)).mean()

            return jax.grad(mean_cost)({x: getattr(flights, x).astype(float) for x in self.outputs})

        self._weights = weights if callable(self.objective) else jax.jit(weights)

    def at(self, point: Point) -> Scenario:
        return changed(self.scenario, as_nominal(self.gains.at(point)))

    def loaded(self, point: Point) -> Scenario:
        """The user's scenario with these gains, as loading would give it."""
        values = self.gains.at(point)
        if "guidance" in values:
            values["guidance"] = flat.unravel(self.given.guidance, values["guidance"])
        return replace(self.given, values)

    def fly(self, points: Point, numbers: Numbers, seed: int) -> Summary:
        """Fly the samples with these `numbers`, each at its own row of `points` or all at one."""
        if points.ndim == 1 and not self.mixed:
            return self.pathwise(points, seed).fly(numbers)
        return self._mixed.fly(
            np.broadcast_to(points, (len(numbers), self.start.size)), numbers, seed
        )

    def fly_each_at(self, candidates: Point, numbers: Numbers, seed: int) -> Summary:
        """Fly every sample at each row of `candidates` in turn."""
        points = np.repeat(candidates, len(numbers), axis=0)
        return self.fly(points, np.tile(numbers, len(candidates)), seed)

    def fresh_numbers(self, count: int) -> Numbers:
        self._used_numbers += count
        return np.arange(self._used_numbers - count, self._used_numbers)

    def search_costs(self, flights: Summary, candidates: int) -> Point:
        """For each candidate, its flights' costs, with the ramp to the limits and the penalty."""
        size = flights.status.size // (candidates if self.pools_flights else 1)
        starts = range(0, flights.status.size, size)
        groups = (jax.tree.map(lambda x, i=i: x[i : i + size], flights) for i in starts)
        own = np.concatenate([self._own_costs(group) for group in groups])
        penalty = self.penalty_weight * np.asarray(self.limit_excess(flights))
        return (np.asarray(_with_failures(own, flights.status)) + penalty).reshape(candidates, -1)

    def smooth_cost(self, flights: Summary) -> float:
        """The mean cost that `pathwise_gradient` is the gradient of."""
        penalty = self.penalty_weight * self.limit_excess(flights)
        return float((self.costs(flights, count=0.0, ramp=1.0) + penalty).mean())

    def require_costs(self, flights: Summary) -> None:
        own = np.asarray(self._own_costs(flights))[flights.status == Status.FINISHED]
        if own.size and not np.isfinite(own).any():
            raise InputError("objective: it is not a number in any flight; check its terms")

    def is_possible(self, point: Point) -> bool:
        """Whether these gains load, which they may not if two keys conflict."""
        try:
            self.loaded(point)
        except InputError:
            return False
        return True

    def pathwise_gradient(
        self, point: Point, numbers: Numbers, seed: int, max_flights: int | None = None
    ) -> tuple[Point, Summary]:
        """The reverse-mode gradient, and the flights.

        At most `max_flights` are differentiated, as a stratified sample. Flights near or over a
        limit are rare but dominate the penalty, so they get up to half of the places. A few of the
        other flights stand for all the rest. Each group is weighted by its true size.
        """
        count, pathwise = len(numbers), self.pathwise(point, seed)
        max_flights = min(max_flights or count, count)
        flights = pathwise.fly(numbers, hold=max_flights == count)
        weights = self._weights(flights, float(self.penalty_weight))

        limit_excess = np.asarray(self.limit_excess(flights))
        near_limit = np.flatnonzero(limit_excess > 1e-3)
        # If there are more such flights than places, they are not rare, and any of them will do.
        rare = near_limit[: max_flights // 2] if max_flights < count else near_limit[:0]
        others = np.setdiff1d(np.arange(count), near_limit if rare.size else rare)
        common = others[: max_flights - rare.size]
        chosen = np.concatenate([rare, common]) if common.size else near_limit[:max_flights]
        rare = rare if common.size else chosen

        own = jax.tree.map(lambda x: np.asarray(x)[chosen], weights)
        rows = self.flight_gradients(pathwise, numbers[chosen], own)
        groups = (rows[: rare.size], near_limit.size), (rows[rare.size :], others.size)
        return sum((size * _robust_mean(g) for g, size in groups if len(g)), 0 * point), flights

    def pathwise(self, point: Point, seed: int) -> Pathwise:
        return Pathwise(self.scenario, self.gains.at(point), self.outputs, seed)

    def flight_gradients(self, flights: Pathwise, numbers: Numbers, weights: Values) -> Point:
        """One row for each flight: the gradient of its weighted sum of outputs."""
        found = flights.gradients(numbers, weights)
        if sizes_the_tank(self.gains.places):
            found = found | {PROPELLANT: found[PROPELLANT] + found[MASS]}
        rows = np.hstack([found[key].reshape(len(numbers), -1) for key in self.gains.places])
        return rows * self.gains.span


def _robust_mean(rows: Point) -> Point:
    """The mean of the flights' gradients, with outliers clipped and non-finite rows set to zero.

    A flight on the edge of a switch can have a huge gradient, and a failed one may have none.
    """
    rows = np.where(np.isfinite(rows).all(axis=1, keepdims=True), rows, 0)
    sizes = np.linalg.norm(rows, axis=1, keepdims=True)
    if not sizes.any():
        return rows[0]
    max_norm = _OUTLIER * np.median(sizes[sizes > 0])
    return np.mean(rows * max_norm / np.maximum(sizes, max_norm), axis=0)
