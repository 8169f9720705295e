"""Open-loop flight for design studies: the attitude is given directly, with no guidance law.

The equations of motion are those of the truth model, the simulated world that `fly` also uses.
"""

from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp

from jaxentry.numerics.integrate import take_step
from jaxentry.numerics.types import Scalar, ScalarLike
from jaxentry.scenario.scenario import Scenario
from jaxentry.sim.motion import Truth
from jaxentry.sim.state import Attitude, Conditions, State
from jaxentry.vehicle.aerodynamics import SmoothAerodynamics, TabulatedAerodynamics

Controls = Callable[[ScalarLike, State], tuple[Scalar, Scalar]]
"""Gives the angle of attack and the bank (rad) from the time into a step (s) and the state."""


def truth_of(scenario: Scenario, smooth: bool = False) -> Truth:
    """The scenario's truth model, without subsystems.

    `smooth` rounds off the corners of an aerodynamic table, so that it has second derivatives.
    """
    vehicle = scenario.vehicle
    trim = vehicle.trim()
    if smooth and isinstance(vehicle.aero, TabulatedAerodynamics):
        vehicle = eqx.tree_at(lambda v: v.aero, vehicle, SmoothAerodynamics.of(vehicle.aero))
    return Truth(scenario.planet, scenario.atmosphere, vehicle, trim)


def entry_state(scenario: Scenario) -> State:
    return State(*scenario.entry.cartesian(scenario.planet), jnp.zeros_like(scenario.entry.speed))


def conditions_at(truth: Truth, state: State, alpha: Scalar, bank: Scalar) -> Conditions:
    return truth.conditions(state, Attitude(bank, 0 * bank, alpha, jnp.array(True)))


def advance(truth: Truth, state: State, size: ScalarLike, controls: Controls) -> State:
    """The state after one RK4 step of `size` seconds."""

    def rates(time: Scalar, state: State) -> State:
        return truth.rates(state, conditions_at(truth, state, *controls(time, state)))

    return take_step(rates, state, size).end


def advance_in_time(truth: Truth, state: State, size: Scalar, attitude: Attitude) -> State:
    """One RK4 step of a flight with subsystems. Their clock advances, but their memory is fixed."""
    discrete = state.discrete
    assert discrete is not None

    def timed(state: State, elapsed: ScalarLike) -> State:
        return state._replace(discrete=discrete._replace(time=discrete.time + elapsed))

    def rates(elapsed: Scalar, state: State) -> State:
        state = timed(state, elapsed)
        return truth.rates(state, truth.conditions(state, attitude))

    return timed(take_step(rates, state._replace(discrete=None), size).end, size)
