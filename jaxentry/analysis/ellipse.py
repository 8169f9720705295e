"""The landing ellipse of a sweep."""

import dataclasses
import json
import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from jaxentry.analysis.enclosure import enclosing
from jaxentry.analysis.statistics import finished
from jaxentry.compiled import machine
from jaxentry.environment.keys import PLANET
from jaxentry.environment.planet import Planet
from jaxentry.formatting import display
from jaxentry.inputs.errors import InputError

_MIN_LANDINGS = 5  # With fewer finished flights, no ellipse is fitted.
_FIRST_FIT_LANDINGS = 2000  # The first fit only locates the centre, so it uses no more than this.
_GEODESICS_PER_THREAD = 50_000


@dataclasses.dataclass(frozen=True)
class Ellipse:
    """An ellipse on the planet's surface that holds the fraction `probability` of the landings.

    - `latitude_deg`, `longitude_deg`: its geodetic centre.
    - `length_m`, `width_m`: its full major and minor axes, not the semi-axes.
    - `azimuth_deg`: the direction of the major axis, clockwise from north, from 0 up to 180.
    - `landings`: the number of finished flights that it was fitted to.
    - `holds_low`, `holds_high`: the 95% confidence interval of the fraction that it really holds.
      They are NaN if there were too few landings to size the ellipse by counting, in which case a
      Gaussian distribution is assumed.
    - `warnings`: any reasons to doubt the ellipse.
    """

    probability: float
    latitude_deg: float
    longitude_deg: float
    length_m: float
    width_m: float
    azimuth_deg: float
    landings: int
    holds_low: float
    holds_high: float
    warnings: tuple[str, ...]
    surface: pyproj.Geod = dataclasses.field(repr=False, compare=False)

    def contains(self, latitude_deg: Any, longitude_deg: Any) -> np.ndarray:
        """Whether each point, given in degrees, lies inside the ellipse."""
        centre = self.latitude_deg, self.longitude_deg
        along, across = self._axes() @ offsets(self.surface, centre, latitude_deg, longitude_deg)
        inside = np.hypot(along / self.length_m, across / self.width_m) <= 0.5 + 1e-9
        return inside.reshape(np.shape(latitude_deg))

    def outline(self, points: int = 181) -> tuple[np.ndarray, np.ndarray]:
        """The latitudes and longitudes of its edge, in degrees; the last point is the first."""
        angle = np.linspace(0, math.tau, points)
        edge = np.array([self.length_m * np.cos(angle), self.width_m * np.sin(angle)]) / 2
        return _places(self.surface, (self.latitude_deg, self.longitude_deg), self._axes().T @ edge)

    def figures(self) -> dict[str, Any]:
        """Its fields, as `--json` prints them."""
        return {name: value for name, value in vars(self).items() if name != "surface"}

    def size(self, units: str = "si") -> str:
        """Its length and width as text, in "si" or "us" units."""
        unit = display.unit("miss", "m", units)
        sizes = (float(f"{x / unit.size:.3g}") for x in (self.length_m, self.width_m))
        return " × ".join(f"{x:,g}" for x in sizes) + f" {unit.label}"

    def _axes(self) -> np.ndarray:
        sin, cos = (f(math.radians(self.azimuth_deg)) for f in (math.sin, math.cos))
        return np.array([[sin, cos], [cos, -sin]])


def landing_ellipse(sweep: xr.Dataset, probability: float = 0.99) -> Ellipse | None:
    """The ellipse that holds the fraction `probability` of a sweep's finished flights.

    The shape is fitted to the outer landings, and the size is set by counting the landings inside.
    The ellipse therefore holds that fraction of new landings even if they are not Gaussian. The
    result is in metres and degrees. It is None if fewer than five flights finished, or if the
    flights end in orbit.
    """
    if not 0 < probability < 1:
        raise InputError(f"probability: {probability!r} is not between 0 and 1; 99% is 0.99")
    if "status" not in sweep or "latitude" not in sweep:
        raise InputError("sweep: it has no landings; pass what `disperse` returns")
    landed = finished(sweep)
    count = int(landed.sum())
    if ends_in_orbit(sweep) or count < _MIN_LANDINGS:
        return None
    surface = surface_of(sweep)
    places = [sweep[name].values[landed].astype(float) for name in ("latitude", "longitude")]
    origin = middle(*places)
    first = enclosing(
        offsets(surface, origin, *(x[:_FIRST_FIT_LANDINGS] for x in places)), probability
    )
    # Outliers can pull the mean far from most landings, so project again about the fitted centre.
    origin = _places(surface, origin, first.centre)
    region = enclosing(offsets(surface, origin, *places), probability, landed[0].size)
    latitude, longitude = _places(surface, origin, region.centre)
    # Measure the azimuth at the ellipse's own centre. The direction of north there differs from
    # that at the projection's origin, especially near a pole.
    tip = _places(surface, origin, region.centre + region.direction)
    east, north = offsets(surface, (latitude, longitude), *tip)[:, 0]
    holds_low, holds_high = region.holds
    return Ellipse(
        probability,
        latitude_deg=latitude.item(),
        longitude_deg=longitude.item(),
        length_m=region.length,
        width_m=region.width,
        azimuth_deg=math.degrees(math.atan2(east, north)) % 180,
        landings=count,
        holds_low=holds_low,
        holds_high=holds_high,
        warnings=_warnings(landed, probability, counted=math.isfinite(holds_low)),
        surface=surface,
    )


def ends_in_orbit(sweep: xr.Dataset) -> bool:
    return "apoapsis_altitude" in sweep


def planet_of(sweep: xr.Dataset) -> Planet:
    if "scenario" not in sweep.attrs:
        raise InputError("sweep: its attribute `scenario`, which names the planet, has been lost")
    planet: Any = PLANET.parse(json.loads(sweep.attrs["scenario"]).get("planet", {}))
    return planet.build()


def surface_of(sweep: xr.Dataset) -> pyproj.Geod:
    planet = planet_of(sweep)
    return pyproj.Geod(a=float(planet.radius), f=float(planet.flattening))


def middle(latitude: np.ndarray, longitude: np.ndarray) -> tuple[float, float]:
    """The mean latitude and longitude of some places, in degrees.

    It averages their unit vectors, so it is also valid across the date line and near a pole.
    """
    north, east = np.radians(latitude), np.radians(longitude)
    level = np.mean(np.cos(north) * np.exp(1j * east))
    mean_latitude = math.atan2(np.sin(north).mean(), abs(level))
    return math.degrees(mean_latitude), math.degrees(math.atan2(level.imag, level.real))


def offsets(surface: pyproj.Geod, origin: Any, latitude: Any, longitude: Any) -> np.ndarray:
    """Metres east and north of `origin`, which is a (latitude, longitude) in degrees.

    This is the azimuthal equidistant projection: it preserves distance and bearing from the origin.
    """

    def of_part(places: np.ndarray) -> np.ndarray:
        bearing, _, distance = surface.inv(*_repeated(origin, len(places[0])), *places)
        return distance * np.array([np.sin(np.radians(bearing)), np.cos(np.radians(bearing))])

    places = np.array([np.ravel(longitude), np.ravel(latitude)], float)
    parts = np.array_split(places, 1 + len(places[0]) // _GEODESICS_PER_THREAD, axis=1)
    with ThreadPoolExecutor(machine.cores()) as pool:
        return np.hstack(list(pool.map(of_part, parts)))


def _places(surface: pyproj.Geod, origin: Any, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of `offsets`."""
    east, north = points
    start, bearing = _repeated(origin, np.shape(east)), np.degrees(np.arctan2(east, north))
    longitude, latitude, _ = surface.fwd(*start, bearing, np.hypot(east, north))
    return np.asarray(latitude), np.asarray(longitude)


def _repeated(place: Any, shape: int | tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """A place in the form that pyproj takes: longitude first, and repeated for each geodesic."""
    latitude, longitude = place
    return np.full(shape, longitude, float), np.full(shape, latitude, float)


def _warnings(landed: np.ndarray, probability: float, counted: bool) -> tuple[str, ...]:
    found = []
    if not counted:
        found.append(
            f"{landed.sum():,} landings are too few to count for a {100 * probability:g}% "
            "ellipse, so it assumes that they are Gaussian; "
            f"fly {10 / (1 - probability):,.0f} or more"
        )
    if not landed.all():
        found.append(
            f"the ellipse leaves out the {(~landed).sum():,} of {landed.size:,} samples that failed"
        )
    if landed.ndim > 1 and landed[0].size > 1:
        found.append("the ellipse pools the grid's points")
    return tuple(found)
