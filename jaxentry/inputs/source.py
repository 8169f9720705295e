"""A table's file, together with the scenario's instructions for reading its columns."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple, TypeGuard

from jaxentry.inputs.errors import InputError, suggest

# The placeholder in a suggested fix. If the user leaves it in, the same error is raised again.
UNKNOWN = "?"
_OPTIONS = ("ignore", "where", "sheet")


class Named(NamedTuple):
    """A column's heading or number (from 1), and its unit. If None, each is found from the file."""

    column: str | int | None = None
    unit: str | None = None


class Columns(NamedTuple):
    """A scenario's `columns`. A field that is `named` as None is not to be read."""

    named: dict[str, Named | None]
    ignore: list[str | int]
    where: dict[str, object]
    sheet: str | None


class TableFile(str):
    """A path that carries its scenario `key`, the `columns` beside that key, and any `quantity`.

    `quantity` names the coefficient that the file holds, for a file that does not name it.
    """

    key: str = ""
    columns: object = None
    quantity: str = ""

    @staticmethod
    def of(
        path: str | os.PathLike[str], key: str = "", columns: object = None, quantity: str = ""
    ) -> "TableFile":
        file = TableFile(os.fspath(path))
        file.key = key or getattr(path, "key", "")
        file.columns = getattr(path, "columns", None) if columns is None else columns
        file.quantity = quantity or getattr(path, "quantity", "")
        return file

    @property
    def path(self) -> Path:
        return Path(self)

    def parsed_columns(self, fields: Iterable[str]) -> Columns:
        given = {} if self.columns is None else self.columns
        if not isinstance(given, dict):
            raise InputError('columns: expected a table, such as columns.mach = "M1"')
        known, named = {field.lower(): field for field in fields}, {}
        for name, value in given.items():
            if name.lower() in known:
                found = _named(name, value)
                if found is None or found.column != UNKNOWN:
                    named[known[name.lower()]] = found
            elif name not in _OPTIONS:
                advice = suggest(name, [*known, *_OPTIONS])
                raise InputError(f"columns.{name}: this table has no such quantity; {advice}")
        ignore, where, sheet = given.get("ignore", []), given.get("where", {}), given.get("sheet")
        ignore = ignore if isinstance(ignore, list) else [ignore]
        if not all(map(_is_column, ignore)):
            raise InputError("columns.ignore: give a list of headings, or of numbers from 1")
        if not isinstance(where, dict):
            raise InputError('columns.where: give headings and values, as { "beta (deg)" = 0 }')
        where = {heading: value for heading, value in where.items() if value != UNKNOWN}
        return Columns(named, ignore, where, None if sheet in (None, UNKNOWN) else str(sheet))


def _named(name: str, value: object) -> Named | None:
    if value is False:
        return None
    if _is_column(value):
        return Named(value)
    if isinstance(value, dict) and value and value.keys() <= set(Named._fields):
        column, unit = named = Named(**value)
        if (column is None or _is_column(column)) and isinstance(unit, str | None):
            return named._replace(unit=None) if unit == UNKNOWN else named
    raise InputError(
        f"columns.{name}: give a heading, a column's number from 1, false, "
        'or a table such as { column = 2, unit = "km" }'
    )


def _is_column(value: object) -> TypeGuard[str | int]:
    return isinstance(value, str) or (type(value) is int and value >= 1)
