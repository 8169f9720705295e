"""Density, speed of sound and wind against geodetic altitude."""

import abc
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxentry.environment.planet import Planet
from jaxentry.environment.wind import Wind, through_air
from jaxentry.numerics.tables import Cell, locate, locate_even
from jaxentry.numerics.types import Column, Scalar
from jaxentry.numerics.vector import Vector

PERTURBATION_SPAN = 200e3  # m
PERTURBATION_NODES = 201  # Unless a dispersion needs more.


class Air(NamedTuple):
    density: Scalar  # kg/m³
    speed_of_sound: Scalar  # m/s


class AbstractAtmosphere(eqx.Module):
    """A mean atmosphere, and the departures from it on the day of the flight.

    The mean density is multiplied by `density_scale` and by the exponential of `perturbation`,
    whose nodes are evenly spaced from sea level to `stretch` times 200 km. The atmosphere rotates
    with the planet, and `wind` is added to that motion.

    `stretch` is the depth of this atmosphere as a multiple of the Earth's. Guidance scales the
    altitudes of its lookup tables by `stretch`, and extends them up to the Mach number `top_mach`.

    For a model of your own, implement `mean`, and pass an instance to `replace` as "atmosphere".
    """

    density_scale: Scalar = eqx.field(default_factory=lambda: np.ones(()), kw_only=True)
    perturbation: Column = eqx.field(
        default_factory=lambda: np.zeros(PERTURBATION_NODES), kw_only=True
    )
    wind: Wind | None = eqx.field(default=None, kw_only=True)
    stretch: int = eqx.field(default=1, static=True, kw_only=True)
    top_mach: int = eqx.field(default=32, static=True, kw_only=True)

    @abc.abstractmethod
    def mean(self, altitude: Scalar) -> Air:
        """The unperturbed density (kg/m³) and speed of sound (m/s) at a geodetic altitude (m)."""

    def mean_air(self, altitude: Scalar) -> Air:
        """`mean` as an `Air` of the altitude's dtype, even if a user's model returns a tuple."""
        return Air(*(jnp.asarray(x, jnp.result_type(altitude)) for x in self.mean(altitude)))

    def air(self, altitude: Scalar) -> Air:
        """The density, with its scale and perturbation, and the speed of sound at an altitude."""
        density, sound = self.mean_air(altitude)
        nodes = self.perturbation.size
        cell = locate_even(self.stretch * PERTURBATION_SPAN / (nodes - 1), nodes, altitude)
        factor = self.density_scale * jnp.exp(cell.read(self.perturbation))
        return Air(density * factor, sound)

    def air_velocity(self, planet: Planet, position: Vector, velocity: Vector) -> Vector:
        """A planet-relative velocity (m/s) at a planet-fixed position (m), less the wind there."""
        return through_air(self.wind, planet, position, velocity)


class ExponentialAtmosphere(AbstractAtmosphere):
    """An isothermal atmosphere with sea-level `density` (kg/m³; zero is a vacuum)."""

    density: Scalar
    scale_height: Scalar
    speed_of_sound: Scalar

    def mean(self, altitude: Scalar) -> Air:
        return Air(self.density * jnp.exp(-altitude / self.scale_height), self.speed_of_sound)


class TabulatedAtmosphere(AbstractAtmosphere):
    """Log density and speed of sound, linear between ascending altitudes.

    Beyond the table, density keeps the scale height of the last interval. If the altitudes are
    evenly spaced on each side of one node, `knee` is that node's index, and a lookup needs no
    search. Otherwise `knee` is None.
    """

    altitude: Column
    log_density: Column
    speed_of_sound: Column
    knee: int | None = eqx.field(static=True)

    def mean(self, altitude: Scalar) -> Air:
        cell = self._locate(altitude)
        return Air(jnp.exp(cell.extrapolate(self.log_density)), cell.read(self.speed_of_sound))

    def _locate(self, altitude: Scalar) -> Cell:
        if self.knee is None:
            return locate(self.altitude, altitude)
        bottom, knee, top = (self.altitude[i] for i in (0, self.knee, -1))
        last = self.altitude.size - 1
        fine = (altitude - bottom) * (self.knee / (knee - bottom))
        coarse = self.knee + (altitude - knee) * ((last - self.knee) / (top - knee))
        return locate_even(1.0, last + 1, jnp.where(altitude < knee, fine, coarse))
