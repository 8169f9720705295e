"""[deorbit], which gives the entry state in place of [entry]."""

import math
from typing import Annotated, Any, Literal, Self

import pydantic

from jaxentry.inputs.errors import InputError
from jaxentry.inputs.schema import (
    Angle,
    BankMagnitude,
    KeyProblem,
    Length,
    Quantity,
    Section,
    default,
)
from jaxentry.scenario.deorbit import entry_point, hohmann_descent
from jaxentry.scenario.sections.mission import Target


class Deorbit(Section):
    orbit_altitude: Length
    perigee_altitude: Annotated[float, Quantity("m", least=-3e6)] = default("80 km")
    entry_altitude: Length = default("400000 ft")
    inclination: BankMagnitude
    approach: Literal["ascending", "descending"] = "ascending"
    node_shift: Angle = default("0 deg")
    range: Length

    @pydantic.model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.perigee_altitude < self.entry_altitude < self.orbit_altitude:
            raise KeyProblem(
                "entry_altitude", "must lie between perigee_altitude and orbit_altitude"
            )
        return self

    def entry(self, planet: Any, target: Target) -> dict[str, str]:
        """The [entry] table, Earth-relative. The planet counts as a sphere."""
        radii = (
            planet.radius + h
            for h in (self.orbit_altitude, self.perigee_altitude, self.entry_altitude)
        )
        descent, arc = hohmann_descent(planet.mu, *radii), self.range / planet.radius
        site, ascending = (target.latitude, target.longitude), self.approach == "ascending"
        point = (
            entry_point(site, self.inclination, ascending, self.node_shift, arc)
            if arc < math.pi
            else None
        )
        if point is None:
            raise InputError(
                "deorbit.range: no point of this orbit lies that far from the target; change it"
            )
        level, climb = (descent.speed * f(descent.flight_path_angle) for f in (math.cos, math.sin))
        ground = (
            planet.rotation_rate * (planet.radius + self.entry_altitude) * math.cos(point.latitude)
        )
        east, north = level * math.sin(point.heading) - ground, level * math.cos(point.heading)
        return {
            "altitude": f"{self.entry_altitude} m",
            "latitude": f"{point.latitude} rad",
            "longitude": f"{point.longitude} rad",
            "speed": f"{math.hypot(east, north, climb)} m/s",
            "flight_path_angle": f"{math.atan2(climb, math.hypot(east, north))} rad",
            "heading": f"{math.atan2(east, north)} rad",
        }
