"""Table formats. Each one's `read` gives a file's sheets, or None if it is of another kind."""

from pathlib import Path

from jaxentry.inputs.formats import plain, workbook
from jaxentry.inputs.formats.lines import Line

FORMATS = (workbook, plain)


def read_sheets(path: Path) -> list[list[Line]]:
    """The lines of each sheet that are not empty."""
    sheets = next(found for kind in FORMATS if (found := kind.read(path)) is not None)
    return [[line for line in sheet if line.text.strip(' \t,;"')] for sheet in sheets]
