"""The pages and files in which radiosonde soundings are published.

Each becomes a plain table. If a file holds several soundings, a first column numbers them.
"""

import re
from pathlib import Path

from jaxentry.inputs.errors import InputError
from jaxentry.tables import cells
from jaxentry.tables.formats import fixed_width
from jaxentry.tables.formats.lines import MAX_HEADER_LINES, Line

NUMBER_HEADING = "Sounding"

_WYOMING_HEADER = re.compile(r"\s*PRES\s+HGHT\s+TEMP\s")
_WYOMING_END = re.compile(r"\s*<|\s*Station |.* Observations (at|for) ", re.IGNORECASE)
_SPC_HEADER = "PRES (hPa)|HGHT (m)|TEMP (°C)|DWPT (°C)|DRCT (deg)|SKNT (knot)"
_IGRA_STATION = re.compile(r"#[A-Z]{2}[A-Z0-9]{9} \d{4} \d\d \d\d \d\d ")
_IGRA_HEADER = "PRES (Pa)|HGHT (m)|TEMP (°C)|RELH (%)|DWPT (°C)|DRCT (deg)|SPED (m/s)"
# From NCEI's description of version 2: pressure, height, temperature, humidity, dew-point
# depression, direction and speed, each with its columns and its scale.
_IGRA_FIELDS = (
    (9, 15, 1), (16, 21, 1), (22, 27, 10), (28, 33, 10), (34, 39, 10), (40, 45, 1), (46, 51, 10)
)  # fmt: skip
_IGRA_MISSING = (-9999, -8888)


def rewrite(path: Path, lines: list[Line], quantity: str) -> list[Line] | None:
    top = [line.text for line in lines[:MAX_HEADER_LINES]]
    if any(text.strip() == "%RAW%" for text in top):
        return _joined(path, _spc(path, lines))
    if top and _IGRA_STATION.match(top[0]):
        return _joined(path, _igra(path, lines))
    if any(map(_WYOMING_HEADER.match, top)):
        return _wyoming(path, lines)
    return None


def _wyoming(path: Path, lines: list[Line]) -> list[Line] | None:
    """The University of Wyoming's text list, as a saved page or as copied from one."""
    tables: list[list[Line]] = []
    inside = False
    for line in lines:
        if _WYOMING_HEADER.match(line.text):
            tables.append([])
            inside = True
        inside &= not _WYOMING_END.match(line.text[:200])
        if inside and not cells.is_rule(line.text):
            tables[-1].append(line)
    delimited = []
    for names, *rest in tables:
        has_units = bool(rest) and not cells.count_numbers(rest[0].text.split())
        found = fixed_width.with_delimiters([names, *rest[:has_units]], rest[has_units:])
        if found is None and len(tables) == 1:
            return tables[0]  # The table may be complete, but not in fixed-width columns.
        delimited.append(found or [Line(x.place, "|".join(x.text.split())) for x in (names, *rest)])
    return _joined(path, delimited)


def _spc(path: Path, lines: list[Line]) -> list[list[Line]]:
    """The text of NOAA's Storm Prediction Center and of SHARPpy, which names no units."""
    tables: list[list[Line]] = []
    inside = False
    for line in lines:
        if line.text.strip() in ("%RAW%", "%END%"):
            inside = line.text.strip() == "%RAW%"
            if inside:
                tables.append([Line(line.place, _SPC_HEADER)])
        elif inside:
            tables[-1].append(Line(line.place, line.text.replace(",", "|")))
    if inside:
        raise InputError(f"{path}: no %END% closes its sounding; save the whole file")
    return tables


def _igra(path: Path, lines: list[Line]) -> list[list[Line]]:
    """NOAA's Integrated Global Radiosonde Archive.

    The levels are sorted by height, because those that give only wind may come in any order.
    """
    tables: list[list[tuple[float, Line]]] = []
    for line in lines:
        if _IGRA_STATION.match(line.text):
            tables.append([(-float("inf"), Line(line.place, _IGRA_HEADER))])
            continue
        try:
            if len(line.text) < _IGRA_FIELDS[-1][1]:
                raise ValueError
            given = [(int(line.text[start:end]), scale) for start, end, scale in _IGRA_FIELDS]
        except ValueError:
            raise InputError(f"{path}, {line.place}: not a level of IGRA 2; check it") from None
        row = [None if value in _IGRA_MISSING else value / scale for value, scale in given]
        height, temperature, depression = row[1], row[2], row[4]
        row[4] = None if temperature is None or depression is None else temperature - depression
        text = "|".join("" if value is None else f"{value:g}" for value in row)
        tables[-1].append((float("inf") if height is None else height, Line(line.place, text)))
    return [[line for _, line in sorted(table, key=lambda row: row[0])] for table in tables]


def _joined(path: Path, tables: list[list[Line]]) -> list[Line]:
    if len(tables) == 1:
        return tables[0]
    header = tables[0][0]
    joined = [Line(header.place, f"{NUMBER_HEADING}|{header.text}")]
    for number, (names, *rows) in enumerate(tables, 1):
        if names.text != header.text:
            raise InputError(f"{path}, {names.place}: a sounding with other columns; keep one")
        for row in rows:
            is_units = not cells.count_numbers(row.text.split("|"))
            joined.append(Line(row.place, f"{'-' if is_units else number}|{row.text}"))
    return joined
