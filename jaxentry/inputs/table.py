"""Read a table of numbers whose header names its columns and their units."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxentry.inputs import cells, matrix
from jaxentry.inputs.cells import Fields
from jaxentry.inputs.errors import InputError
from jaxentry.inputs.formats import read_sheets
from jaxentry.inputs.formats.lines import Line

_DEEPEST_HEADER = 1000  # lines


class Table(NamedTuple):
    path: Path
    columns: dict[str, NDArray[np.float64]]  # SI
    places: list[str]

    def error(self, problem: str, row: int | None = None) -> InputError:
        place = self.path if row is None else f"{self.path}, {self.places[row]}"
        return InputError(f"{place}: {problem}")

    def require(self, name: str, example: str) -> NDArray[np.float64]:
        if name not in self.columns:
            raise self.error(f"no {name} column; add one headed {example!r}")
        return self.columns[name]

    def require_positive(self, name: str) -> None:
        if (bad := np.flatnonzero(self.columns[name] <= 0)).size:
            raise self.error(f"{name} must be positive", int(bad[0]))


class _Layout(NamedTuple):
    place: str
    header: list[str]
    rows: list[tuple[str, list[str]]]
    delimiter: str | None


def read_table(path: Path, fields: Fields) -> Table:
    """The known columns of a file, in SI. Titles, comments and unknown columns are passed over."""
    sheets = read_sheets(path)
    found = [layout for sheet in sheets if (layout := _long_layout(sheet, fields))]
    if len(found) > 1:
        raise InputError(f"{path}: tables at {found[0].place} and {found[1].place}; keep one")
    try:
        if not found and (blocks := matrix.as_long([x for s in sheets for x in s], fields)):
            found = [_Layout("the matrices", *blocks, None)]
        if found:
            return Table(path, *_columns(found[0], fields))
    except ValueError as error:
        raise InputError(f"{path}, {error}") from error
    raise InputError(
        f"{path}: no header line; name the columns, from {', '.join(fields)}, "
        "or a matrix's axes in its corner, as mach\\alpha_deg"
    )


def _long_layout(lines: list[Line], fields: Fields) -> _Layout | None:
    """The header is the last line before the numbers that names two fields."""
    found = None
    for index, line in enumerate(lines[:_DEEPEST_HEADER]):
        text, comment = line.text, _is_comment(line)
        delimiter = cells.delimiter_of(text)
        header = cells.split_header(text.lstrip("# ") if comment else text, delimiter)
        numeric = any(math.isfinite(cells.number(cell, delimiter)) for cell in header)
        if sum(cells.heading(cell, fields) is not None for cell in header) >= 2:
            # NumPy writes its header as a comment, but a comment never displaces a plain one.
            if not (comment and found and not _is_comment(lines[found[0]])):
                found = index, header, delimiter
        elif found and numeric and not comment:
            break
    if found is None:
        return None
    index, header, delimiter = found
    rows = [
        (x.place, cells.split(x.text, delimiter)) for x in lines[index + 1 :] if not _is_comment(x)
    ]
    return _Layout(lines[index].place, header, rows, delimiter)


def _is_comment(line: Line) -> bool:
    return line.text.lstrip(' "').startswith("#")


def _columns(layout: _Layout, fields: Fields) -> tuple[dict[str, NDArray[np.float64]], list[str]]:
    header, rows, delimiter = layout.header, layout.rows, layout.delimiter
    second = []
    below = [cell for cell in rows[0][1] if cell not in ("", "1")] if rows else []
    if below and all(math.isnan(cells.number(cell, delimiter)) for cell in below):
        (place, second), rows = rows[0], rows[1:]
        if delimiter is None and len(second) != len(header):
            raise ValueError(f"{place}: give a unit for every column, with - for none")
    scales = _scales(layout.place, header, second, fields)
    if not rows:
        raise ValueError(f"{layout.place}: no rows under the header; add the data")
    columns = {name: np.empty(len(rows)) for name in scales}
    for row, (place, written) in enumerate(rows):
        if any(written[len(header) :]):
            raise ValueError(f"{place}: more cells than headings; check the commas")
        if delimiter is None and len(written) < len(header):
            raise ValueError(f"{place}: fewer cells than headings; give a number under each")
        for name, (index, scale) in scales.items():
            cell = written[index] if index < len(written) else ""
            columns[name][row] = value = cells.number(cell, delimiter) * scale
            if not math.isfinite(value):
                raise ValueError(f"{place}: {name} is {cell[:40]!r}; give a number")
    used = [(place, written[index]) for place, written in rows for index, _ in scales.values()]
    if cell := cells.doubtful_mark([cell for _, cell in used], delimiter):
        place = next(place for place, other in used if other == cell)
        raise ValueError(f"{place}: {cell!r} may be thousands; remove the mark, or add a last 0")
    return columns, [place for place, _ in rows]


def _scales(
    place: str, header: list[str], second: list[str], fields: Fields
) -> dict[str, tuple[int, float]]:
    """Each known field's column and its factor to SI, from the heading or the row below."""
    scales = {}
    for index, cell in enumerate(header):
        if (match := cells.heading(cell, fields)) is None:
            continue
        name, unit = match
        if name in scales:
            raise ValueError(f"{place}: two columns give {name}; keep one")
        given = [u for u in (unit, *second[index : index + 1]) if u not in cells.NO_UNIT] or [""]
        try:
            factors = {cells.scale(cell, u, fields[name].units) for u in given}
        except ValueError as error:
            raise ValueError(f"{place}: {error}") from error
        if len(factors) > 1:
            raise ValueError(f"{place}: {cell!r} has the unit {given[1]!r} below it; keep one")
        scales[name] = index, factors.pop()
    return scales
