"""Flight control as rate and acceleration limits on bank (Putnam et al., section II.B)."""

import math

import equinox as eqx
import jax.numpy as jnp

from jaxentry.numerics import safe
from jaxentry.numerics.types import Scalar


class BankLimits(eqx.Module):
    """The largest bank `rate` (rad/s) and accelerations (rad/s²).

    Authority passes linearly from the reaction control system to the aerosurfaces as dynamic
    pressure rises from `blend_start` to `blend_end` (Pa).
    """

    rate: Scalar
    rcs_acceleration: Scalar
    surface_acceleration: Scalar
    blend_start: Scalar
    blend_end: Scalar

    def acceleration(self, dynamic_pressure: Scalar) -> Scalar:
        share = (dynamic_pressure - self.blend_start) / (self.blend_end - self.blend_start)
        change = self.surface_acceleration - self.rcs_acceleration
        return self.rcs_acceleration + jnp.clip(share, 0, 1) * change

    def roll_time(self, angle: Scalar, rate: Scalar, acceleration: Scalar) -> Scalar:
        """The least time, s, to roll through a signed angle from a given rate and come to rest."""
        direction = safe.sign(angle - rate * jnp.abs(rate) / (2 * acceleration))
        angle, rate = direction * angle, direction * rate
        unlimited = safe.sqrt(acceleration * angle + rate**2 / 2)
        peak = jnp.minimum(unlimited, self.rate)
        coast = (unlimited**2 - peak**2) / (acceleration * self.rate)
        return (2 * peak - rate) / acceleration + coast

    def quickest_roll(self, error: Scalar, rate: Scalar, acceleration: Scalar) -> Scalar:
        """The signed angle that removes a bank error soonest: through lift-up or lift-down."""
        near = safe.wrap(error)
        far = near - math.tau * safe.sign(near)
        slower = self.roll_time(near, rate, acceleration) > self.roll_time(far, rate, acceleration)
        return jnp.where(slower, far, near)

    def control(
        self, error: Scalar, rate: Scalar, goal_rate: Scalar, acceleration: Scalar, period: float
    ) -> Scalar:
        """The bank acceleration to hold for one control period, rad/s².

        It reaches the rate from which full braking just removes the error. Near zero error that
        curve is linear and settles in two periods, so there is no chatter to differentiate.
        """
        remaining = error - (rate - goal_rate) * period / 2
        lag = acceleration * period
        reach = 2 * acceleration * remaining
        closing = reach / (lag + jnp.sqrt(lag**2 + jnp.abs(reach)))
        wanted = jnp.clip(goal_rate + closing, -self.rate, self.rate)
        return jnp.clip((wanted - rate) / period, -acceleration, acceleration)
