"""The state at ignition, and the optimiser's first guess of the descent from there."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxentry.arrival.entry_source import ENTRY_UNITS
from jaxentry.design.landing.transcription import Transcription, projected
from jaxentry.flight.result import Summary
from jaxentry.numerics.types import Column, Scalar
from jaxentry.numerics.vector import Vector
from jaxentry.scenario.scenario import Scenario
from jaxentry.sim.mission import Entry
from jaxentry.sim.motion import Truth
from jaxentry.sim.state import State
from jaxentry.sim.watch import Watch
from jaxentry.subsystems.engine.outputs import IGNITION
from jaxentry.subsystems.engine.site import site_altitude, to_local
from jaxentry.subsystems.engine.system import axis_under_parachute

_DURATIONS = np.geomspace(2.0, 2000.0, 96)  # s. The burn times that are tried.
# The penalty weight on thrust above the engine's maximum, when guesses are compared. Empirical.
_EXCESS_THRUST_WEIGHT = 4.0
# The guess's minimum upward thrust, as a fraction of gravity. Downward thrust would start the
# search near the singularity of the stereographic projection that represents the thrust axis.
_MIN_UPWARD = 0.2


def first_guess(scenario: Scenario, flown: Summary) -> tuple[Transcription, Column, Array]:
    """The problem from a flight's ignition, and the parameters and scaled states to start from.

    Of the paths whose acceleration is linear in time, the guess is the one that needs the least
    propellant, with a penalty on excess thrust. It meets the end conditions, but it may break the
    engine's limits or pass below the ground.
    """
    engine, planet, target = scenario.engine, scenario.planet, scenario.target
    assert engine is not None
    truth, state = _at_ignition(scenario, flown)
    axes, ground = planet.horizon(state.position), site_altitude(scenario.stop)
    goal = target and planet.position(target.latitude, target.longitude, ground + 0 * planet.mu)
    velocity, mass = to_local(axes, state.velocity), flown.ignition_mass
    gravity = to_local(axes, planet.free_fall(state.position, state.velocity))
    count = scenario.optimize.intervals
    nodes = np.linspace(0, 1, count + 1)[:, None]
    middles = (np.arange(count)[:, None] + 0.5) / count

    def offset(duration: Scalar) -> Column:
        if goal is not None:
            return to_local(axes, goal - state.position)
        return jnp.append(velocity[:2] * duration / 2, ground - flown.ignition_altitude)

    def thrusts(duration: Scalar) -> Array:
        total = (6 - 12 * middles) * offset(duration) / duration**2
        thrust = total + (6 * middles - 4) * velocity / duration - gravity
        return jnp.asarray(thrust).at[:, 2].max(_MIN_UPWARD * -gravity[2] + 1e-3)

    lowest, highest = engine.throttle * engine.net_thrust / mass

    def cost(duration: Scalar) -> Scalar:
        size = jnp.linalg.norm(thrusts(duration), axis=1)
        excess_thrust = _EXCESS_THRUST_WEIGHT * jnp.maximum(size - highest, 0)
        return duration * (jnp.maximum(size, lowest) + excess_thrust).mean()

    durations = jnp.asarray(_DURATIONS)
    duration = durations[jnp.argmin(jax.vmap(cost)(durations))]
    thrust, shift = thrusts(duration), offset(duration)
    size = jnp.linalg.norm(thrust, axis=1)
    throttle = jnp.clip(size, lowest, highest) * mass / engine.net_thrust
    burnt = jnp.append(0, jnp.cumsum(throttle)) * engine.mass_flow * duration / count
    burnt *= jnp.minimum(engine.propellant / burnt[-1], 1)
    positions = nodes**2 * (3 - 2 * nodes) * shift + nodes * (1 - nodes) ** 2 * velocity * duration
    velocities = (
        6 * nodes * (1 - nodes) * shift / duration + (1 - nodes) * (1 - 3 * nodes) * velocity
    )

    speed = jnp.maximum(jnp.linalg.norm(velocities, axis=1).max(), 1.0)
    axis = axis_under_parachute(truth.stream(state)[0], axes.up)
    problem = Transcription(
        scenario, truth, state, axis, axes, goal, duration, speed * duration / 4, speed, burnt[-1]
    )
    points = projected(thrust / size[:, None])
    commands = jnp.column_stack([throttle, points]).ravel()
    states = jnp.column_stack([positions / problem.length, velocities / speed, burnt / burnt[-1]])
    return problem, jnp.hstack([points[0], commands, 0.0]), states


def _at_ignition(scenario: Scenario, flown: Summary) -> tuple[Truth, State]:
    """The truth model and the state just after ignition.

    Navigation and the heat shield are left out, because they do not affect the optimised motion.
    """
    planet, vehicle = scenario.planet, scenario.vehicle
    acting = dataclasses.replace(scenario, navigation=None, shield=None, attitude=None)
    truth = Truth(planet, scenario.atmosphere, vehicle, vehicle.trim(), acting.subsystems())
    entry = Entry(**{name: getattr(flown, f"{IGNITION}_{name}") for name in ENTRY_UNITS}, bank=None)
    motion: tuple[Vector, Vector] = entry.cartesian(planet)
    state = Watch(acting, truth).start(State(*motion, heat_load=0 * flown.ignition_time))
    assert state.discrete is not None

    records = {}
    for name, record in state.discrete.events.items():
        time = getattr(flown, f"{name}_time", jnp.nan)
        time = jnp.where(time <= flown.ignition_time, time, record.occurrence.time)
        records[name] = record._replace(occurrence=record.occurrence._replace(time=time))
    discrete = state.discrete._replace(time=flown.ignition_time, events=records)
    return truth, state._replace(discrete=discrete)
