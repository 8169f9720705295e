"""Random missions whose targets are in reach, because an open-loop flight has reached them."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxentry.flight.result import Summary
from jaxentry.results.flight import fly
from jaxentry.scenario.building import build
from jaxentry.subsystems.status import Status

Range = tuple[float, float]

_LOFT = 8e3  # m; a lunar entry that climbs so far after its first dip is lofted.
_MAX_LOAD = 15  # g
_THIN_AIR = {
    "planet": {
        "radius": "3396.19 km",
        "flattening": 0.005886,
        "mu": "4.282837e13 m^3/s^2",
        "j2": 0.00196,
        "rotation_rate": "7.088e-5 rad/s",
    },
    "atmosphere": {
        "model": "exponential",
        "density": "0.02 kg/m^3",
        "scale_height": "9.4 km",
        "speed_of_sound": "220 m/s",
    },
}


class Family(NamedTuple):
    """The ranges from which missions are drawn evenly, in SI and degrees."""

    lift_to_drag: Range
    ballistic_coefficient: Range
    speed: Range
    flight_path_angle: Range
    stop_speed: float
    altitude: Range = (120e3, 120e3)
    bank: Range = (30, 75)
    lofted: bool | None = None
    thin_air: bool = False


FAMILIES = {
    "orbital capsule": Family((0.15, 0.5), (200, 500), (7400, 7750), (-2.5, -1.1), 400),
    "lifting body": Family((0.5, 1.4), (250, 600), (7400, 7750), (-2, -1), 760),
    "winged": Family((1.4, 2.4), (250, 600), (7400, 7700), (-1.6, -0.9), 760, bank=(35, 75)),
    "suborbital": Family((0.3, 2.4), (200, 600), (3000, 6000), (-4, 0), 600, (55e3, 90e3)),
    "direct lunar": Family(
        (0.25, 0.5), (300, 450), (10500, 11000), (-7, -5.8), 400, bank=(55, 100), lofted=False
    ),
    "lofted lunar": Family(
        (0.25, 0.5), (300, 450), (10500, 11000), (-6.8, -5.6), 400, bank=(40, 90), lofted=True
    ),
    "thin air": Family((0.15, 0.35), (60, 140), (5300, 6100), (-16, -12.5), 450, thin_air=True),
}


def missions(name: str, seed: int) -> Iterator[dict[str, Any]]:
    """Scenario tables without end, and without [guidance], from anywhere and on any heading.

    Each target is where a constant bank with two reversals ended.
    """
    return (table for table, _ in flown_missions(name, seed))


def flown_missions(name: str, seed: int) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """The same tables, each with the [guidance] of the open-loop flight that made its target."""
    family = FAMILIES[name]
    random = np.random.default_rng([seed, list(FAMILIES).index(name)])
    while True:
        table, schedule = _drawn(family, random)
        flight = fly(build(table | {"guidance": schedule}))
        summary, altitude = flight.summary, np.asarray(flight.history.altitude)
        lofted = np.max(altitude - np.minimum.accumulate(altitude)) > _LOFT
        if survived(summary) and family.lofted in (None, lofted):
            place = {
                k: f"{math.degrees(getattr(summary, k))} deg" for k in ("latitude", "longitude")
            }
            yield table | {"target": place}, schedule


def survived(summary: Summary) -> np.ndarray:
    """Whether each flight reached its stop, under a load that a crew could bear."""
    return np.asarray((summary.status == Status.FINISHED) & (summary.peak_load < _MAX_LOAD))


def _drawn(family: Family, random: np.random.Generator) -> tuple[dict[str, Any], dict[str, Any]]:
    speed = random.uniform(*family.speed)
    table = {
        "vehicle": {
            "mass": f"{10 * random.uniform(*family.ballistic_coefficient)} kg",
            "area": "10 m^2",
            "cl": random.uniform(*family.lift_to_drag),
            "cd": 1.0,
            "bank_limits": {"rate": "15 deg/s", "rcs_acceleration": "5 deg/s^2"},
        },
        "entry": {
            "altitude": f"{random.uniform(*family.altitude)} m",
            "latitude": f"{math.asin(random.uniform(-1, 1))} rad",
            "longitude": f"{random.uniform(-180, 180)} deg",
            "speed": f"{speed} m/s",
            "flight_path_angle": f"{random.uniform(*family.flight_path_angle)} deg",
            "heading": f"{random.uniform(0, 360)} deg",
        },
        "stop": {"speed": f"{family.stop_speed} m/s"},
        "simulation": {"max_time": "5000 s"},
    }
    bank = random.uniform(*family.bank) * random.choice([-1, 1])
    first, second = speed * random.uniform(0.6, 0.9), speed * random.uniform(0.25, 0.5)
    schedule = {
        "law": "scheduled-bank",
        "speed": [f"{x} m/s" for x in (first, first - 1, second, second - 1)],
        "bank": [f"{side * bank} deg" for side in (1, -1, -1, 1)],
    }
    return table | (_THIN_AIR if family.thin_air else {}), schedule
