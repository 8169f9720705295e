"""One formula for both NumPy and JAX."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jaxtyping import PyTree


def is_traced(*trees: PyTree) -> bool:
    return any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(trees))


def namespace(*trees: PyTree) -> Any:
    """`jax.numpy` if any of the values is traced, and otherwise NumPy, which compiles nothing."""
    return jnp if is_traced(trees) else np
