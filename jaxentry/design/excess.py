"""A design's constraints, as amounts by which they are broken."""

from typing import NamedTuple

import jax.numpy as jnp

from jaxentry.numerics.types import Column, Scalar, ScalarLike


class Excess(NamedTuple):
    """By how much something is over its bound, in `units`; negative if it is within."""

    value: Scalar
    scale: ScalarLike
    units: str
    hard: bool = False  # Whether other constraints should give way first.
    equality: bool = False
    optional: bool = False  # Whether it gives way to all the others.


def stacked(excesses: dict[str, Excess]) -> Column:
    """Scaled inequalities; an equality gives two."""
    return jnp.concatenate(
        [
            jnp.ravel(sign * excess.value / excess.scale)
            for excess in excesses.values()
            for sign in ((1, -1) if excess.equality else (1,))
        ]
    )
