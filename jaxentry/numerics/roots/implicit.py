"""Roots that differentiate by the implicit function theorem."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from equinox.internal import unvmap_any
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Array

from jaxentry.numerics import loops, reversal
from jaxentry.numerics.roots.base import AbstractRootFinder, Residual, Root, Search
from jaxentry.numerics.types import Scalar


def find_root(finder: AbstractRootFinder, residual: Residual, search: Search) -> Root:
    """The root of a decreasing function between two bounds.

    The result differentiates, forward and in reverse, with respect to whatever `residual`
    closes over: dx = -(∂f/∂p · dp) / (∂f/∂x). The partial derivatives come from one reverse
    pass, however many they are, and `residual` may still loop with `lax.while_loop`.
    A root at a bound follows that bound.
    """
    closed = eqx.filter_closure_convert(residual, search.guess, search.wanted)
    root = _solve(finder, closed, search)
    value = jnp.where(root.value <= search.lower, search.lower, root.value)
    value = jnp.where(root.value >= search.upper, search.upper, value)
    return root._replace(value=jnp.where(search.wanted, value, search.guess))


@eqx.filter_custom_jvp
def _solve(finder: AbstractRootFinder, residual: Residual, search: Search) -> Root:
    unsought = Root(search.guess, jnp.int32(0), jnp.array(True))
    # Setting up a search has a cost, which is skipped if no member of a batch wants a root.
    return loops.if_any(search.wanted, lambda: finder.search(residual, search), unsought)


@_solve.def_jvp
def _solve_jvp(
    primals: tuple[AbstractRootFinder, Residual, Search], tangents: Any
) -> tuple[Root, Root]:
    _, residual, search = primals
    _, residual_tangent, _ = tangents
    root = _solve(*primals)
    root = root._replace(value=checkpoint_name(root.value, loops.WORTH_KEEPING))
    leaves, structure = jax.tree.flatten(residual)
    leaf_tangents = structure.flatten_up_to(residual_tangent)
    moving = [i for i, tangent in enumerate(leaf_tangents) if eqx.is_inexact_array(tangent)]
    if not moving:
        return root, Root(jnp.zeros_like(root.value), None, None)  # pyright: ignore
    parameters = [leaves[i] for i in moving]
    interior = search.wanted & (root.value > search.lower) & (root.value < search.upper)

    def moved_residual(point: tuple[Scalar, list[Array]]) -> Scalar:
        x, moved = point
        replaced = dict(zip(moving, moved, strict=True))
        function = structure.unflatten([replaced.get(i, a) for i, a in enumerate(leaves)])
        return function(x, interior)

    def weights() -> list[Array]:
        slope, partials = reversal.gradient(moved_residual, (root.value, parameters))
        found = [-partial / slope for partial in partials]
        valid = interior & jnp.isfinite(sum(jnp.sum(weight) for weight in found))
        return [jnp.where(valid, weight, 0.0) for weight in found]

    found = jax.lax.cond(
        unvmap_any(interior), weights, lambda: [jnp.zeros_like(x) for x in parameters]
    )
    change = sum(jnp.sum(w * leaf_tangents[i]) for w, i in zip(found, moving, strict=True))
    return root, Root(change, None, None)  # pyright: ignore
