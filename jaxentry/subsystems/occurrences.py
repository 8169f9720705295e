"""The outputs that say when and where an event happened. SI and radians."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxentry.environment.geodesy import geodesic
from jaxentry.environment.planet import Planet
from jaxentry.numerics.types import Scalar
from jaxentry.sim.events import Occurrence
from jaxentry.sim.mission import Target

_UNITS = {
    "time": "s",
    "altitude": "m",
    "speed": "m/s",
    "mach": "1",
    "dynamic_pressure": "Pa",
    "latitude": "rad",
    "longitude": "rad",
    "range_to_target": "m",
}


def units(prefix: str) -> dict[str, str]:
    """The name and unit of each of an event's outputs. The names begin with `prefix`."""
    return {f"{prefix}_{name}": unit for name, unit in _UNITS.items()}


def outputs(
    prefix: str, event: Occurrence, planet: Planet, target: Target | None
) -> dict[str, Scalar]:
    """An event's outputs: all NaN if it never happened, and the range NaN with no target."""
    horizon, distance = planet.horizon(event.position), jnp.full_like(event.time, jnp.nan)
    place = horizon.latitude, horizon.longitude
    if target is not None:
        distance = geodesic(planet, place, (target.latitude, target.longitude)).distance
    motion = event.time, planet.altitude(event.position), event.velocity.norm()
    values = *motion, event.mach, event.dynamic_pressure, *place, distance
    return {
        name: jnp.where(event.happened, value, jnp.nan)
        for name, value in zip(units(prefix), values, strict=True)
    }


def never_happened(prefix: str, columns: Mapping[str, ArrayLike]) -> np.ndarray:
    """For each flight in the output `columns`, whether the event named `prefix` never happened."""
    return np.isnan(np.asarray(columns[f"{prefix}_time"]))
