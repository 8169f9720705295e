"""An atmosphere's rough dimensions, in NumPy, for choosing defaults before a flight."""

import math

import numpy as np

from jaxentry.environment import standard
from jaxentry.environment.atmosphere import (
    AbstractAtmosphere,
    ExponentialAtmosphere,
    TabulatedAtmosphere,
)
from jaxentry.environment.planet import Planet
from jaxentry.numerics.namespace import namespace
from jaxentry.numerics.types import ScalarLike

_EARTH_MU = 3.986004418e14  # m³/s²
_PULSE_DENSITIES = 1e-4, 1e-1  # kg/m³; the rough range in which entry vehicles lose their speed.
# The density (kg/m³) that counts as the edge of an atmosphere, and its altitude on Earth (m).
_EDGE_DENSITY, _EARTH_EDGE = 1e-8, 130e3
_MAX_STRETCH = 20  # An empirical cap; Titan's stretch is 6.


def is_earth(planet: Planet) -> bool:
    return math.isclose(planet.mu, _EARTH_MU, rel_tol=0.01)


def altitude_of(atmosphere: AbstractAtmosphere, density: float) -> float:
    """The altitude, m, of a mean density (kg/m³); 0 if the density is lower everywhere."""
    if isinstance(atmosphere, ExponentialAtmosphere):
        return float(atmosphere.scale_height) * math.log(max(atmosphere.density / density, 1))
    altitude, log_density, _ = _profile(atmosphere)
    thinning = np.maximum.accumulate(-log_density)
    slope = (altitude[-1] - altitude[-2]) / max(thinning[-1] - thinning[-2], 1e-9)
    beyond = min(slope * max(-math.log(density) - thinning[-1], 0), altitude[-1])
    return max(float(np.interp(-math.log(density), thinning, altitude)) + beyond, 0)


def stretch(atmosphere: AbstractAtmosphere) -> int:
    """The depth of an atmosphere as a whole multiple of the Earth's."""
    return min(max(round(altitude_of(atmosphere, _EDGE_DENSITY) / _EARTH_EDGE), 1), _MAX_STRETCH)


def pulse(atmosphere: AbstractAtmosphere) -> tuple[float, float]:
    """The scale height (m) and a typical altitude (m) of an entry's deceleration pulse.

    For a table, the scale height is the lower quartile of those within `_PULSE_DENSITIES`.
    """
    middle = altitude_of(atmosphere, math.sqrt(math.prod(_PULSE_DENSITIES)))
    if isinstance(atmosphere, ExponentialAtmosphere):
        return float(atmosphere.scale_height) if atmosphere.density else math.inf, middle
    altitude, density, _ = _profile(atmosphere)
    thinnest, thickest = np.log(_PULSE_DENSITIES)
    thinning = np.diff(density) < 0
    inside = thinning & (density[1:] < thickest) & (density[:-1] > thinnest)
    chosen = inside if inside.any() else thinning
    heights = -np.diff(altitude)[chosen] / np.diff(density)[chosen]
    return float(np.quantile(heights, 0.25)) if heights.size else math.inf, middle


def low_speed_of_sound(atmosphere: AbstractAtmosphere) -> ScalarLike:
    """The speed of sound, m/s, at a density of 0.01 kg/m³, typical of the end of an entry.

    Unlike the rest of this module, it can be traced.
    """
    if isinstance(atmosphere, ExponentialAtmosphere):
        return atmosphere.speed_of_sound
    altitude, log_density, sound = _profile(atmosphere)
    xp = namespace(log_density)
    low = xp.interp(-math.log(0.01), xp.maximum.accumulate(-log_density), altitude)
    return xp.interp(xp.maximum(low, 0), altitude, sound)


def _profile(atmosphere: AbstractAtmosphere) -> standard.Profile:
    """An atmosphere's table. US76 stands in for a user's own model, which has no table."""
    if not isinstance(atmosphere, TabulatedAtmosphere):
        return standard.us76()
    columns = [getattr(atmosphere, name) for name in standard.Profile._fields]
    return standard.Profile._make(map(namespace(columns).asarray, columns))
