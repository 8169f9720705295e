"""The range flown along each kind of drag profile, m (McNabb, Eqs. 25 and 47 to 49).

In a shallow glide, the drag per unit mass D alone sets the range. It is ∫ V dV / D over the speed
early in the flight, and ∫ dE / D over the energy per unit mass late in it.
"""

import jax.numpy as jnp

from jaxentry.numerics import safe
from jaxentry.numerics.types import Scalar, ScalarLike


def quadratic_range(c1: Scalar, c2: Scalar, c3: Scalar, speed: Scalar, end: Scalar) -> Scalar:
    """The range from `speed` down to `end`, under a positive drag of c1 + c2·V + c3·V² (Eq. 47)."""
    first, last = (c1 + (c2 + c3 * v) * v for v in (speed, end))
    # Eq. 47 has a difference of two arctangents, or of two logarithms, according to the sign of its
    # discriminant Q. Each pair is combined into one term here, which stays valid as Q nears zero.
    q, span = 4 * c3 * c1 - c2**2, speed - end
    base = 2 * c1 + c2 * (speed + end) + 2 * c3 * speed * end
    root = safe.sqrt(jnp.abs(q))
    angle = jnp.where(
        q > 0, jnp.arctan2(root * span, base), jnp.arctanh(jnp.where(q > 0, 0, root * span / base))
    )
    return (jnp.log(first / last) - 2 * c2 * angle / root) / (2 * c3)


def linear_range(energy: ScalarLike, drag: ScalarLike, end_drag: ScalarLike) -> Scalar:
    """The range over which `energy` (J/kg) is lost, under a drag that is linear in energy.

    The drag runs from `drag` to `end_drag`, m/s² (Eqs. 25, 48 and 49).
    """
    change = jnp.asarray(drag / end_drag - 1)
    # ln(1 + x)/x is 0/0 at constant drag, so its Taylor series is used near there.
    constant = jnp.abs(change) < 1e-4
    ratio = jnp.log1p(change) / jnp.where(constant, 1, change)
    return energy / end_drag * jnp.where(constant, 1 - change / 2 + change**2 / 3, ratio)
