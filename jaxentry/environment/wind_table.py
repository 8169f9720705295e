"""Winds from a table of components, or of speeds and directions."""

import json
import re

import numpy as np

from jaxentry.environment import bodies, frames, sounding
from jaxentry.inputs import reading
from jaxentry.inputs.errors import InputError
from jaxentry.tables import headings, missing
from jaxentry.tables.cells import Field
from jaxentry.tables.columns import words
from jaxentry.tables.grid import Rows
from jaxentry.tables.table import Table, Values


def _component(side: str, letter: str, axis: str, name: str) -> Field:
    spelled = f"{side} {side}wind wind{side} {side}ward {side}wardwind {axis}wind {name} {name}wind"
    implied = ((f"{axis}mean", "m/s"), (f"{side[0]}wind", "m/s"))
    weak = words(
        f"{letter} {letter}wind wind{letter} v{side} {axis} {axis[::-1]}windcomponent "
        f"{name}windcomponent"
    )
    return Field(
        "m/s", words(spelled), implied, weak, f"^(?!.*(sig|dev|pert|sd)).*({side}|^{axis})"
    )


WIND = {
    "east": _component("east", "u", "ew", "zonal"),
    "north": _component("north", "v", "ns", "meridional"),
    "speed": Field(
        "m/s",
        words("windspeed speed wspd windvelocity"),
        (("sknt", "knot"), ("sped", "m/s")),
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

_DIRECTIONS = ("direction_toward", "direction_from")
_IS_DIRECTION = re.compile(r"dir|blow|azim|bearing|heading|^wind (to|from)")
# In a heading, "to" or "from" gives the wind's sense only if a unit, "which", "where" or nothing
# follows it. This accepts "blowing to (deg)", but not "0 to 360", "from north" or "relative to x".
_THEN = r"( (deg(rees?)?|rad(ians?)?|which|where)\b|$)"
_SENSES = {
    "direction_toward": re.compile(rf"\bto(wards?)?{_THEN}"),
    "direction_from": re.compile(rf"\bfrom{_THEN}"),
}

_MAX_SPEED = 900.0  # m/s; Neptune's winds reach about half of this.
_EARTH_ENTRY_ALTITUDE = 122e3  # m
_JET_STREAM, _JET_TOP = 150.0, 30e3  # m/s and m; the Earth's fastest jets have about 130 m/s.
# Warn if the wind changes between rows by over `_JUMP` (m/s) with a shear over `_SHEAR` (1/s),
# which is more than balloons measure.
_JUMP, _SHEAR = 25.0, 0.1
_SHALLOW = 200.0  # m; if all the altitudes are below this, they are probably in km.
_HIGH = 15  # Warn above this many times the entry altitude; GRAM's tables reach about eight.


def prepare(table: Table) -> None:
    """Decide whether directions are "from" or "toward", and drop the rows that give no wind."""
    sounding.require_one(table)
    _read_senses(table)
    is_sounding = sounding.is_one(table)
    missing.skip_rows_without(table, (*sounding.HEIGHT_NAMES, *_columns(table)), is_sounding)
    row = sounding.start_of_another(table) if is_sounding else None
    if row is not None:
        place = table.rows[row].place
        table.warnings.append(f"its heights start again at {place}; check that it is one sounding")
    elif is_sounding and not sounding.turns_back(table):
        sounding.skip_repeated_heights(table)


def read(
    table: Table, altitude: Values, wanted: list[str], profiles: list[Rows] | None = None
) -> dict[str, Values]:
    """The wind toward the east and north, m/s, from components or from a speed and a direction.

    `profiles` are the rows of each profile, if the table may hold several.
    """
    names = _columns(table)
    wind = _from_direction(table, names[1]) if "speed" in names else _components(table, wanted)
    _check_plausible(table, altitude, wind)
    earlier = len(table.warnings)
    for rows in profiles or [np.arange(altitude.size)]:
        _check_shear(table, altitude, np.column_stack(list(wind.values())), rows)
    del table.warnings[earlier + 1 :]
    return wind


def _columns(table: Table) -> list[str]:
    """The names of the columns to read: the components, or else the speed and a direction."""
    directions = [name for name in _DIRECTIONS if name in table]
    by_name = any(table.given.named.get(name) for name in ("speed", *directions))
    # A lone V is a speed, and not the north wind, if some angle goes with it.
    north = "north" in table and not (
        _is_v(table) and (directions or table.lookalikes("direction_from"))
    )
    if not by_name and ("east" in table or north):
        return [name for name in ("east", "north") if name in table]
    if not directions:
        raise _no_direction(table) if "speed" in table else table.missing("east", "speed")
    return ["speed", next((x for x in directions if table.given.named.get(x)), directions[0])]


def _sense(heading: str) -> str | None:
    """Which direction field a heading such as "direction, blowing to" names, if it says."""
    text = " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower()))
    found = [name for name, pattern in _SENSES.items() if pattern.search(text)]
    return found[0] if len(found) == 1 and _IS_DIRECTION.search(text) else None


def _read_senses(table: Table) -> None:
    header = table.layout.header
    for name, position in list(table.chosen.items()):
        if name in _DIRECTIONS and _sense(header[position]) not in (None, name):
            table.warnings.append(
                f"columns.{name} reverses the wind if its heading, {header[position]!r}, is right"
            )
    if not any(name in table or name in table.given.named for name in _DIRECTIONS):
        free = [i for i in range(len(header)) if i not in {*table.ignored, *table.chosen.values()}]
        senses = [(_sense(header[i][:200]), i) for i in free]
        found = [(name, i) for name, i in senses if name]
        if len(found) == 1:
            table.chosen.update(found)


def _no_direction(table: Table) -> InputError:
    likely = table.lookalikes("direction_from", by_unit=True)
    plain = [i for i in likely if headings.match(table.layout.header[i], WIND["direction_from"])]
    if len(plain) == 1:
        fix = table.fix("direction_from", plain, is_sure=True)
        return table.error(
            f"its direction, from which the wind blows, has no unit; give one, {fix}"
        )
    column = json.dumps(table.layout.header[likely[0]], ensure_ascii=False) if likely else ""
    subject = f"the column {column} does not say" if len(likely) == 1 else "no column says"
    lines = (table.fix(name, likely, is_sure=len(likely) == 1) for name in _DIRECTIONS)
    return table.error(
        f"{subject} which way the wind blows. If it gives where the wind blows toward, name it "
        f"so, {next(lines)}; if it gives where the wind comes from, name it so, {next(lines)}"
    )


def _from_direction(table: Table, name: str) -> dict[str, Values]:
    speed, angle = table["speed"], table[name]
    table.require("speed", (speed >= 0) & (speed < _MAX_SPEED), "from 0 to 900 m/s")
    table.require(name, np.abs(angle) < 6.3, "within 360°")
    sense = name.removeprefix("direction_")
    table.notes.append(f"The direction is that {sense} which it blows, clockwise from north.")
    signed = speed if sense == "toward" else -speed
    return {"east": (signed * np.sin(angle)).round(12), "north": (signed * np.cos(angle)).round(12)}


def _components(table: Table, wanted: list[str]) -> dict[str, Values]:
    wind = {name: table[name] for name in ("east", "north") if name in table}
    if list(wind) == ["north"] and _is_v(table):
        table.warnings.append(
            'V alone is read as the wind toward the north; if it is that, add columns.north = "V"'
        )
    for name in ("east", "north"):
        if name in wind:
            table.require(name, np.abs(wind[name]) < _MAX_SPEED, "within 900 m/s")
        elif name in wanted and not table.warn_if_overlooked(name, by_unit=True):
            table.notes.append(f"There is no {name} wind, so it is zero.")
    return wind


def _is_v(table: Table) -> bool:
    heading = table.layout.header[table.candidates("north")[0].position]
    return "north" not in table.chosen and headings.is_named(heading, ["v"])


def _check_plausible(table: Table, altitude: Values, wind: dict[str, Values]) -> None:
    """Refuse a wind that lies above the atmosphere, and warn of implausible heights or speeds."""
    body, low, high = frames.body_of(reading.planet_radius()), altitude.min(), altitude.max()
    span = f"its altitudes run from {low / 1e3:,.4g} to {high / 1e3:,.4g} km"
    if body is not None:
        top = _EARTH_ENTRY_ALTITUDE
        if body != "EARTH":
            top = 1e3 * bodies.facts(body.lower())["entry_altitude"]
        if low > top and high > low:
            raise table.error(f"{span}, which is above the atmosphere; check the altitude's unit")
        if high > _HIGH * top:
            table.warnings.append(f"{span}; check the altitude's unit")
    if 0 < high - low < _SHALLOW and abs(high) < _SHALLOW:
        table.warnings.append(f"{span}; check the altitude's unit")

    velocity = np.column_stack(list(wind.values()))
    speed = np.where(altitude < _JET_TOP, np.linalg.norm(velocity, axis=1), 0)
    if body == "EARTH" and speed.max() > _JET_STREAM:
        table.warnings.append(
            f"{table.rows[speed.argmax()].place} has {speed.max():.0f} m/s below 30 km, which is "
            "more than any jet stream; check the unit, or remove a code for a missing value"
        )


def _check_shear(table: Table, altitude: Values, velocity: Values, rows: Rows) -> None:
    order = rows[np.argsort(altitude[rows], kind="stable")]
    change = np.linalg.norm(np.diff(velocity[order], axis=0), axis=1)
    rise = np.diff(altitude[order])
    # A trajectory can pass one height in several places, so sorting it can create a false shear.
    is_profile = abs(np.sign(np.diff(altitude[rows])).sum()) == rise.size or "time" not in table
    jumps = (change > _JUMP) & (change > _SHEAR * rise) & (rise > 0)
    if is_profile and jumps.any():
        first = int(jumps.argmax())
        places = " to ".join(table.rows[row].place for row in order[first : first + 2])
        table.warnings.append(
            f"the wind changes by {change[first]:.0f} m/s in {rise[first]:,.0f} m, from {places}; "
            "check those rows, and the altitude's unit"
        )
