"""The Markdown table that each benchmark returns."""

import sys
from typing import NamedTuple


class Table(NamedTuple):
    """Rows of text. The first `labels` columns are words, and the rest are aligned as numbers."""

    headings: tuple
    rows: list
    labels: int = 1

    def __str__(self):
        rule = ["---"] * self.labels + ["--:"] * (len(self.headings) - self.labels)
        head, *body = (_line(row) for row in (self.headings, *self.rows))
        return "\n".join([head, f"|{'|'.join(rule)}|", *body])


def _line(cells):
    return "|" + "|".join(f" {cell} " if cell != "" else " " for cell in cells) + "|"


def digits(value, count=3):
    """A number to `count` significant digits, with no exponent and a true minus sign."""
    exponent = int(f"{value:.{count - 1}e}".partition("e")[2])
    return fixed(round(value, count - 1 - exponent), max(count - 1 - exponent, 0))


def fixed(value, decimals):
    return f"{value:z,.{decimals}f}".replace("-", "−")


def span(values, write):
    """The min and the max of some values, each as `write` gives it."""
    return " to ".join(dict.fromkeys([write(min(values)), write(max(values))]))


def main(*benchmarks):
    """Print the tables of the benchmarks that the command line names, or else of them all."""
    by_name = {benchmark.__name__: benchmark for benchmark in benchmarks}
    if unknown := [name for name in sys.argv[1:] if name not in by_name]:
        sys.exit(f"unknown benchmark {unknown[0]!r}; use {', '.join(by_name)}")
    for name in sys.argv[1:] or by_name:
        print(by_name[name](), end="\n\n", flush=True)
