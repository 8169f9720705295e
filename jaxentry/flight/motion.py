"""The equations of motion of a point mass over a rotating planet.

The state is Cartesian and Earth-fixed, so it needs no trigonometry and has no singularity at the
poles. The truth model and the 3-DOF predictor share `aerodynamic_acceleration` and
`Planet.free_fall`.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp

from jaxentry.environment.atmosphere import AbstractAtmosphere
from jaxentry.environment.planet import Planet
from jaxentry.numerics import safe
from jaxentry.numerics.constants import STANDARD_GRAVITY
from jaxentry.numerics.trig import sin_cos
from jaxentry.numerics.types import Flag, Scalar
from jaxentry.numerics.vector import Vector
from jaxentry.vehicle.heating import Flow
from jaxentry.vehicle.parachutes import Canopy, Parachutes, rigging
from jaxentry.vehicle.trim import AlphaSchedule
from jaxentry.vehicle.vehicle import Vehicle


class State(NamedTuple):
    position: Vector  # m
    velocity: Vector  # m/s, Earth-relative
    heat_load: Scalar  # J/m²
    canopy: Canopy | None = None
    shed: Scalar | None = None  # The share of this step for which a drag skirt is gone.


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
    parachutes: Parachutes | None = None

    def stream(self, state: State) -> tuple[Vector, Flow]:
        """The velocity through the air, and the flow, with no angle of attack."""
        altitude = self.planet.altitude(state.position)
        air_velocity = state.velocity
        if (wind := self.atmosphere.wind) is not None:
            air_velocity -= wind.velocity(altitude, self.planet.horizon(state.position))
        air, speed = self.atmosphere.air(altitude), air_velocity.norm()
        mach = speed / air.speed_of_sound
        return air_velocity, Flow(air.density, speed, mach, 0 * mach)

    def conditions(self, state: State, attitude: Attitude) -> Conditions:
        air_velocity, flow = self.stream(state)
        alpha = safe.select(attitude.commanded, attitude.alpha, self.trim(flow.mach))
        flow = flow._replace(alpha=alpha)

        scale = flow.dynamic_pressure * (self.vehicle.area / self.vehicle.mass)
        lift, drag = (
            scale * value for value in self.vehicle.coefficients(flow.mach, alpha, flow.density)
        )
        if state.shed is not None and (ratio := self.vehicle.jettison_ratio) is not None:
            lift, drag = (force * (1 + state.shed * (1 / ratio - 1)) for force in (lift, drag))
        if state.canopy is not None and self.parachutes is not None:
            out, mass = rigging(self.parachutes, state.canopy), self.vehicle.mass
            lift = jnp.where(state.canopy.has(0), lift, 0)
            drag = (drag * mass + flow.dynamic_pressure * out.area) / (mass - out.dropped)
        sin, cos = sin_cos(attitude.bank)
        sensed = aerodynamic_acceleration(
            state.position, air_velocity, drag, lift * cos, lift * sin
        )
        heat_rate = self.vehicle.heating.rate(flow)
        return Conditions(flow, lift, drag, sensed, heat_rate, self.vehicle.lift_sign)

    def rates(self, state: State, conditions: Conditions) -> State:
        acceleration = self.planet.free_fall(state.position, state.velocity) + conditions.sensed
        zero = jnp.zeros_like(state.heat_load)
        canopy, shed = state.canopy and Canopy(zero, zero + 1), None if state.shed is None else zero
        return State(state.velocity, acceleration, conditions.heat_rate, canopy, shed)
