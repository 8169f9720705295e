"""How quantities are named and scaled when they leave the package."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxentry._version import __version__

FORMAT_VERSION = 1

RELATIVE, INERTIAL = "planet-relative", "inertial"  # The frames of a speed or an angle.

LIMIT_UNITS = {
    "heat_rate": "W/m^2",
    "heat_load": "J/m^2",
    "load": "g",
    "normal_load": "g",
    "dynamic_pressure": "Pa",
    "miss": "m",
    "sink_rate": "m/s",
}


def labelled(
    values: Any, units: str, frame: str | None = None
) -> tuple[np.ndarray, dict[str, str]]:
    """Values and their attributes for a dataset, with radians turned into degrees."""
    labels = {} if frame is None else {"frame": frame}
    if units.startswith("rad"):
        return np.degrees(np.asarray(values)), {"units": units.replace("rad", "deg")} | labels
    return np.asarray(values), {"units": units} | labels


def limit_of(attributes: Mapping[Any, Any], name: str, units: str) -> float | None:
    """A limit from a dataset's attributes, which hold it in SI, in the `units` of its output."""
    limit = attributes.get(f"limit_{name}")
    return float(np.degrees(limit)) if limit is not None and units.startswith("deg") else limit


def flat_name(name: str, units: str) -> str:
    """A name with its units appended, for CSV and JSON: `peak_heat_rate_w_m2`."""
    if units == "1":
        return name
    return f"{name}_{units.lower().replace('/', '_').replace('^', '')}"


def file_attributes() -> dict[str, int | str]:
    return {
        "format_version": FORMAT_VERSION,
        "jaxentry_version": __version__,
        "jax_version": jax.__version__,
    }
