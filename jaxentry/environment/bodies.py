"""The planets other than the Earth. Each is one file in `planets/`."""

import functools
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from jaxentry.environment.standard import Profile, natural_spline, us76

_FOLDER = Path(__file__).with_name("planets")
_NODES = 1201  # The number of evenly spaced rows in a planet's atmosphere table.
_EXTENDED = 1.5  # The table reaches this many times the highest altitude of the fit.

NAMES = tuple(sorted(file.stem for file in _FOLDER.glob("*.toml")))


@functools.cache
def facts(name: str) -> dict[str, Any]:
    """The contents of a planet's file."""
    return tomllib.loads((_FOLDER / f"{name}.toml").read_text(encoding="utf-8"))


@functools.cache
def profile(name: str) -> Profile:
    """A planet's fitted atmosphere, as an evenly spaced table.

    Beyond each end of the fit, density keeps the scale height that it has near that end.
    """
    known = facts(name)
    nodes, values = (np.array(x, float) for x in known["log_density"].values())
    altitude = np.linspace(known["floor"], _EXTENDED * nodes[-1], _NODES)
    inside = np.clip(altitude, nodes[0], nodes[-1])
    reach = (nodes[-1] - nodes[0]) / 40  # The end slopes are averaged over this distance.
    inner = natural_spline(nodes, values, nodes[[0, -1]] + [reach, -reach])
    below, above = (inner - values[[0, -1]]) / [reach, -reach]
    slope = np.where(altitude < nodes[0], below, above)
    log_density = natural_spline(nodes, values, inside) + slope * (altitude - inside)
    sound = np.interp(altitude, *known["speed_of_sound"].values())
    return Profile(1e3 * altitude, log_density, sound)


def atmosphere_of(name: str) -> Profile:
    """The built-in atmosphere of any of these planets, or of "earth"."""
    return us76() if name == "earth" else profile(name)
