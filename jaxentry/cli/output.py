"""Print tables for people and JSON for programs."""

import json
import math
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from jaxentry.formatting import display
from jaxentry.formatting.text import Table, number, quantity_row

if TYPE_CHECKING:
    import numpy as np

    from jaxentry.scenario.scenario import Scenario

Outputs = dict[str, tuple["np.ndarray", dict[str, str]]]

_GAP = 3  # Characters between two columns.
_WRAPPED_WIDTH = 24  # In a narrow terminal, a column of text may be wrapped to this width.


def print_json(document: object) -> None:
    print(json.dumps(_strict(document), indent=2, allow_nan=False))


def warn(warnings: Iterable[str]) -> None:
    sys.stdout.flush()
    for warning in warnings:
        print("warning:", warning, file=sys.stderr)


def _strict(value: object) -> object:
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_table(
    title: str, headings: Sequence[str], rows: Iterable[Sequence[Any]], numeric: Sequence[int] = ()
) -> None:
    """Text cells go to the left. Numbers, and the text of `numeric` columns, go to the right.

    A table that is too wide for the terminal is printed in parts, so that no number is broken.
    """
    from rich import box
    from rich.console import Console
    from rich.table import Table as RichTable

    rows = list(rows)
    console = Console(markup=False, highlight=False)
    if not console.is_terminal:
        console.width = 200  # A pipe has no width to wrap at.
    is_text = [isinstance(x, str) and place not in numeric for place, x in enumerate(rows[0])]
    columns = [
        [heading, *(cell if isinstance(cell, str) else number(cell) for cell in cells)]
        for heading, *cells in zip(headings, *rows, strict=True)
    ]
    console.print(title, style="bold")
    for part in _parts(columns, is_text, console.width):
        table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for place in part:
            if is_text[place]:
                table.add_column(columns[place][0], overflow="fold")
            else:
                width = _numbers_width(columns[place])
                table.add_column(columns[place][0], justify="right", min_width=width)
        for cells in zip(*(columns[place][1:] for place in part), strict=True):
            table.add_row(*cells)
        console.print(table)
        console.print()


def _numbers_width(column: list[str]) -> int:
    """The narrowest that a column can be, if only its heading is wrapped."""
    return max(map(len, [*column[0].split(), *column[1:]]))


def _parts(columns: list[list[str]], is_text: list[bool], width: int) -> list[list[int]]:
    """The columns of each part of a table. Every part has all the columns of text."""
    labels = [place for place, text in enumerate(is_text) if text]
    widths = [
        _GAP + (min(max(map(len, column)), _WRAPPED_WIDTH) if text else _numbers_width(column))
        for column, text in zip(columns, is_text, strict=True)
    ]
    parts: list[list[int]] = [[]]
    for place in (place for place, text in enumerate(is_text) if not text):
        if parts[-1] and sum(widths[x] for x in (*labels, *parts[-1], place)) - _GAP > width:
            parts.append([])
        parts[-1].append(place)
    return [sorted(labels + part) for part in parts]


def flat_outputs(outputs: Outputs) -> dict[str, Any]:
    """Scalar outputs under their JSON keys."""
    from jaxentry.formatting.labels import flat_name

    return {flat_name(name, labels["units"]): x.item() for name, (x, labels) in outputs.items()}


def burn_json(scenario: "Scenario") -> dict[str, Any]:
    """The deorbit burn's keys, if there is one."""
    from jaxentry.scenario.overview import burn_gives, burn_outputs

    deorbit = scenario.deorbit
    if deorbit is None:
        return {}
    gives_entry = burn_gives(scenario.entry, deorbit)
    return flat_outputs(burn_outputs(deorbit)) | {"burn_gives_entry": gives_entry}


def burn_table(scenario: "Scenario", units: str = "si") -> Table | None:
    from jaxentry.formatting.labels import labelled
    from jaxentry.scenario.overview import NOT_THE_BURNS, burn_gives, burn_outputs

    deorbit = scenario.deorbit
    if deorbit is None:
        return None
    outputs = burn_outputs(deorbit).items()
    rows = [quantity_row(display.title(k), k, x, own["units"], units) for k, (x, own) in outputs]
    for name, si_units in (("speed", "m/s"), ("flight_path_angle", "rad")):
        value, own = labelled(getattr(scenario.entry, name), si_units)
        title = f"Entry {display.title(name).lower()} (planet-relative)"
        rows.append(quantity_row(title, name, value, own["units"], units))
    return Table("Deorbit", rows, [] if burn_gives(scenario.entry, deorbit) else [NOT_THE_BURNS])


def print_burn(scenario: "Scenario", units: str) -> None:
    table = burn_table(scenario, units)
    if table:
        print_table(table.title, ("Quantity", "Value", "Unit"), table.rows, numeric=(1,))
        warn(table.warnings)


def print_outputs(title: str, outputs: Outputs, units: str) -> None:
    rows = []
    for name, (value, labels) in outputs.items():
        unit = display.unit(name, labels["units"], units)
        quantity = display.title(name, labels.get("frame"))
        rows.append((quantity, value.item() / unit.size, unit.label))
    print_table(title, ("Quantity", "Value", "Unit"), rows)
