"""Atmospheres, perturbed profiles and winds from files."""

from pathlib import Path

import numpy as np

from jaxentry.environment import sound
from jaxentry.environment.standard import Profile
from jaxentry.inputs import headings
from jaxentry.inputs.cells import Field
from jaxentry.inputs.columns import HEIGHTS, Values, altitude_of, words
from jaxentry.inputs.grid import Rows, along_altitude, times_of
from jaxentry.inputs.opening import open_table
from jaxentry.inputs.table import Table

# The implied units are those of the GRAM programs' output.
_DENSITY = Field(
    "kg/m^3",
    words("density rho ρ dens massdensity airdensity meandensity totalmassdensity totaldensity"),
    (("densmean", "kg/m^3"), ("densav", "kg/m^3")),
    weak=words("den air d rhomean densitymean densityavg avgdensity atmosphericdensity"),
    hint="dens|rho|ρ",
)
_ATMOSPHERE = HEIGHTS | {"density": _DENSITY} | sound.FIELDS
_PROFILES = HEIGHTS | {
    "density": _DENSITY,
    "perturbed_density": Field(
        "kg/m^3",
        words("perturbeddensity densityperturbed rhopert perturbedrho"),
        (("denspert", "kg/m^3"), ("denstot", "kg/m^3")),
        hint="pert",
    ),
    "density_ratio": Field("1", words("densityratio densp perturbedratio oneperturbedratio")),
    "density_perturbation": Field("1", words("densityperturbation")),
}


def _component(side: str, letter: str, axis: str, name: str) -> Field:
    spelled = f"{side} {side}wind wind{side} {side}ward {side}wardwind {axis}wind {name} {name}wind"
    implied = ((f"{axis}mean", "m/s"), (f"{side[0]}wind", "m/s"))
    weak = words(f"{letter} {letter}wind wind{letter} v{side} {axis}")
    return Field(
        "m/s", words(spelled), implied, weak, f"^(?!.*(sig|dev|pert|sd)).*({side}|^{axis})"
    )


WIND = {
    "east": _component("east", "u", "ew", "zonal"),
    "north": _component("north", "v", "ns", "meridional"),
    "speed": Field(
        "m/s",
        words("windspeed speed wspd windvelocity"),
        (("sknt", "knot"),),
        words("v velocity wind ws spd magnitude"),
    ),
    "direction_from": Field(
        "rad",
        words("directionfrom winddirectionfrom windfrom windfromdirection fromdirection from"),
        (("drct", "deg"),),
        words("direction winddirection wdir winddir dir wd"),
        "dir|azim|heading|bearing",
    ),
    "direction_toward": Field(
        "rad",
        words(
            "directiontoward directiontowards directionto winddirectionto windtodirection "
            "winddirectiontoward windtoward toward towards"
        ),
    ),
}

_DENSEST = 1000.0  # kg/m³; Venus has 65 at its surface.
_SLIGHT_RISE, _GREAT_RISE = 1.05, 2.0  # Of density with height; gravity waves give a few percent.
_FASTEST_WIND = 900.0  # m/s; Neptune's reach about half of it.


def read_atmosphere(source: str | Path, gas: sound.Gas | None = None) -> Profile:
    """A mean profile. `sound.speed_in` says where its speed of sound comes from."""
    with open_table(source, _ATMOSPHERE) as table:
        altitude, density = altitude_of(table), _density(table, "density")
        speed = sound.speed_in(table, altitude, density, gas or sound.Gas())
        rows = along_altitude(
            table, altitude, [density, speed], merges=lambda r: (np.diff(density[r]) < 0).all()
        )
        _check_falling(table, altitude[rows], density[rows], rows)
    return Profile(altitude[rows], np.log(density[rows]), speed[rows])


def read_perturbations(source: str | Path, altitudes: Values) -> list[Values]:
    """The log of perturbed over mean density at `altitudes`, for each profile in the file.

    A new profile starts wherever the first altitude comes again, or a trajectory's time goes back.
    """
    with open_table(source, _PROFILES) as table:
        altitude, ratio, time = altitude_of(table), _log_ratio(table), times_of(table)
        starts = np.flatnonzero(altitude == altitude[0])[1:]
        runs = np.split(np.arange(altitude.size), starts)
        if time is not None and not all(
            np.array_equal(altitude[r], altitude[runs[0]]) for r in runs
        ):
            runs = np.split(np.arange(altitude.size), 1 + np.flatnonzero(np.diff(time) < 0))
        profiles = []
        for run in runs:
            if run.size < 2:
                problem = "a profile of one row; list each profile whole, then the next"
                raise table.error(problem, int(run[0]))
            rows = along_altitude(table, altitude, [ratio], run, merges=lambda _: False)
            profiles.append(np.interp(altitudes, altitude[rows], ratio[rows]))
        del table.warnings[1:]  # Each run of a trajectory would give the same one.
        table.notes.append(f"Profiles: {len(profiles)}.")
    return profiles


def read_wind(table: Table, wanted: list[str]) -> dict[str, Values]:
    """The air's velocity toward the east and north, from those or from a speed and a direction."""
    directions = [name for name in ("direction_toward", "direction_from") if name in table]
    by_name = any(table.given.named.get(name) for name in ("speed", *directions))
    # A lone V is a speed, and not the north wind, if some angle goes with it.
    north = "north" in table and not (
        _is_v(table) and (directions or table.lookalike("direction_from") is not None)
    )
    if not by_name and ("east" in table or north):
        directions = []
    elif not directions:
        raise table.missing("direction_from" if "speed" in table else "east")
    if directions:
        speed, angle = table["speed"], table[directions[0]]
        table.require("speed", (speed >= 0) & (speed < _FASTEST_WIND), "from 0 to 900 m/s")
        table.require(directions[0], np.abs(angle) < 6.3, "within 360°")
        sense = directions[0].removeprefix("direction_")
        table.notes.append(f"The direction is that {sense} which it blows, clockwise from north.")
        signed = speed if sense == "toward" else -speed
        return {
            "east": (signed * np.sin(angle)).round(12),
            "north": (signed * np.cos(angle)).round(12),
        }
    wind = {name: table[name] for name in ("east", "north") if name in table}
    if list(wind) == ["north"] and _is_v(table):
        table.warnings.append(
            'V alone is read as the wind toward the north; if it is that, add columns.north = "V"'
        )
    for name in ("east", "north"):
        if name in wind:
            table.require(name, np.abs(wind[name]) < _FASTEST_WIND, "within 900 m/s")
        elif name in wanted and not table.warn_if_overlooked(name, by_unit=True):
            table.notes.append(f"There is no {name} wind, so it is zero.")
    return wind


def _is_v(table: Table) -> bool:
    heading = table.layout.header[table.candidates("north")[0].position]
    return "north" not in table.chosen and any(
        name == "v" for name, _, _ in headings.parts(heading)
    )


def _density(table: Table, name: str) -> Values:
    density = table[name]
    table.require(name, density > 0, "positive")
    table.require(name, density < _DENSEST, f"below {_DENSEST:g} kg/m^3")
    return density


def _log_ratio(table: Table) -> Values:
    ways = ("perturbed_density", "density_ratio", "density_perturbation")
    named = [name for name in ways if table.given.named.get(name)]
    name = next((name for name in (*named, *ways) if name in table), ways[0])
    if name == "perturbed_density":
        ratio = np.log(_density(table, name)) - np.log(_density(table, "density"))
    else:
        factor = table[name] + (name == "density_perturbation")
        table.require(name, factor > 0, "such that density is positive")
        ratio = np.log(factor)
    table.require(name, np.abs(ratio) < np.log(30), "within a factor of 30 of the mean")
    return ratio


def _check_falling(table: Table, altitude: Values, density: Values, rows: Rows) -> None:
    if rows.size < 2 or density[-1] > density[0]:
        raise table.error("give at least two altitudes, with density falling from the lowest")
    rise = np.exp(np.minimum(np.diff(np.log(density)), 700))
    worst = int(rise.argmax())
    where = f"from {table.rows[rows[worst]][0]} to {table.rows[rows[worst + 1]][0]}"
    if rise[worst] > _GREAT_RISE:
        raise table.error(
            f"density rises {rise[worst]:.3g} times with height, {where}; check those rows"
        )
    if rise[worst] > _SLIGHT_RISE:
        table.warnings.append(f"density rises {rise[worst] - 1:.0%} with height, {where}")
    elif rise[-1] > 1:
        table.warnings.append("density rises in the top interval, and so it will above the table")
    if fall := np.log(density[0]) - np.log(density[-1]):
        height = (altitude[-1] - altitude[0]) / fall
        problem = f"density has a scale height of {height / 1e3:.3g} km; check the altitude's unit"
        if not 200 < height < 2000e3:
            raise table.error(problem)
        if not 2.5e3 < height < 300e3:
            table.warnings.append(problem)
