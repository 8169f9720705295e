"""Force and moment coefficients against Mach number and angle of attack."""

import abc
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxentry.numerics.hermite import hermite
from jaxentry.numerics.tables import Cell, bilinear, locate, polynomial
from jaxentry.numerics.types import Column, Scalar


class Coefficients(NamedTuple):
    lift: Scalar
    drag: Scalar


class AbstractAerodynamics(eqx.Module):
    """Lift and drag coefficients in continuum flow, based on the vehicle's reference area.

    For a model of your own, subclass this, write `coefficients`, and pass an instance to `replace`
    as "vehicle.aero". Such a model has no pitching moment, so the vehicle flies `vehicle.alpha`.
    """

    @property
    def varies_with_alpha(self) -> bool:
        """Whether the coefficients depend on the angle of attack. Override this if they do not."""
        return True

    @abc.abstractmethod
    def coefficients(self, mach: Scalar, alpha: Scalar) -> Coefficients:
        """The pair of CL and CD at a Mach number and an angle of attack, rad."""


class PolynomialAerodynamics(AbstractAerodynamics):
    """Each of `cl` and `cd` is a constant, or a polynomial in α in degrees, constant term first."""

    cl: Scalar | Column
    cd: Scalar | Column

    @property
    def varies_with_alpha(self) -> bool:
        return jnp.size(self.cl) > 1 or jnp.size(self.cd) > 1

    def coefficients(self, mach: Scalar, alpha: Scalar) -> Coefficients:
        return Coefficients(
            polynomial(self.cl, jnp.degrees(alpha)), polynomial(self.cd, jnp.degrees(alpha))
        )


class TabulatedAerodynamics(AbstractAerodynamics):
    """Bilinear tables over ascending `mach` and `alpha` (rad), constant beyond their edges.

    `cm` is about the nominal centre of gravity, positive nose up. Either axis may have one node.
    """

    mach: Column
    alpha: Column
    cl: Float[Array, "mach alpha"]
    cd: Float[Array, "mach alpha"]
    cm: Float[Array, "mach alpha"] | None

    @property
    def varies_with_alpha(self) -> bool:
        return self.alpha.size > 1

    def coefficients(self, mach: Scalar, alpha: Scalar) -> Coefficients:
        row, column = locate(self.mach, mach), locate(self.alpha, alpha)
        return Coefficients(bilinear(self.cl, row, column), bilinear(self.cd, row, column))


class SmoothAerodynamics(AbstractAerodynamics):
    """A table with bicubic Hermite interpolation, whose continuous slopes Newton's method needs."""

    mach: Column
    alpha: Column
    # The last three axes select the value or d/dMach, the value or d/dα, and CL or CD.
    nodes: Float[Array, "mach alpha 2 2 2"]

    @staticmethod
    def of(table: TabulatedAerodynamics) -> "SmoothAerodynamics":
        def with_slopes(values: Array, grid: Column, axis: int) -> Array:
            slopes = (
                0 * values if grid.size == 1 else jnp.asarray(jnp.gradient(values, grid, axis=axis))
            )
            return jnp.stack([values, slopes], axis=2)

        values = jnp.stack([table.cl, table.cd], axis=-1)
        nodes = with_slopes(with_slopes(values, table.alpha, 1), table.mach, 0)
        return SmoothAerodynamics(table.mach, table.alpha, nodes)

    def coefficients(self, mach: Scalar, alpha: Scalar) -> Coefficients:
        row, column = locate(self.mach, mach), locate(self.alpha, alpha)

        def along(grid: Column, cell: Cell, left: Array, right: Array) -> Array:
            width = grid[jnp.minimum(cell.node + 1, grid.size - 1)] - grid[cell.node]
            return hermite(
                left[0], right[0], width * left[1], width * right[1], cell.held().fraction
            )

        def at_alpha(node: Array) -> Array:
            following = jnp.minimum(row.node + 1, self.mach.size - 1)
            return along(self.mach, row, self.nodes[row.node, node], self.nodes[following, node])

        lift, drag = along(self.alpha, column, at_alpha(column.node), at_alpha(column.node + 1))
        return Coefficients(lift, drag)
