"""The columns that several tables share, and rows as points of a grid."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from jaxentry.inputs.cells import Field, Fields
from jaxentry.inputs.table import Table, read_table

Values = NDArray[np.float64]

# The implied units are those of Earth-GRAM's output.
MACH = Field("1", ("mach", "machnumber", "machno", "minf"))
ALPHA = Field("rad", ("alpha", "aoa", "α", "angleofattack"))
ALTITUDE = Field("m", ("altitude", "height", "alt", "h"), (("hgtkm", "km"),))


def read_lists(path: Path, fields: Fields, axes: tuple[str, ...]) -> dict[str, Values]:
    """Columns in ascending order of the one of `axes` that the file has."""
    table = read_table(path, fields)
    present = tuple(axis for axis in axes if axis in table.columns)
    if len(present) != 1:
        raise table.error(f"give one column of {' or '.join(axes)}, with its unit")
    _, rows = on_grid(table, present)
    return {name: column[rows] for name, column in table.columns.items()}


def on_grid(table: Table, names: tuple[str, ...]) -> tuple[list[Values], NDArray[np.intp]]:
    """The ascending axes, and the row that holds each grid point. A missing axis has one node."""
    count = len(table.places)
    found = [np.unique(table.columns.get(n, np.zeros(count)), return_inverse=True) for n in names]
    axes = [axis for axis, _ in found]
    values = np.column_stack(list(table.columns.values()))
    first: dict[tuple[int, ...], int] = {}
    for row, point in enumerate(zip(*(places.tolist() for _, places in found), strict=True)):
        earlier = first.setdefault(point, row)
        if earlier != row and (values[row] != values[earlier]).any():
            raise table.error(f"conflicts with {table.places[earlier]}; keep one of them", row)
    shape = tuple(axis.size for axis in axes)
    rows = []
    for point in np.ndindex(shape):
        if point not in first:
            where = ", ".join(
                f"{name} {np.degrees(axis[i]) if name == 'alpha' else axis[i]:g}"
                for name, axis, i in zip(names, axes, point, strict=True)
            )
            raise table.error(f"no row for {where}; add it, so that the grid is full")
        rows.append(first[point])
    return axes, np.reshape(rows, shape)
