"""How long a step can be, and still resolve an entry's pulse of load and heat."""

import math

import numpy as np

from jaxentry.environment.atmosphere import (
    AbstractAtmosphere,
    ExponentialAtmosphere,
    TabulatedAtmosphere,
)
from jaxentry.environment.planet import Planet
from jaxentry.flight.mission import Entry

# A step that sinks through this many scale heights finds a peak to about 0.2%.
_SCALE_HEIGHTS = 0.3
_PULSE_DENSITIES = 1e-4, 1e-1  # kg/m³
_USUAL_SCALE_HEIGHT = 6500.0  # m


def longest_step(planet: Planet, atmosphere: AbstractAtmosphere, entry: Entry) -> float:
    """In seconds, from the rate at which a vacuum arc would sink through the pulse's air."""
    scale_height, altitude = _pulse(atmosphere)
    start = float(planet.radius) + float(entry.altitude)
    radius = min(float(planet.radius) + altitude, start)
    squared = float(entry.speed) ** 2 + 2 * float(planet.mu) * (1 / radius - 1 / start)
    level = float(entry.speed) * math.cos(entry.flight_path_angle) * start / radius
    sink = math.sqrt(max(squared - level**2, 0))
    return _SCALE_HEIGHTS * scale_height / sink if sink else math.inf


def _pulse(atmosphere: AbstractAtmosphere) -> tuple[float, float]:
    """The scale height where vehicles slow down, and a typical altitude of that, m."""
    thinnest, thickest = np.log(_PULSE_DENSITIES)
    if isinstance(atmosphere, ExponentialAtmosphere):
        if not (density := float(atmosphere.density)):
            return math.inf, 0.0
        height = float(atmosphere.scale_height)
        return height, max(height * (math.log(density) - (thinnest + thickest) / 2), 0)
    if isinstance(atmosphere, TabulatedAtmosphere):
        altitude, density = np.asarray(atmosphere.altitude), np.asarray(atmosphere.log_density)
        inside = (density[1:] < thickest) & (density[:-1] > thinnest) & (np.diff(density) < 0)
        if inside.any():
            heights = -np.diff(altitude)[inside] / np.diff(density)[inside]
            return float(np.quantile(heights, 0.25)), float(np.median(altitude[1:][inside]))
    return _USUAL_SCALE_HEIGHT, 6 * _USUAL_SCALE_HEIGHT
