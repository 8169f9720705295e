"""Columns headed 1, 2, 3, which a numbered list above them names, as in ModelWeb's MSIS output."""

import re
from pathlib import Path

from jaxentry.tables.formats.lines import MAX_HEADER_LINES, Line

_ENTRY = re.compile(r"\s*(\d{1,3})[.:)]?\s+([^\W\d].*)")


def rewrite(path: Path, lines: list[Line], quantity: str) -> list[Line] | None:
    names: dict[str, str] = {}
    for index, line in enumerate(lines[:MAX_HEADER_LINES]):
        entry = _ENTRY.fullmatch(line.text)
        if entry:
            names = (names if entry[1] != "1" else {}) | {entry[1]: " ".join(entry[2].split())}
        elif len(names) > 1 and line.text.split() == list(names):
            rows = (row for row in lines[index + 1 :] if not row.text.lstrip().startswith("<"))
            return [
                Line(line.place, "\t".join(names.values())),
                *(Line(row.place, "\t".join(row.text.split())) for row in rows),
            ]
    return None
