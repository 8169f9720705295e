"""`tune`: Adam over minibatches of dispersed flights."""

import contextlib
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import optax

from jaxentry.design.tuning.problem import DEFAULT_OBJECTIVE, Objective, Point, Problem
from jaxentry.flight.status import Status
from jaxentry.inputs.errors import InputError, require_whole, suggest
from jaxentry.scenario.keys import with_values
from jaxentry.scenario.scenario import Scenario

GRADIENTS = ("sampled", "pathwise")

# In shares of each gain's range.
_LEARNING_RATE = 0.08
_FIRST_RADIUS, _LAST_RADIUS = 0.15, 0.04
_CHECK_EVERY = 4  # steps


class Score(NamedTuple):
    """Gains' figures over a set of flights; `miss` is the mean, m, and the last two are counts."""

    objective: float
    miss: float
    reversals: float
    violations: int
    failed: int


class Tuned(NamedTuple):
    """The `scenario` with the best `gains` found, in SI and radians.

    `before` and `after` are scored on flights that the tuning never saw, and are None if it was
    `interrupted`. `history` is the (step, objective) of each check on the selection flights.
    """

    scenario: Scenario
    gains: dict[str, Any]
    before: Score | None
    after: Score | None
    history: list[tuple[int, float]]
    interrupted: bool


def tune(
    scenario: Scenario,
    gains: Mapping[str, tuple[Any, Any]],
    objective: Objective | None = None,
    *,
    steps: int = 40,
    batch: int = 128,
    validation: int = 1000,
    gradient: str = "sampled",
    seed: int = 0,
    progress: Callable[[int, float], object] | None = None,
) -> Tuned:
    """Minimise an objective over dispersed flights by changing some of a law's gains.

    `gains` maps keys under `guidance` or `abort` to (lower, upper) bounds in SI and radians.
    `objective` weighs the terms "miss" (the mean, km), "tail_miss" (that of the worst 5%),
    "violations" (limits exceeded a flight), "reversals" and "bank_travel" (rad); by default it is
    {"miss": 1, "violations": 10}. It may instead be a function from a batch of summaries to each
    flight's cost. A failed flight costs ten times the mean.

    Each step takes `batch` fresh samples. The "sampled" gradient flies each twice, and sees
    switches move. The "pathwise" one differentiates the flights, and falls back on the sampled one
    for any gain to which it is blind. Every few steps the gains are checked on a fixed set of
    flights, and the best are kept, also if the run is interrupted. `progress` gets the step and
    their objective.
    """
    require_whole("steps", steps, 1, 10**5)
    require_whole("batch", batch, 8, 10**4)
    require_whole("validation", validation, 1, 10**6)
    require_whole("seed", seed, 0, 2**32 - 3)
    if gradient not in GRADIENTS:
        raise InputError(f"gradient: unknown kind {gradient!r}; {suggest(gradient, GRADIENTS)}")
    problem = Problem(scenario, gains, DEFAULT_OBJECTIVE if objective is None else objective)
    schedule = optax.cosine_decay_schedule(_LEARNING_RATE, steps, alpha=0.1)
    adam = optax.adam(schedule, b1=0.7, b2=0.9)
    point = best = problem.start
    state, history, scores = adam.init(jnp.asarray(point)), [], None

    # Training, selection and validation each have a seed of their own.
    with contextlib.suppress(KeyboardInterrupt):
        first = lowest = score(problem, point, 2 * batch, seed + 1)
        history.append((0, first.objective))
        for step in range(1, steps + 1):
            numbers = batch * step + np.arange(batch)
            radius = _FIRST_RADIUS * (_LAST_RADIUS / _FIRST_RADIUS) ** (step / steps)
            change, state = adam.update(
                _slope(problem, gradient, point, numbers, seed, radius), state
            )
            point = np.clip(point + np.asarray(change), 0, 1)
            if step % _CHECK_EVERY == 0 or step == steps:
                checked = score(problem, point, 2 * batch, seed + 1)
                history.append((step, checked.objective))
                if checked.objective < lowest.objective:
                    best, lowest = point, checked
            if progress is not None:
                progress(step, lowest.objective)
        scores = [score(problem, x, validation, seed + 2) for x in (problem.start, best)]

    tuned = problem.gains(best)
    before, after = scores or (None, None)
    return Tuned(
        with_values(problem.scenario, tuned), tuned, before, after, history, scores is None
    )


def _slope(
    problem: Problem, kind: str, point: Point, numbers: np.ndarray, seed: int, radius: float
) -> Any:
    slope = problem.pathwise_gradient(point, numbers, seed) if kind == "pathwise" else 0 * point
    blind = (slope == 0) | ~np.isfinite(slope)
    return (
        np.where(blind, problem.sampled_gradient(point, numbers, seed, radius), slope)
        if blind.any()
        else slope
    )


def score(problem: Problem, point: Point, samples: int, seed: int) -> Score:
    flights = problem.fly(point, np.arange(samples), seed)
    finished = np.asarray(flights.status == Status.FINISHED)
    return Score(
        objective=float(problem.costs(flights).mean()),
        miss=float(flights.miss[finished].mean()) if finished.any() else math.nan,
        reversals=float(flights.reversals.mean()),
        violations=int(np.any([np.zeros(samples), *flights.violations.values()], axis=0).sum()),
        failed=int(np.sum(~finished)),
    )
