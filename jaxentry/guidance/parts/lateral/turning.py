"""A bank plan that includes its reversals."""

import math

import equinox as eqx
import jax.numpy as jnp

from jaxentry.guidance.parts.predictors.base import AbstractPlan, Ramp
from jaxentry.numerics import safe
from jaxentry.numerics.trig import sin_cos
from jaxentry.numerics.types import Scalar, ScalarLike

# The range of bank over which the planned roll changes from lift-up to lift-down; empirical.
_ROLL_BLEND = math.radians(20)


class TurningPlan(AbstractPlan):
    """A signed `bank` (rad) that reverses twice, and then fades to `final_bank`.

    The reversals are centred on the times `first` and `second` (s from now). Each roll is modelled
    by holding the lift vertical from `dwell` seconds before its time to `dwell` seconds after. The
    fade runs from `fade_speed` down to `final_speed` (m/s).
    """

    bank: Scalar
    final_bank: Scalar
    first: Scalar
    second: Scalar
    dwell: Scalar
    fade_speed: ScalarLike
    final_speed: ScalarLike
    ramp: Ramp | None = None
    roll_under_bank: ScalarLike = math.pi / 2

    def faded(self, bank: Scalar, speed: Scalar) -> Scalar:
        """The bank at this speed, blended from `bank` to `final_bank` by a cubic smoothstep."""
        x = jnp.clip((speed - self.final_speed) * (1 / (self.fade_speed - self.final_speed)), 0, 1)
        return self.final_bank + x * x * (3 - 2 * x) * (bank - self.final_bank)

    def lift_shares(
        self, elapsed: Scalar, speed: Scalar, altitude: Scalar
    ) -> tuple[Scalar, Scalar]:
        side, magnitude = safe.sign(self.bank), jnp.abs(self.bank)
        if self.ramp is not None:
            magnitude = self.ramp.bank(magnitude, speed, altitude)
        side = jnp.where((self.first < elapsed) & (elapsed < self.second), -side, side)
        nearest = jnp.minimum(jnp.abs(elapsed - self.first), jnp.abs(elapsed - self.second))
        # A bank beyond `roll_under_bank` reverses through lift-down. The change is blended, so that
        # the prediction stays continuous in the bank.
        vertical = math.pi * jnp.clip((magnitude - self.roll_under_bank) / _ROLL_BLEND + 0.5, 0, 1)
        rolling = nearest < self.dwell
        right, up = sin_cos(self.faded(side * jnp.where(rolling, vertical, magnitude), speed))
        return up, right * jnp.where(rolling, 0, 1)

    def switches(self) -> tuple[Scalar, ...]:
        return tuple(t + d for t in (self.first, self.second) for d in (-self.dwell, self.dwell))

    def planar(self) -> "TurningPlan":
        return eqx.tree_at(lambda plan: plan.dwell, self, jnp.zeros_like(self.dwell))
