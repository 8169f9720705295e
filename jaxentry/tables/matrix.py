"""Tables laid out as matrices: one titled block for each quantity, over two axes."""

import math
import re
from typing import NamedTuple

from jaxentry.tables import cells, headings
from jaxentry.tables.cells import Fields
from jaxentry.tables.formats.lines import Line, Row

_BETWEEN_AXES = re.compile(r"\\|/| vs\.? ", re.IGNORECASE)


class _Block(NamedTuple):
    quantity: str
    axes: tuple[str, str]  # The headings of the rows, then of the columns.
    nodes: list[str]
    delimiter: str | None


def as_long(lines: list[Line], fields: Fields) -> tuple[list[str], list[Row]] | None:
    """Convert matrices to long layout, which has one row for each grid point.

    Returns the header and the rows, each with its place in the file, or None if the lines hold no
    matrix. Raises ValueError with a message that starts with the place.
    """
    block, title, header, stray = None, None, [], None
    points: dict[tuple[float, float], tuple[str, dict[str, str]]] = {}
    for line in (line for line in lines if not cells.is_rule(line.text)):
        delimiter = cells.delimiter_of(line.text)
        first, *rest = _trimmed(cells.split_header(line.text, delimiter))
        axes = _axes(first, fields) if rest else None
        if axes:
            if not _numeric(rest, delimiter):
                raise ValueError(f"{line.place}: give a number over each of the matrix's columns")
            if title is None:
                raise ValueError(f"{line.place}: put the matrix's name, such as CL, above it")
            if block is not None and set(axes) != set(block.axes):
                raise ValueError(f"{line.place}: head each matrix's corner alike")
            block, title, stray = _Block(title, axes, rest, delimiter), None, None
            header = header or list(axes)
            header += [block.quantity] * (block.quantity not in header)
        elif not rest and not _numeric([first], delimiter):
            title = first.strip("#: ")
            stray = stray if cells.is_comment(line.text) else line
        elif block is not None and not cells.is_comment(line.text):
            if title and not (cells.count_numbers([first]) or _numeric(rest, delimiter)):
                continue  # The title continues on this line.
            if stray:
                raise ValueError(f"{stray.place}: text among a matrix's rows; start it with #")
            title = None
            for point, values in _row(line, block):
                key = (cells.number(point[header[0]]), cells.number(point[header[1]]))
                place, known = points.setdefault(key, (line.place, point))
                earlier = known.setdefault(block.quantity, values)
                if cells.number(earlier) != cells.number(values):
                    raise ValueError(f"{line.place}: conflicts with {place}; keep one of them")
    if block is None:
        return None
    if not points:
        raise ValueError(f"{lines[-1].place}: no rows in the matrix; add the data")
    return header, [Row(at, [row.get(name, "") for name in header]) for at, row in points.values()]


def _row(line: Line, block: _Block) -> list[tuple[dict[str, str], str]]:
    node, *values = row = _trimmed(cells.split(line.text, block.delimiter))
    if len(values) != len(block.nodes) or not _numeric(row, block.delimiter):
        raise ValueError(f"{line.place}: give a number in each of {len(block.nodes) + 1} columns")
    return [
        (dict(zip(block.axes, (node, other), strict=True)), value)
        for other, value in zip(block.nodes, values, strict=True)
    ]


def _axes(corner: str, fields: Fields) -> tuple[str, str] | None:
    for mark in _BETWEEN_AXES.finditer(corner[:200]):
        pair = corner[: mark.start()].strip(), corner[mark.end() :].strip()
        if all(headings.names_a_field(name, fields) for name in pair):
            return pair
    return None


def _numeric(row: list[str], delimiter: str | None) -> bool:
    return all(math.isfinite(cells.number(cell, delimiter)) for cell in row)


def _trimmed(row: list[str]) -> list[str]:
    """The row without the empty cells that a spreadsheet leaves at either end."""
    return cells.trimmed(cells.trimmed(row)[::-1])[::-1] or [""]
