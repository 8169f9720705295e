"""The schema of `[planet]` and `[atmosphere]`."""

from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
import pydantic

from jaxentry.environment import atmosphere, bodies, standard, wind, wind_table
from jaxentry.environment.planet import Planet
from jaxentry.environment.readers import built_in, read_atmosphere
from jaxentry.environment.sound import Gas
from jaxentry.environment.wind_table import WIND
from jaxentry.inputs.choice import Choice
from jaxentry.inputs.schema import (
    KeyProblem,
    Length,
    Number,
    Offset,
    Positive,
    Quantity,
    Section,
    Speed,
    Velocity,
    array,
    default,
    read_file,
)
from jaxentry.inputs.source import TableFile
from jaxentry.tables.cells import Fields
from jaxentry.tables.columns import ALTITUDE
from jaxentry.tables.lists import Lists
from jaxentry.tables.table import Table, Values

RotationRate = Annotated[float, Quantity("rad/s")]


class _Planet(Section):
    mu: Annotated[float, Quantity("m^3/s^2", above=0)] = default("3.986004418e14 m^3/s^2")
    """The planet's gravitational parameter, GM."""


class Wgs84(_Planet):
    """The Earth as an ellipsoid. The default shape, `mu` and rotation rate are those of WGS-84."""

    model: Literal["wgs84", "earth"]
    radius: Length = default("6378137 m")
    """The equatorial radius of the reference ellipsoid."""
    flattening: Annotated[float, Quantity("1", least=0, most=0.03)] = 1 / 298.257223563
    """The flattening of the ellipsoid: 1 minus the polar radius over the equatorial radius."""
    j2: Number = 1.08262982e-3
    """The second zonal harmonic of gravity, which accounts for the planet's oblateness."""
    rotation_rate: RotationRate = default("7.292115e-5 rad/s")
    """The planet's rate of rotation relative to the stars, positive eastward."""

    def build(self) -> Planet:
        return self.build_as(Planet, gravity=None)


class Body(Wgs84):
    """A planet other than the Earth. Its defaults come from its file in `planets/`."""

    model: str  # pyright: ignore[reportIncompatibleVariableOverride]

    @pydantic.model_validator(mode="before")
    @classmethod
    def _with_constants(cls, table: dict[str, Any]) -> dict[str, Any]:
        return bodies.facts(table["model"])["shape"] | table


class Sphere(_Planet):
    model: Literal["sphere"]
    radius: Length = default("6371008.8 m")
    """The radius of the sphere."""
    rotation_rate: RotationRate = default("0 rad/s")
    """The planet's rate of rotation relative to the stars, positive eastward."""
    gravity: Annotated[float, Quantity("m/s^2", least=0)] | None = None
    """A constant gravitational acceleration to use in place of the inverse-square law."""

    def build(self) -> Planet:
        return self.build_as(Planet, flattening=array(0), j2=array(0))


class Wind(Lists):
    axes: ClassVar[tuple[str, ...]] = ("altitude",)
    columns: ClassVar[Fields] = {"altitude": ALTITUDE, "east": WIND["east"], "north": WIND["north"]}

    altitude: list[Offset]
    """The altitudes at which the wind is given; it is linear between them and constant beyond."""
    east: list[Velocity] | None = None
    """The component of the wind that blows toward the east, at each altitude."""
    north: list[Velocity] | None = None
    """The component of the wind that blows toward the north, at each altitude."""
    forecast: pydantic.StrictBool = False
    """Whether guidance knows this mean wind; it never knows a dispersion of the wind."""

    @pydantic.model_validator(mode="before")
    @classmethod
    def _has_mean(cls, table: object) -> object:
        if isinstance(table, dict) and table.keys() == {"forecast"}:
            raise KeyProblem(
                "forecast", "needs a mean wind; give its altitudes and speeds, or a file"
            )
        return table

    @classmethod
    def file_fields(cls) -> Fields:
        return {"altitude": ALTITUDE} | WIND

    @classmethod
    def prepare(cls, table: Table) -> None:
        wind_table.prepare(table)

    @classmethod
    def read_values(cls, table: Table, axis: Values, wanted: list[str]) -> dict[str, Values]:
        return wind_table.read(table, axis, wanted)

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        self.build()
        return self

    def build(self) -> wind.Wind:
        columns = self.sorted_by("altitude", "east", "north")
        calm = array([0] * len(self.altitude))
        columns = {name: calm if x is None else x for name, x in columns.items()}
        return wind.Wind(**columns, forecast=self.forecast)


class _Atmosphere(Section):
    density_scale: Positive = 1.0
    """A factor on the true density at every altitude, which guidance does not know of."""
    wind: Wind | None = None
    """The mean wind as a function of altitude; without it, the atmosphere is calm."""

    def _departures(self) -> dict[str, Any]:
        """The fields that make the true atmosphere differ from its mean profile."""
        return {
            "density_scale": array(self.density_scale),
            "perturbation": np.zeros(atmosphere.PERTURBATION_NODES),
            "wind": self.wind and self.wind.build(),
        }

    def _tabulated(self, profile: standard.Profile) -> atmosphere.TabulatedAtmosphere:
        # If the spacing of the altitudes changes at no more than one node, the knee, then a lookup
        # can compute its interval directly. Otherwise it has to search.
        bends = 1 + np.flatnonzero(np.abs(np.diff(profile.altitude, 2)) > 1e-6)
        searched = bends.size > 1 or profile.altitude.size < 3
        knee = None if searched else int(bends[0]) if bends.size else 1
        return atmosphere.TabulatedAtmosphere(**profile._asdict(), **self._departures(), knee=knee)


class Standard(_Atmosphere):
    model: Literal["us76", "us62"]

    def build(self) -> atmosphere.AbstractAtmosphere:
        return self._tabulated(built_in(self.model))


class Planetary(_Atmosphere):
    model: str

    def build(self) -> atmosphere.AbstractAtmosphere:
        return self._tabulated(bodies.profile(self.model))


class Exponential(_Atmosphere):
    model: Literal["exponential"]
    density: Annotated[float, Quantity("kg/m^3", least=0)] = default("1.225 kg/m^3")
    """The density at zero altitude; a density of zero gives a vacuum."""
    scale_height: Length = default("7.2 km")
    """The rise in altitude over which the density falls by a factor of e."""
    speed_of_sound: Speed = default("300 m/s")
    """The speed of sound, which is the same at every altitude."""

    def build(self) -> atmosphere.AbstractAtmosphere:
        return self.build_as(atmosphere.ExponentialAtmosphere, **self._departures())


class Tabulated(_Atmosphere):
    model: Literal["table"]
    file: str
    """The file that holds a table of density against altitude, or a radiosonde sounding."""
    columns: Any = None
    """Which of the file's columns hold which quantities, if its headings do not say."""
    above: Literal["us76", "us62", *bodies.NAMES] | None = None  # pyright: ignore
    """The built-in atmosphere that continues the table above its highest altitude."""
    molar_mass: Annotated[float, Quantity("kg/mol", least=0.001, most=0.2)] | None = None
    """The molar mass of the gas, used if the speed of sound or the density must be derived."""
    specific_heat_ratio: Annotated[float, Quantity("1", above=1, most=1.67)] | None = None
    """The ratio of specific heats of the gas, used if the speed of sound must be derived."""

    def build(self) -> atmosphere.AbstractAtmosphere:
        file = TableFile.of(self.file, columns=self.columns)
        gas = Gas(self.molar_mass, self.specific_heat_ratio)
        return self._tabulated(
            read_file("atmosphere.file", lambda f: read_atmosphere(f, gas, self.above), file)
        )


PLANET = Choice(
    "model", {"wgs84": Wgs84, "earth": Wgs84, "sphere": Sphere} | dict.fromkeys(bodies.NAMES, Body)
)
ATMOSPHERE = Choice(
    "model",
    {"us76": Standard, "us62": Standard, "exponential": Exponential, "table": Tabulated}
    | dict.fromkeys(bodies.NAMES, Planetary),
    shared=("wind", "density_scale"),
)
