"""The optimum for the nominal flight, by multiple shooting from a first guess or a warm start.

The flight is split into intervals, and F integrates the state x across one by RK4, under the
controls u. An interior-point Newton method minimises the objective, subject to x[i+1] = F(x[i], u)
and to the constraints c(x, u) ≤ 0.

Newton's method needs smooth derivatives, so it takes them from a bicubic fit of an aerodynamic
table. Each time the barrier parameter is reduced, every interval is also integrated on the table
itself, in finer steps, and the difference corrects the fit's result. The optimum therefore meets
its constraints on the same aerodynamics that `fly` uses.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxentry.analysis.open_flight import entry_state, truth_of
from jaxentry.design.excess import Excess, penalties, stacked
from jaxentry.design.profile.guess import first_guess
from jaxentry.design.profile.start import Start, Tags
from jaxentry.design.profile.transcription import (
    ANGLE_SCALE,
    FINE_PARTS,
    IntervalParameters,
    Objective,
    Outcome,
    Rollout,
    Transcription,
    stop_margin,
)
from jaxentry.numerics import interior_point, safe
from jaxentry.numerics.staged import StagedProblem
from jaxentry.numerics.types import Column, Count, Flag, Scalar
from jaxentry.scenario.scenario import Scenario
from jaxentry.sim.mission import Entry
from jaxentry.vehicle.aerodynamics import TabulatedAerodynamics

# Penalty weights for violating an optional, an ordinary and a hard constraint (see `Excess`). They
# are far apart so that the constraints are given up in that order.
_OPTIONAL_PENALTY, _PENALTY, _HARD_PENALTY = 1.0, 100.0, 1e4
# The inputs of an interval that have second derivatives: the position, velocity, controls and
# duration. The heat load and the ceilings enter linearly.
_CURVED = np.r_[:6, 7:14]
# An upper bound on each ceiling, as a multiple of the first guess's peak. Without it, the barrier
# term would push the ceiling of a quantity that has no limit toward infinity.
_HIGHEST_CEILING = 20.0


class Solved(NamedTuple):
    problem: Transcription
    parameters: Column
    cost_scale: Scalar
    iterations: Count
    converged: Flag
    start: Start  # For the next solve.


def has_kinks(scenario: Scenario) -> bool:
    """Whether the aerodynamics are a table, whose slopes jump at its nodes."""
    return isinstance(scenario.vehicle.aero, TabulatedAerodynamics)


def roll_out(problem: Transcription, parameters: Column, exact: bool) -> Rollout:
    """Fly a profile end to end on the smoothed model or, if `exact`, on the model of `fly`."""
    start, used = entry_state(problem.scenario), parameters[problem.uses[:-1]]
    if exact and has_kinks(problem.scenario):
        return problem.roll_out(truth_of(problem.scenario), start, used, FINE_PARTS)
    return problem.roll_out(problem.truth, start, used)


def assess(
    problem: Transcription, parameters: Column, flown: Rollout
) -> tuple[Outcome, dict[str, Excess]]:
    """The outcome of a profile, and every constraint's excess."""
    used = parameters[problem.uses[:-1]]
    end = jax.tree.map(lambda column: column[-1], flown.states)
    outcome = problem.outcome(end, problem.own(used[0]).duration, flown.path.max(axis=(0, 1)))

    def values(used: Column, interval: Rollout) -> dict[str, Scalar]:
        excesses = problem.interval_excesses(problem.own(used), interval)
        return {key: excess.value for key, excess in excesses.items()}

    along = jax.vmap(values)(used, flown)
    kinds = problem.interval_excesses(problem.own(used[0]), jax.tree.map(lambda x: x[0], flown))
    excesses = {key: excess._replace(value=along[key]) for key, excess in kinds.items()}
    return outcome, excesses | problem.end_excesses(outcome)


def solve(scenario: Scenario, objective: Objective, start: Start) -> Solved:
    problem, parameters, states = first_guess(scenario)
    # Tabulated aerodynamics never use the coarse (`rough`) steps for the Hessian. Under a tight
    # heat limit that Hessian stays indefinite, and the solver makes very slow progress.
    tabulated = has_kinks(scenario)

    @eqx.filter_jit  # The solver uses it in several places, which then share one trace.
    def interval(
        scaled: Column, used: Column, index: Count, rough: bool, exact: bool = False
    ) -> tuple[Scalar, Column, dict[str, Excess]]:
        own = problem.own(used)
        truth, parts = (truth_of(scenario), FINE_PARTS) if exact else (problem.truth, 1)
        flown = problem.fly_interval(truth, problem.decode(scaled), own, index, rough, parts)
        ceilings = Excess(flown.path - own.ceilings, problem.peaks, "", hard=True)
        excesses = problem.interval_excesses(own, flown) | {"ceilings": ceilings}
        if "stop.speed" in excesses:
            excesses["stop margin"] = stop_margin(excesses["stop.speed"])
        if scenario.optimize.vary_bank:
            excesses |= _entry_excesses(
                scenario.entry, own, own.duration / problem.intervals, index
            )
        return problem.roughness(own), problem.encode(flown.states, scaled), excesses

    def finish(scaled: Column, used: Column) -> tuple[Scalar, dict[str, Excess]]:
        own = problem.own(used)
        outcome = problem.outcome(problem.decode(scaled), own.duration, own.ceilings)
        bounded = Excess(own.ceilings / problem.peaks - _HIGHEST_CEILING, 1.0, "")
        return objective(outcome), problem.end_excesses(outcome) | {"ceilings": bounded}

    used = parameters[problem.uses]
    slopes = jax.grad(lambda *inputs: finish(*inputs)[0], (0, 1))(states[-1], used[-1])
    cost_scale = jnp.maximum(jnp.abs(jnp.concatenate(slopes)).max(), 1e-12)

    def stage(
        scaled: Column, used: Column, index: Count, rough: bool
    ) -> tuple[Scalar, Column, Column]:
        cost, arrival, excesses = interval(scaled, used, index, rough and not tabulated)
        return cost, arrival, stacked(excesses)

    def exact(scaled: Column, used: Column, index: Count) -> tuple[Column, Column]:
        _, arrival, excesses = interval(scaled, used, index, rough=False, exact=True)
        return arrival, stacked(excesses)

    def end(scaled: Column, used: Column) -> tuple[Scalar, Column]:
        cost, excesses = finish(scaled, used)
        return cost / cost_scale, stacked(excesses)

    *_, along = interval(states[0], used[0], jnp.asarray(0, int), False)
    _, at_end = finish(states[-1], used[-1])
    tags = Tags.of(along, at_end)
    weights = penalties(along, _weight), penalties(at_end, _weight)
    staged = StagedProblem(
        stage, end, problem.uses, *weights, _CURVED, exact if tabulated else None
    )
    # The scales always come from the first guess, so that a warm start does not alter the problem.
    plain = interior_point.Point.cold(staged, parameters, states)
    first = safe.select(start.usable, start.point(problem, tags, states[0]), plain)
    point, iterations, converged = interior_point.minimise(staged, first, start.usable)
    following = Start.at(point, problem, tags)
    return Solved(problem, point.parameters, cost_scale, iterations, converged, following)


def _entry_excesses(
    entry: Entry, own: IntervalParameters, width: Scalar, index: Count
) -> dict[str, Excess]:
    """The first interval must begin with the bank and the bank rate that `[entry]` gives.

    A spline begins midway between its first two coefficients, with the slope from one to the other.
    """
    if entry.bank is None and entry.bank_rate is None:
        return {}
    change = 0.0 if entry.bank_rate is None else entry.bank_rate * width
    middle = own.bank[:2].mean() if entry.bank is None else entry.bank
    error = own.bank[:2] - (middle + change * jnp.array([-0.5, 0.5]))
    error = error[:1] if entry.bank is None else error  # The two are then one condition.
    key = "entry.bank_rate" if entry.bank is None else "entry.bank"
    return {key: Excess(jnp.where(index == 0, error, 0.0), ANGLE_SCALE, "rad", equality=True)}


def _weight(_: str, excess: Excess) -> float:
    return _HARD_PENALTY if excess.hard else _OPTIONAL_PENALTY if excess.optional else _PENALTY
