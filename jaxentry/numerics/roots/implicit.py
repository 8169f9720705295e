"""Roots that differentiate by the implicit function theorem."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from equinox.internal import unvmap_any
from jax.ad_checkpoint import checkpoint_name
from jax.flatten_util import ravel_pytree

from jaxentry.numerics.roots.base import AbstractRootFinder, Residual, Root, Search
from jaxentry.numerics.types import Column, Flag, Scalar

# Names the roots for `jax.checkpoint`, so that a reverse pass need not search for them again.
WORTH_KEEPING = "root"

# Tangents carried at once; more than this many inputs are taken in turns, to bound memory.
_TANGENTS_AT_ONCE = 32


def find_root(finder: AbstractRootFinder, residual: Residual, search: Search) -> Root:
    """The root of a falling function between two bounds.

    The result differentiates, forward and in reverse, with respect to whatever `residual`
    closes over: dx = -(∂f/∂p · dp) / (∂f/∂x). The partial derivatives are taken in forward mode,
    so `residual` may loop with `lax.while_loop`; their cost grows with the count of numbers that
    it closes over and that are being differentiated. A root at a bound follows that bound.
    """
    closed = eqx.filter_closure_convert(residual, search.guess, search.wanted)
    root = _solve(finder, closed, search)
    value = jnp.where(root.value <= search.lower, search.lower, root.value)
    value = jnp.where(root.value >= search.upper, search.upper, value)
    return root._replace(value=jnp.where(search.wanted, value, search.guess))


@eqx.filter_custom_jvp
def _solve(finder: AbstractRootFinder, residual: Residual, search: Search) -> Root:
    unsought = Root(search.guess, jnp.int32(0), jnp.array(True))
    # Setting up a search has a cost, which a batch can skip if no lane wants one.
    return jax.lax.cond(
        unvmap_any(search.wanted), lambda: finder.search(residual, search), lambda: unsought
    )


@_solve.def_jvp
def _solve_jvp(primals: Any, tangents: Any) -> tuple[Root, Any]:
    _, residual, search = primals
    root = _solve(*primals)
    root = root._replace(value=checkpoint_name(root.value, WORTH_KEEPING))
    leaves, structure = jax.tree.flatten(residual)
    leaf_tangents = structure.flatten_up_to(tangents[1])
    moving = [i for i, tangent in enumerate(leaf_tangents) if eqx.is_inexact_array(tangent)]
    if not moving:
        return root, (Root(jnp.zeros_like(root.value), None, None))  # pyright: ignore
    point, unravel = ravel_pytree((root.value, [leaves[i] for i in moving]))
    interior = search.wanted & (root.value > search.lower) & (root.value < search.upper)

    def flat_residual(point: Column) -> Scalar:
        x, moved = unravel(point)
        replaced = dict(zip(moving, moved, strict=True))
        return structure.unflatten([replaced.get(i, a) for i, a in enumerate(leaves)])(x, interior)

    partials = _gradient(flat_residual, point, interior)
    weights = -partials[1:] / partials[0]
    weights = jnp.where(interior & jnp.isfinite(weights).all(), weights, 0.0)
    direction, _ = ravel_pytree([leaf_tangents[i] for i in moving])
    return root, Root(jnp.sum(weights * direction), None, None)  # pyright: ignore


def _gradient(function: Any, point: Column, wanted: Flag) -> Column:
    def partial(index: Any) -> Scalar:
        direction = (jnp.arange(point.size) == index).astype(point.dtype)
        return jax.jvp(function, (point,), (direction,))[1]

    def every_partial() -> Column:
        indices = jnp.arange(point.size)
        if point.size <= _TANGENTS_AT_ONCE:
            return jax.vmap(partial)(indices)
        padded = jnp.pad(indices, (0, -point.size % _TANGENTS_AT_ONCE))
        turns = jax.lax.map(jax.vmap(partial), padded.reshape(-1, _TANGENTS_AT_ONCE))
        return turns.ravel()[: point.size]

    return jax.lax.cond(unvmap_any(wanted), every_partial, lambda: jnp.zeros_like(point))
