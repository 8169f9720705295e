"""Decide which column of a table supplies each field."""

import json
from collections.abc import Collection
from typing import NamedTuple

from jaxentry.inputs import units
from jaxentry.inputs.errors import one_of, suggest
from jaxentry.inputs.source import UNKNOWN, Named
from jaxentry.inputs.units import MIL
from jaxentry.tables import headings
from jaxentry.tables.cells import Field
from jaxentry.tables.layout import Layout

# Headings that identify the program that wrote a file, each with the units that this program uses
# for the columns whose headings give none.
_DIALECTS = {"denkgm3": {"temp": "K", "height": "km"}, "densav": {"height": "km"}}  # Mars-GRAM
_MAX_CHOICES = 6  # The number of headings that a message suggests.


class Column(NamedTuple):
    position: int
    units: tuple[str, ...]  # The units given in the heading and in the row below it.


def position_of(layout: Layout, column: str | int) -> int:
    """The index of a column that a scenario names by number, or by heading (unit optional)."""
    header = layout.header
    if isinstance(column, int):
        if column > len(header):
            raise ValueError(f"no column {column}; there are {len(header)}")
        return column - 1
    name = headings.plain(column)
    for is_it in (
        lambda cell: cell == column,
        lambda cell: headings.plain(cell) == name,
        lambda cell: headings.is_named(cell, [name]),
    ):
        found = [index for index, cell in enumerate(header) if is_it(cell)]
        if len(found) == 1:
            return found[0]
        if found:
            raise ValueError(f"several columns are headed {column!r}; give its number instead")
    advice = suggest(column, header[:30]) if any(header) else "give its number, from 1"
    raise ValueError(f"no column is headed {column!r}; {advice}")


def named_column(layout: Layout, field: Field, named: Named, position: int) -> Column:
    cell = layout.header[position]
    if named.unit is not None:
        return Column(position, (named.unit,))
    match = headings.match(cell, field)
    return _column(layout, position, match.unit if match else headings.unit_in(cell, field.units))


def candidates(layout: Layout, field: Field, taken: Collection[int], unit: bool) -> list[Column]:
    """The columns that best match a field. `unit` is whether the scenario gives its unit."""
    ranked: dict[tuple[bool, bool], list[Column]] = {}
    for position, cell in enumerate(layout.header):
        match = headings.match(cell, field)
        if position in taken or match is None:
            continue
        column = _column(layout, position, match.unit)
        fits = all(headings.fits(u, field.units) for u in column.units or ("",))
        if (
            fits
            or not match.weak
            or any(map(MIL.match, column.units))
            or (unit and not column.units)
        ):
            # A weak heading outranks a strong one only if the strong one has the wrong kind of
            # unit.
            ranked.setdefault((bool(column.units) and not fits, match.weak), []).append(column)
    return ranked[min(ranked)] if ranked else []


def has_unit(layout: Layout, position: int, field: Field) -> bool:
    """Whether a column's heading, or the row below, gives a unit of the field's kind."""
    in_heading = headings.unit_in(layout.header[position], field.units)
    return bool(in_heading) or headings.fits(layout.units[position], field.units)


def fix(layout: Layout, name: str, field: Field, likely: list[int], is_sure: bool) -> str:
    """The end of an error message: the scenario line that would name a column for a field.

    Whatever the file leaves uncertain is shown as "?", with the choices listed before the line. A
    guess is not offered, because users would trust a wrong guess that happened to load. The first
    `likely` column is filled in only if `is_sure` is true.
    """

    def written(position: int) -> str:
        cell = layout.header[position]
        is_unique = cell and layout.header.count(cell) == 1
        return json.dumps(cell, ensure_ascii=False) if is_unique else str(position + 1)

    column, choices = f'"{UNKNOWN}"', []
    if is_sure:
        column = written(likely[0])
    elif likely:
        choices.append(f"a heading such as {one_of(map(written, likely[:_MAX_CHOICES]))}")
    else:
        choices.append(f"a heading or a number from 1 to {len(layout.header)}")
    has_units = has_unit(layout, likely[0], field) if is_sure else any(layout.header)
    if field.units != "1" and not has_units:
        column = f'{{ column = {column}, unit = "{UNKNOWN}" }}'
        choices.append(f"a unit such as {one_of(units.choices(field.units))}")
    key = f"columns.{json.dumps(name) if '/' in name else name}"
    lead = f"with {' and '.join(choices)} for the {UNKNOWN}, " if choices else ""
    return f"{lead}as in: {key} = {column}"


def _column(layout: Layout, position: int, unit: str) -> Column:
    written = [u for u in (headings.bare(unit), layout.units[position]) if u]
    if not written:
        names = [headings.plain(cell) for cell in layout.header]
        known = (_DIALECTS[name].get(names[position]) for name in _DIALECTS if name in names)
        written = [unit for unit in known if unit][:1]
    return Column(position, tuple(written))
