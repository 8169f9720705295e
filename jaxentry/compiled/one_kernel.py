"""Have a CPU run a large program of cheap operations as one kernel.

XLA does that by itself only for small loops, which it marks with the attribute that is set here.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend import core

from jaxentry.numerics.passes import without_dead_code

Result = TypeVar("Result")

# Parts of the names of the operations that call XLA's runtime, which no kernel can do.
_RUNTIME_CALLS = (
    *("callback", "debug", "ffi", "custom_call", "call_exported"),
    *("scatter", "sort", "top_k", "fft", "conv_general", "rng_bit"),
    *("cholesky", "lu", "qr", "geqr", "eig", "svd", "schur", "hessenberg", "solve", "householder"),
)


def as_one_kernel(function: Callable[[], Result]) -> Result:
    """`function()`, marked to be one kernel unless it needs the runtime."""
    jitted = jax.jit(function)
    if _needs_runtime(without_dead_code(jitted.trace().jaxpr.jaxpr)):
        return jitted()
    (first, *others), structure = jax.tree.flatten(jitted())
    marked = set_xla_metadata(first, xla_cpu_small_call="true", inlineable="false")
    return structure.unflatten([marked, *others])


def _needs_runtime(jaxpr: "core.Jaxpr") -> bool:
    return any(
        any(part in step.primitive.name for part in _RUNTIME_CALLS)
        or any(map(_needs_runtime, core.jaxprs_in_params(step.params)))
        for step in jaxpr.eqns
    )
