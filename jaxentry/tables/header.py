"""Find a table's header among the title lines, and the delimiter between its cells."""

import itertools
import re
from collections.abc import Callable
from typing import NamedTuple

from jaxentry.tables import cells
from jaxentry.tables.formats.lines import MAX_HEADER_LINES, Line

# These two limits bound the time that is spent searching a large file for its header.
_MAX_COLUMNS = 5000
_MAX_TOP_LENGTH = 1_000_000  # characters
_LABELLED = re.compile(r"[^\W\d]+ [^\d:]{1,80}:")  # As "Release time (y,m,d): 2015, 06, 20".

Known = Callable[[str], bool]  # Whether a heading names a field.


class Header(NamedTuple):
    line: int  # -1 if there is none.
    cells: list[str]
    delimiter: str | None  # The delimiter of the data rows; None for white space.
    fits: bool  # Whether it is as wide as the first row.


def recognised(lines: list[Line], known: Known) -> Header | None:
    """Find the header: the last line before the data that names at least two fields.

    A line with as many cells as the first row of data is preferred. A comment can be the header,
    because NumPy writes it that way, but among lines that fit equally an uncommented one wins.
    """
    candidates: list[tuple[int, list[list[str]]]] = []
    first_row = ""
    for index, line in enumerate(_top(lines)):
        widths = [len(split) for split in candidates[-1][1]] if candidates else []
        if candidates and _is_row(line.text, widths):
            first_row = line.text
            break
        # A repeated cell counts once. Otherwise a row of units with two "C" for Celsius would be
        # taken for a header with two speeds of sound.
        splits = [s for s in _splits(line.text, known) if sum(map(known, set(s))) >= 2]
        if splits:
            candidates.append((index, splits))
    headers = [_fitted(index, lines[index].text, splits, first_row) for index, splits in candidates]
    return max(
        headers,
        key=lambda h: (h.fits, not cells.is_comment(lines[h.line].text), h.line),
        default=None,
    )


def unrecognised(lines: list[Line], known: Known) -> tuple[Header, int] | None:
    """Find a header whose names are not known, and the index of the first row of data.

    The header is the line of words above the data, provided that it has as many cells as the data.
    """
    top = _top(lines)
    rows = [line.text for line in top if _is_row(line.text, [])]
    if not rows:
        return None
    typical = rows[len(rows) // 2]
    delimiter = next(
        d for d in cells.delimiters(typical) if _mostly_numbers(cells.split(typical, d))
    )
    width = len(cells.trimmed(cells.split(typical, delimiter)))

    def is_data(text: str) -> bool:
        row = cells.trimmed(cells.split(text, delimiter))
        as_wide = len(row) == width and (delimiter or 2 * cells.count_numbers(row) >= width)
        numeric = _is_row(text, []) or (as_wide and cells.count_numbers(row))
        return bool(numeric) and not cells.is_comment(text)

    start = next(index for index, line in enumerate(top) if is_data(line.text))
    above = [i for i in range(max(start - 3, 0), start) if not cells.is_rule(top[i].text)][-2:]
    headers = [_fitted(i, top[i].text, _splits(top[i].text, known), typical) for i in above]
    # Of two lines that fit, the lower holds the units.
    while headers and not (headers[0].fits and headers[-1].fits):
        headers.pop(0)
    if len(headers) == 2 and sum(map(known, headers[1].cells)) > sum(map(known, headers[0].cells)):
        headers.pop(0)
    return (headers[0] if headers else Header(-1, [""] * width, delimiter, True)), start


def uncommented(text: str) -> str:
    return text.lstrip("#!%/ ") if cells.is_comment(text) or text.startswith("%") else text


def _top(lines: list[Line]) -> list[Line]:
    """The lines that may hold a header and the first rows."""
    top = lines[:MAX_HEADER_LINES]
    starts = itertools.accumulate((len(line.text) for line in top), initial=0)
    return [line for line, start in zip(top, starts, strict=False) if start < _MAX_TOP_LENGTH]


def _splits(text: str, known: Known) -> list[list[str]]:
    """The possible ways to split a line into headings, the most likely first."""
    text = uncommented(text)
    if len(text) > 100 * _MAX_COLUMNS:
        return []
    splits = [cells.split_header(text, delimiter) for delimiter in cells.delimiters(text)]
    words, spaced = splits[-1], re.split(r"\s{2,}|\t", text.strip())
    if len(spaced) > 1 and any(len(cells.split_header(x, None)) > 1 and known(x) for x in spaced):
        # Splitting at every space would cut a heading in two, and might fit the rows by chance.
        splits.pop()
    splits.append(spaced)
    if len(words) < 200:
        splits.append(_joined(words, known))
    return [split for split in splits if len(split) <= _MAX_COLUMNS]


def _joined(words: list[str], known: Known) -> list[str]:
    """Join the consecutive words that form one known heading, such as "Mach number"."""
    joined, start = [], 0
    while start < len(words):
        ends = range(min(start + 4, len(words)), start + 1, -1)
        runs = (e for e in ends if not any(len(w) < 2 for w in words[start + 1 : e]))
        end = next((end for end in runs if known(" ".join(words[start:end]))), start + 1)
        joined.append(" ".join(words[start:end]))
        start = end
    return joined


def _fitted(index: int, text: str, splits: list[list[str]], first_row: str) -> Header:
    own = cells.delimiter_of(text)
    for delimiter in dict.fromkeys([own, None, *cells.delimiters(first_row)]):
        row = cells.split(first_row, delimiter)
        for split in splits if cells.count_numbers(row) >= 2 else ():
            if any(len(f(split)) == len(f(row)) for f in (list, cells.trimmed, cells.filled)):
                return Header(index, split, delimiter, True)
    return Header(index, splits[0] if splits else [], own, False)


def _is_row(text: str, widths: list[int]) -> bool:
    """Whether a line is data: mostly numbers, or some in a line as wide as the header."""
    if cells.is_comment(text) or _LABELLED.match(text):
        return False
    for delimiter in cells.delimiters(text):
        row = cells.split(text, delimiter)[: _MAX_COLUMNS + 1]
        min_numbers = 1 if delimiter else 2
        if _mostly_numbers(row) or (len(row) in widths and cells.count_numbers(row) >= min_numbers):
            return True
    return False


def _mostly_numbers(row: list[str]) -> bool:
    count = cells.count_numbers(row[:_MAX_COLUMNS])
    return count >= 2 and 2 * count > len(cells.filled(row[:_MAX_COLUMNS]))
