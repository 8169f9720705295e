"""Table formats. Each module's `read` returns a file's sheets, or None for another format."""

import re
from pathlib import Path

from jaxentry.tables.formats import (
    fixed_width,
    legend,
    plain,
    soundings,
    tecplot,
    tudat,
    workbook,
)
from jaxentry.tables.formats.lines import Line

FORMATS = (workbook, plain)
# Each module's `rewrite` turns one program's output into a header and rows, or returns None.
DIALECTS = (tecplot, tudat, legend, soundings, fixed_width)

# Maps the full-width characters of East Asian text to ASCII.
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_DECORATION = re.compile(r"\x1b\[[\d;]{0,20}m|^```\w*$")  # Colour codes, and Markdown's fences.


def read_sheets(path: Path, quantity: str = "") -> list[list[Line]]:
    """The non-empty lines of each sheet. `quantity` names the values of a grid with no headings."""
    attempts = (kind.read(path) for kind in FORMATS)
    found = next(sheets for sheets in attempts if sheets is not None)
    sheets = [[x for x in map(_plain, sheet) if x.text.strip(' \t,;"\xa0\f')] for sheet in found]
    if len(sheets) != 1:
        return sheets
    rewritten = (kind.rewrite(path, sheets[0], quantity) for kind in DIALECTS)
    return [next(filter(None, rewritten), sheets[0])]


def _plain(line: Line) -> Line:
    text = line.text
    if text.isascii() and "\x1b" not in text and "```" not in text:
        return line
    return Line(line.place, _DECORATION.sub("", text).translate(_FULL_WIDTH))
