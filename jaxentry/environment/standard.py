"""The U.S. Standard Atmospheres of 1976 and 1962, as finely spaced tables."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxentry.inputs.reading import EARTH_RADIUS
from jaxentry.numerics.constants import STANDARD_GRAVITY

Values = NDArray[np.float64]

# These are the values that the 1976 standard adopts.
GAS_CONSTANT = 8314.32 / 28.9644  # J/(kg·K), for sea-level air
_SEA_LEVEL_PRESSURE = 101325.0  # Pa

_ALTITUDE = np.arange(0.0, 1000e3 + 1, 100.0)
_KEPT = (_ALTITUDE <= 150e3) | (_ALTITUDE % 2e3 == 0)

# Geopotential altitude in km: molecular-scale temperature in K.
_SHARED_LAYERS = {0: 288.15, 11: 216.65, 20: 216.65, 32: 228.65, 47: 270.65}
_US76_LAYERS = {**_SHARED_LAYERS, 51: 270.65, 71: 214.65, 84.852: 186.946}
_US62_LAYERS = {**_SHARED_LAYERS, 52: 270.65, 61: 252.65, 79: 180.65}

# Geometric altitude in km: molecular-scale temperature in K.
_US62_UPPER_LAYERS = {
    90: 180.65, 100: 210.65, 110: 260.65, 120: 360.65, 150: 960.65, 160: 1110.65, 170: 1210.65,
    190: 1350.65, 230: 1550.65, 300: 1830.65, 400: 2160.65, 500: 2420.65, 600: 2590.65,
    700: 2700.65,
}  # fmt: skip

# Geometric altitude in km: density in kg/m³, from the standard's table I.
_US76_UPPER_DENSITY = {
    86: 6.958e-6, 90: 3.416e-6, 95: 1.393e-6, 100: 5.604e-7, 105: 2.325e-7, 110: 9.708e-8,
    115: 4.289e-8, 120: 2.222e-8, 125: 1.291e-8, 130: 8.152e-9, 140: 3.831e-9,
    150: 2.076e-9, 160: 1.233e-9, 180: 5.194e-10, 200: 2.541e-10, 250: 6.073e-11, 300: 1.916e-11,
    400: 2.803e-12, 500: 5.215e-13, 600: 1.137e-13, 700: 3.070e-14, 800: 1.136e-14,
    900: 5.759e-15, 1000: 3.561e-15,
}  # fmt: skip


class Profile(NamedTuple):
    altitude: Values  # m, geometric
    log_density: Values  # of kg/m³
    speed_of_sound: Values  # m/s


def speed_of_sound(temperature: Values) -> Values:
    """The speed of sound, m/s, in sea-level air at a temperature, K."""
    return np.sqrt(1.4 * GAS_CONSTANT * temperature)


@functools.cache
def us76() -> Profile:
    """US76: its defining layers to 86 km, then a cubic spline through its tabulated log density.

    The standard gives no speed of sound above 86 km, so the value at 86 km is used higher up.
    """
    altitude, temperature = _columns(_US76_LAYERS)
    profile = _hydrostatic(np.interp(_geopotential(_ALTITUDE), altitude, temperature))
    nodes, density = _columns(_US76_UPPER_DENSITY)
    upper = nodes[0] < _ALTITUDE
    profile.log_density[upper] = natural_spline(nodes, np.log(density), _ALTITUDE[upper])
    return _thinned(profile)


@functools.cache
def us62() -> Profile:
    """The defining layers to 700 km, and isothermal above."""
    altitude, temperature = _columns(_US62_UPPER_LAYERS)
    upper = np.interp(_ALTITUDE, altitude, temperature)
    lower = np.interp(_geopotential(_ALTITUDE), *_columns(_US62_LAYERS))
    return _thinned(_hydrostatic(np.where(altitude[0] > _ALTITUDE, lower, upper)))


def _thinned(profile: Profile) -> Profile:
    """Keep a row every 100 m to 150 km, then every 2 km. XLA compiles small tables better."""
    return Profile(*(column[_KEPT] for column in profile))


def _columns(by_kilometre: Mapping[float, float] | Mapping[int, float]) -> tuple[Values, Values]:
    return 1e3 * np.array(list(by_kilometre)), np.array(list(by_kilometre.values()))


def _geopotential(altitude: Values) -> Values:
    return EARTH_RADIUS * altitude / (EARTH_RADIUS + altitude)


def _hydrostatic(temperature: Values) -> Profile:
    """Integrate the hydrostatic equation up from sea level, given the temperature, K."""
    mean_temperature = (temperature[1:] + temperature[:-1]) / 2
    drop = STANDARD_GRAVITY * np.diff(_geopotential(_ALTITUDE)) / (GAS_CONSTANT * mean_temperature)
    log_pressure = np.log(_SEA_LEVEL_PRESSURE) - np.concatenate([[0.0], np.cumsum(drop)])
    log_density = log_pressure - np.log(GAS_CONSTANT * temperature)
    return Profile(_ALTITUDE, log_density, speed_of_sound(temperature))


def natural_spline(x: Values, y: Values, at: Values) -> Values:
    """The natural cubic spline through (x, y), evaluated at `at`.

    SciPy's spline is not used, because importing it would add half a second to every flight.
    """
    width = np.diff(x)
    system = (
        np.diag(2 * (width[:-1] + width[1:])) + np.diag(width[1:-1], 1) + np.diag(width[1:-1], -1)
    )
    curvature = np.pad(np.linalg.solve(system, 6 * np.diff(np.diff(y) / width)), 1)
    i = np.clip(np.searchsorted(x, at) - 1, 0, width.size - 1)
    right = (at - x[i]) / width[i]
    left = 1 - right
    bend = (left**3 - left) * curvature[i] + (right**3 - right) * curvature[i + 1]
    return left * y[i] + right * y[i + 1] + bend * width[i] ** 2 / 6
