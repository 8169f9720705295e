"""Excel workbooks. A worksheet's name is its first line."""

import io
import warnings
import zipfile
from pathlib import Path

from jaxentry.inputs.errors import InputError
from jaxentry.inputs.formats.lines import Line, check_rows
from jaxentry.inputs.text import LARGEST_FILE, read_bytes


def read(path: Path) -> list[list[Line]] | None:
    if not read_bytes(path).startswith(b"PK\x03\x04"):
        if path.suffix.lower() == ".xls":
            raise InputError(f"{path}: an old Excel file; save it as .xlsx or CSV")
        return None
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
                    check_rows(path, number)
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
