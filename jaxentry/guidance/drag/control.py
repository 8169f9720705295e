"""The Shuttle's laws for following a drag profile (Eqs. 62 to 65, and table 4)."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxentry.inputs.declared import key
from jaxentry.inputs.schema import (
    BankMagnitude,
    Delay,
    NonNegative,
)
from jaxentry.numerics.constants import DEGREE, FOOT
from jaxentry.numerics.types import Scalar


class Reference(NamedTuple):
    drag: Scalar  # m/s²
    climb_rate: Scalar  # m/s
    lift_to_drag: Scalar  # The upward part.


def follow(
    drag: Callable[[Scalar, Scalar], Scalar],
    drag_coefficient: Callable[[Scalar], Scalar],
    speed: Scalar,
    energy: Scalar,
    scale_height: Scalar,
    gravity: Scalar,
    weight: Scalar,
) -> Reference:
    """Table 4 for any profile of speed and energy, by differentiating D = ½ρV²·CD·S/m along it.

    `weight` is gravity less the centrifugal relief, m/s².
    """

    def climb_rate(speed: Scalar, energy: Scalar) -> Scalar:
        # ln(D / (V²·CD)) is the log of the density, but for a constant.
        def log_density(speed: Scalar, energy: Scalar) -> Scalar:
            return jnp.log(drag(speed, energy) / (speed**2 * drag_coefficient(speed)))

        by_speed, by_energy = jax.jacfwd(log_density, (0, 1))(speed, energy)
        thickening = -drag(speed, energy) * (by_speed + speed * by_energy)
        return -scale_height * thickening / (1 - scale_height * gravity * by_speed / speed)

    now, climb = drag(speed, energy), climb_rate(speed, energy)
    speed_rate = -now - gravity * climb / speed
    _, climb_change = jax.jvp(climb_rate, (speed, energy), (speed_rate, -now * speed))
    return Reference(now, climb, (climb_change - speed_rate * climb / speed + weight) / now)


class Gains(eqx.Module):
    """Multipliers on the Shuttle's gain curves for `drag` (f₁) and `climb_rate` (f₂).

    The angle of attack moves up to `alpha_authority` (rad) to hold drag through a reversal, and the
    bank by `bank_per_alpha` times as much, up to `most_bank_bias`, to bring it back. Drag answers
    at once to the angle, so that loop would chatter without `alpha_lag` (s).
    """

    drag: Scalar = key(NonNegative, 1.0)
    climb_rate: Scalar = key(NonNegative, 1.0)
    alpha_authority: Scalar = key(BankMagnitude, "2 deg")
    alpha_lag: Scalar = key(Delay, "4 s")
    bank_per_alpha: Scalar = key(NonNegative, 4.0)
    most_bank_bias: Scalar = key(BankMagnitude, "12 deg")

    def lift_to_drag(
        self, reference: Reference, drag: Scalar, climb_rate: Scalar, speed: Scalar
    ) -> Scalar:
        """The commanded upward L/D (Eqs. 62 and 63); the curves are fitted in feet."""
        feet, error = jnp.maximum(drag / FOOT, 1e-3), (drag - reference.drag) / FOOT
        f1 = 0.1354 * feet**-0.1 + jnp.where(speed < 23000 * FOOT, 0.006 * error, 0)
        f2 = jnp.clip(0.01537 * feet**-0.58146, 0.0025, 0.014)
        sink = (reference.climb_rate - climb_rate) / FOOT
        return (
            reference.lift_to_drag
            + self.drag * jnp.clip(f1, 0.025, 0.35) * error
            + self.climb_rate * f2 * sink
        )

    def alpha_change(self, reference: Reference, drag: Scalar, cd: Scalar, speed: Scalar) -> Scalar:
        """Eq. 65, rad."""
        per_degree = jnp.clip(-0.001 + 4.25e-6 * speed / FOOT, 0.01, 0.06)
        change = DEGREE * cd * (reference.drag / jnp.maximum(drag, 1e-6) - 1) / per_degree
        return jnp.clip(change, -self.alpha_authority, self.alpha_authority)

    def bank_bias(self, alpha_change: Scalar) -> Scalar:
        """The last term of Eq. 64, rad."""
        return jnp.clip(
            self.bank_per_alpha * alpha_change, -self.most_bank_bias, self.most_bank_bias
        )
