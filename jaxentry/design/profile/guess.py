"""The optimiser's first guess: a constant attitude, flown to the stop condition."""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxentry.analysis.open_flight import advance, entry_state, truth_of
from jaxentry.analysis.zone import find_zone
from jaxentry.design.profile.transcription import ANGLE_SCALE, Transcription
from jaxentry.environment.geodesy import GreatCircle
from jaxentry.numerics.types import Column, Flag, Scalar
from jaxentry.scenario.scenario import Scenario
from jaxentry.sim.state import State

_STEP = 5.0  # s. The integration step, which can be coarse for a guess.
# An interior-point method must start inside its bounds, so the guess stays this fraction of each
# control's range away from them.
_INSET = 0.05
# The attitudes that are tried, as fractions of the ranges: by default 6° and 8° apart.
_ALPHAS, _BANKS = (np.linspace(_INSET, 1 - _INSET, count) for count in (7, 20))
# Added to the error of a guess that banks away from `optimize.side`, so that the key decides a near
# tie. It is equivalent to 100 km of range.
_OTHER_SIDE = 0.2


def first_guess(scenario: Scenario) -> tuple[Transcription, Column, Array]:
    """The problem with its scales, and the guess's parameters and scaled node states.

    If the range is prescribed, a grid of attitudes is flown, and the one that best meets the end
    conditions is chosen. One fixed attitude could skip out or end half a planet away, and the
    search might not recover from that.
    """
    task, rules = scenario.optimize, scenario.aoa
    truth, start = truth_of(scenario, smooth=True), entry_state(scenario)
    zone, min_alpha = None, rules.least
    if task.within_zone:
        found = find_zone(scenario)
        zone, min_alpha = (found.speed, found.alpha_min), found.alpha_min.max()
    one, circle = jnp.ones(()), GreatCircle.along(start.position, start.velocity)
    problem = Transcription(scenario, truth, circle, zone, one, one, jnp.ones(3))

    turning = task.objective == "crossrange" or task.terminal.crossrange is not None
    side = 1 if task.side == "right" else -1
    # Empirical starting banks: a steeper one if the problem asks for crossrange.
    bank = side * math.radians(45 if turning else 20)
    span = task.most_bank - task.least_bank
    bank = jnp.clip(bank, task.least_bank + _INSET * span, task.most_bank - _INSET * span)
    attitude = jnp.stack([(min_alpha + rules.most) / 2, bank])
    if task.terminal.fixes_range:
        grid = jnp.meshgrid(
            min_alpha + _ALPHAS * (rules.most - min_alpha), task.least_bank + _BANKS * span
        )
        attitudes = jnp.stack(grid, axis=-1).reshape(-1, 2)
        durations, ends = jax.vmap(lambda attitude: _flown(problem, attitude))(attitudes)
        errors = jax.vmap(lambda *end: _end_error(problem, *end))(durations, ends)
        errors += _OTHER_SIDE * (side * attitudes[:, 1] < 0)
        best = jnp.argmin(jnp.nan_to_num(errors, nan=jnp.inf))
        attitude, duration = attitudes[best], durations[best]
    else:
        duration = _flown(problem, attitude)[0]

    problem, parameters = dataclasses.replace(problem, duration=duration), _held(problem, attitude)
    flown = problem.roll_out(truth, start, parameters[problem.uses[:-1]])
    problem = dataclasses.replace(
        problem, heat_load=flown.states.heat_load[-1], peaks=flown.path.max(axis=(0, 1))
    )
    first = problem.encode(start)

    def encoded(before: Column, state: State) -> tuple[Column, Column]:
        scaled = problem.encode(state, before)
        return scaled, scaled

    _, later = jax.lax.scan(encoded, first, flown.states)
    return problem, parameters, jnp.vstack([first, later])


def _held(problem: Transcription, attitude: Column) -> Column:
    """The parameters of a constant angle of attack and bank, with ceilings 10% over the peaks."""
    angles = jnp.repeat(attitude / ANGLE_SCALE, problem.intervals + 2)
    return jnp.concatenate([angles, jnp.zeros(1), jnp.full(3, 1.1)])


def _flown(problem: Transcription, attitude: Column) -> tuple[Scalar, State]:
    """The time and the state at the first step past the stop, at a constant attitude.

    The problem's `duration` must still be its placeholder of 1 s.
    """
    scenario, stop = problem.scenario, problem.scenario.stop
    own = problem.own(_held(problem, attitude)[problem.uses[0]])

    def flying(carry: tuple[Scalar, State]) -> Flag:
        time, state = carry
        fast = state.velocity.norm() > (0 if stop.speed is None else stop.speed)
        altitude = scenario.planet.altitude(state.position)
        high = altitude > (0 if stop.altitude is None else stop.altitude)
        latest = scenario.simulation.max_time if stop.time is None else stop.time
        return fast & high & (time < latest)

    def step(carry: tuple[Scalar, State]) -> tuple[Scalar, State]:
        time, state = carry

        def controls(_: object, state: State) -> tuple[Scalar, Scalar]:
            return problem.controls(own, time * problem.intervals, 0.0, state)

        return time + _STEP, advance(problem.truth, state, _STEP, controls)

    return jax.lax.while_loop(flying, step, (jnp.zeros(()), entry_state(scenario)))


def _end_error(problem: Transcription, time: Scalar, end: State) -> Scalar:
    """The sum of the end conditions' scaled errors."""
    excesses = problem.end_excesses(problem.outcome(end, time, jnp.zeros(3))).values()
    return jnp.stack([jnp.abs(e.value) / e.scale for e in excesses if e.equality]).sum()
