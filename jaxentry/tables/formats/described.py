"""Tables whose columns are named in the lines above, as in "Column 2 is Density (kg/m3)".

The Mars Climate Database writes one such block for each quantity. Those blocks are joined into one
table.
"""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from jaxentry.inputs.errors import InputError
from jaxentry.tables import cells
from jaxentry.tables.formats.lines import MAX_HEADER_LINES, Line, Row

_BY_WORD = r'[\s#!%/;*"]*+col(?:umn)?\.? ?#?(\d{1,3})(?: is | ?[:=)\-–] ?|\s)'
_BY_NUMBER = r"\s*+[#!%/;*]++\s*+[(\[]?(\d{1,3}) ?[:=.)\]] "  # As "# 2: x"; comments only.
_ENTRY = re.compile(rf"(?:{_BY_WORD}|{_BY_NUMBER})\s*+([^\W\d].*)", re.IGNORECASE)
_NEXT_ENTRY = re.compile(r"[,;]\s*(?=col(?:umn)?\.? ?\d)", re.IGNORECASE)
_REMARK = re.compile(r"\((?:=[^()]*|[^()]*datum[^()]*)\)")  # As in "height (m) (MOLA zero datum)".
_MAX_LINE_LENGTH = 500


class Block(NamedTuple):
    names: dict[int, str]  # By the column's number, from 1.
    lines: list[Line]


def with_header(path: Path, lines: list[Line], known: Callable[[str], bool]) -> list[Line] | None:
    """The lines as a header and rows, or None. A list with no `known` name is taken as notes."""
    if not any(_entries(line.text) for line in lines[:MAX_HEADER_LINES]):
        return None
    blocks: list[Block] = []
    names: dict[int, str] = {}
    for line in lines:
        entries = _entries(line.text)
        if entries:
            if 1 in entries and 1 in names and not any(map(known, names.values())):
                names = {}
            names = entries | names  # Notes after the names may be numbered too.
        elif not cells.is_comment(line.text) and not cells.is_rule(line.text):
            if len(names) > 1 and any(map(known, names.values())):
                blocks.append(Block(names, []))
            names = {}
            if blocks:
                blocks[-1].lines.append(line)
    if not blocks or not cells.count_numbers(_cells(blocks[0].lines[0])[:1]):
        return None
    return _as_lines(path, [_table(path, *block) for block in blocks])


def _entries(text: str) -> dict[int, str]:
    parts = _NEXT_ENTRY.split(" ".join(text.split())) if len(text) < _MAX_LINE_LENGTH else []
    found = filter(None, map(_ENTRY.fullmatch, parts))
    return {
        int(x[1] or x[2]): " ".join(_REMARK.sub("", x[3]).split()).rstrip('.,;"') for x in found
    }


def _cells(line: Line) -> list[str]:
    text = line.text
    has_decimal_commas = "." not in text and len(text.replace(", ", ",").split()) > 1
    delimiter = cells.delimiter_of(text.replace(",", "") if has_decimal_commas else text)
    return cells.trimmed(cells.split(text, delimiter))


def _table(path: Path, names: dict[int, str], lines: list[Line]) -> list[Row]:
    """The headings and then each row, with its place."""
    rows = [Row(line.place, _cells(line)) for line in lines]
    width = len(rows[0].cells)
    if min(names) < 1 or max(names) > width:
        raise InputError(
            f"{path}, {lines[0].place}: it has {width} columns, but the lines above name "
            f"columns {min(names)} to {max(names)}; check them, and count from 1"
        )
    return [Row(lines[0].place, [names.get(i + 1, "") for i in range(width)]), *rows]


def _as_lines(path: Path, tables: list[list[Row]]) -> list[Line]:
    first, *others = tables
    for other in others:
        if [row[:1] for _, row in other] != [row[:1] for _, row in first]:
            raise InputError(
                f"{path}, {other[0].place}: this block's first column is not the first block's; "
                "keep the blocks of one profile"
            )
    lines, is_underground = [], True
    for number, ((place, row), *more) in enumerate(zip(*tables, strict=True)):
        row = row + [cell for _, other in more for cell in other[1:]]
        # The Mars Climate Database gives NaN at heights that lie below the ground.
        is_underground &= not number or all(cell.lower() == "nan" for cell in row[1:])
        mark = "# " if number and is_underground else ""
        lines.append(Line(place, mark + "|".join(cell.replace("|", "/") for cell in row)))
    return lines
