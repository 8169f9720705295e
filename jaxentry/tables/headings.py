"""Parse a column's heading into the quantity that it names and its unit."""

import functools
import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

from jaxentry.inputs import units
from jaxentry.tables.cells import Field, Fields

NO_UNIT = ("", "-", "--", "–", "—", "1", "nd", "n/a", "none", "unitless", "dimensionless")
_MAX_LENGTH = 100  # Characters. A longer cell is not taken for a heading.
_BRACKETED = re.compile(r"(.*?) ?[(\[{](.*)[)\]}]")
_BRACKETED_INSIDE = re.compile(r"([^(\[]*)[(\[]([^()\[\]]*)[)\]] ([^(\[]*)")
# Abbreviated units that programs write in headings, often without the slash or the power sign.
_COMPACT = {
    "kgm3": "kg/m^3", "kgm-3": "kg/m^3", "gcm3": "g/cm^3", "gcm-3": "g/cm^3", "g/cm-3": "g/cm^3",
    "kg/m-3": "kg/m^3", "gcc": "g/cm^3", "slugft3": "slug/ft^3", "kgkm3": "kg/km^3",
    "ms": "m/s", "ms-1": "m/s", "kms": "km/s", "kms-1": "km/s", "fts": "ft/s", "kph": "km/h",
    "pa": "Pa", "hpa": "hPa", "kpa": "kPa", "nm2": "Pa", "n/m2": "Pa", "k": "K", "°k": "K",
    "degk": "K", "degt": "deg", "°t": "deg", "gpm": "m", "gpkm": "km", "m'": "m", "km'": "km",
    "amu": "g/mol",
}  # fmt: skip
# Units that may follow a name with no separator, as in "altkm".
_RUN_ON = ("km", "m", "ft", "kft", "kgm3", "ms", "mps", "fps", "deg", "rad", "k", "pa", "%", "pct")


class Match(NamedTuple):
    unit: str  # As written. It may be empty, or text that is not a valid unit.
    weak: bool


def plain(name: str) -> str:
    """A name in lower case, without spaces, underscores or other separators."""
    return re.sub(r"[\s_.,:$\\{}'\"-]", "", name.casefold())


def symbol(cell: str) -> str:
    """A heading's name with its case kept, as "Cl" from "C_l (-)"."""
    return re.sub(r"[\s_${}]|[(\[].*", "", cell)


@functools.lru_cache(maxsize=4096)
def parts(cell: str) -> tuple[tuple[str, str, bool], ...]:
    """Each way to read a heading as a name and a unit, and whether brackets mark that unit."""
    cell = " ".join(cell.split())
    if len(cell) > _MAX_LENGTH:
        return ()
    whole = plain(cell)
    found = [(whole, "", True)]
    bracketed, inner = _BRACKETED.fullmatch(cell), _BRACKETED_INSIDE.fullmatch(cell)
    if bracketed:
        found.append((plain(bracketed[1]), bracketed[2].strip(), True))
    elif inner:
        found.append((plain(inner[1] + inner[3]), inner[2].strip(), True))
    for gap in reversed(list(re.finditer(r" ?/ ?|[_ ,]+(?:in )?", cell))):
        found.append((plain(cell[: gap.start()]), cell[gap.end() :], False))
    run_on = [unit for unit in _RUN_ON if whole.endswith(unit) and len(whole) > len(unit) + 2]
    return (*found, *((whole.removesuffix(unit), unit, False) for unit in run_on))


def match(cell: str, field: Field) -> Match | None:
    """How a heading names the field, as "alpha_deg" or "Alpha (deg)" does; None if it does not."""
    for name, unit, marked in parts(cell):
        implied = next((unit for heading, unit in field.implied if heading == name), None)
        if implied is None and name not in field.headings and name not in field.weak:
            continue
        weak = name in field.weak or (len(name) == 1 and name.isascii())
        # A mil matches, so that reading the column can say that it is ambiguous.
        if not unit or (marked and not weak) or fits(unit, field.units) or units.MIL.match(unit):
            return Match(unit or implied or "", weak)
    return None


def is_named(cell: str, names: Collection[str]) -> bool:
    """Whether a heading, without any unit, is one of some `plain` names."""
    return any(name in names for name, _, _ in parts(cell))


def names_a_field(cell: str, fields: Fields) -> bool:
    return any(match(cell, field) for field in fields.values())


def unit_in(cell: str, needed: str) -> str:
    """The unit at the end of a heading, if it converts to the `needed` unit; otherwise ""."""
    apart = (
        unit for _, unit, marked in parts(cell) if unit and (marked or not _runs_on(cell, unit))
    )
    return max((unit for unit in apart if fits(unit, needed)), key=len, default="")


def _runs_on(cell: str, unit: str) -> bool:
    """Whether the unit may be only the end of a word, as the k of "bank" is."""
    return unit.isalpha() and not re.search(rf"[\W_]{re.escape(unit)}\W*$", cell)


def fits(written: str, needed: str) -> bool:
    try:
        conversion(written, needed)
    except ValueError:
        return False
    return True


def bare(written: str) -> str:
    """A unit without its brackets, or "" for a placeholder such as "-" or "n/a"."""
    written = written.strip()
    if written[:1] in "([{" and written[-1:] in ")]}":
        written = written[1:-1].strip()
    return "" if written.lower() in NO_UNIT else written


@functools.lru_cache(maxsize=1024)
def conversion(written: str, needed: str) -> tuple[float, float]:
    """The factor and the offset that turn numbers in a heading's unit into SI."""
    written = bare(written)
    if not written:
        if needed != "1":
            raise ValueError("has no unit")
        return 1.0, 0.0
    problems = []
    for spelled in _spellings(written):
        try:
            return units.conversion(spelled, needed)
        except ValueError as error:
            problems.append(error)
    raise problems[0]


def _spellings(written: str) -> Iterator[str]:
    written = re.sub(r"[{}]|\^(?=-)", "", written.translate(units.RAISED))
    compact = _COMPACT.get(re.sub(r"[ _.^]", "", written).lower())
    if compact:
        yield compact
    # Unless the unit has a negative power, a separator stands for a slash, as in "kg_m3".
    written = re.sub(r"[_ ]per[_ ]", "/", written)
    gap = " " if "-" in written else "/"
    for text in (written, written.lower()):
        yield re.sub(r"(?<=\w)[_ .](?=\w)", gap, text)
        yield text
