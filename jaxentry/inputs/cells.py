"""Split a table's lines into cells, and read headings and numbers from them."""

import csv
import functools
import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from jaxentry.inputs import units

NO_UNIT = ("", "-", "--", "–", "1", "nd", "n/a", "none")
_CAPITALS = {"k": "K", "r": "degR", "°r": "degR", "degr": "degR"}
_LONGEST_HEADING = 100
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


class Field(NamedTuple):
    """A column that a table may have: its SI units, and the headings that it goes by.

    `implied` pairs headings that a program writes without a unit with the unit that it means.
    """

    units: str
    headings: tuple[str, ...]
    implied: tuple[tuple[str, str], ...] = ()


Fields = Mapping[str, Field]


def delimiter_of(text: str) -> str | None:
    return next((mark for mark in "\t;,|" if mark in text), None)


def split(text: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return text.split()
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [text]
    return [cell.strip() for cell in cells]


def split_header(text: str, delimiter: str | None) -> list[str]:
    """As `split`, but a bracketed unit stays with the name before it."""
    return split(
        text if delimiter else re.sub(r" (?=[(\[])", "", " ".join(text.split())), delimiter
    )


def number(cell: str, delimiter: str | None) -> float:
    """The cell's value, or NaN. Fortran's D is an exponent."""
    text = cell.replace("\u2212", "-").lower().replace("d", "e")
    try:
        return float(text if delimiter == "," else text.replace(",", "."))
    except ValueError:
        return math.nan


def doubtful_mark(written: list[str], delimiter: str | None) -> str | None:
    """A number whose point or comma may separate thousands, given the file's other numbers."""
    commas, points = ([cell for cell in written if mark in cell] for mark in ",.")
    for marked, foreign in ((commas, True), (points, bool(commas) or delimiter == ";")):
        if foreign and marked and all(_GROUPED.fullmatch(cell) for cell in marked):
            return marked[0]
    return None


def heading(cell: str, fields: Fields) -> tuple[str, str] | None:
    """The field that a heading names and its unit, from "alpha_deg" or "Alpha (deg)"."""
    cell = " ".join(cell.split())
    if len(cell) > _LONGEST_HEADING:
        return None
    for name, field in fields.items():
        if (unit := dict(field.implied).get(cell.lower())) is not None:
            return name, unit
        if match := _pattern(field).fullmatch(cell):
            return name, next((unit for unit in match.groups() if unit), "")
    return None


@functools.cache
def _pattern(field: Field) -> re.Pattern[str]:
    headings = sorted(field.headings, key=len, reverse=True)
    spelled = "|".join("[ _]?".join(map(re.escape, heading)) for heading in headings)
    suffix = "" if field.units == "1" else r"|,?[_ ](.+)"
    return re.compile(rf"(?:{spelled})(?: ?[(\[](.*)[)\]]{suffix})?", re.IGNORECASE)


def scale(cell: str, written: str, needed: str) -> float:
    """What turns the numbers under a heading into SI. Raises ValueError with the fix."""
    written = written.strip("()[] ")
    if written.lower() in NO_UNIT:
        if needed != "1":
            example = f"{cell} ({units.usual(needed)})"
            raise ValueError(f"{cell!r} has no unit; head it like {example!r}")
        return 1.0
    spelled = (written if "-" in written else re.sub(r"(?<=\w)[_ ](?=\w)", "/", written)).lower()
    try:
        return units.factor(_CAPITALS.get(spelled, spelled), needed)
    except ValueError as error:
        raise ValueError(f"{cell!r}: {error}") from error
