"""How long a step can be, and still resolve an entry's pulse of load and heat."""

import math

from jaxentry.environment import extent
from jaxentry.environment.atmosphere import (
    AbstractAtmosphere,
)
from jaxentry.environment.planet import Planet
from jaxentry.flight.mission import Entry

# A step that sinks through this many scale heights finds a peak to about 0.2%.
_SCALE_HEIGHTS = 0.3


def longest_step(planet: Planet, atmosphere: AbstractAtmosphere, entry: Entry) -> float:
    """In seconds, from the rate at which a vacuum arc would sink through the pulse's air."""
    scale_height, altitude = extent.pulse(atmosphere)
    start = float(planet.radius) + float(entry.altitude)
    radius = min(float(planet.radius) + altitude, start)
    squared = float(entry.speed) ** 2 + 2 * float(planet.mu) * (1 / radius - 1 / start)
    level = float(entry.speed) * math.cos(entry.flight_path_angle) * start / radius
    sink = math.sqrt(max(squared - level**2, 0))
    return _SCALE_HEIGHTS * scale_height / sink if sink else math.inf
