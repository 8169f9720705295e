"""`tune`: a population search and a checked gradient descent, over dispersed flights."""

import contextlib
import dataclasses
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxentry.analysis.comparison import Comparison, compared
from jaxentry.compiled import machine
from jaxentry.compiled.notice import notice
from jaxentry.design.tuning import descent, population
from jaxentry.design.tuning.gains import Bounds
from jaxentry.design.tuning.objective import Objective, usual
from jaxentry.design.tuning.problem import Problem
from jaxentry.design.tuning.rules import within_rules
from jaxentry.design.tuning.selection import Selection, check_keep_limits, violating
from jaxentry.flight.result import Summary
from jaxentry.formatting.text import ShownAsTable, Table
from jaxentry.inputs.errors import InputError, require_whole, suggest
from jaxentry.results.concerns import failure_warnings
from jaxentry.results.datasets import COUNTS
from jaxentry.results.notebook import tuned_table
from jaxentry.scenario.scenario import Scenario
from jaxentry.subsystems.status import Status

GRADIENTS = ("auto", "sampled", "pathwise")

_MAX_STEPS = 1000  # When the caller gives no number of steps.
_MANY_GAINS = 10  # With this many numbers to tune, a gradient is worth its time to compile.
_POPULATION_FLIGHTS, _GRADIENT_FLIGHTS = 128, 64  # In a step, by default.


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
    - `comparison`: the `Comparison` of the same two, which also has the output "objective".
    - `history`: the (step, objective) of each check on the selection flights, which are used to
      pick the best gains.
    - `kept`: the fraction of the validation flights that finished within every limit.
    - `limits_kept`: whether `kept` reaches `keep_limits`; None if that was not given.
    - `gradient`: "pathwise" if any step followed the flights' derivatives, or else "sampled".
    - `on_bounds`: the keys that ended within 1% of their range from a bound.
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
    comparison: Comparison | None = None
    on_bounds: tuple[str, ...] = ()

    _repr_pretty_ = ShownAsTable._repr_pretty_  # Or IPython would use the dataclass's `__repr__`.

    def _table(self) -> Table:
        return tuned_table(self)


@machine.on_the_host
def tune(
    scenario: Scenario,
    gains: Mapping[str, Bounds],
    objective: Objective | str | None = None,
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

    `gains` maps numeric keys to (lower, upper) bounds, or to None for no bounds. A bound is a
    number in SI and radians, or text with a unit, such as "10 deg". The bounds must include the
    key's present value.

    A key may hold a list or, in a law of your own, a pytree (a nested container of arrays, such as
    a network). The key "guidance" stands for the whole of such a law. The onboard models follow
    each change, and a schedule of angle of attack is kept within the `[aoa]` rate limits.

    `objective` maps terms to weights, and the weighted sum of the terms' means is minimised. A term
    is "tail_miss" (the mean of the worst 5% of misses), "violations" (the number of limits that a
    flight exceeds), or an output of the summary. An output counts in the unit in which `fly` prints
    it, such as km or MJ/m², except that an angle is in radians. The default is
    `{"miss": 1, "violations": 10}`, or `{"delta_v": 1, "violations": 100}` with a target orbit. The
    objective may instead be a function from a batch of summaries to each flight's cost. A failed
    flight costs over ten times the mean. With `keep_limits`, such as 0.99, that fraction of the
    flights must also finish within every limit.

    A population of candidates flies the same fresh samples in each step (CMA-ES). A reverse-mode
    gradient can polish its result, for as long as that gradient agrees with the flights. `gradient`
    is one of:

    - "auto": polish if there are ten or more numbers, and the objective is neither a function nor
      includes a count. With `keep_limits`, such a problem starts from the gradient.
    - "sampled": use only the population.
    - "pathwise": start from the gradient. The population takes over if the gradient disagrees.

    The first steps fly about `batch` flights each. Every few steps the gains are checked on a fixed
    set of flights. The run ends when those checks stop improving, or after `steps`. The best gains
    are returned, even if it is interrupted, and are scored on `validation` fresh flights.
    `progress` is called after each step, with the step number and the best objective so far.
    """
    for name, value, lower, upper in (("steps", steps, 1, 10**5), ("batch", batch, 8, 10**4)):
        require_whole(name, lower if value is None else value, lower, upper)
    require_whole("validation", validation, 1, 10**6)
    require_whole("seed", seed, 0, 2**32 - 3)
    if gradient not in GRADIENTS:
        raise InputError(f"gradient: unknown kind {gradient!r}; {suggest(gradient, GRADIENTS)}")
    if keep_limits is not None:
        check_keep_limits(scenario, keep_limits, validation)
    if not scenario.dispersions:
        raise InputError(
            "dispersions: missing; gains are tuned over dispersed flights, so add some"
        )
    objective = {objective: 1.0} if isinstance(objective, str) else objective
    problem = Problem(scenario, gains, usual(scenario) if objective is None else objective)
    # Training, selection and validation each have a seed of their own.
    selection = Selection(problem, keep_limits, steps or _MAX_STEPS, seed + 1)
    used, validated = "sampled", None
    with contextlib.suppress(KeyboardInterrupt), notice("Tuning") as say:
        for kind in _steps(problem, selection, gradient, batch, seed):
            used = kind if kind == "pathwise" else used
            say(f"step {selection.step}, objective {selection.objective:.5g}")
            if progress is not None:
                progress(selection.step, selection.objective)
            if selection.is_last:
                break
        points, fresh = (problem.start, selection.best), np.arange(validation)
        validated = [problem.fly(point, fresh, seed + 2) for point in points]

    best = selection.best
    tuned = Tuned(problem.loaded(best), problem.gains.at(best), None, None, selection.history, True)
    tuned.gradient, tuned.on_bounds = used, problem.gains.on_bounds(best)
    if validated is None:
        return tuned
    tuned.interrupted = False
    tuned.before, tuned.after = (_score(problem, flights) for flights in validated)
    objectives = [np.asarray(problem.costs(flights)) for flights in validated]
    tuned.comparison = compared(validated, (scenario, tuned.scenario), seed + 2, objectives)
    for text in failure_warnings(validated[1].status, "fresh flights of the result"):
        warnings.warn(text, stacklevel=3)
    kept = tuned.kept = 1 - violating(validated[1])
    if keep_limits is not None:
        tuned.limits_kept = kept >= keep_limits - 1e-12
        if not tuned.limits_kept:
            warnings.warn(
                f"only {kept:.1%} of {validation:,} fresh flights keep every limit, where "
                f"{keep_limits:.1%} were asked for; widen the bounds, or tune more keys",
                stacklevel=3,
            )
    return tuned


def _steps(
    problem: Problem, selection: Selection, gradient: str, batch: int | None, seed: int
) -> Iterator[str]:
    """Run the searches that suit the problem, and yield the kind of each step that is taken."""
    # A user's function may depend on counts, or may not be written in JAX.
    is_smooth = not callable(problem.objective) and not set(problem.objective) & set(COUNTS)
    suits_gradient = gradient == "auto" and is_smooth and problem.start.size >= _MANY_GAINS
    # A population needs many samples for each candidate to see rare violations.
    descends_first = gradient == "pathwise" or (suits_gradient and selection.flights_for_limits)

    def first_check() -> None:
        selection.check(within_rules(problem, problem.start))

    def descend(polishes: bool) -> Iterator[str]:
        flights = batch or _GRADIENT_FLIGHTS
        for _ in descent.descend(problem, selection, flights, seed, polishes=polishes):
            yield "pathwise"

    if descends_first:
        problem.mixed = False
        problem.pathwise(problem.start, seed).compile(meanwhile=first_check)
        yield from descend(polishes=False)
        if problem.trusts_gradient:
            return
        problem.mixed = True
    else:
        first_check()
    for _ in population.search(problem, selection, batch or _POPULATION_FLIGHTS, seed):
        yield "sampled"
    if suits_gradient and not descends_first:
        problem.pathwise(problem.start, seed).compile(meanwhile=lambda: None)
        yield from descend(polishes=True)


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
