"""Reading damping derivatives from the columns of an aerodynamic table."""

import warnings
from pathlib import Path

import numpy as np

from jaxentry.inputs.schema import array
from jaxentry.subsystems.attitude.body import DampingTable
from jaxentry.tables.grid import on_grid
from jaxentry.tables.opening import open_table
from jaxentry.vehicle.readers import DAMPING, FIELDS


def read_damping(source: str | Path) -> dict[str, DampingTable]:
    """A table for each axis whose derivative the file has."""
    # The file has been read for its static coefficients, which gave its warnings.
    with (
        warnings.catch_warnings(action="ignore"),
        open_table(source, FIELDS) as table,
    ):
        axes = zip(("roll", "pitch", "yaw"), DAMPING, strict=True)
        columns = {axis: table[name] for axis, name in axes if name in table}
        if not columns:
            return {}
        grid = {x: table[x] if x in table else np.zeros(len(table.rows)) for x in ("mach", "alpha")}
        (mach, alpha), rows = on_grid(table, grid, list(columns.values()))
    return {axis: DampingTable(*map(array, (mach, alpha, x[rows]))) for axis, x in columns.items()}
