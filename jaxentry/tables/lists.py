"""Scenario tables of parallel lists, whose values may be read from a `file`."""

from typing import ClassVar

import pydantic

from jaxentry.inputs.errors import InputError
from jaxentry.inputs.schema import KeyProblem, Section
from jaxentry.inputs.source import TableFile
from jaxentry.tables.cells import Fields
from jaxentry.tables.columns import altitude_of, in_full
from jaxentry.tables.grid import along_altitude, on_grid
from jaxentry.tables.opening import open_table
from jaxentry.tables.table import Table, Values


class Lists(Section):
    """A table of parallel lists, which can be written as keys or read from a file.

    The file must have a column for one of the `axes`, and supplies the other `columns` against it.
    A list that is written as a key overrides the file. In a scenario, the key `columns` beside
    `file` says how to read the file.
    """

    columns: ClassVar[Fields]
    axes: ClassVar[tuple[str, ...]]

    file: str | None = None
    """The path of a table file that supplies any of these lists that are not written as keys."""

    @pydantic.model_validator(mode="before")
    @classmethod
    def _from_file(cls, table: object) -> object:
        if not isinstance(table, dict):
            return table
        if not isinstance(table.get("file"), str):
            if "columns" in table:
                raise KeyProblem("columns", "goes with file; name a file, or remove it")
            return table
        table = dict(table)
        file = TableFile.of(table["file"], columns=table.pop("columns", None))
        try:
            with open_table(file, in_full(cls.file_fields())) as opened:
                lists = cls._read(opened, [name for name in cls.columns if name not in table])
        except InputError as error:
            raise KeyProblem("file", str(error)) from None
        for name, values in lists.items():
            units = cls.columns[name].units
            table = {name: [f"{x} {'' if units == '1' else units}" for x in values]} | table
        return table

    @classmethod
    def file_fields(cls) -> Fields:
        """The fields that the file may hold. Override this if `read_values` derives a column."""
        return cls.columns

    @classmethod
    def prepare(cls, table: Table) -> None:
        """Drop any rows that are not to be read."""

    @classmethod
    def read_values(cls, table: Table, axis: Values, wanted: list[str]) -> dict[str, Values]:
        """The columns other than the axis. The first is required; the rest are optional."""
        first, *optional = (name for name in cls.columns if name not in cls.axes)
        values = {n: table[n] for n in (first, *optional) if n in table or n == first in wanted}
        for name, column in values.items():
            # Such small percentages are probably fractions under a heading that says %.
            if table.used[name].report.unit in ("%", "pct") and 0 < column.max() < 0.005:
                table.warnings.append(f"{name} is at most {column.max():.2%}; is it really in %?")
        for name in optional:
            if name in wanted:
                table.warn_if_overlooked(name, by_unit=True)
        return values

    @classmethod
    def _read(cls, table: Table, wanted: list[str]) -> dict[str, Values]:
        cls.prepare(table)
        present = [axis for axis in cls.axes if axis in table]
        for preferred in (table.given.named.get, table.has_usual_heading):
            present = [axis for axis in present if preferred(axis)] or present
        if len(present) > 1:
            raise table.error(
                f"give one column of {' or '.join(cls.axes)}; to pass one over, add "
                + " or ".join(f"columns.{axis} = false" for axis in present)
            )
        if not present and len(cls.axes) > 1:
            raise table.missing(*sorted(cls.axes, key=lambda x: not table.lookalikes(x)))
        name = next(iter(present or cls.axes))
        axis = altitude_of(table) if name == "altitude" else table[name]
        values = cls.read_values(table, axis, wanted)
        if name == "altitude":
            rows = along_altitude(table, axis, list(values.values()))
        else:
            _, rows = on_grid(table, {name: axis}, list(values.values()))
        return {key: column[rows] for key, column in ({name: axis} | values).items()}
