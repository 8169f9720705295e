"""The constraints of a design problem, each expressed as the amount by which it is violated."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp

from jaxentry.numerics.types import Column, Scalar, ScalarLike


class Excess(NamedTuple):
    """How far a quantity is over its bound, in `units`; negative if it is within the bound.

    The optimiser works with `value / scale`. If the constraints cannot all be met, it violates the
    `optional` ones first and the `hard` ones last. An `equality` must be zero.
    """

    value: Scalar
    scale: ScalarLike
    units: str
    hard: bool = False
    equality: bool = False
    optional: bool = False


def stacked(excesses: dict[str, Excess]) -> Column:
    """The scaled constraints as one vector of inequalities ≤ 0. An equality becomes two."""
    return jnp.concatenate(
        [
            jnp.ravel(sign * excess.value / excess.scale)
            for excess in excesses.values()
            for sign in ((1, -1) if excess.equality else (1,))
        ]
    )


def penalties(excesses: dict[str, Excess], weight_of: Callable[[str, Excess], float]) -> Column:
    """The penalty weight of each inequality of `stacked`, from its key and its constraint."""
    weighted = {
        key: excess._replace(value=jnp.full_like(excess.value, weight_of(key, excess)), scale=1.0)
        for key, excess in excesses.items()
    }
    return jnp.abs(stacked(weighted))
