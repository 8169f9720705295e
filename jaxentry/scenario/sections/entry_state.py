"""The schema of `[entry_state]`, which gives the entry state as a mission publishes it."""

import math
import warnings
from typing import Annotated, Any, Literal, Self

import pydantic

from jaxentry.arrival.entry_source import (
    ENTRY_UNITS,
    AbstractEntrySource,
    AngularState,
    CartesianState,
    relative_entry,
)
from jaxentry.arrival.search import Arrival, Request, arrival
from jaxentry.environment.planet import Planet
from jaxentry.inputs.choice import Choice
from jaxentry.inputs.errors import InputError
from jaxentry.inputs.schema import (
    Altitude,
    Angle,
    Elevation,
    KeyProblem,
    Latitude,
    Length,
    Longitude,
    Offset,
    Section,
    Speed,
    Velocity,
    read_file,
)
from jaxentry.numerics.vector import Vector

_THREE = pydantic.Field(min_length=3, max_length=3)


class EntryState(Section):
    frame: Literal["inertial", "earth-fixed"]
    """The frame to which the velocity is relative: inertial, or rotating with the planet."""

    def build(self, planet: Planet) -> AbstractEntrySource | None:
        """The state as a model whose numbers can be varied, or None if it comes from a file."""
        return None

    def tables(self, planet: Planet) -> dict[str, Any]:
        """The equivalent `[entry]` table, and `[covariance]` if the state has one."""
        source = self.build(planet)
        assert source is not None
        return {"entry": _entry_table(source.entry())}


def _entry_table(entry: dict[str, Any]) -> dict[str, str]:
    values = {name: float(value) for name, value in entry.items()}
    if not values["altitude"] >= 0:
        raise InputError("entry_state: the position is underground; check its units")
    values["heading"] %= math.tau
    return {name: f"{value} {ENTRY_UNITS[name]}" for name, value in values.items()}


class Angular(EntryState):
    coordinates: Literal["geodetic", "geocentric"]
    """Whether the latitude is geodetic or geocentric."""
    altitude: Altitude | None = None
    """The altitude above the ellipsoid; give either this or `radius`."""
    radius: Length | None = None
    """The distance from the planet's centre, in place of `altitude`, in geocentric coordinates."""
    latitude: Latitude
    """The latitude, which is geodetic or geocentric according to `coordinates`."""
    longitude: Longitude
    """The longitude, positive east."""
    speed: Speed
    """The speed relative to `frame`."""
    flight_path_angle: Elevation
    """The angle of the velocity in `frame` above the horizon; negative in descent."""
    heading: Angle
    """The direction of the velocity in `frame`, clockwise from north."""
    horizon: Literal["geodetic", "geocentric"] | None = None
    """The horizon from which the flight-path angle and heading are measured; if omitted, it is the
    same as `coordinates`."""

    @pydantic.model_validator(mode="after")
    def _one_height(self) -> Self:
        if (self.altitude is None) == (self.radius is None):
            raise KeyProblem("altitude", "give either altitude or radius")
        if self.radius and self.coordinates == "geodetic":
            raise KeyProblem("radius", "goes with geocentric coordinates; give altitude")
        return self

    def build(self, planet: Planet) -> AngularState:
        return self.build_as(
            AngularState,
            frame=self.frame,
            coordinates=self.coordinates,
            horizon=self.horizon or self.coordinates,
            planet=planet,
        )


class Cartesian(EntryState):
    coordinates: Literal["cartesian"]
    position: Annotated[list[Offset], _THREE]
    """The x, y and z components of the position from the planet's centre, with z to the north
    pole."""
    velocity: Annotated[list[Velocity], _THREE]
    """The x, y and z components of the velocity relative to `frame`."""
    rotation_angle: Angle | None = None
    """For an inertial frame, the angle from its x axis east to the prime meridian at entry."""

    @pydantic.model_validator(mode="after")
    def _oriented(self) -> Self:
        if self.frame == "inertial" and self.rotation_angle is None:
            raise KeyProblem("rotation_angle", "missing; give the angle from x east to Greenwich")
        if self.frame != "inertial" and self.rotation_angle is not None:
            raise KeyProblem("rotation_angle", "goes with the inertial frame; remove it")
        return self

    def build(self, planet: Planet) -> CartesianState:
        return self.build_as(CartesianState, planet=planet)


class Ephemeris(EntryState):
    coordinates: Literal["ephemeris"]
    frame: Literal["inertial"] = "inertial"  # pyright: ignore - the file says which it is in
    """This key has no effect with a file, because the file names its own frame."""
    file: str
    """The ephemeris: a CCSDS OEM or OPM, or a vector table from JPL Horizons."""
    altitude: Altitude | None = None
    """The entry is where the ephemeris descends through this geodetic altitude; omit it to start
    from a file's only state."""
    crossing: Annotated[pydantic.StrictInt, pydantic.Field(ge=1)] | None = None
    """Which descent through the altitude to use, counting from 1; if omitted, the first."""
    object: str | None = None
    """The name or ID of the object to use, if the file holds several."""
    covariance: pydantic.StrictBool = True
    """Whether an OPM's covariance becomes correlated dispersions of the entry state."""

    def arrival(self, planet: Planet) -> Arrival:
        request = Request(self.altitude, self.crossing, self.object, self.covariance)
        return read_file("entry_state.file", lambda file: arrival(file, planet, request), self.file)

    def tables(self, planet: Planet) -> dict[str, Any]:
        _, state, covariance = self.arrival(planet)
        entry = _entry_table(relative_entry(planet, Vector(*state[:3]), Vector(*state[3:]), True))
        if covariance is None:
            return {"entry": entry}
        # If the entry is at a given altitude, the altitude has no variance, so its row is dropped.
        first = 0 if self.altitude is None else 1
        names = list(ENTRY_UNITS)[first:]
        steepness = abs(float(entry["flight_path_angle"].split()[0]))
        # Warn if level flight is within 3σ of the flight-path angle.
        if first and 3 * math.sqrt(covariance[4, 4]) > steepness:
            warnings.warn(
                "entry_state.file: its covariance is so wide that some flights would not come down "
                "to the altitude, so the normal dispersions made from it are only rough",
                stacklevel=2,
            )
        table = {
            "keys": [f"entry.{name}" for name in names],
            "units": [ENTRY_UNITS[name] for name in names],
            "matrix": covariance[first:, first:].tolist(),
        }
        return {"entry": entry, "covariance": table}


class _Coordinates(Choice):
    def chosen(self, table: dict[str, Any]) -> Any:
        return table.get(self.key, "ephemeris") if "file" in table else super().chosen(table)


ENTRY_STATE = _Coordinates(
    "coordinates",
    {"geodetic": Angular, "geocentric": Angular, "cartesian": Cartesian, "ephemeris": Ephemeris},
)
