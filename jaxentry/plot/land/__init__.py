"""Axes of longitude and latitude, with the Earth's land behind them. NOTICE credits the data."""

import functools
import math
from importlib import resources

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import ScalarFormatter

from jaxentry.environment.extent import is_earth
from jaxentry.environment.planet import Planet

_MAX_STRETCH = 4  # Of latitude against longitude, which would be infinite at a pole.
_SEA, _LAND, _COAST = "#f1f7fc", "#ece7d8", "#9a9688"


def as_map(ax: Axes, planet: Planet | None) -> None:
    """Finish axes that hold data in degrees. An unknown `planet` gets no land."""
    ax.set(xlabel="Longitude, deg east", ylabel="Latitude, deg north")
    ax.xaxis.set_major_formatter(_Longitudes(useOffset=False))
    ax.yaxis.set_major_formatter(_Latitudes(useOffset=False))
    ax.locator_params(axis="x", nbins=5)
    middle = math.radians(np.nan_to_num(ax.dataLim.intervaly).mean())
    ax.set_aspect(1 / max(math.cos(middle), 1 / _MAX_STRETCH), adjustable="datalim")
    drawn = any(patch.get_gid() == "land" for patch in ax.patches)
    if planet is not None and is_earth(planet) and not drawn:
        ax.set_facecolor(_SEA)
        style = {"facecolor": _LAND, "edgecolor": _COAST, "linewidth": 0.5, "zorder": 0}
        # As an artist it leaves the limits to the data; as pixels it keeps a PDF small.
        ax.add_artist(PathPatch(land(), gid="land", rasterized=True, in_layout=False, **style))


@functools.cache
def land() -> Path:
    """The outlines in degrees, three times round, so that a track can cross the date line."""
    with (resources.files(__name__) / "outlines.npz").open("rb") as file, np.load(file) as data:
        points, lengths = np.cumsum(data["steps"], axis=1).T / 100, data["lengths"]
    codes = np.full(len(points), Path.LINETO)
    codes[np.cumsum(lengths) - lengths] = Path.MOVETO
    turns = [points + np.array([shift, 0]) for shift in (-360, 0, 360)]
    return Path(np.concatenate(turns), np.tile(codes, 3))


class _Longitudes(ScalarFormatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(180 - (180 - x) % 360, pos)


class _Latitudes(ScalarFormatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(x, pos) if abs(x) <= 90 else ""
