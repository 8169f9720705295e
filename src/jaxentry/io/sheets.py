"""A text file or a workbook, as numbered lines."""

import io
import warnings
import zipfile
from pathlib import Path
from typing import NamedTuple

from jaxentry.io.errors import InputError
from jaxentry.io.text import LARGEST_FILE, read_bytes, read_text

MOST_ROWS = 1_000_000


class Line(NamedTuple):
    place: str  # As "line 4".
    text: str


def read_sheets(path: Path) -> list[list[Line]]:
    """The lines of each sheet that are not empty. A worksheet's name is its first line."""
    if read_bytes(path).startswith(b"PK\x03\x04"):
        sheets = _workbook(path)
    elif path.suffix.lower() == ".xls":
        raise InputError(f"{path}: an old Excel file; save it as .xlsx or CSV")
    else:
        texts = read_text(path).split("\n")
        _check_rows(path, len(texts))
        sheets = [[Line(f"line {number}", text) for number, text in enumerate(texts, 1)]]
    return [[line for line in sheet if line.text.strip(' \t,;"')] for sheet in sheets]


def _check_rows(path: Path, count: int) -> None:
    if count > MOST_ROWS:
        raise InputError(f"{path}: more than the limit of {MOST_ROWS:,} rows; thin the table")


def _workbook(path: Path) -> list[list[Line]]:
    import openpyxl

    content, sheets = io.BytesIO(read_bytes(path)), []
    try:
        if sum(part.file_size for part in zipfile.ZipFile(content).infolist()) > LARGEST_FILE:
            raise InputError(f"{path}: unpacks to more than {LARGEST_FILE // 10**6} MB; use CSV")
        with warnings.catch_warnings(action="ignore"):  # They are about styles.
            for sheet in openpyxl.load_workbook(content, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # pyright: ignore - some writers state a wrong size
                lines = [Line(f"sheet {sheet.title!r}", sheet.title)]
                for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
                    _check_rows(path, number)
                    cells = ("" if cell is None else " ".join(str(cell).split()) for cell in row)
                    lines.append(Line(f"sheet {sheet.title!r}, row {number}", "\t".join(cells)))
                sheets.append(lines)
    except InputError:
        raise
    except Exception as error:  # A damaged workbook raises many kinds.
        raise InputError(
            f"{path}: cannot read it as a workbook; save it as .xlsx or CSV"
        ) from error
    return sheets
