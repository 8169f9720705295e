"""Columns of a fixed width, in which a blank field is a missing value."""

import re
from collections.abc import Callable
from pathlib import Path

from jaxentry.tables import cells
from jaxentry.tables.formats.lines import MAX_HEADER_LINES, Line

_CELL = re.compile(r"\S+")
_HEADING = re.compile(r"\S+(?: [(\[][^()\[\]]{1,40}[)\]])?")
_SPACED_HEADING = re.compile(r"\S+(?: \S+)*")
_HEADINGS = _HEADING, _SPACED_HEADING
_MAX_LINE_LENGTH = 2000
_MIN_COLUMNS = 3  # With fewer columns, a row that has a blank field holds no usable data.


def rewrite(path: Path, lines: list[Line], quantity: str) -> list[Line] | None:
    """Add delimiters to a table with blank fields. Any other table can be split at its spaces."""
    start = next((i for i, line in enumerate(lines[:MAX_HEADER_LINES]) if is_row(line.text)), 0)
    above = [line for line in lines[max(start - 4, 0) : start] if not cells.is_rule(line.text)]
    widths = {len(line.text.split()) for line in lines[start:] if not cells.is_comment(line.text)}
    if not above or min(widths) >= max(len(_HEADING.findall(x.text)) for x in above[-2:]):
        return None
    # A title could line up with the columns by chance, so a single line counts as the header only
    # if the fullest row has a value for each of its headings.
    counts = {len(pattern.findall(above[-1].text.lstrip("#!% "))) for pattern in _HEADINGS}
    headers = [above[-2:]] * (len(above) > 1) + [above[-1:]] * (max(widths) in counts)
    found = next(filter(None, (with_delimiters(top, lines[start:]) for top in headers)), None)
    has_blanks = found and any("" in row.text.split("|") for row in found[1:] if "|" in row.text)
    return found if has_blanks else None


def is_row(text: str) -> bool:
    words = text[:_MAX_LINE_LENGTH].split()
    return len(words) > 1 and cells.count_numbers(words) == len(words)


def with_delimiters(header: list[Line], body: list[Line]) -> list[Line] | None:
    """The headings, any units and the rows, with bars between cells; or None if they do not align.

    A cell belongs to a column only if it shares an edge with it, so that a row that has merely
    lost a cell is not read as one with a blank.
    """
    names = _without_comment_mark(header[0].text)
    if len(names) > _MAX_LINE_LENGTH or "|" in names or "\t" in names:
        return None
    for heading in _HEADINGS:
        found = list(heading.finditer(names))
        if len(found) < _MIN_COLUMNS:
            continue
        for side in (re.Match.end, re.Match.start):
            edges = [side(match) for match in found]
            rows = _rows([*header[1:], *body], edges, side)
            if rows:
                return [Line(header[0].place, "|".join(match[0] for match in found)), *rows]
    return None


def _rows(
    lines: list[Line], edges: list[int], side: Callable[[re.Match], int]
) -> list[Line] | None:
    # Allow one character of misalignment: a heading may be offset from its numbers, and a minus
    # sign may stick out at the left edge.
    columns = {edge + shift: i for shift in (-1, 1, 0) for i, edge in enumerate(edges)}
    rows = []
    for number, line in enumerate(lines):
        if cells.is_rule(line.text) or (number and cells.is_comment(line.text)):
            rows.append(line)
            continue
        text, row = _without_comment_mark(line.text), [""] * len(edges)
        words = list(_CELL.finditer(text))
        if len(words) == len(edges) and not cells.count_numbers([word[0] for word in words]):
            row = [word[0] for word in words]  # Units need not align, if every column has one.
        elif number and not cells.count_numbers([word[0] for word in words[:1]]):
            row = [text.strip()]  # A footnote, or a row that will be refused.
        else:
            for word in words:
                column = columns.get(side(word))
                if column is None or row[column]:
                    return None
                row[column] = word[0]
        rows.append(Line(line.place, "|".join(row)))
    return rows


def _without_comment_mark(text: str) -> str:
    """The text with its comment mark replaced by spaces, so that the columns stay aligned."""
    return re.sub(r"^\s*[#!%]+", lambda mark: " " * len(mark[0]), text)
