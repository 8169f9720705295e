"""Stagnation-point heating laws."""

import abc
import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp

from jaxentry.numerics import safe
from jaxentry.numerics.constants import FOOT, SLUG
from jaxentry.numerics.tables import polynomial
from jaxentry.numerics.types import Column, Scalar
from jaxentry.vehicle.correlations import CONVECTIVE, RADIATIVE, Correlation

# The coefficients of `SphereHeating` for the Earth, in kg^½/m. Chapman's is from table 1 of Putnam
# et al., "Variable Angle-of-Attack Profile Entry Guidance for a Crewed Lifting Body", where it
# gives ft·lbf/(ft²·s).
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


class AbstractFittedHeating(AbstractHeating):
    """A sphere's heating, some or all of which comes from a fit with a limited range.

    `radiation` names a fit in `RADIATIVE`, or is None for no radiative heating.
    """

    nose_radius: eqx.AbstractVar[Scalar]
    radiation: eqx.AbstractVar[str | None]

    @abc.abstractmethod
    def convective(self, flow: Flow) -> Scalar: ...

    def fits(self) -> dict[str, Correlation]:
        """The fits in use, under the keys "convective" and "radiative"."""
        return {} if self.radiation is None else {"radiative": RADIATIVE[self.radiation]}

    def rate(self, flow: Flow) -> Scalar:
        radiative = radiative_rate(self, flow)
        return self.convective(flow) if radiative is None else self.convective(flow) + radiative

    def extrapolated(self, flow: Flow) -> Scalar:
        """The part of the heat rate, W/m², that comes from a fit outside its range."""
        given = flow.density, flow.speed, self.nose_radius
        parts = (jnp.where(fit.holds(*given), 0, fit.rate(*given)) for fit in self.fits().values())
        return jnp.asarray(sum(parts))


class RadiantSphereHeating(AbstractFittedHeating):
    """`SphereHeating` plus the radiation of the shock layer in a planet's atmosphere."""

    coefficient: Scalar
    nose_radius: Scalar
    radiation: str | None = eqx.field(static=True, default="earth")

    def convective(self, flow: Flow) -> Scalar:
        return SphereHeating(self.coefficient, self.nose_radius).rate(flow)


class CorrelatedHeating(AbstractFittedHeating):
    """The fit in `CONVECTIVE` that `convection` names, plus any radiative heating."""

    nose_radius: Scalar
    convection: str = eqx.field(static=True)
    radiation: str | None = eqx.field(static=True)

    def convective(self, flow: Flow) -> Scalar:
        return CONVECTIVE[self.convection].rate(flow.density, flow.speed, self.nose_radius)

    def fits(self) -> dict[str, Correlation]:
        return {"convective": CONVECTIVE[self.convection]} | super().fits()


def radiation_of(heating: AbstractHeating) -> str | None:
    """The name of the law's fit in `RADIATIVE`, if it has one."""
    return heating.radiation if isinstance(heating, AbstractFittedHeating) else None


def is_radiant(heating: AbstractHeating) -> bool:
    return radiation_of(heating) is not None


def with_radiation(heating: AbstractHeating, fit: str | None) -> AbstractHeating:
    """A sphere's law with another radiative fit, or with none. Any other law is left as it is."""
    if isinstance(heating, CorrelatedHeating):
        return dataclasses.replace(heating, radiation=fit)
    if not isinstance(heating, SphereHeating | RadiantSphereHeating):
        return heating
    sphere = {"coefficient": heating.coefficient, "nose_radius": heating.nose_radius}
    return SphereHeating(**sphere) if fit is None else RadiantSphereHeating(**sphere, radiation=fit)


def radiative_rate(heating: AbstractHeating, flow: Flow) -> Scalar | None:
    """The part of a law's rate, W/m², that is radiation; None if it has no such part."""
    if not isinstance(heating, AbstractFittedHeating) or heating.radiation is None:
        return None
    return RADIATIVE[heating.radiation].rate(flow.density, flow.speed, heating.nose_radius)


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


class HydrogenHeliumHeating(AbstractHeating):
    """Convective heating of a sphere at Uranus or Neptune.

    It is 2.24008e-7 · ρ^0.45213 · v^2.6918 · √(0.291 / nose_radius) in W/cm², with the rest in SI.
    """

    nose_radius: Scalar

    def rate(self, flow: Flow) -> Scalar:
        powers = 0.45213 * jnp.log(jnp.maximum(flow.density, safe.TINY)) + 2.6918 * jnp.log(
            flow.speed
        )
        return 2.24008e-3 * jnp.exp(powers) * jnp.sqrt(0.291 / self.nose_radius)
