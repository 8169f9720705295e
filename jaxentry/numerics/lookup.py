"""Read one element of a table, with a reverse-mode derivative that compiles quickly.

JAX's own reverse derivative of an indexed read is a scatter, which XLA's CPU backend compiles as a
loop with its own kernel. The derivative here instead compares every index with the one that was
read. That runs as fast, and fuses with the neighbouring operations.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxentry.numerics.types import Column, Count, Scalar

_take_p = Primitive("jaxentry_take")


def take(column: Column, node: Count, offset: int = 0) -> Scalar:
    """`column[node + offset]`, with no check of its bounds."""
    if jnp.ndim(node) or jnp.ndim(column) != 1:
        return _gather(column, node, offset=offset)
    return _take_p.bind(jnp.asarray(column), node, offset=offset)


def _gather(column: Column, node: Count, *, offset: int) -> Scalar:
    rest = jnp.asarray(column)[offset:]
    return rest.at[node].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _transposed(cotangent: Any, column: Any, node: Count, *, offset: int) -> tuple[Any, None]:
    if isinstance(cotangent, ad.Zero):
        return ad.Zero(column.aval), None
    nodes = jnp.arange(-offset, column.aval.size - offset, dtype=jnp.result_type(node))
    return jnp.where(nodes == node, cotangent, 0), None


def _batched(arguments: Any, axes: Any, *, offset: int) -> tuple[Any, int]:
    return jax.vmap(lambda *x: _gather(*x, offset=offset), tuple(axes))(*arguments), 0


_take_p.def_impl(_gather)
_take_p.def_abstract_eval(lambda column, _, offset: column.update(shape=()))
mlir.register_lowering(_take_p, mlir.lower_fun(_gather, multiple_results=False))
ad.defjvp(_take_p, lambda tangent, _, node, offset: take(tangent, node, offset), None)
ad.primitive_transposes[_take_p] = _transposed
batching.primitive_batchers[_take_p] = _batched
