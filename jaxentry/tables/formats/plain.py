"""Text tables, with any delimiter."""

import re
from pathlib import Path

from jaxentry.inputs.text import read_text
from jaxentry.tables import cells
from jaxentry.tables.formats.lines import Line, check_rows

_MAX_CELL_LINES = 50  # The number of lines that a quoted cell may span.
_OPENS = re.compile(r'(?:^|[,;\t]) ?"(?:[^"]|"")*+$')


def read(path: Path) -> list[list[Line]]:
    texts = read_text(path).split("\n")
    check_rows(path, len(texts))
    lines, start = [], 0
    while start < len(texts):
        end = _end_of_record(texts, start)
        lines.append(Line(f"line {start + 1}", " ".join(texts[start:end])))
        start = end
    return [lines]


def _end_of_record(texts: list[str], start: int) -> int:
    """The index of the line after the record that begins at `start`.

    A quoted cell may hold line breaks, but a stray quote must not swallow the rows that follow.
    """
    text = texts[start]
    if text.count('"') % 2 and _OPENS.search(text[-2000:]) and not cells.is_comment(text):
        for end, more in enumerate(texts[start + 1 : start + _MAX_CELL_LINES], start + 2):
            inside = more[:2000].partition('"')[0]
            if cells.count_numbers(re.split("[,;\t]", inside)) >= 2:
                break
            if more.count('"') % 2:
                return end
    return start + 1
