"""The optimum for one flight, by multiple shooting from a plain guess or another optimum."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxentry.design.excess import Excess, stacked
from jaxentry.design.open_flight import entry_state, truth_of
from jaxentry.design.profile.guess import first_guess
from jaxentry.design.profile.start import Start, Tags
from jaxentry.design.profile.transcription import (
    ANGLE_SCALE,
    FINE_PARTS,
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
from jaxentry.vehicle.aerodynamics import TabulatedAerodynamics

_OPTIONAL_PENALTY, _PENALTY, _HARD_PENALTY = 1.0, 100.0, 1e4
# The motion, the controls and the duration; the heat load and the ceilings enter linearly.
_CURVED = np.r_[:6, 7:14]
# The ceilings on unlimited quantities must be bounded too, or the barrier would push them away.
_HIGHEST_CEILING = 20.0


class Solved(NamedTuple):
    problem: Transcription
    parameters: Column
    cost_scale: Scalar
    iterations: Count
    converged: Flag
    start: Start  # For the next solve.


def has_kinks(scenario: Scenario) -> bool:
    return isinstance(scenario.vehicle.aero, TabulatedAerodynamics)


def roll_out(problem: Transcription, parameters: Column, exact: bool) -> Rollout:
    """A profile flown end to end: on the smooth model, or else as `fly` would fly it."""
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
    return outcome, {
        k: e._replace(value=along[k]) for k, e in kinds.items()
    } | problem.end_excesses(outcome)


def solve(scenario: Scenario, objective: Objective, start: Start) -> Solved:
    problem, parameters, states = first_guess(scenario)
    # Over a table and under a tight heat limit, a rough Hessian stays indefinite: the solve creeps.
    tabulated = has_kinks(scenario)

    def interval(
        scaled: Column, used: Column, index: Count, rough: bool, exact: bool = False
    ) -> tuple[Scalar, Column, dict[str, Excess]]:
        own, rough = problem.own(used), rough and not tabulated
        truth, parts = (truth_of(scenario), FINE_PARTS) if exact else (problem.truth, 1)
        flown = problem.fly_interval(truth, problem.decode(scaled), own, index, rough, parts)
        ceilings = Excess(flown.path - own.ceilings, problem.peaks, "", hard=True)
        excesses = problem.interval_excesses(own, flown) | {"ceilings": ceilings}
        if "stop.speed" in excesses:
            excesses["stop margin"] = stop_margin(excesses["stop.speed"])
        if scenario.entry.bank is not None and scenario.optimize.vary_bank:
            error = jnp.where(index == 0, own.bank[:2] - scenario.entry.bank, 0.0)
            excesses["entry.bank"] = Excess(error, ANGLE_SCALE, "rad", equality=True)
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
        cost, arrival, excesses = interval(scaled, used, index, rough)
        return cost, arrival, stacked(excesses)

    def exact(scaled: Column, used: Column, index: Count) -> tuple[Column, Column]:
        _, arrival, excesses = interval(scaled, used, index, rough=False, exact=True)
        return arrival, stacked(excesses)

    def end(scaled: Column, used: Column) -> tuple[Scalar, Column]:
        cost, excesses = finish(scaled, used)
        return cost / cost_scale, stacked(excesses)

    along = interval(states[0], used[0], jnp.int32(0), rough=True)[2]
    at_end = finish(states[-1], used[-1])[1]
    tags, penalties = Tags.of(along, at_end), (_penalties(along), _penalties(at_end))
    staged = StagedProblem(
        stage, end, problem.uses, *penalties, _CURVED, exact if tabulated else None
    )
    # The scales come from the plain guess either way, so that a start does not alter the problem.
    plain = interior_point.Point(
        parameters, states, jnp.zeros_like(staged.penalties), jnp.zeros_like(states[1:])
    )
    first = safe.select(start.usable, start.point(problem, tags, states[0]), plain)
    point, iterations, converged = interior_point.minimise(staged, first, start.usable)
    following = Start.at(point, problem, tags)
    return Solved(problem, point.parameters, cost_scale, iterations, converged, following)


def _penalties(excesses: dict[str, Excess]) -> Column:
    def priced(excess: Excess) -> Excess:
        price = _HARD_PENALTY if excess.hard else _OPTIONAL_PENALTY if excess.optional else _PENALTY
        return excess._replace(value=jnp.full_like(excess.value, price), scale=1.0)

    return jnp.abs(stacked({key: priced(excess) for key, excess in excesses.items()}))
