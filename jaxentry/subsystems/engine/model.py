"""A descent engine: its thrust, its mass flow, and how fast its thrust can turn. SI and radians."""

import equinox as eqx
import jax.numpy as jnp

from jaxentry.numerics import safe
from jaxentry.numerics.constants import STANDARD_GRAVITY
from jaxentry.numerics.types import Column, Scalar, ScalarLike
from jaxentry.numerics.vector import Vector
from jaxentry.sim.triggers import Trigger

# A small offset to the wanted direction, so that a turn of exactly 180° still has a defined plane.
_TIE_BREAK = (1e-6, 2e-6, 3e-6)


class Engine(eqx.Module):
    """All of a lander's engines, modelled as one. `keys.Engine` describes the fields.

    `thrust` is the total before the loss due to `cant`; `net_thrust` is what acts along the axis.
    """

    thrust: Scalar
    throttle: Column
    specific_impulse: Scalar
    cant: Scalar
    propellant: Scalar
    ignite: Trigger
    max_turn_rate: Scalar | None
    mass_drop: Scalar
    area: Scalar | None
    cd: Scalar | None
    max_touchdown_speed: Scalar | None

    @property
    def net_thrust(self) -> Scalar:
        """The thrust along the axis at full throttle, N."""
        return self.thrust * jnp.cos(self.cant)

    @property
    def mass_flow(self) -> Scalar:
        """The propellant mass flow at full throttle, kg/s."""
        return self.thrust / (self.specific_impulse * STANDARD_GRAVITY)

    @property
    def exhaust_speed(self) -> Scalar:
        """The effective exhaust speed for the rocket equation, m/s, with the cant loss."""
        return self.net_thrust / self.mass_flow

    def max_turn_tangent(self, period: ScalarLike) -> Scalar:
        """The tangent of half the max angle through which the axis can turn in one `period`.

        The tip of the axis moves at a constant speed along the chord of the turn. The turn rate
        therefore peaks halfway, where it is twice this tangent divided by the period.
        """
        assert self.max_turn_rate is not None
        return self.max_turn_rate * period / 2

    def turned(self, axis: Vector, wanted: Vector, period: ScalarLike) -> Vector:
        """The axis after it has turned toward the unit vector `wanted` for one `period`."""
        if self.max_turn_rate is None:
            return wanted
        tangent = self.max_turn_tangent(period)
        cos, sin = (1 - tangent**2) / (1 + tangent**2), 2 * tangent / (1 + tangent**2)
        nudged = wanted + Vector(*(jnp.full_like(tangent, x) for x in _TIE_BREAK))
        partway = axis * cos + (nudged - axis * nudged.dot(axis)).unit() * sin
        return safe.select(axis.dot(wanted) >= cos, wanted, partway)
