"""The real numbers of a pytree (a nested container of arrays, such as a network) as one vector."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer


def is_plain(value: Any) -> bool:
    """Whether the value is a number, an array or None, rather than a container of them."""
    return value is None or eqx.is_array_like(value)


def _real(leaf: Any) -> bool:
    return isinstance(leaf, float) or eqx.is_inexact_array(leaf)


def ravel(tree: Any) -> Any:
    leaves = [leaf for leaf in jax.tree.leaves(tree) if _real(leaf)]
    arrays = jnp if any(isinstance(leaf, Tracer) for leaf in leaves) else np
    return arrays.concatenate([np.zeros(0), *(arrays.asarray(leaf).ravel() for leaf in leaves)])


def unravel(like: Any, vector: Any) -> Any:
    leaves, structure = jax.tree.flatten(like)
    used = 0
    for i, leaf in enumerate(leaves):
        if _real(leaf):
            leaves[i] = vector[used : used + np.size(leaf)].reshape(np.shape(leaf))
            used += np.size(leaf)
    return structure.unflatten(leaves)


def is_single(value: Any) -> bool:
    """Whether the value is one concrete number: neither a batch, nor traced by JAX."""
    return not isinstance(value, Tracer) and np.size(value) == 1
