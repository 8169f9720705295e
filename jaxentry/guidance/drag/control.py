"""The Shuttle's laws for following a drag profile (McNabb, Eqs. 62 to 65 and Table 4).

The thesis gives its gains only as figures. The fitted curves here are the Shuttle's, as quoted
second-hand from NASA's JSC-16516.
"""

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
    """The drag, climb rate and L/D of a vehicle that is exactly on the profile."""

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
    """The reference values on any profile `drag(speed, energy)`, as in Table 4.

    They are found by differentiating D = ½ρV²·CD·S/m along the profile, in an exponential
    atmosphere. `weight` is gravity less the centrifugal acceleration, m/s².
    """

    def climb_rate(speed: Scalar, energy: Scalar) -> Scalar:
        # ln(D / (V²·CD)) is the log of the density, plus a constant.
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
    """The feedback that holds the drag on its reference (McNabb, Eqs. 62 to 65).

    The bank responds to errors in drag and climb rate, with the Shuttle's gain curves f₁ and f₂.
    The angle of attack also moves a little, to hold the drag through a bank reversal, and the bank
    is then biased to bring the angle of attack back.
    """

    drag: Scalar = key(NonNegative, 1.0)
    """The multiplier on the Shuttle's gain f₁, from the error in drag to the vertical L/D."""
    climb_rate: Scalar = key(NonNegative, 1.0)
    """The multiplier on the Shuttle's gain f₂, from the error in climb rate to the vertical L/D."""
    alpha_authority: Scalar = key(BankMagnitude, "2 deg")
    """The max change of angle of attack that is used to hold the drag on its reference."""
    alpha_lag: Scalar = key(Delay, "4 s")
    """The time constant of the filter on the change of angle of attack, which would otherwise
    chatter because drag responds to it at once."""
    bank_per_alpha: Scalar = key(NonNegative, 4.0)
    """The bank that is added per unit change of angle of attack, to return that angle to its
    schedule."""
    most_bank_bias: Scalar = key(BankMagnitude, "12 deg")
    """The max bank that is added or removed to return the angle of attack to its schedule."""

    def lift_to_drag(
        self, reference: Reference, drag: Scalar, climb_rate: Scalar, speed: Scalar
    ) -> Scalar:
        """The commanded vertical L/D (Eqs. 62 and 63)."""
        # The constants of f₁ and f₂, and their bounds, are the Shuttle's, in feet and seconds.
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
        """The change of angle of attack that would restore the reference drag (Eq. 65), rad."""
        # The Shuttle's fit of the slope of CD per degree of angle of attack, against speed in ft/s.
        per_degree = jnp.clip(-0.001 + 4.25e-6 * speed / FOOT, 0.01, 0.06)
        change = DEGREE * cd * (reference.drag / jnp.maximum(drag, 1e-6) - 1) / per_degree
        return jnp.clip(change, -self.alpha_authority, self.alpha_authority)

    def bank_bias(self, alpha_change: Scalar) -> Scalar:
        """The last term of Eq. 64, rad."""
        return jnp.clip(
            self.bank_per_alpha * alpha_change, -self.most_bank_bias, self.most_bank_bias
        )
