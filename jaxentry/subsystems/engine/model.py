"""A descent engine: its thrust, its mass flow, and how fast its thrust can turn. SI and radians."""

import equinox as eqx
import jax.numpy as jnp

from jaxentry.flight.triggers import Trigger
from jaxentry.numerics import safe
from jaxentry.numerics.constants import STANDARD_GRAVITY
from jaxentry.numerics.types import Column, Scalar, ScalarLike
from jaxentry.numerics.vector import Vector

# Added to a turn's direction, so that a turn through exactly 180° still picks a way round.
_TIE_BREAK = (1e-6, 2e-6, 3e-6)


class Engine(eqx.Module):
    """All of a lander's engines together. Each is canted by `cant` from the axis of their thrust.

    `thrust` is their sum at full throttle, before the cant, and `throttle` holds the min and max
    share of it. `propellant` is part of the vehicle's mass. The axis turns no faster than any
    `max_turn_rate`. At ignition the vehicle sheds its parachute and `mass_drop`, and takes on any
    new reference `area` and constant `cd`.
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
        """At full throttle, kg/s."""
        return self.thrust / (self.specific_impulse * STANDARD_GRAVITY)

    @property
    def exhaust_speed(self) -> Scalar:
        """The speed in the rocket equation, m/s, which allows for the cant."""
        return self.net_thrust / self.mass_flow

    def max_turn_tangent(self, period: ScalarLike) -> Scalar:
        """The tangent of half the largest turn in a `period`.

        The axis moves steadily along the chord of its turn, so it turns fastest halfway, at twice
        this tangent per period.
        """
        assert self.max_turn_rate is not None
        return self.max_turn_rate * period / 2

    def turned(self, axis: Vector, wanted: Vector, period: ScalarLike) -> Vector:
        """Where the axis is after turning toward a unit vector for a `period`."""
        if self.max_turn_rate is None:
            return wanted
        tangent = self.max_turn_tangent(period)
        cos, sin = (1 - tangent**2) / (1 + tangent**2), 2 * tangent / (1 + tangent**2)
        nudged = wanted + Vector(*(jnp.full_like(tangent, x) for x in _TIE_BREAK))
        partway = axis * cos + (nudged - axis * nudged.dot(axis)).unit() * sin
        return safe.select(axis.dot(wanted) >= cos, wanted, partway)
