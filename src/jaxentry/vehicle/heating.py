"""Stagnation-point heating laws."""

import abc
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp

from jaxentry.numerics import safe
from jaxentry.numerics.constants import FOOT, SLUG
from jaxentry.numerics.tables import polynomial
from jaxentry.numerics.types import Column, Scalar

# kg^½/m. Chapman's is table 1 of Putnam et al., where it yields ft·lbf/(ft²·s).
CHAPMAN = 1.46e-5 * SLUG**0.5 / FOOT
SUTTON_GRAVES = 1.7415e-4


class Flow(NamedTuple):
    """The free stream: `density` (kg/m³), air-relative `speed` (m/s), `mach`, `alpha` (rad)."""

    density: Scalar
    speed: Scalar
    mach: Scalar
    alpha: Scalar

    @property
    def dynamic_pressure(self) -> Scalar:
        return 0.5 * self.density * self.speed**2


class AbstractHeating(eqx.Module):
    """A heating law. Subclass it, and put an instance at `scenario.vehicle.heating`."""

    @abc.abstractmethod
    def rate(self, flow: Flow) -> Scalar:
        """The heat rate, W/m², from `flow.density`, `.speed`, `.mach` and `.alpha`."""


class SphereHeating(AbstractHeating):
    """Convective heating of a sphere: coefficient · √(ρ / nose_radius) · v³, in SI."""

    coefficient: Scalar
    nose_radius: Scalar

    def rate(self, flow: Flow) -> Scalar:
        return self.coefficient * safe.sqrt(flow.density / self.nose_radius) * flow.speed**3


class PowerLawHeating(AbstractHeating):
    """reference_rate · (ρ/ρ_ref)^n · (v/v_ref)^m · p(α).

    `alpha_polynomial` holds p's coefficients from the constant term up, for α in degrees,
    which is how such fits are published.
    """

    reference_rate: Scalar
    reference_density: Scalar
    reference_speed: Scalar
    density_exponent: Scalar
    speed_exponent: Scalar
    alpha_polynomial: Column

    def rate(self, flow: Flow) -> Scalar:
        density = jnp.log(jnp.maximum(flow.density / self.reference_density, safe.TINY))
        speed = jnp.log(flow.speed / self.reference_speed)
        shape = polynomial(self.alpha_polynomial, jnp.degrees(flow.alpha))
        return (
            self.reference_rate
            * shape
            * jnp.exp(self.density_exponent * density + self.speed_exponent * speed)
        )
