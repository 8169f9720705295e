"""A table's rows as the points of a grid, or of a profile."""

import json
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from jaxentry.inputs.errors import InputError
from jaxentry.inputs.source import UNKNOWN
from jaxentry.tables import cells
from jaxentry.tables.layout import listed
from jaxentry.tables.table import Table, Values

Rows = NDArray[np.intp]


def on_grid(
    table: Table, axes: Mapping[str, Values], values: list[Values], rows: Rows | None = None
) -> tuple[list[Values], Rows]:
    """The ascending nodes of each axis, and the index of the row for each grid point.

    Every grid point needs a row, and rows that repeat a point must agree.
    """
    rows = np.arange(len(table.rows)) if rows is None else rows
    found = [np.unique(axis[rows], return_inverse=True) for axis in axes.values()]
    nodes = [axis for axis, _ in found]
    shape = tuple(axis.size for axis in nodes)
    point = np.ravel_multi_index([places for _, places in found], shape)
    points, first, inverse = np.unique(point, return_index=True, return_inverse=True)
    earlier = rows[first[inverse]]
    differs = np.any([column[rows] != column[earlier] for column in values], axis=0)
    if differs.any():
        row, other = int(rows[differs.argmax()]), int(earlier[differs.argmax()])
        advice = _other_axis(table, row, other, " and ".join(axes))
        raise table.error(f"conflicts with {table.rows[other].place}; {advice}", row)
    if points.size < np.prod(shape):
        hole = np.searchsorted(points - np.arange(points.size), 1)
        where = ", ".join(
            f"{name} {np.degrees(axis[i]) if name == 'alpha' else axis[i]:g}"
            for name, axis, i in zip(axes, nodes, np.unravel_index(hole, shape), strict=True)
        )
        raise table.error(f"no row for {where}; add it, so that the grid is full")
    return nodes, rows[first].reshape(shape)


def _other_axis(table: Table, row: int, earlier: int, axes: str) -> str:
    """Advice for two conflicting rows at one point. An unused column may be an extra axis."""
    new, old = table.rows[row].cells, table.rows[earlier].cells
    parting = [i for i in table.passed_over() if i < min(len(new), len(old)) and new[i] != old[i]]
    levels = {position: len(set(table.written(position))) for position in parting[:20]}
    if not levels or 2 * min(levels.values()) > len(table.rows):
        return "keep one of them"
    position = min(levels, key=levels.__getitem__)
    heading = json.dumps(table.layout.header[position], ensure_ascii=False)
    values = list(dict.fromkeys(table.written(position)))
    return (
        f"{table.layout.header[position]} is not an axis, as only {axes} can be. Keep the rows "
        f"for one value of it, from {listed(values)}, as in: "
        f'columns.where = {{ {heading} = "{UNKNOWN}" }}'
    )


def times_of(table: Table) -> Values | None:
    """The time of each row, in any unit, if the table follows a trajectory."""
    found = table.candidates("time")
    time = np.array([cells.number(x) for x in table.written(found[0].position)] if found else [0])
    return time if np.isfinite(time).all() and np.ptp(time) > 0 else None


def along_altitude(
    table: Table,
    altitude: Values,
    values: list[Values],
    rows: Rows | None = None,
    merges: Callable[[Rows], bool | np.bool_] = lambda rows: True,
) -> Rows:
    """The rows in ascending order of altitude.

    A trajectory may pass the same altitude twice and meet different conditions. If its climbing and
    descending legs disagree, or if `merges` rejects the merged profile, only the leg that spans the
    most altitude is used.
    """
    rows = np.arange(altitude.size) if rows is None else rows
    leg = rows if times_of(table) is None else _longest_leg(altitude, rows)
    try:
        _, merged = on_grid(table, {"altitude": altitude}, values, rows)
        if leg.size == rows.size or merges(merged):
            return merged
    except InputError:
        if leg.size in (1, rows.size):
            raise
    table.warnings.append(
        f"the trajectory passes some heights more than once, so only its longest leg is used, "
        f"from {table.rows[leg[0]].place} to {table.rows[leg[-1]].place}"
    )
    _, kept = on_grid(table, {"altitude": altitude}, values, leg)
    return kept


def profile_rows(table: Table, altitude: Values) -> list[Rows]:
    """Split the rows into profiles.

    A new profile starts where the first altitude recurs, or where a trajectory's time goes back.
    """
    rows, time = np.arange(altitude.size), times_of(table)
    runs = np.split(rows, np.flatnonzero(altitude == altitude[0])[1:])
    if time is not None and not all(np.array_equal(altitude[r], altitude[runs[0]]) for r in runs):
        return np.split(rows, 1 + np.flatnonzero(np.diff(time) < 0))
    return runs


def resampled_profiles(
    table: Table, altitude: Values, runs: list[Rows], columns: list[Values], nodes: Values
) -> list[Values]:
    """For each profile, its `columns` interpolated to the altitudes `nodes` and concatenated.

    `runs` holds the rows of each profile.
    """
    profiles, earlier = [], len(table.warnings)
    for run in runs:
        if run.size < 2:
            problem = "a profile of one row; list each profile whole, then the next"
            raise table.error(problem, int(run[0]))
        rows = along_altitude(table, altitude, columns, run, merges=lambda _: False)
        profiles.append(
            np.concatenate([np.interp(nodes, altitude[rows], x[rows]) for x in columns])
        )
    del table.warnings[earlier + 1 :]  # Every profile would repeat the same warning.
    table.notes.append(f"Profiles: {len(profiles)}.")
    return profiles


def _longest_leg(altitude: Values, rows: Rows) -> Rows:
    heights = altitude[rows]
    direction = np.sign(np.diff(heights))
    ends = np.array([0, *(1 + np.flatnonzero(np.diff(direction))), rows.size - 1])
    spans = np.diff(heights[ends])
    best = np.lexsort((spans > 0, -np.abs(spans)))[0]  # In a tie, prefer the descent.
    return rows[ends[best] : ends[best + 1] + 1] if spans[best] else rows[:1]
