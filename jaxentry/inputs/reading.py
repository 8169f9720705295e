"""A record of what was read from each table, and what the readers know of the planet."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from typing import NamedTuple

EARTH_RADIUS = 6356766.0  # m; the standard atmospheres' value for geopotential altitude


class Used(NamedTuple):
    """A column that was read. `least` and `most` are its minimum and maximum, in its own `unit`."""

    quantity: str
    heading: str
    unit: str
    least: float
    most: float


class Reading(NamedTuple):
    key: str
    file: str
    rows: int
    used: list[Used]
    passed_over: list[str]
    notes: list[str]


_READINGS = contextvars.ContextVar[list[Reading] | None]("readings", default=None)
_RADIUS = contextvars.ContextVar[Callable[[], float]]("radius", default=lambda: EARTH_RADIUS)
_GROUND = contextvars.ContextVar[Callable[[], float | None]]("ground", default=lambda: None)


@contextlib.contextmanager
def recorded() -> Iterator[list[Reading]]:
    """Collects a `Reading` of each table that is read in the block."""
    readings: list[Reading] = []
    token = _READINGS.set(readings)
    try:
        yield readings
    finally:
        _READINGS.reset(token)


def record(reading: Reading) -> None:
    readings = _READINGS.get()
    if readings is not None and reading not in readings:
        readings.append(reading)


@contextlib.contextmanager
def on_planet(radius: Callable[[], float], ground: Callable[[], float | None]) -> Iterator[None]:
    """Set the planet's radius and the ground's altitude (m) for the tables read in the block."""
    tokens = _RADIUS.set(radius), _GROUND.set(ground)
    try:
        yield
    finally:
        _RADIUS.reset(tokens[0])
        _GROUND.reset(tokens[1])


def ground_altitude() -> float | None:
    """The altitude of the ground, m, or None if the scenario leaves it at the datum."""
    return _GROUND.get()()


def planet_radius() -> float:
    """The radius, m, for geopotential altitude. Any model of the Earth gives `EARTH_RADIUS`."""
    radius = _RADIUS.get()()
    return EARTH_RADIUS if abs(radius / EARTH_RADIUS - 1) < 0.01 else radius
