"""Open a table, and report afterwards what was read from it."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jaxentry.inputs import reading
from jaxentry.inputs.source import TableFile
from jaxentry.tables import cells
from jaxentry.tables.cells import Fields
from jaxentry.tables.table import Table


@contextlib.contextmanager
def open_table(source: str | Path, fields: Fields) -> Iterator[Table]:
    """Yield a table to read. When the block ends, record what was read and issue any warnings."""
    table = Table(TableFile.of(source), fields)
    yield table
    for name, named in table.given.named.items():
        if named and name not in table.used:
            table.warnings.append(f"columns.{name} was not used, as other columns were enough")
    _warn_of_unheaded_numbers(table)
    columns = [table.written(column.position) for column in table.used.values()]
    cell = cells.doubtful_mark([x for c in columns for x in c], table.layout.delimiter)
    if cell:
        row = min(column.index(cell) for column in columns if cell in column)
        raise table.error(f"{cell!r} may be thousands; remove the mark, or add a last 0", row)
    used = [column.report for column in table.used.values()]
    passed = [table.layout.header[position] for position in table.passed_over()]
    file = table.file
    reading.record(reading.Reading(file.key, str(file), len(table.rows), used, passed, table.notes))
    for warning in table.warnings:
        warnings.warn(f"{file}: {warning}", stacklevel=3)


def _warn_of_unheaded_numbers(table: Table) -> None:
    header, headed = table.layout.header, any(table.layout.header)
    read = {column.position for column in table.used.values()} | table.ignored
    for position in (i for i, cell in enumerate(header) if not cell and i not in read and headed):
        first = [cells.number("".join(row[position : position + 1])) for _, row in table.rows[:9]]
        counts_rows = position == 0 and (np.diff(first) == 1).all()  # As pandas writes it.
        if np.isfinite(first).any() and not counts_rows:
            table.warnings.append(
                f"column {position + 1} has numbers but no heading, and was passed over; "
                f"name it under columns, or add columns.ignore = [{position + 1}]"
            )
            return
