"""The longest integration step that resolves an entry's pulse of load and heating."""

import math

from jaxentry.environment import extent
from jaxentry.environment.atmosphere import (
    AbstractAtmosphere,
)
from jaxentry.environment.planet import Planet
from jaxentry.sim.mission import Entry

# If the vehicle descends this many scale heights in a step, peaks are found to about 0.2%.
_SCALE_HEIGHTS = 0.3
STEP_SLACK = 1.3  # A step of up to this many times that one is still good enough.


def top_speed(planet: Planet, atmosphere: AbstractAtmosphere, entry: Entry) -> float:
    """The speed (m/s) that the vehicle would have at the pulse, if there were no drag."""
    start, radius = _radii(planet, atmosphere, entry)
    return math.sqrt(float(entry.speed) ** 2 + 2 * float(planet.mu) * (1 / radius - 1 / start))


def _radii(planet: Planet, atmosphere: AbstractAtmosphere, entry: Entry) -> tuple[float, float]:
    """The distance from the planet's centre at entry, and at a typical altitude of the pulse."""
    _, altitude = extent.pulse(atmosphere)
    start = float(planet.radius) + float(entry.altitude)
    return start, min(float(planet.radius) + altitude, start)


def longest_step(planet: Planet, atmosphere: AbstractAtmosphere, entry: Entry) -> float:
    """The longest step (s) that resolves the peaks of load and heating.

    The sink rate is that of a Keplerian arc from the entry state, at a typical altitude of the
    pulse. It follows from the conservation of energy and angular momentum.
    """
    scale_height, _ = extent.pulse(atmosphere)
    start, radius = _radii(planet, atmosphere, entry)
    squared = top_speed(planet, atmosphere, entry) ** 2
    level = float(entry.speed) * math.cos(entry.flight_path_angle) * start / radius
    sink = math.sqrt(max(squared - level**2, 0))
    return _SCALE_HEIGHTS * scale_height / sink if sink else math.inf
