"""The angle of attack that a vehicle holds when guidance commands none."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxentry.numerics import safe
from jaxentry.numerics.tables import locate
from jaxentry.numerics.types import Column, Scalar
from jaxentry.vehicle.aerodynamics import TabulatedAerodynamics


class AlphaSchedule(eqx.Module):
    """Angle of attack (rad), linear between ascending Mach numbers and constant beyond them."""

    mach: Column
    angle: Column

    def __call__(self, mach: Scalar) -> Scalar:
        return locate(self.mach, mach).read(self.angle)


def pitching_moment(
    aero: TabulatedAerodynamics, aft: Scalar, down: Scalar
) -> Float[Array, "mach alpha"]:
    """Cm about a centre of gravity moved `aft` and `down`, in reference lengths."""
    assert aero.cm is not None
    sin, cos = jnp.sin(aero.alpha), jnp.cos(aero.alpha)
    normal, axial = aero.cl * cos + aero.cd * sin, aero.cd * cos - aero.cl * sin
    return aero.cm + normal * aft + axial * down


def static_trim(aero: TabulatedAerodynamics, moment: Float[Array, "mach alpha"]) -> AlphaSchedule:
    """The trim angle at each tabulated Mach number: the lowest α at which Cm falls through zero.

    If there is no such stable zero, the vehicle rests at the edge of the table toward which the
    moment turns it.
    """

    def trim(row: Column) -> Scalar:
        stable = (row[:-1] >= 0) & (row[1:] < 0)
        first = stable & (jnp.cumsum(stable) == 1)
        zeros = aero.alpha[:-1] + jnp.diff(aero.alpha) * safe.divide(row[:-1], -jnp.diff(row))
        edge = jnp.where(row[0] < 0, aero.alpha[0], aero.alpha[-1])
        return jnp.where(stable.any(), jnp.sum(jnp.where(first, zeros, 0.0)), edge)

    return AlphaSchedule(aero.mach, jax.vmap(trim)(moment))
