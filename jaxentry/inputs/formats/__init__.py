"""Table formats. Each one's `read` gives a file's sheets, or None if it is of another kind."""

from pathlib import Path

from jaxentry.inputs.formats import legend, plain, tecplot, tudat, workbook
from jaxentry.inputs.formats.lines import Line

FORMATS = (workbook, plain)
# Each one's `rewrite` turns a program's text into a header and rows, or gives None.
DIALECTS = (tecplot, tudat, legend)


def read_sheets(path: Path, quantity: str = "") -> list[list[Line]]:
    """The lines of each sheet that are not empty. `quantity` names what a bare grid holds."""
    found = next(found for kind in FORMATS if (found := kind.read(path)) is not None)
    sheets = [[line for line in sheet if line.text.strip(' \t,;"\xa0\f')] for sheet in found]
    if len(sheets) != 1:
        return sheets
    rewritten = (kind.rewrite(path, sheets[0], quantity) for kind in DIALECTS)
    return [next(filter(None, rewritten), sheets[0])]
