"""Published fits of stagnation-point heating, each with its range of validity.

Each takes the density (kg/m³), the speed (m/s) and the nose radius (m), and gives W/m². The fits
are published in W/cm². Their coefficients come from open implementations, not from the papers.
"""

import functools
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax.numpy as jnp

from jaxentry.numerics import loops, safe
from jaxentry.numerics.tables import locate
from jaxentry.numerics.types import Flag, Scalar, ScalarLike

# The ranges are round numbers, so each is widened by this fraction. For example, a nose radius of
# 10 ft (3.048 m) is accepted where the range ends at 3 m.
_RANGE_TOLERANCE = 0.02
_ANY = 0.0, math.inf

Rate = Callable[[Scalar, Scalar, Scalar], Scalar]

# Tauber and Sutton's f(V), against speed in m/s. We added the first entry of each table, so that f
# falls continuously to zero.
_EARTH_RADIANCE = {
    8750: 0, 9000: 1.5, 9250: 4.3, 9500: 9.7, 9750: 19.5, 10000: 35, 10250: 55, 10500: 81,
    10750: 115, 11000: 151, 11500: 238, 12000: 359, 12500: 495, 13000: 660, 13500: 850,
    14000: 1065, 14500: 1313, 15000: 1550, 15500: 1780, 16000: 2040,
}  # fmt: skip
_MARS_RADIANCE = {
    5950: 0, 6000: 0.2, 6150: 1.0, 6300: 1.95, 6500: 3.42, 6700: 5.1, 6900: 7.1, 7000: 8.1,
    7200: 10.2, 7400: 12.5, 7600: 14.8, 7800: 17.1, 8000: 19.2, 8200: 21.4, 8400: 24.1, 8600: 26.0,
    8800: 28.9, 9000: 32.8,
}  # fmt: skip


class Correlation(NamedTuple):
    """A fit for the atmosphere of one `planet`, with the valid min and max of each input.

    Below the speed `onset`, its rate is zero or negligible.
    """

    rate: Rate
    planet: str
    density: tuple[float, float]
    speed: tuple[float, float]
    radius: tuple[float, float]
    onset: float = 0.0

    def holds(self, density: Scalar, speed: Scalar, radius: Scalar) -> Flag:
        """Whether all three inputs are inside the fit's range."""
        inside = jnp.array(True)
        ranges = self.density, self.speed, self.radius
        under, over = 1 - _RANGE_TOLERANCE, 1 + _RANGE_TOLERANCE
        for value, (low, high) in zip((density, speed, radius), ranges, strict=True):
            inside &= (value > low * under) & (value < high * over)
        return inside

    def range_in_words(self) -> str:
        parts = (
            ("{:g} to {:g} km/s", self.speed, 1e3),
            ("densities of {:.3g} to {:.3g} kg/m³", self.density, 1),
            ("nose radii of {:g} to {:g} m", self.radius, 1),
        )
        return ", ".join(
            text.format(x[0] / unit, x[1] / unit) for text, x, unit in parts if x != _ANY
        )


def _log(value: Scalar) -> Scalar:
    return jnp.log(jnp.maximum(value, safe.TINY))


def _power_law(coefficient: float, *factors: tuple[Scalar, ScalarLike]) -> Scalar:
    """A power law in W/m², from a coefficient for W/cm². It adds logs, as V¹³ overflows float32."""
    return jnp.exp(math.log(1e4 * coefficient) + sum(power * _log(x) for x, power in factors))


def _tauber_sutton(
    table: Mapping[int, float], scale: Rate, density: Scalar, speed: Scalar, radius: Scalar
) -> Scalar:
    """`scale` times f(V). It is skipped where f is zero, which is for most of a flight."""

    def rate() -> Scalar:
        speeds, factors = (jnp.array(list(x), speed.dtype) for x in (table, table.values()))
        return scale(density, speed, radius) * locate(speeds, speed).read(factors)

    return loops.if_any(speed > min(table), rate, jnp.zeros_like(density * speed * radius))


def _earth_scale(density: Scalar, speed: Scalar, radius: Scalar) -> Scalar:
    power = 1.072e6 * jnp.exp(-1.88 * jnp.log(speed) - 0.325 * _log(density))
    power = jnp.minimum(power, jnp.where(radius <= 1, 1.0, jnp.where(radius <= 2, 0.6, 0.5)))
    return 4.736e8 * jnp.exp(power * jnp.log(radius) + 1.22 * _log(density))


def _mars_scale(density: Scalar, _: Scalar, radius: Scalar) -> Scalar:
    return _power_law(2.35e4, (radius, 0.526), (density, 1.19))


_tauber_sutton_earth = functools.partial(_tauber_sutton, _EARTH_RADIANCE, _earth_scale)
_tauber_sutton_mars = functools.partial(_tauber_sutton, _MARS_RADIANCE, _mars_scale)


def _craig_lyne(density: Scalar, speed: Scalar, radius: Scalar) -> Scalar:
    slow, middle, fast = (
        _power_law(coefficient, (speed, power), (density, 1.2), (radius, 0.49))
        for coefficient, power in ((3.33e-34, 10), (1.22e-16, 5.5), (3.07e-48, 13.4))
    )
    return jnp.where(speed < 8e3, slow, jnp.where(speed < 10e3, middle, fast))


def _brandis_johnston_convective(density: Scalar, speed: Scalar, radius: Scalar) -> Scalar:
    slow = _power_law(7.455e-9, (density, 0.4705), (speed, 3.089), (radius, -0.52))
    fast = _power_law(1.270e-6, (density, 0.4678), (speed, 2.524), (radius, -0.52))
    # The two fits differ by 1.5% where they meet, at 9.5 km/s, so we blend them over 200 m/s.
    return slow + jnp.clip((speed - 9400) / 200, 0, 1) * (fast - slow)


def _brandis_johnston_radiative(density: Scalar, speed: Scalar, radius: Scalar) -> Scalar:
    power = 3.175e6 * jnp.exp(-1.8 * _log(jnp.maximum(speed, 1e3)) - 0.1575 * _log(density))
    power = jnp.minimum(power, jnp.where(radius <= 0.5, 0.61, jnp.where(radius <= 2, 1.23, 0.49)))
    rising = jnp.exp(8.25 * _log(speed / 16000))
    radiance = jnp.maximum(6555 * rising / (1 + rising) - 53.26, 0)
    return _power_law(3.416e4, (radius, power), (density, 1.261)) * radiance


def _west_brandis(density: Scalar, speed: Scalar, radius: Scalar) -> Scalar:
    return _power_law(7.2074, (density, 0.4739), (radius, -0.5405), (speed / 1e3, 3.4956))


CONVECTIVE = {
    "brandis-johnston": Correlation(_brandis_johnston_convective, "earth", _ANY, (3e3, 17e3), _ANY),
    "west-brandis": Correlation(_west_brandis, "mars", _ANY, (2e3, 8e3), _ANY),
}
RADIATIVE = {
    "earth": Correlation(
        _tauber_sutton_earth,
        "earth",
        density=(6.66e-5, 6.31e-4),  # At 72 and 54 km.
        speed=(10e3, 16e3),
        radius=(0.3, 3),
        onset=min(_EARTH_RADIANCE),
    ),
    "mars": Correlation(
        _tauber_sutton_mars, "mars", (1e-4, 1e-3), (6.5e3, 9e3), (1, 23), min(_MARS_RADIANCE)
    ),
    "venus": Correlation(_craig_lyne, "venus", _ANY, (0, 12e3), _ANY, onset=3e3),
    "brandis-johnston": Correlation(
        _brandis_johnston_radiative, "earth", (1e-5, 5e-3), (9.5e3, 17e3), (0, 10), onset=8.9e3
    ),
}
