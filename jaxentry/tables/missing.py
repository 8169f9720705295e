"""Detect missing values in measured data: blanks, words such as "NaN", and codes such as 999."""

from collections.abc import Iterable

import numpy as np

from jaxentry.tables import cells
from jaxentry.tables.table import Mask, Table, Values

_WORDS = ("", "nan", "na", "n/a", "null", "m", "mm", "missing")
_CODES = (999, 9999, 99999, 999999, 8888, 32767, 32768)  # Of either sign, and perhaps ending in .9
_FILL_VALUE = 1e19  # From netCDF and the like, which write 1e20 or 9.97e36.
# A real value of these fields can equal a code, as 999 m or 999 hPa does. Such a value is kept if
# it fits the order of the column.
_ORDERED = ("altitude", "geopotential_altitude", "pressure")
# A real wind can be 99.9 or 999 too. Such a value is kept if its neighbours are of similar size.
_WINDS = ("east", "north", "speed")
# A column counts as ordered if this fraction of its steps go the same way (an empirical choice).
_ORDERED_FRACTION = 0.9


def missing_in(table: Table, name: str) -> Mask:
    """The rows in which a field has no value."""
    found = np.zeros(len(table.rows), bool)
    for column in table.candidates(name):
        written = table.written(column.position)
        numbers = np.array([cells.number(cell, table.layout.delimiter) for cell in written])
        whole, fraction = np.divmod(np.abs(np.nan_to_num(numbers, posinf=0, neginf=0)), 1)
        ends_so = np.isin(fraction.round(3), (0, 0.9, 0.99, 0.999))
        is_code = ends_so & np.isin(whole, _CODES)
        if name in _ORDERED:
            is_code &= ~_in_sequence(numbers, is_code) | (numbers <= -9999)
        else:
            is_code |= (
                ends_so & (whole == 99) & ((numbers < 0) | ((fraction > 0) & (name in _WINDS)))
            )
        if name in _WINDS:
            is_code &= _stands_out(numbers, is_code) | ((numbers < 0) & (name == "speed"))
        is_word = [cell.lower() in _WORDS or not cell.strip("-/*") for cell in written]
        found |= is_code | is_word | (whole > _FILL_VALUE)
    return found


def skip_rows_without(table: Table, names: Iterable[str], is_usual: bool) -> None:
    """Drop the rows that lack any of the named fields, with a warning (a note if `is_usual`)."""
    gaps = {name: missing_in(table, name) for name in names}
    lacking = {name: rows for name, rows in gaps.items() if rows.any()}
    if not lacking:
        return
    skipped = np.any(list(lacking.values()), axis=0)
    what = " or ".join(name.removesuffix("_from").replace("_", " ") for name in lacking)
    if skipped.all():
        raise table.error(f"every row lacks its {what}; check the columns")
    text = f"a blank or a code such as 999 in place of the {what}: {table.places(skipped)}"
    if is_usual:
        table.notes.append(f"Skipped for {text}.")
    else:
        table.warnings.append(f"rows were skipped for {text}")
    table.keep(~skipped)


def _stands_out(numbers: Values, suspect: Mask) -> Mask:
    """Which rows are over twice as large as the nearest undoubted value on each side."""
    sure = np.flatnonzero(~suspect & np.isfinite(numbers))
    sizes, after = np.pad(np.abs(numbers[sure]), 1), np.searchsorted(sure, np.arange(numbers.size))
    return np.abs(numbers) > 2 * np.maximum(sizes[after], sizes[after + 1])


def _in_sequence(numbers: Values, suspect: Mask) -> Mask:
    """Which rows fit the order of the undoubted values. If those are unordered, every row fits."""
    sure = np.flatnonzero(~suspect & np.isfinite(numbers))
    steps = np.diff(numbers[sure])
    if not steps.any() or max(np.mean(steps >= 0), np.mean(steps <= 0)) < _ORDERED_FRACTION:
        return np.ones_like(suspect)
    # Beyond either end, a value may lie twice the longest step away.
    reach = 2 * np.abs(steps).max() * np.sign(steps.sum())
    bounds = np.concatenate([numbers[sure[:1]] - reach, numbers[sure], numbers[sure[-1:]] + reach])
    after = np.searchsorted(sure, np.arange(numbers.size)) + 1
    return (numbers - bounds[after - 1]) * (bounds[after] - numbers) >= 0
