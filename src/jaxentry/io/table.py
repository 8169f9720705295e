"""Read a delimited table of numbers whose header names its columns and their units."""

import csv
import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxentry.io import units
from jaxentry.io.errors import InputError
from jaxentry.io.text import read_text


class Field(NamedTuple):
    """A column that a table may have: its SI units, and the headings that it goes by."""

    units: str
    headings: tuple[str, ...]


class Table(NamedTuple):
    path: Path
    columns: dict[str, NDArray[np.float64]]  # SI
    lines: list[int]

    def error(self, problem: str, row: int | None = None) -> InputError:
        place = self.path if row is None else f"{self.path}, line {self.lines[row]}"
        return InputError(f"{place}: {problem}")

    def require(self, name: str, example: str) -> NDArray[np.float64]:
        if name not in self.columns:
            raise self.error(f"no {name} column; add one headed {example!r}")
        return self.columns[name]

    def require_positive(self, name: str) -> None:
        if (bad := np.flatnonzero(self.columns[name] <= 0)).size:
            raise self.error(f"{name} must be positive", int(bad[0]))


def read_table(path: Path, fields: dict[str, Field]) -> Table:
    """The known columns of a file, in SI. Titles, comments and unknown columns are passed over."""
    numbered = [
        (number, line)
        for number, line in enumerate(read_text(path).split("\n"), 1)
        if line.strip(' \t,;"') and not line.lstrip(' "').startswith("#")
    ]
    for start, (number, line) in enumerate(numbered):
        delimiter = next((mark for mark in "\t;,|" if mark in line), None)
        header = _cells(line, delimiter)
        known = {i: match for i, cell in enumerate(header) if (match := _heading(cell, fields))}
        if len(known) >= 2:
            scales = _scales(f"{path}, line {number}", header, known, fields)
            rows = [(n, _cells(text, delimiter)) for n, text in numbered[start + 1 :]]
            return _numbers(path, rows, scales, len(header), decimal_comma=delimiter != ",")
    raise InputError(f"{path}: no header line; name the columns, from {', '.join(fields)}")


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return line.split()
    try:
        return [
            c.strip() for c in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        ]
    except csv.Error:
        return [line]


def _heading(cell: str, fields: dict[str, Field]) -> tuple[str, str] | None:
    """The field that a heading names and its unit, from "alpha_deg" or "Alpha (deg)"."""
    cell = " ".join(cell.split())
    for name, field in fields.items():
        for heading in field.headings:
            spelled = "[ _]?".join(map(re.escape, heading))
            suffix = "" if field.units == "1" else r"|[_ ](.+)"
            if match := re.fullmatch(rf"{spelled}(?: ?[(\[](.*)[)\]]{suffix})?", cell, re.I):
                return name, next((unit for unit in match.groups() if unit), "")
    return None


def _scales(
    place: str, header: list[str], known: dict[int, tuple[str, str]], fields: dict[str, Field]
) -> dict[str, tuple[int, float]]:
    scales = {}
    for index, (name, written) in known.items():
        needed = fields[name].units
        if name in scales:
            raise InputError(f"{place}: two columns give {name}; keep one")
        if needed != "1" and not written:
            example = f"{header[index]} ({units.usual(needed)})"
            raise InputError(f"{place}: {header[index]!r} has no unit; head it like {example!r}")
        try:
            plain = needed == "1" and written in ("", "-", "1")
            spelled = written.replace("_", "/")
            spelled = spelled.lower() if len(spelled) > 1 and spelled.isupper() else spelled
            scales[name] = index, 1.0 if plain else units.factor(spelled, needed)
        except ValueError as error:
            raise InputError(f"{place}: {header[index]!r}: {error}") from error
    return scales


def _numbers(
    path: Path,
    rows: list[tuple[int, list[str]]],
    scales: dict[str, tuple[int, float]],
    width: int,
    decimal_comma: bool,
) -> Table:
    if not rows:
        raise InputError(f"{path}: no rows under the header; add the data")
    columns = {name: np.empty(len(rows)) for name in scales}
    for row, (line, cells) in enumerate(rows):
        if any(cells[width:]):
            raise InputError(f"{path}, line {line}: more cells than headings; check the commas")
        for name, (index, scale) in scales.items():
            cell = cells[index] if index < len(cells) else ""
            try:
                text = cell.replace("\u2212", "-")
                value = float(text.replace(",", ".") if decimal_comma else text) * scale
            except ValueError:
                value = math.nan
            if not math.isfinite(value):
                raise InputError(f"{path}, line {line}: {name} is {cell[:40]!r}; give a number")
            columns[name][row] = value
    return Table(path, columns, [line for line, _ in rows])
