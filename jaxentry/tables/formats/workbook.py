"""Excel workbooks. Each worksheet is read as lines of text, the first of which is its name."""

import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from jaxentry.inputs.errors import InputError
from jaxentry.inputs.text import MAX_FILE_SIZE, read_bytes
from jaxentry.tables.formats.lines import Line, check_rows

UNCALCULATED = "#UNCALCULATED!"
_MAX_CELLS = 10_000_000


def read(path: Path) -> list[list[Line]] | None:
    raw = read_bytes(path)
    if not raw.startswith(b"PK\x03\x04"):
        if path.suffix.lower() == ".xls":
            raise InputError(f"{path}: an old Excel file; save it as .xlsx or CSV")
        return None
    import openpyxl

    content = io.BytesIO(raw)
    try:
        if sum(part.file_size for part in zipfile.ZipFile(content).infolist()) > MAX_FILE_SIZE:
            raise InputError(f"{path}: unpacks to more than {MAX_FILE_SIZE // 10**6} MB; use CSV")
        with warnings.catch_warnings(action="ignore"):  # openpyxl warns about cell styles.
            values, formulas = (
                openpyxl.load_workbook(content, read_only=True, data_only=only).worksheets
                for only in (True, False)
            )
            return [_lines(path, *pair) for pair in zip(values, formulas, strict=True)]
    except InputError:
        raise
    except Exception as error:  # A damaged workbook raises many kinds of exception.
        raise InputError(
            f"{path}: cannot read it as a workbook; save it as .xlsx or CSV"
        ) from error


def _lines(path: Path, values: Any, formulas: Any) -> list[Line]:
    lines, count = [Line(f"sheet {values.title!r}", values.title)], 0
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # Some writers state a wrong size.
    for number, (row, sources) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        check_rows(path, number)
        count += len(row)
        if count > _MAX_CELLS:
            raise InputError(f"{path}: spans more than {_MAX_CELLS:,} cells; use CSV")
        text = "\t".join(map(_shown, row, sources))
        lines.append(Line(f"sheet {values.title!r}, row {number}", text))
    return lines


def _shown(cell: Any, source: Any) -> str:
    """A cell's text, with a percentage as the sheet shows it."""
    if cell.value is None:
        never_calculated = source.data_type == "f" and cell.data_type == "n"
        return UNCALCULATED if never_calculated else ""
    if cell.data_type == "n" and "%" in cell.number_format:
        # A quoted or escaped percent sign is only a label, and does not scale the number.
        scaled = "%" in re.sub(r'"[^"]*"|[\\_].', "", cell.number_format)
        return f"{cell.value * (100 if scaled else 1):.15g}%"
    text = " ".join(str(cell.value).split())
    return text.replace('"', "'")
