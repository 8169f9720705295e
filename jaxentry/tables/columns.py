"""The columns that several tables share."""

import numpy as np

from jaxentry.inputs import reading
from jaxentry.tables import headings
from jaxentry.tables.cells import Field, Fields
from jaxentry.tables.table import Table, Values


def words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


MACH = Field(
    "1",
    words("mach machnumber machno machnum mach# minf machinf m∞ freestreammach"),
    weak=words("m ma mn"),
    hint="mach|^m(inf|[01])|veloc|speed",
)
ALPHA = Field(
    "rad",
    words("alpha aoa α angleofattack attackangle alfa"),
    weak=words(
        "alphatrim trimalpha αtrim trimα aoatrim trimaoa trimangle trimangleofattack alphat "
        "alphatotal totalalpha totalangleofattack alphacmd alphacommand"
    ),
    hint="al(ph|f)a|α|aoa|attack|incidence|trim",
)
# The implied units are those of the GRAM programs' output.
DENSITY = Field(
    "kg/m^3",
    words("density rho ρ dens massdensity airdensity meandensity totalmassdensity totaldensity"),
    (("densmean", "kg/m^3"), ("densav", "kg/m^3")),
    weak=words("den air d rhomean densitymean densityavg avgdensity atmosphericdensity"),
    hint="dens|rho|ρ",
)
_ABOVE_DATUM, _ABOVE_GROUND = (
    tuple(name + place for name in ("height", "altitude") for place in words(places))
    for places in (
        "aboveareoid abovemola0 abovesealevel abovemeansealevel msl amsl",
        "abovesurface abovelocalsurface aboveground agl",
    )
)
ALTITUDE = Field(
    "m",
    words(
        "altitude height alt hgt heit geometricaltitude geometricheight altitudegeometric "
        "heightgeometric geodeticaltitude geodeticheight geometricalt"
    ),
    tuple((name, "km") for name in words("hgtkm hgtmola hgtelps")),
    weak=(*words("h z hg zg"), *_ABOVE_DATUM, *_ABOVE_GROUND),
    hint="^(?!.*(scale|pressure|density)).*((?<!loc)alt|height|hgt|elev)",
)
_GEOPOTENTIAL = Field(
    "m",
    words(
        "geopotentialaltitude geopotentialheight geopotential altitudegeopotential "
        "heightgeopotential geopotalt geopotheight geopotentialalt gph hgp"
    ),
    (("hght", "m"),),
)
_ELAPSED = Field("s", words("elapsedtime time"))  # Only a trajectory has a column of time.
HEIGHTS = {"altitude": ALTITUDE, "geopotential_altitude": _GEOPOTENTIAL, "time": _ELAPSED}

_DEVIATION = Field(
    "1",
    words(
        "deviation sigma σ standarddeviation densitystandarddeviation densitysigma sigmadensity "
        "sigmarho densitysd densitystd 1sigma onesigma 1σ"
    ),
    (("sdden%", "%"), ("sigd", "%")),
    weak=words("densitydeviation sd std stddev"),
    hint="sig|dev|^sd",
)
_BANK = Field(
    "rad",
    words("bank bankangle sigma σ"),
    weak=words("bankcommand bankcmd bankmagnitude"),
    hint="bank|roll",
)
_SPEED = Field(
    "m/s",
    words("speed velocity v"),
    weak=words("vel relativespeed relativevelocity vrel"),
    hint="speed|vel",
)
_IN_FULL = {field.headings[0]: field for field in (_DEVIATION, _BANK, _SPEED)}


def in_full(fields: Fields) -> Fields:
    """The fields with all their known headings, and with the alternatives to an altitude column."""
    full = {name: _IN_FULL.get(field.headings[0], field) for name, field in fields.items()}
    return HEIGHTS | full if "altitude" in fields else full


def altitude_of(table: Table) -> Values:
    """The geometric altitudes of a table that has the fields of `HEIGHTS`."""
    radius, found = reading.planet_radius(), table.candidates("altitude")
    marked = [c for c in found if "".join(c.units).lower().strip("km") in ("'", "gp")]
    if marked and len(marked) == len(found) and "altitude" not in table.given.named:
        table.use("geopotential_altitude", marked[0])
    elif len(found) == 2:
        # The US Standard Atmosphere's table has both geometric (Z) and geopotential (H) altitude.
        # The geometric one is the higher. The tolerances allow for rounding in a printed table.
        low, high = sorted(found, key=lambda c: np.abs(table.use("altitude", c)).sum())
        lower, higher = table.use("altitude", low), table.use("altitude", high)
        lengths = np.allclose(lower, higher, rtol=2e-3, atol=1)  # One altitude, in two units.
        if not (lengths or np.allclose(lower, higher * radius / (radius + higher), 5e-3, 60)):
            del table.used["altitude"]
    geopotential = table.given.named.get("geopotential_altitude") or "altitude" not in table
    if "geopotential_altitude" in table.used or (geopotential and "geopotential_altitude" in table):
        height = table["geopotential_altitude"]
        table.require("geopotential_altitude", height < radius / 2, "below half the radius")
        note = f"Geopotential heights were made geometric (R = {radius / 1e3:g} km)."
        table.notes += [note] * (note not in table.notes)
        return radius * height / (radius - height)
    altitude = table["altitude"]
    table.require("altitude", np.abs(altitude) < 1e8, "within 100,000 km")
    heading = table.used["altitude"].report.heading
    if not headings.is_named(heading, _ABOVE_GROUND):
        return altitude
    ground = reading.ground_altitude()
    if ground is not None:
        note = f"Heights above the ground were raised by its altitude of {ground:,g} m."
        table.notes += [note] * (note not in table.notes)
        return altitude + ground
    warning = f"{heading!r} is above the ground, which is taken to lie at 0 m; give stop.ground"
    table.warnings += [warning] * (warning not in table.warnings and "altitude" not in table.chosen)
    return altitude
