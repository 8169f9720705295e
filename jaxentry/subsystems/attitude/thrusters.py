"""Thrusters that roll the body about its velocity to follow the bank, and damp the other axes.

Their pulses are averaged into a torque that varies continuously, so that a flight has derivatives.
`keys.Thrusters` describes the fields. SI and radians.
"""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxentry.numerics import safe
from jaxentry.numerics.constants import STANDARD_GRAVITY
from jaxentry.numerics.types import Scalar
from jaxentry.numerics.vector import Vector

# A roll is planned to stop on this fraction of the torque, which leaves the rest for feedback.
_BRAKING = 0.8
# A small error of bank decays over this many response times, which is critical damping.
_SETTLING = 4.0
# The least cosine of the angle of attack that is used to turn a roll rate into a bank rate.
_LEAST_COSINE = 0.3


class Thrusters(eqx.Module):
    torque: Float[Array, "3"]
    arm: Scalar
    specific_impulse: Scalar
    propellant: Scalar
    dead_band: Scalar
    rate_dead_band: Float[Array, "3"]
    max_rate: Scalar
    response_time: Scalar

    def fired(
        self, error: Scalar, goal_rate: Scalar, course: Vector, rates: Vector, inertia: Vector
    ) -> Vector:
        """The mean torque, for a bank `error` and body `rates` against the turning flow."""
        cos = safe.sign(course.x) * jnp.maximum(jnp.abs(course.x), _LEAST_COSINE)
        beyond, lag = _beyond(error, self.dead_band), _SETTLING * self.response_time
        braking = _BRAKING * self.torque[0] / (inertia.x * jnp.abs(cos))
        # This is the switching curve far out, and a straight line near zero.
        reach = 2 * braking * beyond
        closing = reach / (braking * lag + safe.sqrt((braking * lag) ** 2 + jnp.abs(reach)))
        wanted = jnp.clip(goal_rate + closing, -self.max_rate, self.max_rate)

        # Pitch and yaw keep up with the roll, so that it leaves the angle of attack as it is.
        turning = course * (rates.x / cos) - rates
        errors = wanted * cos - rates.x, turning.y, turning.z
        # The bank may drift within its dead band, and must stop at the edge.
        drift = jnp.maximum(1 - safe.divide(jnp.abs(error), self.dead_band), 0)
        bands = drift * self.rate_dead_band[0], self.rate_dead_band[1], self.rate_dead_band[2]
        axes = zip(errors, bands, (inertia.x, inertia.y, inertia.z), self.torque, strict=True)
        return Vector(
            *(
                jnp.clip(moment * _beyond(rate, band) / self.response_time, -most, most)
                for rate, band, moment, most in axes
            )
        )

    def mass_flow(self, torque: Vector) -> Scalar:
        thrust = (jnp.abs(torque.x) + jnp.abs(torque.y) + jnp.abs(torque.z)) / self.arm
        return thrust / (self.specific_impulse * STANDARD_GRAVITY)


def _beyond(value: Scalar, band: Scalar) -> Scalar:
    return value - jnp.clip(value, -band, band)
