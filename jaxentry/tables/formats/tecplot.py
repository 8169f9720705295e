"""Tecplot's text files, packed by point."""

import math
import re
from pathlib import Path

from jaxentry.inputs.errors import InputError
from jaxentry.tables import cells
from jaxentry.tables.formats.lines import MAX_HEADER_LINES, Line

_VARIABLES = re.compile(r"\s*variables\s*=", re.IGNORECASE)
_RECORD = re.compile(r"\s*(?:zone\b|(?:dataset|var)?auxdata\b|\w+\s*=)", re.IGNORECASE)
_SIZE = re.compile(r"\b[IJK] ?= ?(\d{1,9})", re.IGNORECASE)


def rewrite(path: Path, lines: list[Line], quantity: str) -> list[Line] | None:
    top = enumerate(lines[:MAX_HEADER_LINES])
    start = next((index for index, line in top if _VARIABLES.match(line.text)), None)
    if start is None:
        return None
    end = start + 1
    while end < len(lines) and lines[end].text.lstrip(" \t,").startswith('"'):
        end += 1
    listed = " ".join(line.text for line in lines[start:end]).partition("=")[2]
    names = re.findall(r'"([^"]*)"', listed) or cells.split_header(
        listed, "," if "," in listed else None
    )
    table = [Line(lines[start].place, "\t".join(filter(None, names)))]
    sizes: list[int] = []
    rows: list[Line] = []
    zones = [(lines[start], sizes, rows)]
    for line in lines[end:]:
        if _RECORD.match(line.text):
            record = " ".join(re.sub(r'"[^"]*"', "", line.text).upper().split())
            if "BLOCK" in record:
                raise InputError(f"{path}, {line.place}: packed by block; export it as POINT")
            if record.startswith("ZONE"):
                sizes, rows = [], []
                zones.append((line, sizes, rows))
            sizes.extend(map(int, _SIZE.findall(record)))
        elif not cells.is_comment(line.text):
            rows.append(Line(line.place, "\t".join(line.text.replace(",", " ").split())))
    for zone, sizes, rows in zones:
        if sizes and math.prod(sizes[:3]) != len(rows):
            raise InputError(
                f"{path}, {zone.place}: the zone has {math.prod(sizes[:3])} points but "
                f"{len(rows)} rows; export it as POINT, with one point to a line"
            )
        table += rows
    return table
