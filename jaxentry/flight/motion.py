"""The equations of motion of a point mass over a rotating planet.

The state is Cartesian and Earth-fixed, so it needs no trigonometry and has no singularity at the
poles. The truth model and the 3-DOF predictor share `aerodynamic_acceleration` and
`Planet.free_fall`.
"""

from typing import NamedTuple

import equinox as eqx

from jaxentry.environment.atmosphere import AbstractAtmosphere
from jaxentry.environment.planet import Planet
from jaxentry.numerics import safe
from jaxentry.numerics.constants import STANDARD_GRAVITY
from jaxentry.numerics.trig import sin_cos
from jaxentry.numerics.types import Flag, Scalar
from jaxentry.numerics.vector import Vector
from jaxentry.vehicle.heating import Flow
from jaxentry.vehicle.trim import AlphaSchedule
from jaxentry.vehicle.vehicle import Vehicle


class State(NamedTuple):
    position: Vector  # m
    velocity: Vector  # m/s, Earth-relative
    heat_load: Scalar  # J/m²


class Attitude(NamedTuple):
    bank: Scalar  # rad, not wrapped
    bank_rate: Scalar
    alpha: Scalar  # Flown only if `commanded`; otherwise the vehicle is at trim.
    commanded: Flag


class Conditions(NamedTuple):
    """What the air does to the vehicle at one instant."""

    flow: Flow
    lift: Scalar  # m/s²
    drag: Scalar
    sensed: Vector
    heat_rate: Scalar  # W/m²
    lift_sign: Scalar  # The vehicle's.

    @property
    def dynamic_pressure(self) -> Scalar:
        return self.flow.dynamic_pressure

    @property
    def load(self) -> Scalar:
        """The sensed acceleration, g."""
        return safe.sqrt(self.lift**2 + self.drag**2) / STANDARD_GRAVITY

    @property
    def normal_load(self) -> Scalar:
        """Its part along the body's normal axis, g."""
        sin, cos = sin_cos(self.flow.alpha)
        return abs(self.lift_sign * self.lift * cos + self.drag * sin) / STANDARD_GRAVITY


def aerodynamic_acceleration(
    position: Vector, air_velocity: Vector, drag: Scalar, lift_up: Scalar, lift_right: Scalar
) -> Vector:
    """Drag and the two parts of lift (m/s²) as a vector.

    "Up" lies in the plane of position and air velocity. In exactly vertical flight there is no
    such plane, and lift vanishes.
    """
    right = air_velocity.cross(position)
    speed, length = air_velocity.norm(), right.norm()
    # XLA copies cheap arithmetic into each of its uses, but never a division; so each ends in one.
    up = right.cross(air_velocity) * (lift_up / (length * speed))
    return up + right * (lift_right / length) - air_velocity * (drag / speed)


class Truth(eqx.Module):
    """The dispersed world in which the vehicle really flies."""

    planet: Planet
    atmosphere: AbstractAtmosphere
    vehicle: Vehicle
    trim: AlphaSchedule

    def conditions(self, state: State, attitude: Attitude) -> Conditions:
        altitude = self.planet.altitude(state.position)
        air_velocity = state.velocity
        if (wind := self.atmosphere.wind) is not None:
            air_velocity -= wind.velocity(altitude, self.planet.horizon(state.position))
        air, speed = self.atmosphere.air(altitude), air_velocity.norm()
        mach = speed / air.speed_of_sound
        alpha = safe.select(attitude.commanded, attitude.alpha, self.trim(mach))
        flow = Flow(air.density, speed, mach, alpha)

        scale = flow.dynamic_pressure * (self.vehicle.area / self.vehicle.mass)
        lift, drag = (
            scale * value for value in self.vehicle.coefficients(mach, alpha, air.density)
        )
        sin, cos = sin_cos(attitude.bank)
        sensed = aerodynamic_acceleration(
            state.position, air_velocity, drag, lift * cos, lift * sin
        )
        heat_rate = self.vehicle.heating.rate(flow)
        return Conditions(flow, lift, drag, sensed, heat_rate, self.vehicle.lift_sign)

    def rates(self, state: State, conditions: Conditions) -> State:
        acceleration = self.planet.free_fall(state.position, state.velocity) + conditions.sensed
        return State(state.velocity, acceleration, conditions.heat_rate)
