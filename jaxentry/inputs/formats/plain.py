"""Text tables, with any delimiter."""

from pathlib import Path

from jaxentry.inputs.formats.lines import Line, check_rows
from jaxentry.inputs.text import read_text


def read(path: Path) -> list[list[Line]]:
    texts = read_text(path).split("\n")
    check_rows(path, len(texts))
    return [[Line(f"line {number}", text) for number, text in enumerate(texts, 1)]]
