"""Numbers and small tables, as people read them."""

import html
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, SupportsFloat

from jaxentry.formatting import display

Row = tuple[str, str, str]

_ROUNDING = 1e-6  # In display units. An output or a spread below this is only numerical error.


def number(value: float | None) -> str:
    """Five significant digits, with no exponent for a large value, and a dash for none."""
    if value is None or not math.isfinite(value):
        return "–"
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.5g}"


def numbers_to_sigma(values: Sequence[float], standard_deviation: float) -> list[str]:
    """Statistics of one output, all rounded to the second digit of its standard deviation."""
    scale = max((abs(x) for x in values if math.isfinite(x)), default=0)
    if not standard_deviation > _ROUNDING * max(scale, 1):
        return [number(_without_rounding(x)) for x in values]
    decimals = max(1 - math.floor(math.log10(standard_deviation)), 0)
    return [f"{x:z,.{decimals}f}" if math.isfinite(x) else "–" for x in values]


def output_row(name: str, value: SupportsFloat, units: str, system: str = "si") -> Row:
    """One output of a flight. Coordinates keep four decimals, which is about 10 m on the Earth."""
    unit = display.unit(name, units, system)
    shown = _without_rounding(float(value) / unit.size)
    is_coordinate = name.endswith(("latitude", "longitude"))
    return display.title(name), f"{shown:z.4f}" if is_coordinate else number(shown), unit.label


def _without_rounding(value: float) -> float:
    return 0.0 if abs(value) < _ROUNDING else value


def quantity_row(
    title: str, name: str, value: SupportsFloat, units: str, system: str = "si"
) -> Row:
    # `display` takes an area for a footprint's.
    unit = display.Unit("m²", 1) if units == "m^2" else display.unit(name, units, system)
    return title, number(float(value) / unit.size), unit.label


class Table(NamedTuple):
    """Each row is a name, a value and a unit. All of it is plain text."""

    title: str
    rows: Sequence[Row]
    warnings: Sequence[str] = ()

    def html(self) -> str:
        cell = '<td style="text-align: {}">{}</td>'.format
        rows = (
            "".join(map(cell, ("left", "right", "left"), map(html.escape, row)))
            for row in self.rows
        )
        return (
            f"<p><b>{html.escape(self.title)}</b></p>"
            f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"
            + "".join(f"<p><b>Warning:</b> {html.escape(text)}</p>" for text in self.warnings)
        )

    def text(self) -> str:
        names, values = (max(len(row[i]) for row in self.rows) for i in (0, 1))
        rows = (f"  {name:{names}}  {x:>{values}} {unit}".rstrip() for name, x, unit in self.rows)
        return "\n".join([self.title, *rows, *(f"Warning: {text}" for text in self.warnings)])


class ShownAsTable:
    """A notebook or `print` shows it as its `_table`, unless that is None, as a batch's is.

    List it first among the bases, as IPython looks no further than the first with a `__repr__`.
    """

    def _table(self) -> Table | None:
        raise NotImplementedError

    def _repr_html_(self) -> str | None:
        table = self._table()
        return table and table.html()

    def __str__(self) -> str:
        table = self._table()
        return table.text() if table else repr(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))
