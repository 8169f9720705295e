"""`tune`: stochastic gradient descent (Adam) on minibatches of dispersed flights."""

import contextlib
import dataclasses
import functools
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxentry.compiled.notice import notice
from jaxentry.design.tuning.descent import StepSchedule
from jaxentry.design.tuning.gains import Bounds, Point
from jaxentry.design.tuning.objective import Objective, usual
from jaxentry.design.tuning.problem import Problem
from jaxentry.design.tuning.rules import within_rules
from jaxentry.flight.result import Summary
from jaxentry.formatting.text import ShownAsTable, Table
from jaxentry.inputs.errors import InputError, require_whole, suggest
from jaxentry.results.datasets import COUNTS
from jaxentry.results.notebook import tuned_table
from jaxentry.scenario.replace import replace
from jaxentry.scenario.scenario import Scenario
from jaxentry.subsystems.status import Status

GRADIENTS = ("auto", "sampled", "pathwise")

# The constants of this module are empirical. With this many numbers to tune, the pathwise gradient
# is worth its longer compile time.
_MANY_GAINS = 10
_BATCH = {"sampled": 128, "pathwise": 64}  # Samples in a step, by default.
_CHECK_EVERY = {"sampled": 4, "pathwise": 8}  # Steps between checks on the selection flights.

# The search aims at this fraction of the allowed violations, so that fresh flights still pass.
_VIOLATION_AIM = 0.5
# With `keep_limits`, a step flies enough samples for about this many violations to be allowed, but
# no more than about `_MAX_FLIGHTS`.
_VIOLATIONS_PER_STEP = 4
_MAX_FLIGHTS = 10**4
# The penalty weight on exceeding the limits, as a multiple of the objective.
_FIRST_PENALTY, _MIN_PENALTY, _MAX_PENALTY = 10.0, 1.0, 300.0
# What a check adds to the merit, as a multiple of the objective, for each unit by which the
# fraction of violating flights is over the aim.
_SHORTFALL_COST = 10


class Score(NamedTuple):
    """How a set of gains performs over a set of flights.

    `objective` and `reversals` are means over all the flights, and `miss` (m) is the mean over
    those that finished. `violations` counts the flights that exceeded a limit, and `failed` those
    that did not finish.
    """

    objective: float
    miss: float
    reversals: float
    violations: int
    failed: int


@dataclasses.dataclass(eq=False)
class Tuned(ShownAsTable):
    """The result of `tune`: the `scenario` with the best `gains` found, in SI and radians.

    - `before`, `after`: the `Score` of the starting and the tuned gains on the validation flights,
      which the search never saw. Both are None if the run was `interrupted`.
    - `history`: the (step, objective) of each check on the selection flights, the fixed set that is
      used to pick the best gains.
    - `kept`: the fraction of the validation flights that finished within every limit.
    - `limits_kept`: whether `kept` reaches `keep_limits`; None if that was not given.
    - `gradient`: the kind of gradient that was used.
    """

    scenario: Scenario
    gains: dict[str, Any]
    before: Score | None
    after: Score | None
    history: list[tuple[int, float]]
    interrupted: bool
    kept: float | None = None
    limits_kept: bool | None = None
    gradient: str | None = None

    _repr_pretty_ = ShownAsTable._repr_pretty_  # Or IPython would use the dataclass's `__repr__`.

    def _table(self) -> Table:
        return tuned_table(self)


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
    A key may hold a list or, in a law of your own, a pytree (a nested container of arrays, such as
    a network). The key "guidance" stands for the whole of such a law. The onboard models follow
    each change, and a schedule of angle of attack is kept within the `[aoa]` rate limits.

    `objective` maps terms to weights, and the weighted sum of the terms' means is minimised. A term
    is an output of the summary (in km, kW/m², MJ/m², kPa, g or radians), "tail_miss" (the mean of
    the worst 5% of misses) or "violations" (the number of limits that a flight exceeds). The
    default is `{"miss": 1, "violations": 10}`, or `{"delta_v": 1, "violations": 100}` with a target
    orbit. The objective may instead be a function from a batch of summaries to each flight's cost.
    A failed flight costs over ten times the mean. With `keep_limits`, such as 0.99, that fraction
    of the flights must also finish within every limit.

    Each step flies `batch` fresh samples, or more with `keep_limits`. `gradient` is one of:

    - "sampled": flies each sample twice with perturbed gains, and so sees the effect of discrete
      switches, such as bank reversals.
    - "pathwise": differentiates the flights in reverse mode. A key whose derivative is zero,
      because it only moves a switch, gets the sampled gradient.
    - "auto": pathwise for ten or more numbers, unless the objective is a function or includes a
      count; otherwise sampled.

    Every few steps the gains are checked on a fixed set of flights. The best gains are returned,
    even if the run is interrupted. Without `steps`, the run ends when those checks stop improving.
    The result is then scored on `validation` fresh flights. `progress` is called after each step,
    with the step number and the best objective so far.
    """
    for name, value, lower, upper in (("steps", steps, 1, 10**5), ("batch", batch, 8, 10**4)):
        require_whole(name, lower if value is None else value, lower, upper)
    require_whole("validation", validation, 1, 10**6)
    require_whole("seed", seed, 0, 2**32 - 3)
    if gradient not in GRADIENTS:
        raise InputError(f"gradient: unknown kind {gradient!r}; {suggest(gradient, GRADIENTS)}")
    if keep_limits is not None:
        _check_keep_limits(scenario, keep_limits, validation)
    problem = Problem(scenario, gains, usual(scenario) if objective is None else objective)
    kind = _best_gradient(problem) if gradient == "auto" else gradient
    problem.mixed = kind == "sampled"
    search = _Search(problem, kind, batch or _BATCH[kind], keep_limits, seed)

    # Training, selection and validation each have a seed of their own.
    before = after = kept = None
    fresh = np.arange(validation)
    first = functools.cache(lambda: _score(problem, problem.fly(problem.start, fresh, seed + 2)))

    def while_compiling() -> None:
        within_rules(problem, problem.start)  # This compiles the nominal flight, if it needs one.
        first()

    with contextlib.suppress(KeyboardInterrupt), notice("Tuning") as say:
        if kind == "pathwise":
            problem.pathwise(problem.start, seed).compile(meanwhile=while_compiling)
        schedule = StepSchedule(problem.start, kind, steps, np.isinf(problem.gains.upper))
        for step in search.run(schedule):
            say(f"step {step}, objective {search.objective:.5g}")
            if progress is not None:
                progress(step, search.objective)
        flights = problem.fly(search.best, fresh, seed + 2)
        before, after, kept = first(), _score(problem, flights), 1 - _violating(flights)

    best, history = search.best, search.history
    tuned = Tuned(
        replace(scenario, problem.gains.at(best)),
        problem.gains.at(best),
        before,
        after,
        history,
        after is None,
    )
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
    """The descent loop, which holds the `best` point so far and its `objective`."""

    def __init__(
        self, problem: Problem, kind: str, batch: int, keep_limits: float | None, seed: int
    ) -> None:
        self._problem, self._kind, self._batch, self._seed = problem, kind, batch, seed
        self._allowed = None if keep_limits is None else 1 - keep_limits
        self._flights = batch
        if self._allowed is not None:
            wanted = min(_VIOLATIONS_PER_STEP / self._allowed, _MAX_FLIGHTS)
            self._flights = batch * max(1, round(wanted / batch))
        self.best, self.objective, self._rank = problem.start, math.inf, (True, math.inf)
        self.history: list[tuple[int, float]] = []
        self._scale, self._penalty = 1.0, _FIRST_PENALTY

    def run(self, schedule: StepSchedule) -> Iterator[int]:
        problem = self._problem
        point = within_rules(problem, problem.start)
        self._check(point, schedule)
        recent = []
        while not schedule.ended:
            numbers = self._flights * (schedule.step + 1) + np.arange(self._flights)
            change = schedule.change(self._slope(point, numbers, schedule.radius))
            point = within_rules(problem, problem.gains.clipped(point + change))
            recent = [point] if schedule.straight else [*recent, point]
            if schedule.step % _CHECK_EVERY[self._kind] == 0 or schedule.ended:
                # The steps oscillate about a limit or across a valley, so the mean of the recent
                # points is a better candidate than the last one.
                checked = np.mean(recent, axis=0) if self._kind == "pathwise" else point
                if self._check(checked, schedule):
                    point = self.best
                recent = []
            yield schedule.step

    def _slope(self, point: Point, numbers: np.ndarray, radius: float) -> Point:
        problem, seed = self._problem, self._seed
        if self._kind == "sampled":
            return problem.sampled_gradient(point, numbers, seed, radius)
        slope, flights = problem.pathwise_gradient(point, numbers, seed, self._batch)
        # A key that only moves a switch has no pathwise derivative, so its slope is sampled.
        blind = np.zeros(slope.size, bool)
        for place in problem.gains.places.values():
            blind[place] = not slope[place].any()
        if blind.any():
            few = numbers[: self._batch]
            slope[blind] = problem.sampled_gradient(point, few, seed, radius * blind)[blind]
        self._update_penalty(flights, 0.2)
        return slope

    def _update_penalty(self, flights: Summary, rate: float) -> None:
        """Raise the penalty weight while too many flights exceed a limit, or else lower it."""
        if self._allowed is not None:
            surplus = min(_violating(flights) / (_VIOLATION_AIM * self._allowed) - 1, 1)
            self._penalty = np.clip(
                self._penalty * math.exp(rate * surplus), _MIN_PENALTY, _MAX_PENALTY
            )
            self._problem.penalty_weight = self._scale * self._penalty

    def _check(self, point: Point, schedule: StepSchedule) -> bool:
        """Score a point on the selection flights, and return whether to restart from the best."""
        problem, count = self._problem, (2 if self._allowed is None else 3) * self._flights
        flights = problem.fly(point, np.arange(count), self._seed + 1)
        merit = objective = float(problem.costs(flights).mean())
        shortfall = 0.0
        if self._allowed is not None:
            self._scale = abs(objective) or 1.0
            shortfall = max(_violating(flights) - _VIOLATION_AIM * self._allowed, 0)
            # The excess over the limits still shows progress when every flight violates one.
            limit_excess = float(problem.limit_excess(flights).mean()) if shortfall else 0
            merit += self._scale * _SHORTFALL_COST * (shortfall + limit_excess)
            self._update_penalty(flights, 1.0 if self._kind == "sampled" else 0)
        self.history.append((schedule.step, objective))
        # A point that keeps the limits beats any that does not.
        rank = shortfall > 0, merit
        if rank < self._rank:
            self.best, self.objective, self._rank = point, objective, rank
        return schedule.checked(merit)


def _best_gradient(problem: Problem) -> str:
    # A user's function may depend on counts, or may not be written in JAX.
    smooth = not callable(problem.objective) and not set(problem.objective) & set(COUNTS)
    return "pathwise" if smooth and problem.start.size >= _MANY_GAINS else "sampled"


def _check_keep_limits(scenario: Scenario, fraction: object, validation: int) -> None:
    if not isinstance(fraction, int | float) or not 0 < fraction < 1:
        raise InputError(
            f"keep_limits: {fraction!r} is not a fraction between 0 and 1, such as 0.99 or 99%"
        )
    if not scenario.all_limits().levels():
        raise InputError("limits: missing; keep_limits needs at least one limit")
    needed = math.ceil(1 / (1 - fraction) - 1e-6)
    if validation < needed:
        raise InputError(
            f"validation: too few flights to check keep_limits; give at least {needed:,}"
        )


def _violating(flights: Summary) -> float:
    """The fraction of the flights that failed or exceeded a limit."""
    faults = [flights.status != Status.FINISHED, *flights.violations.values()]
    return float(np.any(faults, axis=0).mean())


def _score(problem: Problem, flights: Summary) -> Score:
    finished = np.asarray(flights.status == Status.FINISHED)
    over = np.any([np.zeros(finished.size), *flights.violations.values()], axis=0)
    return Score(
        objective=float(problem.costs(flights).mean()),
        miss=float(flights.miss[finished].mean()) if finished.any() else math.nan,
        reversals=float(flights.reversals.mean()),
        violations=int(over.sum()),
        failed=int(np.sum(~finished)),
    )
