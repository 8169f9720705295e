"""The real numbers of a pytree (a nested container of arrays, such as a network) as one vector."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, PyTree


def is_plain(value: PyTree) -> bool:
    """Whether the value is a number, an array or None, rather than a container of them."""
    return value is None or eqx.is_array_like(value)


def is_real(leaf: object) -> bool:
    return isinstance(leaf, float) or eqx.is_inexact_array(leaf)


def ravel(tree: PyTree) -> Array:
    return ravel_pytree(eqx.filter(tree, is_real))[0]


def unravel(like: PyTree, vector: Array) -> PyTree:
    reals, others = eqx.partition(like, is_real)
    flat, unflatten = ravel_pytree(reals)
    return eqx.combine(unflatten(jnp.asarray(vector, flat.dtype)), others)


def is_single(value: PyTree) -> bool:
    """Whether the value is one concrete number: neither a batch, nor traced by JAX."""
    return not isinstance(value, Tracer) and np.size(value) == 1
