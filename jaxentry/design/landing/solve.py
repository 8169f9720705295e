"""Solve for the fuel-optimal descent, and build the scenario that flies it."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxentry.compiled.program import program
from jaxentry.design.excess import Excess, penalties, stacked
from jaxentry.design.landing.guess import first_guess
from jaxentry.design.landing.transcription import STATE_SIZE, Transcription, unprojected
from jaxentry.flight.result import Summary
from jaxentry.guidance.landing.schedule import ScheduledThrust
from jaxentry.inputs.errors import InputError
from jaxentry.numerics import interior_point
from jaxentry.numerics.staged import StagedProblem
from jaxentry.numerics.types import Column, Count, Flag, Scalar
from jaxentry.scenario.scenario import Scenario
from jaxentry.subsystems.engine.site import Frame, site_altitude, to_fixed, to_local
from jaxentry.subsystems.separations.system import separation

# A constraint counts as met within this fraction of its scale: about 0.2 m in a divert of 2 km.
_FEASIBLE = 1e-4
# Penalty weights for violating each constraint. The lowest is given up first. So an unreachable
# target gives the nearest soft landing, and too fast a start gives the slowest impact.
_PENALTIES = {"target": 20.0, "speed at the end": 300.0}
_OTHER_PENALTY = 1e4


class Solution(NamedTuple):
    schedule: ScheduledThrust
    end_time: Scalar  # s after entry
    excess: dict[str, Scalar]
    iterations: Count
    converged: Flag
    units: dict[str, str]


def check(scenario: Scenario) -> None:
    if scenario.engine is None:
        raise InputError('engine: missing; the objective "propellant" needs one')
    stop, slope = scenario.stop, scenario.optimize.glide_slope
    if slope is not None and scenario.target is None:
        raise InputError("target: missing; optimize.glide_slope is measured from it")
    for name in ("speed", "mach", "dynamic_pressure"):
        if getattr(stop, name) is not None:
            raise InputError(f"stop.{name}: a descent ends at rest on the ground; remove it")
    for name in ("altitude", "flight_path_angle", "downrange", "crossrange"):
        if getattr(scenario.optimize.terminal, name) is not None:
            raise InputError(f"optimize.terminal.{name}: a descent ends on [target]; remove it")


def check_ignition(scenario: Scenario, flown: Summary) -> None:
    """Raise an error if the optimiser cannot start from this ignition. Not for traced code."""
    if np.isnan(flown.ignition_time):
        raise InputError("engine.ignite: the engine never lit, so there is no descent to optimise")
    for name, _ in scenario.separations or ():
        if not getattr(flown, f"{separation(name)}_time") <= flown.ignition_time:
            raise InputError(
                f"separations.{name}: the optimiser cannot allow for one after ignition; "
                "make it sooner, or use engine.mass_drop"
            )
    slope = scenario.optimize.glide_slope
    if slope is not None and slope < 0 and scenario.stop.ground is None:
        raise InputError("stop.ground: missing; a negative glide slope passes below the site")


def scheduled(scenario: Scenario, schedule: ScheduledThrust, end_time: Scalar) -> Scenario:
    """The scenario that flies a thrust schedule, and stops at its end.

    It uses float64, because float32 cannot resolve a path within centimetres of the ground.
    """
    stop = dataclasses.replace(scenario.stop, time=end_time)
    if scenario.optimize.glide_slope is not None and stop.ground is not None:
        # A negative glide slope lets the path pass below the landing site, so the flight must not
        # stop when it first reaches the site's altitude.
        below = scenario.optimize.glide_slope < 0
        stop = dataclasses.replace(
            stop, altitude=jnp.where(below, stop.ground, site_altitude(stop))
        )
    simulation = dataclasses.replace(scenario.simulation, precision="float64")
    return dataclasses.replace(scenario, landing=schedule, stop=stop, simulation=simulation)


def to_ignition(scenario: Scenario) -> Scenario:
    """The scenario with an idle thrust schedule, which is flown to find the state at ignition.

    It has the same structure as the optimum's scenario, so the two share one compiled program.
    """
    zeros = jnp.zeros(scenario.optimize.intervals)
    idle = ScheduledThrust(
        period=jnp.ones(()), throttle=zeros, east=zeros, north=zeros, up=zeros + 1
    )
    return scheduled(scenario, idle, jnp.asarray(scenario.simulation.max_time, float))


@program("the optimiser")
def solve(scenario: Scenario, flown: Summary) -> Solution:
    """The optimum from the ignition of a flight."""
    problem, parameters, states = first_guess(scenario, flown)

    def stage(
        scaled: Column, used: Column, index: Count, rough: bool
    ) -> tuple[Scalar, Column, Column]:
        cost, arrival, excesses = problem.interval(scaled, used, index)
        return cost, arrival, stacked(excesses)

    def end(scaled: Column, used: Column) -> tuple[Scalar, Column]:
        cost, excesses = problem.end(scaled, used)
        return cost, stacked(excesses)

    used = parameters[problem.uses[0]]
    *_, along = problem.interval(states[0], used, jnp.int32(0))
    _, at_end = problem.end(states[0], used)
    curved = np.arange(STATE_SIZE + used.size)
    weights = penalties(along, _weight), penalties(at_end, _weight)
    staged = StagedProblem(stage, end, problem.uses, *weights, curved, exact=None)
    first = interior_point.Point.cold(staged, parameters, states)
    point, iterations, converged = interior_point.minimise(staged, first, jnp.array(False))

    states, excesses = problem.roll_out(point.parameters)
    failed = {}
    for key, excess in excesses.items():
        worst = jnp.linalg.norm(excess.value) if excess.equality else jnp.max(excess.value)
        failed[key] = jnp.where(worst <= _FEASIBLE * excess.scale, 0.0, worst)
    schedule = _schedule(problem, point.parameters, states)
    end_time = flown.ignition_time + schedule.period * problem.intervals
    units = {key: excess.units for key, excess in excesses.items()}
    return Solution(schedule, end_time, failed, iterations, converged, units)


def _weight(key: str, _: Excess) -> float:
    return _PENALTIES.get(key, _OTHER_PENALTY)


def _schedule(problem: Transcription, parameters: Column, states: Column) -> ScheduledThrust:
    """The optimal commands, with each direction in the local frame that a landing law uses."""
    planet, used = problem.truth.planet, parameters[problem.uses[:-1]]
    frame = Frame.at(planet, problem.ignition.position, None, 0.0)

    def direction(scaled: Column, used: Column) -> Column:
        axis = to_fixed(problem.axes, unprojected(used[3:5]))
        return to_local(frame.axes(planet, problem.decode(scaled)[0]), axis)

    east, north, up = jax.vmap(direction)(states[:-1], used).T
    throttle = jnp.clip(used[:, 2], *problem.engine.throttle)
    period = problem.period(used[0])
    return ScheduledThrust(period=period, throttle=throttle, east=east, north=north, up=up)
