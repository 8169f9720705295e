"""The range flown along each kind of drag profile, m (Eqs. 25 and 47 to 49)."""

import jax.numpy as jnp

from jaxentry.numerics import safe
from jaxentry.numerics.types import Scalar, ScalarLike


def quadratic_range(c1: Scalar, c2: Scalar, c3: Scalar, speed: Scalar, end: Scalar) -> Scalar:
    """From `speed` down to `end`, under a positive drag of c1 + c2·V + c3·V² (Eq. 47)."""
    first, last = (c1 + (c2 + c3 * v) * v for v in (speed, end))
    # Eq. 47's two arctangents, or its logarithms, joined into one; it then holds at Q = 0 too.
    q, span = 4 * c3 * c1 - c2**2, speed - end
    base = 2 * c1 + c2 * (speed + end) + 2 * c3 * speed * end
    root = safe.sqrt(jnp.abs(q))
    angle = jnp.where(
        q > 0, jnp.arctan2(root * span, base), jnp.arctanh(jnp.where(q > 0, 0, root * span / base))
    )
    return (jnp.log(first / last) - 2 * c2 * angle / root) / (2 * c3)


def linear_range(energy: ScalarLike, drag: ScalarLike, end_drag: ScalarLike) -> Scalar:
    """While `energy` (J/kg) is lost, under a drag linear in energy (Eqs. 25, 48 and 49)."""
    change = jnp.asarray(drag / end_drag - 1)
    level = jnp.abs(change) < 1e-4
    ratio = jnp.log1p(change) / jnp.where(level, 1, change)
    return energy / end_drag * jnp.where(level, 1 - change / 2 + change**2 / 3, ratio)
