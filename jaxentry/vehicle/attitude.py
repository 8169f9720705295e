"""Flight control, modelled as limits on the bank rate and the bank acceleration.

See section II.B of Putnam et al., "Variable Angle-of-Attack Profile Entry Guidance for a Crewed
Lifting Body".
"""

import math

import equinox as eqx
import jax.numpy as jnp

from jaxentry.numerics import safe
from jaxentry.numerics.types import Scalar


class BankLimits(eqx.Module):
    """The max bank `rate` (rad/s) and accelerations (rad/s²).

    Control passes linearly from the reaction control system (RCS) to the aerosurfaces as dynamic
    pressure rises from `blend_start` to `blend_end` (Pa).
    """

    rate: Scalar
    rcs_acceleration: Scalar
    surface_acceleration: Scalar
    blend_start: Scalar
    blend_end: Scalar

    def acceleration(self, dynamic_pressure: Scalar) -> Scalar:
        """The max bank acceleration, rad/s², at a dynamic pressure (Pa)."""
        fraction = (dynamic_pressure - self.blend_start) / (self.blend_end - self.blend_start)
        change = self.surface_acceleration - self.rcs_acceleration
        return self.rcs_acceleration + jnp.clip(fraction, 0, 1) * change

    def roll_time(self, angle: Scalar, rate: Scalar, acceleration: Scalar) -> Scalar:
        """The min time, s, to roll through a signed angle from a given rate and come to rest."""
        direction = safe.sign(angle - rate * jnp.abs(rate) / (2 * acceleration))
        angle, rate = direction * angle, direction * rate
        unlimited = safe.sqrt(acceleration * angle + rate**2 / 2)
        peak = jnp.minimum(unlimited, self.rate)
        coast = (unlimited**2 - peak**2) / (acceleration * self.rate)
        return (2 * peak - rate) / acceleration + coast

    def quickest_roll(self, error: Scalar, rate: Scalar, acceleration: Scalar) -> Scalar:
        """The signed roll angle that removes a bank error soonest, whichever way round that is."""
        near = safe.wrap(error)
        far = near - math.tau * safe.sign(near)
        slower = self.roll_time(near, rate, acceleration) > self.roll_time(far, rate, acceleration)
        return jnp.where(slower, far, near)

    def control(
        self, error: Scalar, rate: Scalar, goal_rate: Scalar, acceleration: Scalar, period: float
    ) -> Scalar:
        """The bank acceleration to hold for one control period, rad/s².

        It drives the bank rate toward the switching curve, which is the rate from which full
        braking just removes the error. Near zero error the curve becomes linear, and the error
        settles in two periods. This avoids chatter, which would spoil derivatives.
        """
        remaining = error - (rate - goal_rate) * period / 2
        lag = acceleration * period
        reach = 2 * acceleration * remaining
        closing = reach / (lag + jnp.sqrt(lag**2 + jnp.abs(reach)))
        wanted = jnp.clip(goal_rate + closing, -self.rate, self.rate)
        return jnp.clip((wanted - rate) / period, -acceleration, acceleration)
