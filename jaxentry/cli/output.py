"""Print tables for people and JSON for programs."""

import json
import math
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from jaxentry.formatting import display
from jaxentry.formatting.text import Table, number, quantity_row

if TYPE_CHECKING:
    from jaxentry.scenario.scenario import Scenario

Outputs = dict[str, tuple[Any, dict[str, str]]]


def print_json(document: Any) -> None:
    print(json.dumps(_strict(document), indent=2, allow_nan=False))


def warn(warnings: Iterable[str]) -> None:
    sys.stdout.flush()
    for warning in warnings:
        print("warning:", warning, file=sys.stderr)


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_table(
    title: str, headings: Sequence[str], rows: Iterable[Sequence[Any]], numeric: Sequence[int] = ()
) -> None:
    """Text cells go to the left. Numbers, and the text of `numeric` columns, go to the right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table as RichTable

    rows = list(rows)
    console = Console(markup=False, highlight=False)
    if not console.is_terminal:
        console.width = 200  # A pipe has no width to wrap at.
    table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column, (heading, first) in enumerate(zip(headings, rows[0], strict=True)):
        is_text = isinstance(first, str) and column not in numeric
        table.add_column(heading, justify="left" if is_text else "right", overflow="fold")
    for row in rows:
        table.add_row(*(cell if isinstance(cell, str) else number(cell) for cell in row))
    console.print(title, style="bold")
    console.print(table)
    console.print()


def flat_outputs(outputs: Outputs) -> dict[str, Any]:
    """Scalar outputs under their JSON keys."""
    from jaxentry.formatting.labels import flat_name

    return {flat_name(name, labels["units"]): x.item() for name, (x, labels) in outputs.items()}


def burn_json(scenario: "Scenario") -> dict[str, Any]:
    """The deorbit burn's keys, if there is one."""
    from jaxentry.scenario.overview import burn_gives, burn_outputs

    if (deorbit := scenario.deorbit) is None:
        return {}
    gives_entry = burn_gives(scenario.entry, deorbit)
    return flat_outputs(burn_outputs(deorbit)) | {"burn_gives_entry": gives_entry}


def burn_table(scenario: "Scenario", units: str = "si") -> Table | None:
    from jaxentry.scenario.overview import NOT_THE_BURNS, burn_gives, burn_outputs

    if (deorbit := scenario.deorbit) is None:
        return None
    outputs = burn_outputs(deorbit).items()
    rows = [quantity_row(display.title(k), k, x, own["units"], units) for k, (x, own) in outputs]
    return Table("Deorbit", rows, [] if burn_gives(scenario.entry, deorbit) else [NOT_THE_BURNS])


def print_burn(scenario: "Scenario", units: str) -> None:
    if table := burn_table(scenario, units):
        print_table(table.title, ("Quantity", "Value", "Unit"), table.rows, numeric=(1,))
        warn(table.warnings)


def print_outputs(title: str, outputs: Outputs, units: str) -> None:
    rows = []
    for name, (value, labels) in outputs.items():
        unit = display.unit(name, labels["units"], units)
        rows.append(
            (display.title(name, labels.get("frame")), value.item() / unit.size, unit.label)
        )
    print_table(title, ("Quantity", "Value", "Unit"), rows)
