"""`tune`: Adam over minibatches of dispersed flights."""

import contextlib
import functools
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxentry.compiled.notice import notice
from jaxentry.design.tuning.descent import Descent
from jaxentry.design.tuning.gains import Bounds, Point
from jaxentry.design.tuning.objective import Objective, usual
from jaxentry.design.tuning.problem import Problem
from jaxentry.design.tuning.rules import within_rules
from jaxentry.flight.result import Summary
from jaxentry.flight.status import Status
from jaxentry.inputs.errors import InputError, require_whole, suggest
from jaxentry.results.datasets import COUNTS
from jaxentry.results.notebook import tuned_table
from jaxentry.scenario.scenario import Scenario

GRADIENTS = ("auto", "sampled", "pathwise")

_MANY_GAINS = 10  # From here, a reverse gradient repays its compiling.
_BATCH = {"sampled": 128, "pathwise": 64}
_CHECK_EVERY = {"sampled": 4, "pathwise": 8}  # steps

# To keep the limits on fresh flights, the search aims for this part of the violations allowed.
_AIM = 0.5
_SEEN = 4  # Violations allowed among a step's flights.
_MOST_FLIGHTS = 10**4
_FIRST_PRICE, _LEAST_PRICE, _MOST_PRICE = 10.0, 1.0, 300.0  # Times the objective.
_SHORTFALL_COST = 10  # The same, for each unit share of flights that violate beyond the aim.


class Score(NamedTuple):
    """Gains' figures over a set of flights; `miss` is the mean, m, and the last two are counts."""

    objective: float
    miss: float
    reversals: float
    violations: int
    failed: int


class _Tuned(NamedTuple):
    scenario: Scenario
    gains: dict[str, Any]
    before: Score | None
    after: Score | None
    history: list[tuple[int, float]]
    interrupted: bool


class Tuned(_Tuned):
    """The `scenario` with the best `gains` found, in SI and radians.

    `before` and `after` are scored on flights that the tuning never saw, and are None if it was
    `interrupted`. `history` is the (step, objective) of each check on the selection flights.
    Of those unseen flights, the share `kept` finished within every limit, and `limits_kept` says
    whether that is as many as were asked for. `gradient` is the kind that was used.
    """

    # Attributes, so that the tuple still unpacks into six.
    kept: float | None = None
    limits_kept: bool | None = None
    gradient: str | None = None

    def _repr_html_(self) -> str:
        return tuned_table(self).html()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(tuned_table(self).text())


def tune(
    scenario: Scenario,
    gains: Mapping[str, Bounds],
    objective: Objective | None = None,
    *,
    keep_limits: float | None = None,
    steps: int | None = None,
    batch: int | None = None,
    validation: int = 1000,
    gradient: str = "auto",
    seed: int = 0,
    progress: Callable[[int, float], object] | None = None,
) -> Tuned:
    """Minimise an objective over dispersed flights by changing some of a scenario's numbers.

    `gains` maps numeric keys to (lower, upper) bounds in SI and radians, or to None for no bounds.
    A key may be a list, or a pytree in a law of your own; "guidance" is all of such a law.
    Guidance knows of each change, and a schedule of angle of attack keeps the `[aoa]` rate rules.

    `objective` weighs the means of figures of the summary, in km, kW/m², MJ/m², kPa, g and radians,
    and also "tail_miss" (the mean of the worst 5%) and "violations" (limits exceeded a flight). By
    default it is {"miss": 1, "violations": 10}, or with a target orbit {"delta_v": 1,
    "violations": 100}. It may instead be a function from a batch of
    summaries to each flight's cost. A failed flight costs ten times the mean. With `keep_limits`,
    such as 0.99, that share of the flights must also finish within every limit.

    Each step takes `batch` fresh samples. The "sampled" gradient flies each twice, and sees
    switches move. The "pathwise" one differentiates the flights in reverse, and falls back on the
    sampled one for any key to which it is blind; "auto" takes it for ten or more numbers. Every
    few steps the gains are checked on a fixed set of flights, and the best are kept, also if the
    run is interrupted. Without `steps`, it ends when those checks stop improving. `progress` gets
    the step and the best gains' objective.
    """
    for name, value, least, most in (("steps", steps, 1, 10**5), ("batch", batch, 8, 10**4)):
        require_whole(name, least if value is None else value, least, most)
    require_whole("validation", validation, 1, 10**6)
    require_whole("seed", seed, 0, 2**32 - 3)
    if gradient not in GRADIENTS:
        raise InputError(f"gradient: unknown kind {gradient!r}; {suggest(gradient, GRADIENTS)}")
    if keep_limits is not None:
        _check_share(scenario, keep_limits, validation)
    problem = Problem(scenario, gains, usual(scenario) if objective is None else objective)
    kind = _best_gradient(problem) if gradient == "auto" else gradient
    problem.mixed = kind == "sampled"
    search = _Search(problem, kind, batch or _BATCH[kind], keep_limits, seed)

    # Training, selection and validation each have a seed of their own.
    before = after = kept = None
    first = functools.cache(lambda: score(problem, problem.start, validation, seed + 2))

    def while_compiling() -> None:
        within_rules(problem, problem.start)  # This compiles the nominal flight, if it needs one.
        first()

    with contextlib.suppress(KeyboardInterrupt), notice("Tuning") as say:
        if kind == "pathwise":
            problem.pathwise(problem.start, seed).compile(meanwhile=while_compiling)
        for step in search.run(Descent(problem.start, kind, steps, np.isinf(problem.gains.most))):
            say(f"step {step}, objective {search.objective:.5g}")
            if progress is not None:
                progress(step, search.objective)
        flights = problem.fly(search.best, np.arange(validation), seed + 2)
        before, after, kept = first(), _score(problem, flights), 1 - _violating(flights)

    best, history = search.best, search.history
    tuned = Tuned(problem.at(best), problem.gains.at(best), before, after, history, after is None)
    tuned.kept, tuned.gradient = kept, kind
    if keep_limits is not None and kept is not None:
        tuned.limits_kept = kept >= keep_limits - 1e-12
        if not tuned.limits_kept:
            warnings.warn(
                f"only {kept:.1%} of {validation:,} fresh flights keep every limit, where "
                f"{keep_limits:.1%} were asked for; widen the bounds, or tune more keys",
                stacklevel=2,
            )
    return tuned


class _Search:
    """Steps on fresh samples, and holds the `best` point so far and its `objective`."""

    def __init__(
        self, problem: Problem, kind: str, batch: int, keep_limits: float | None, seed: int
    ) -> None:
        self._problem, self._kind, self._batch, self._seed = problem, kind, batch, seed
        self._allowed = None if keep_limits is None else 1 - keep_limits
        self._flights = batch
        if self._allowed is not None:
            self._flights = batch * max(1, round(min(_SEEN / self._allowed, _MOST_FLIGHTS) / batch))
        self.best, self.objective, self._rank = problem.start, math.inf, (True, math.inf)
        self.history: list[tuple[int, float]] = []
        self._scale, self._price = 1.0, _FIRST_PRICE

    def run(self, descent: Descent) -> Iterator[int]:
        problem = self._problem
        point = within_rules(problem, problem.start)
        self._check(point, descent)
        recent = []
        while not descent.ended:
            numbers = self._flights * (descent.step + 1) + np.arange(self._flights)
            change = descent.change(self._slope(point, numbers, descent.radius))
            point = within_rules(problem, problem.gains.clipped(point + change))
            recent = [point] if descent.straight else [*recent, point]
            if descent.step % _CHECK_EVERY[self._kind] == 0 or descent.ended:
                # Steps swing about a limit or across a valley; their mean lies inside the swing.
                checked = np.mean(recent, axis=0) if self._kind == "pathwise" else point
                point, recent = self.best if self._check(checked, descent) else point, []
            yield descent.step

    def _slope(self, point: Point, numbers: np.ndarray, radius: float) -> Point:
        problem, seed = self._problem, self._seed
        if self._kind == "sampled":
            return problem.sampled_gradient(point, numbers, seed, radius)
        slope, flights = problem.pathwise_gradient(point, numbers, seed, self._batch)
        blind = np.zeros(slope.size, bool)
        for place in problem.gains.places.values():
            blind[place] = not slope[place].any()
        if blind.any():
            few = numbers[: self._batch]
            slope[blind] = problem.sampled_gradient(point, few, seed, radius * blind)[blind]
        self._reprice(flights, 0.2)
        return slope

    def _reprice(self, flights: Summary, pace: float) -> None:
        """Raise the price of the limits while too many flights pass them, and lower it if not."""
        if self._allowed is not None:
            surplus = min(_violating(flights) / (_AIM * self._allowed) - 1, 1)
            self._price = np.clip(self._price * math.exp(pace * surplus), _LEAST_PRICE, _MOST_PRICE)
            self._problem.price = self._scale * self._price

    def _check(self, point: Point, descent: Descent) -> bool:
        """Score a point on the selection flights, and say whether to go back to the best."""
        problem, count = self._problem, (2 if self._allowed is None else 3) * self._flights
        flights = problem.fly(point, np.arange(count), self._seed + 1)
        merit = objective = float(problem.costs(flights).mean())
        shortfall = 0.0
        if self._allowed is not None:
            self._scale = abs(objective) or 1.0
            shortfall = max(_violating(flights) - _AIM * self._allowed, 0)
            # Where every flight violates, the pressure still shows progress.
            pressure = float(problem.pressure(flights).mean()) if shortfall else 0
            merit += self._scale * _SHORTFALL_COST * (shortfall + pressure)
            self._reprice(flights, 1.0 if self._kind == "sampled" else 0)
        self.history.append((descent.step, objective))
        # A point that keeps the limits beats any that does not.
        if (rank := (shortfall > 0, merit)) < self._rank:
            self.best, self.objective, self._rank = point, objective, rank
        return descent.checked(merit)


def _best_gradient(problem: Problem) -> str:
    # A function may be of counts, or not of JAX at all.
    smooth = not callable(problem.objective) and not set(problem.objective) & set(COUNTS)
    return "pathwise" if smooth and problem.start.size >= _MANY_GAINS else "sampled"


def _check_share(scenario: Scenario, share: Any, validation: int) -> None:
    if not isinstance(share, int | float) or not 0 < share < 1:
        raise InputError(f"keep_limits: {share!r} is not a share between 0 and 1, as 0.99 or 99%")
    if not scenario.all_limits().levels():
        raise InputError("limits: missing; keep_limits needs some to keep")
    if validation < (least := math.ceil(1 / (1 - share) - 1e-6)):
        raise InputError(
            f"validation: too few flights to judge that share; give at least {least:,}"
        )


def _violating(flights: Summary) -> float:
    return float(
        np.any([flights.status != Status.FINISHED, *flights.violations.values()], 0).mean()
    )


def score(problem: Problem, point: Point, samples: int, seed: int) -> Score:
    return _score(problem, problem.fly(point, np.arange(samples), seed))


def _score(problem: Problem, flights: Summary) -> Score:
    finished = np.asarray(flights.status == Status.FINISHED)
    return Score(
        objective=float(problem.costs(flights).mean()),
        miss=float(flights.miss[finished].mean()) if finished.any() else math.nan,
        reversals=float(flights.reversals.mean()),
        violations=int(
            np.any([np.zeros(finished.size), *flights.violations.values()], axis=0).sum()
        ),
        failed=int(np.sum(~finished)),
    )
