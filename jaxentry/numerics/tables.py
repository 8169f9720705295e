"""Linear interpolation, arranged for speed under `vmap`."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxentry.numerics.lookup import take
from jaxentry.numerics.types import Column, Count, Scalar, ScalarLike

# Up to this many nodes, comparing with all of them beats a binary search.
_FEW_NODES = 64


class Cell(NamedTuple):
    """A position on a grid: the `node` that starts its interval, and the `fraction` along that.

    Locate it once, then read any number of columns there.
    """

    node: Count
    fraction: Scalar

    def read(self, column: Column) -> Scalar:
        """The column's value here; beyond the grid, its end value."""
        return self.held().extrapolate(column)

    def extrapolate(self, column: Column) -> Scalar:
        """The column's value here; beyond the grid, a linear extrapolation."""
        if column.shape[0] == 1:
            return column[0]
        left, right = take(column, self.node), take(column, self.node, 1)
        return left + self.fraction * (right - left)

    def held(self) -> "Cell":
        """This cell, clamped to the ends of the grid."""
        # `clip` would halve the derivative on a node.
        fraction = jnp.where(self.fraction < 0, 0.0, self.fraction)
        return Cell(self.node, jnp.where(fraction > 1, 1.0, fraction))


def locate(grid: Column, x: Scalar) -> Cell:
    """Where x lies on an ascending grid."""
    size = grid.shape[0]
    if size <= 2:
        node = jnp.zeros((), jnp.int32)
    elif size <= _FEW_NODES:
        node = jnp.sum(x >= grid[1:-1], dtype=jnp.int32)
    else:
        node = _bisect(grid, x)
    if size == 1:
        return Cell(node, jnp.zeros_like(x))
    left, right = take(grid, node), take(grid, node, 1)
    return Cell(node, (x - left) / (right - left))


def _bisect(grid: Column, x: Scalar) -> Count:
    """The index of the interval that holds x, by binary search.

    `searchsorted` is not used, because XLA runs out of memory when it compiles the unrolled form
    for a batch of grids.
    """
    node, cells = jnp.zeros((), jnp.int32), grid.shape[0] - 1
    while cells > 1:
        half = cells // 2
        node += half * (x >= take(grid, node + half)).astype(jnp.int32)
        cells -= half
    return node


def locate_even(spacing: ScalarLike, size: int, x: Scalar) -> Cell:
    """Where x lies on the grid 0, spacing, 2·spacing, ... of `size` nodes; needs no search."""
    position = x * (1 / spacing)
    # Written so that NaN gives node 0: reads are not bounds-checked.
    node = jnp.where(position > 0, jnp.minimum(position, size - 2), 0).astype(jnp.int32)
    return Cell(node, position - node.astype(position.dtype))


def bilinear(table: Float[Array, "rows columns"], row: Cell, column: Cell) -> Scalar:
    """A table's value; beyond its edges, the edge value."""
    flat, width = table.ravel(), table.shape[1]

    def along(start: Count) -> Scalar:
        if width == 1:
            return take(flat, start)
        return Cell(start + column.node, column.fraction).read(flat)

    first = along(row.node * width)
    if table.shape[0] == 1:
        return first
    return first + row.held().fraction * (along((row.node + 1) * width) - first)


def polynomial(coefficients: Scalar | Column, x: Scalar) -> Scalar:
    """The value at x, for coefficients from the constant term up."""
    *lower, total = jnp.atleast_1d(coefficients)
    for coefficient in reversed(lower):
        total = total * x + coefficient
    return total
