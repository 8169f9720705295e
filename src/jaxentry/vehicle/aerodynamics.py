"""Force and moment coefficients against Mach number and angle of attack."""

import abc
from typing import NamedTuple

import equinox as eqx
from jaxtyping import Array, Float

from jaxentry.numerics.tables import bilinear, locate
from jaxentry.numerics.types import Column, Scalar


class Coefficients(NamedTuple):
    lift: Scalar
    drag: Scalar


class AbstractAerodynamics(eqx.Module):
    @abc.abstractmethod
    def coefficients(self, mach: Scalar, alpha: Scalar) -> Coefficients:
        """CL and CD at a Mach number and an angle of attack, rad."""


class ConstantAerodynamics(AbstractAerodynamics):
    cl: Scalar
    cd: Scalar

    def coefficients(self, mach: Scalar, alpha: Scalar) -> Coefficients:
        return Coefficients(self.cl, self.cd)


class TabulatedAerodynamics(AbstractAerodynamics):
    """Bilinear tables over ascending `mach` and `alpha` (rad), held beyond their edges.

    `cm` is about the nominal centre of gravity, positive nose up. Either axis may have one node.
    """

    mach: Column
    alpha: Column
    cl: Float[Array, "mach alpha"]
    cd: Float[Array, "mach alpha"]
    cm: Float[Array, "mach alpha"] | None

    def coefficients(self, mach: Scalar, alpha: Scalar) -> Coefficients:
        row, column = locate(self.mach, mach), locate(self.alpha, alpha)
        return Coefficients(bilinear(self.cl, row, column), bilinear(self.cd, row, column))
