"""Split a table's lines into cells, and read numbers from them."""

import csv
import math
import re
from collections.abc import Mapping
from typing import NamedTuple

_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_WORD = re.compile(r'"[^"]{0,200}"|\S+')
# What a spreadsheet shows in place of a number, in several languages.
_ERROR = re.compile(r"#(?:[¡¿]?[A-ZÀ-Þ][A-ZÀ-Þ/0_]+[!?]|N/[AD]|NV|#{2,}(?=[,;\t]))(?:[\s,;|\"]|$)")
_RULE = re.compile(r"[-=_+:|*,;\s]+")


class Field(NamedTuple):
    """A quantity that a table may hold: its SI units, and the headings that identify its column.

    Headings are in lower case, without spaces or underscores. `implied` lists the headings that
    some program writes without a unit, each with the unit that it means. A `weak` heading, or one
    of a single letter, counts only if its unit is of the right kind and no other column gives the
    field. `hint` is a regular expression: an unused column whose heading matches it causes a
    warning.
    """

    units: str
    headings: tuple[str, ...]
    implied: tuple[tuple[str, str], ...] = ()
    weak: tuple[str, ...] = ()
    hint: str = ""


Fields = Mapping[str, Field]


def delimiters(text: str) -> list[str | None]:
    """The delimiters that a line may have, the most likely first. None is white space."""
    return [*(mark for mark in "\t;,|" if mark in text), None]


def delimiter_of(text: str) -> str | None:
    return delimiters(text)[0]


def split(text: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [word.strip('"') for word in _WORD.findall(text)] if '"' in text else text.split()
    if '"' not in text:
        return [cell.strip() for cell in text.split(delimiter)]
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [text]
    return [cell.strip() for cell in cells]


def split_header(text: str, delimiter: str | None) -> list[str]:
    """Like `split`, but a unit in brackets stays with the name before it."""
    if delimiter:
        return split(text, delimiter)
    text = re.sub(r" (?=[(\[])", "", " ".join(text.split()))
    closed = re.sub(r"[(\[][^()\[\]]{1,40}[)\]]", lambda unit: unit[0].replace(" ", "\0"), text)
    return [cell.replace("\0", " ") for cell in split(closed, None)]


def trimmed(row: list[str]) -> list[str]:
    """The row without the empty cells that a spreadsheet leaves at its end."""
    end = len(row)
    while end and not row[end - 1]:
        end -= 1
    return row[:end]


def filled(row: list[str]) -> list[str]:
    return [cell for cell in row if cell]


def is_comment(text: str) -> bool:
    text = text.lstrip(' "')
    return text.startswith(("#", "!", "//", "% ", "%%")) and not is_error(text)


def is_error(text: str) -> bool:
    """Whether the text starts with a spreadsheet's error value, such as #N/A."""
    return bool(_ERROR.match(text))


def is_rule(text: str) -> bool:
    """Whether the line is a horizontal rule, such as the dashes under a header."""
    return ("---" in text or "===" in text or "___" in text) and bool(_RULE.fullmatch(text))


def number(cell: str, delimiter: str | None = None) -> float:
    """The cell's value, or NaN. Fortran's D is an exponent; a percent sign is left out."""
    text = cell.replace("\u2212", "-").lower().replace("d", "e").removesuffix("%")
    try:
        return float(text if delimiter == "," else text.replace(",", "."))
    except ValueError:
        return math.nan


def count_numbers(row: list[str]) -> int:
    return sum(math.isfinite(number(cell)) for cell in row)


def doubtful_mark(written: list[str], delimiter: str | None) -> str | None:
    """A number whose point or comma might be a thousands separator, or None if none is in doubt.

    A mark is in doubt only if every number that has it looks like "1,000". A point is in doubt only
    if the file also has commas in its numbers, or semicolons between its cells.
    """
    commas, points = ([cell for cell in written if mark in cell] for mark in ",.")
    for marked, foreign in ((commas, True), (points, bool(commas) or delimiter == ";")):
        if foreign and marked and all(_GROUPED.fullmatch(cell) for cell in marked):
            return marked[0]
    return None
