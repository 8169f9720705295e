"""[entry_state], which gives the entry as a mission publishes it, in place of [entry]."""

import math
from typing import Annotated, Any, Literal, Self

import jax.numpy as jnp
import numpy as np
import pydantic

from jaxentry.environment.arrival import Arrival, arrival
from jaxentry.environment.planet import Planet, horizon_at
from jaxentry.inputs.choice import Choice
from jaxentry.inputs.errors import InputError
from jaxentry.inputs.schema import (
    Altitude,
    Angle,
    Elevation,
    KeyProblem,
    Length,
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

    def vectors(self, planet: Planet) -> tuple[Vector, Vector]:
        """The position, and the velocity relative to `frame`, along Earth-fixed axes."""
        raise NotImplementedError

    def entry(self, planet: Planet) -> dict[str, str]:
        """The [entry] table: geodetic and Earth-relative."""
        position, velocity = self.vectors(planet)
        if self.frame == "inertial":
            velocity = (
                velocity + Vector(position.y, -position.x, 0 * position.z) * planet.rotation_rate
            )
        horizon, altitude = planet.horizon(position), float(planet.altitude(position))
        if not altitude >= 0:
            raise InputError("entry_state: the position is underground; check its units")
        return {
            "altitude": f"{altitude} m",
            "latitude": f"{horizon.latitude} rad",
            "longitude": f"{horizon.longitude} rad",
            "speed": f"{velocity.norm()} m/s",
            "flight_path_angle": f"{horizon.flight_path_angle(velocity)} rad",
            "heading": f"{horizon.heading(velocity) % math.tau} rad",
        }


class Angular(EntryState):
    coordinates: Literal["geodetic", "geocentric"]
    altitude: Altitude | None = None
    radius: Length | None = None
    latitude: Elevation
    longitude: Angle
    speed: Speed
    flight_path_angle: Elevation
    heading: Angle
    horizon: Literal["geodetic", "geocentric"] | None = None  # Of the angles; as `coordinates`.

    @pydantic.model_validator(mode="after")
    def _one_height(self) -> Self:
        if (self.altitude is None) == (self.radius is None):
            raise KeyProblem("altitude", "give either altitude or radius")
        if self.radius and self.coordinates == "geodetic":
            raise KeyProblem("radius", "goes with geocentric coordinates; give altitude")
        return self

    def vectors(self, planet: Planet) -> tuple[Vector, Vector]:
        latitude, longitude, altitude, climb, heading = np.array(
            [
                self.latitude,
                self.longitude,
                self.altitude or 0,
                self.flight_path_angle,
                self.heading,
            ]
        )
        if self.coordinates == "geodetic":
            position = planet.position(latitude, longitude, altitude)
        else:
            up = horizon_at(latitude, longitude).up
            radius = planet.surface_radius(up) + altitude
            position = up * (self.radius or radius + altitude - planet.altitude(up * radius))
        if self.horizon not in (None, self.coordinates):
            latitude = (
                planet.horizon(position).latitude
                if self.horizon == "geodetic"
                else jnp.arcsin(position.unit().z)
            )
        return position, horizon_at(latitude, longitude).direction(climb, heading) * self.speed


class Cartesian(EntryState):
    coordinates: Literal["cartesian"]
    position: Annotated[list[Offset], _THREE]
    velocity: Annotated[list[Velocity], _THREE]
    rotation_angle: Angle | None = None

    @pydantic.model_validator(mode="after")
    def _oriented(self) -> Self:
        if self.frame == "inertial" and self.rotation_angle is None:
            raise KeyProblem("rotation_angle", "missing; give the angle from x east to Greenwich")
        if self.frame != "inertial" and self.rotation_angle is not None:
            raise KeyProblem("rotation_angle", "goes with the inertial frame; remove it")
        return self

    def vectors(self, planet: Planet) -> tuple[Vector, Vector]:
        sin, cos = math.sin(self.rotation_angle or 0), math.cos(self.rotation_angle or 0)
        turn = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
        return Vector(*turn @ self.position), Vector(*turn @ self.velocity)


class Ephemeris(EntryState):
    coordinates: Literal["ephemeris"]
    frame: Literal["inertial"] = "inertial"  # pyright: ignore - the file says which it is in
    file: str
    altitude: Altitude
    crossing: Annotated[pydantic.StrictInt, pydantic.Field(ge=1)] | None = None

    def arrival(self, planet: Planet) -> Arrival:
        def read(file: str) -> Arrival:
            return arrival(file, planet, self.altitude, self.crossing)

        return read_file("entry_state.file", read, self.file)

    def vectors(self, planet: Planet) -> tuple[Vector, Vector]:
        _, position, velocity = self.arrival(planet)
        return Vector(*position), Vector(*velocity)


class _Coordinates(Choice):
    def chosen(self, table: dict[str, Any]) -> Any:
        return table.get(self.key, "ephemeris") if "file" in table else super().chosen(table)


ENTRY_STATE = _Coordinates(
    "coordinates",
    {"geodetic": Angular, "geocentric": Angular, "cartesian": Cartesian, "ephemeris": Ephemeris},
)
