"""Aerodynamics between continuum and free-molecular flow.

The equation numbers are those of McNabb, "Investigation of Atmospheric Reentry for the Space
Maneuver Vehicle", Eqs. 8 to 13.
"""

import math

import equinox as eqx
import jax.numpy as jnp

from jaxentry.numerics import safe
from jaxentry.numerics.trig import sin_cos
from jaxentry.numerics.types import Column, Scalar
from jaxentry.vehicle.aerodynamics import Coefficients, PolynomialAerodynamics


class Rarefied(eqx.Module):
    """The free-molecular `cl` and `cd`, as constants or as polynomials in α in degrees.

    `length` (m) is the reference length of the Knudsen number. The gas has molecules of
    `molecule_mass` (kg) and `molecule_diameter` (m).
    """

    cl: Scalar | Column
    cd: Scalar | Column
    length: Scalar
    molecule_mass: Scalar
    molecule_diameter: Scalar

    def knudsen(self, density: Scalar) -> Scalar:
        """The Knudsen number: the mean free path divided by `length` (Eq. 13)."""
        cross_section = math.sqrt(2) * math.pi * self.molecule_diameter**2
        return self.molecule_mass / cross_section / (jnp.maximum(density, safe.TINY) * self.length)

    def bridge(self, continuum: Coefficients, alpha: Scalar, density: Scalar) -> Coefficients:
        """Blanchard's bridging of the normal and axial forces (Eqs. 9 to 12)."""
        # A polynomial model ignores its first argument, the Mach number.
        free = PolynomialAerodynamics(self.cl, self.cd).coefficients(alpha, alpha)
        decades = jnp.log10(self.knudsen(density))

        def bridging(rate: float, limit: float, power: float) -> Scalar:
            return jnp.exp(
                -rate * jnp.exp(power * jnp.log(jnp.maximum(limit - decades, safe.TINY)))
            )

        lift, drag = free.lift - continuum.lift, free.drag - continuum.drag
        sin, cos = sin_cos(alpha)
        normal = (lift * cos + drag * sin) * bridging(0.29981, 1.3849, 1.7128)
        axial = (drag * cos - lift * sin) * bridging(0.2262, 1.2042, 1.8410)
        return Coefficients(
            continuum.lift + normal * cos - axial * sin, continuum.drag + normal * sin + axial * cos
        )
