"""Elementary operations whose derivatives stay finite, and selection over pytrees."""

import math
from typing import TypeVar

import jax
import jax.numpy as jnp

from jaxentry.numerics.types import Flag, Scalar, ScalarLike

Tree = TypeVar("Tree")

TINY = 1e-18  # Its square is still a normal float32.


def sqrt(x: ScalarLike) -> Scalar:
    """The square root, with a zero derivative at and below zero."""
    return jnp.sqrt(jnp.maximum(x, TINY))


def length(squared: ScalarLike) -> Scalar:
    """Like `sqrt`, but exactly zero at zero. Use it for results that are shown, not divided by."""
    return jnp.where(squared <= 0, 0.0, sqrt(squared))


def divide(numerator: ScalarLike, denominator: ScalarLike) -> Scalar:
    """The quotient, or zero where the denominator vanishes."""
    vanishes = jnp.abs(denominator) < TINY
    return jnp.where(vanishes, 0.0, numerator / jnp.where(vanishes, 1.0, denominator))


def arctan2(y: Scalar, x: Scalar) -> Scalar:
    """The angle of (x, y), or zero at the origin."""
    origin = x * x + y * y < TINY**2
    return jnp.arctan2(jnp.where(origin, 0.0, y), jnp.where(origin, 1.0, x))


def arccos(x: Scalar) -> Scalar:
    """The arccosine of x clipped to ±1, so it is 0 above 1 and π below -1."""
    x = jnp.clip(x, -1, 1)
    return jnp.arctan2(sqrt(1 - x * x), x)


def sign(x: Scalar) -> Scalar:
    """-1 below zero, and otherwise +1."""
    return jnp.where(x < 0, -1.0, 1.0).astype(x.dtype)


def wrap(angle: Scalar) -> Scalar:
    """The same angle within ±π."""
    return angle - math.tau * jnp.round(angle / math.tau)


def select(condition: Flag, if_true: Tree, if_false: Tree) -> Tree:
    """`jnp.where` over two pytrees (nested containers of arrays) of the same structure.

    An array that is the same object in both is returned as it is, so `vmap` does not batch it.
    """
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), if_true, if_false)
