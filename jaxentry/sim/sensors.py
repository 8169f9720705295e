"""The difference between where a vehicle is and where it believes it is."""

import equinox as eqx

from jaxentry.environment.planet import Planet
from jaxentry.numerics.types import Scalar
from jaxentry.numerics.vector import Vector
from jaxentry.sim.motion import Truth
from jaxentry.sim.state import Conditions, State
from jaxentry.sim.subsystem import AbstractNavigator, Sensed


class NavigationError(eqx.Module):
    """Navigated minus true position (m) and velocity (m/s), in the local geodetic frame.

    The fraction `drift` of the velocity error accumulates in the position, as in an unaided
    inertial system. The sensed acceleration is multiplied by `acceleration_scale`.
    """

    east: Scalar
    north: Scalar
    up: Scalar
    east_speed: Scalar
    north_speed: Scalar
    up_speed: Scalar
    drift: Scalar
    acceleration_scale: Scalar

    def offsets(self, planet: Planet, time: Scalar, position: Vector) -> tuple[Vector, Vector]:
        """The errors in position and velocity, planet-fixed."""
        east, north, up = planet.horizon(position)
        offset = east * self.east + north * self.north + up * self.up
        slip = east * self.east_speed + north * self.north_speed + up * self.up_speed
        return offset + slip * (self.drift * time), slip


def navigated(truth: Truth, error: NavigationError | None, time: Scalar, state: State) -> State:
    """The state as guidance and the triggers see it."""
    position, velocity = state.position, state.velocity
    if error is not None:
        offset, slip = error.offsets(truth.planet, time, position)
        position, velocity = position + offset, velocity + slip
    for subsystem, view in truth.views(state, AbstractNavigator):
        position, velocity = subsystem.navigated(view, position, velocity)
    return state._replace(position=position, velocity=velocity)


def sensed(
    truth: Truth, error: NavigationError | None, state: State, seen: State, conditions: Conditions
) -> Sensed:
    """The measurements that guidance and the triggers see.

    `state` is the true state, and `seen` is the navigated one.
    """
    acceleration, load = conditions.sensed, conditions.load
    if error is not None:
        acceleration, load = (
            acceleration * error.acceleration_scale,
            load * error.acceleration_scale,
        )
    found = Sensed(acceleration, load, conditions.flow.mach, conditions.dynamic_pressure)
    for subsystem, view in truth.views(state, AbstractNavigator):
        found = subsystem.sensed(view, found, seen.position, seen.velocity)
    return found
