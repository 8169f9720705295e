"""What every table format is read into: sheets of numbered lines."""

from pathlib import Path
from typing import NamedTuple

from jaxentry.inputs.errors import InputError

MAX_ROWS = 1_000_000
MAX_HEADER_LINES = 1000  # A header is sought only in this many lines at the top of a file.


class Line(NamedTuple):
    place: str  # As "line 4".
    text: str


class Row(NamedTuple):
    place: str
    cells: list[str]


def check_rows(path: Path, count: int) -> None:
    if count > MAX_ROWS:
        raise InputError(f"{path}: more than the limit of {MAX_ROWS:,} rows; thin the table")
