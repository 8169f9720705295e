"""Arrange a file's lines into headings, units, and rows of cells that line up under them."""

import functools
import itertools
import re
from typing import NamedTuple

from jaxentry.inputs.errors import InputError
from jaxentry.inputs.source import UNKNOWN, Columns, TableFile
from jaxentry.tables import cells, header, headings, matrix
from jaxentry.tables.cells import Fields
from jaxentry.tables.formats import described, read_sheets
from jaxentry.tables.formats.lines import Line, Row

_REMARKS = re.compile(r"note|comment|remark|source|ref|flag|label|descr|^$", re.IGNORECASE)


class Layout(NamedTuple):
    place: str
    header: list[str]
    units: list[str]  # From the row under the header.
    rows: list[Row]
    delimiter: str | None
    notes: list[str]


def read_layout(file: TableFile, fields: Fields, columns: Columns) -> Layout:
    sheets = read_sheets(file.path, file.quantity)
    if columns.sheet is not None:
        sheets = [s for s in sheets if s and s[0].place == f"sheet {columns.sheet!r}"]
        if not sheets:
            raise InputError(f"{file}: no worksheet is named {columns.sheet!r}; check the name")
    named = {headings.plain(str(x.column)) for x in columns.named.values() if x and x.column}

    spelled = {name for f in fields.values() for name in (*f.headings, *f.weak, *dict(f.implied))}

    @functools.cache
    def known(cell: str) -> bool:
        is_named = bool(named) and headings.plain(cell) in named and not cell.isdecimal()
        may_be = headings.is_named(cell, spelled)
        return is_named or (may_be and headings.names_a_field(cell, fields))

    headers = [(sheet, header.recognised(sheet, known)) for sheet in sheets]
    found = [(sheet, top) for sheet, top in headers if top]
    if len(sheets) == 1 and not any(top.fits for _, top in found):
        found = _described(file, sheets[0], known, columns) or found
    fitting = [(sheet, top) for sheet, top in found if top.fits]
    try:
        blocks = None if fitting else matrix.as_long(list(itertools.chain(*sheets)), fields)
        if blocks:
            names, rows = blocks
            return Layout("the matrices", names, [""] * len(names), rows, None, [])
        tables = [(sheet, top, top.line + 1) for sheet, top in fitting or found]
        for sheet in () if found else sheets:
            bare = header.unrecognised(sheet, known)
            if bare:
                top, first_row = bare
                tables.append((sheet, top, top.line + 1 or first_row))
        if len(tables) == 1:
            return _laid_out(*tables[0])
    except ValueError as error:
        raise InputError(f"{file}, {error}") from error
    if tables:
        first, second = (sheet[max(start - 1, 0)].place for sheet, _, start in tables[:2])
        raise InputError(
            f"{file}: tables at {first} and {second}; keep one, "
            f"or choose a sheet from {listed([sheet[0].text for sheet, _, _ in tables])}, as in: "
            f'columns.sheet = "{UNKNOWN}"'
        )
    raise InputError(
        f"{file}: no header line; name the columns, from {', '.join(fields)}, "
        "or a matrix's axes in its corner, as mach\\alpha_deg"
    )


def _described(
    file: TableFile, sheet: list[Line], known: header.Known, columns: Columns
) -> list[tuple[list[Line], header.Header]]:
    """Read a table whose columns are named in the lines above it; empty for any other table."""
    try:
        lines = described.with_header(file.path, sheet, known)
    except InputError:
        if any(named and isinstance(named.column, int) for named in columns.named.values()):
            return []  # The scenario itself says which column is which.
        raise
    return [(lines, header.Header(0, lines[0].text.split("|"), "|", fits=True))] if lines else []


def listed(items: list[str]) -> str:
    """The first five items and a count of the rest, for a message."""
    return ", ".join(items[:5]) + f" and {len(items) - 5:,} more" * (len(items) > 5)


def _laid_out(lines: list[Line], top: header.Header, start: int) -> Layout:
    heading = lines[top.line if top.line >= 0 else start]
    names, delimiter, notes = top.cells, top.delimiter, []
    body = [line for line in lines[start:] if not cells.is_rule(line.text)]
    units = _units(body[0], names, delimiter) if body and top.line >= 0 else None
    repeats = {heading.text} if top.line >= 0 else set()
    if units is not None:
        repeats.add(body.pop(0).text)
    rows, skipped = [], []
    for line in body:
        if cells.is_comment(line.text) or line.text in repeats:
            skipped.append(line.place)
        else:
            rows.append(Row(line.place, cells.split(line.text, delimiter)))
    while len(rows) > 1 and _is_footnote(rows[-1].cells, delimiter):
        skipped.append(rows.pop().place)
    if skipped:
        notes.append(f"Passed over as comments or headings: {listed(skipped)}.")
    if not rows:
        raise ValueError(f"{heading.place}: no rows under the header; add the data")
    in_workbook = heading.place.startswith("sheet")
    if delimiter == "\t" and not in_workbook and _aligned_by_eye(names, rows):
        names, rows = cells.filled(names), [Row(place, cells.filled(row)) for place, row in rows]
        units = units and (cells.filled(units) if len(units) != len(names) else units)
    if units is not None and delimiter is None and len(units) != len(names):
        raise ValueError(f"{heading.place}: give a unit below every heading, with - for none")
    _check_widths(names, rows, delimiter, in_workbook)
    units = [headings.bare(unit) for unit in units or ()] + [""] * len(names)
    return Layout(heading.place, names, units[: len(names)], rows, delimiter, notes)


def _units(line: Line, names: list[str], delimiter: str | None) -> list[str] | None:
    """The line's cells, if they are units."""
    text = header.uncommented(line.text) if cells.is_comment(line.text) else line.text
    row = cells.split(text, delimiter)
    if delimiter is None and len(row) != len(names):
        row = re.findall(r"[(\[][^()\[\]]{0,40}[)\]]|\S+", text)
    written = [cell for cell in row if cell not in ("", "1")]
    if not written or cells.count_numbers(written) or any(map(cells.is_error, written)):
        return None
    kinds = ("m", "s", "rad", "m/s", "kg/m^3", "K")
    has_unit = any(headings.fits(cell, kind) for cell in written[:50] for kind in kinds)
    if cells.is_comment(line.text):
        short = all(len(cell) <= 12 for cell in row) and len(row) == len(names)
        return row if short and has_unit else None
    # A first row of missing values must not be taken for a row of units.
    missing = all(cell.lower() in ("n/a", "na", "nan", "none", "null") for cell in written)
    return None if missing else row


def _is_footnote(row: list[str], delimiter: str | None) -> bool:
    words = cells.filled(row)
    if not words or cells.is_error(words[0]) or not re.search(r"[^\W\d]{3}", words[0]):
        return False
    if words[0].lower() in ("nan", "inf", "null", "none"):
        return False
    return len(words) == 1 if delimiter else 2 * cells.count_numbers(words) < len(words) - 1


def _aligned_by_eye(names: list[str], rows: list[Row]) -> bool:
    """Whether repeated tabs are only padding to align the columns, and not empty cells."""
    filled = [bool(name) for name in cells.trimmed(names)]
    patterns = {tuple(map(bool, cells.trimmed(row))) for _, row in rows}
    if patterns == {tuple(filled)} or any(sum(pattern) != sum(filled) for pattern in patterns):
        return False
    if all(len(row) == len(names) for _, row in rows):
        if filled[0] and all(len(pattern) < len(filled) for pattern in patterns):
            raise ValueError(
                f"{rows[0].place}: the cells are not under the headings; check the tabs"
            )
        return False
    return True


def _check_widths(names: list[str], rows: list[Row], delimiter: str | None, padded: bool) -> None:
    """Refuse a row that does not match the header's width. Trailing remarks may be missing."""
    width = len(names)
    needed = 0 if padded else len(cells.trimmed(names))
    while delimiter and needed and _REMARKS.search(names[needed - 1]):
        if any(cells.count_numbers(row[needed - 1 : needed]) for _, row in rows):
            break
        needed -= 1
    for place, row in rows:
        if any(row[width:]) and not padded:
            advice = "check the commas" if delimiter else "put a heading over each"
            raise ValueError(f"{place}: more cells than headings; {advice}")
        if len(row) < needed:
            raise ValueError(f"{place}: fewer cells than headings; give a number under each")
