"""A table of numbers, whose columns are read as they are asked for."""

import json
import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxentry.inputs import reading
from jaxentry.inputs.errors import InputError
from jaxentry.inputs.source import Named, TableFile
from jaxentry.tables import assignment, cells, headings
from jaxentry.tables.assignment import Column
from jaxentry.tables.cells import Fields
from jaxentry.tables.formats.workbook import UNCALCULATED
from jaxentry.tables.layout import listed, read_layout

Values = NDArray[np.float64]
Mask = NDArray[np.bool_]


class Parsed(NamedTuple):
    """A column that has been read as a field."""

    position: int
    report: reading.Used
    values: Values  # In SI units.


class Table:
    """`table[name]` is a field's column in SI units. Only the requested columns are parsed."""

    def __init__(self, file: TableFile, fields: Fields) -> None:
        self.file, self.fields = file, fields
        self.given = given = file.parsed_columns(fields)
        self.layout = layout = read_layout(file, fields, given)
        self.notes, self.warnings = list(layout.notes), []
        self.used: dict[str, Parsed] = {}
        self.set_aside: set[int] = set()  # Columns that a reader has ruled out for every field.
        try:
            self.ignored = {assignment.position_of(layout, column) for column in given.ignore}
            self.chosen = {
                name: assignment.position_of(layout, named.column)
                for name, named in given.named.items()
                if named and named.column is not None
            }
            self.rows = layout.rows
            for column, value in given.where.items():
                self._keep_rows(assignment.position_of(layout, column), str(value))
        except ValueError as error:
            raise self.error(f"columns: {error}") from None

    def error(self, problem: str, row: int | None = None) -> InputError:
        place = self.file if row is None else f"{self.file}, {self.rows[row].place}"
        return InputError(f"{place}: {problem}")

    def written(self, position: int) -> list[str]:
        return [row[position] if position < len(row) else "" for _, row in self.rows]

    def candidates(self, name: str) -> list[Column]:
        named, field = self.given.named.get(name, Named()), self.fields[name]
        if named is None:
            return []
        if name in self.chosen:
            return [assignment.named_column(self.layout, field, named, self.chosen[name])]
        taken = self.ignored | self.set_aside | set(self.chosen.values())
        found = assignment.candidates(self.layout, field, taken, named.unit is not None)
        return [c if named.unit is None else c._replace(units=(named.unit,)) for c in found]

    def __contains__(self, name: str) -> bool:
        return name in self.used or bool(self.candidates(name))

    def has_usual_heading(self, name: str) -> bool:
        """Whether a field's column has one of the field's main headings, and not a weak one."""
        found = (self.layout.header[column.position] for column in self.candidates(name))
        return any(headings.is_named(cell, self.fields[name].headings) for cell in found)

    def __getitem__(self, name: str) -> Values:
        if name not in self.used:
            found = self.candidates(name)
            if not found:
                raise self.missing(name)
            if len(found) > 1:
                raise InputError(
                    f"{self.file}, {self.layout.place}: two columns give {name}; name one, "
                    + self.fix(name, [column.position for column in found])
                )
            self.use(name, found[0])
        return self.used[name].values

    def if_valid(self, name: str, gaps: Mask | None = None) -> Values | None:
        """An optional column, or None if it is absent or unreadable.

        If the scenario names the column, an error is raised instead. The rows that are marked in
        `gaps` are not read, and give NaN.
        """
        try:
            found = self.candidates(name)
            if gaps is None or len(found) != 1:
                return self[name]
            return None if gaps.all() else self.use(name, found[0], gaps)
        except InputError:
            if self.given.named.get(name):
                raise
            return None

    def keep(self, rows: Mask) -> None:
        """Keep only the rows in a mask. Any column that was already read must be read again."""
        self.rows = [row for row, kept in zip(self.rows, rows, strict=True) if kept]
        self.used.clear()

    def places(self, rows: Mask) -> str:
        return listed([self.rows[row].place for row in np.flatnonzero(rows)])

    def use(self, name: str, column: Column, gaps: Mask | None = None) -> Values:
        """Read a column as a field."""
        factor, offset = self._conversion(name, column)
        written = self.written(column.position)
        numbers = np.array([cells.number(cell, self.layout.delimiter) for cell in written])
        gaps = np.zeros(numbers.size, bool) if gaps is None else gaps
        numbers[gaps] = np.nan
        percent = np.array([cell.endswith("%") for cell in written])
        with np.errstate(over="ignore"):
            values = np.where(percent, numbers / 100, numbers * factor)
            values = values + offset if offset else values  # Adding 0 would turn -0.0 into 0.0.
        bad = ~(np.isfinite(values) | gaps) | (percent & (self.fields[name].units != "1"))
        if bad.any():
            row = int(bad.argmax())
            cell = written[row]
            if cell == UNCALCULATED:
                fix = "open the workbook in a spreadsheet, and save it"
                raise self.error(f"{name} is a formula that was never calculated; {fix}", row)
            raise self.error(f"{name} is {cell[:40]!r}; give a number", row)
        if percent.any() and factor != 0.01 and numbers[~percent & ~gaps].any():
            raise self.error(f"{name} lacks the % of the other rows; add it", int(percent.argmin()))
        unit = "%" if percent.any() else "".join(column.units[:1])
        heading = self.layout.header[column.position] or f"column {column.position + 1}"
        used = reading.Used(
            name, heading, unit, float(np.nanmin(numbers)), float(np.nanmax(numbers))
        )
        self.used[name] = Parsed(column.position, used, values)
        return values

    def require(self, name: str, valid: Mask, expected: str) -> None:
        """Raise an error for the first row that is not `valid`, saying what was `expected`."""
        if not valid.all():
            row = int(valid.argmin())
            position, used, _ = self.used[name]
            found = f"{self.rows[row].cells[position]} {used.unit}".strip()
            raise self.error(
                f"{name} must be {expected}, but {used.heading!r} gives {found}; "
                "check the column and its unit",
                row,
            )

    def passed_over(self) -> list[int]:
        used = {column.position for column in self.used.values()}
        return [i for i, cell in enumerate(self.layout.header) if cell and i not in used]

    def lookalikes(self, name: str, by_unit: bool = False) -> list[int]:
        """The unused columns whose heading, or unit if `by_unit`, suggests the field."""
        field, header = self.fields[name], self.layout.header
        if self.given.named.get(name, True) is None:
            return []
        free = [i for i in self.passed_over() if i not in {*self.ignored, *self.chosen.values()}]
        found = [
            i
            for i in free
            if headings.match(header[i][:200], field)
            or re.search(field.hint or "$^", headings.plain(header[i][:200]))
        ]
        for position in free if by_unit and field.units != "1" else ():
            is_free = position not in found and not headings.names_a_field(
                header[position], self.fields
            )
            if is_free and assignment.has_unit(self.layout, position, field):
                found.append(position)
        return found

    def warn_if_overlooked(self, name: str, by_unit: bool = False) -> bool:
        likely = self.lookalikes(name, by_unit)
        if name in self.used or not likely:
            return False
        heading = json.dumps(self.layout.header[likely[0]], ensure_ascii=False)
        self.warnings.append(
            f"the column {heading} was passed over, but looks like {name}. If it is not, add "
            f"columns.ignore = [{heading}]; to read {name}, name its column, "
            + self.fix(name, likely, is_sure=len(likely) == 1)
        )
        return True

    def missing(self, name: str, other: str = "") -> InputError:
        """The error for a table that lacks a field, and also any `other` that could replace it."""
        header = [cell for cell in self.layout.header if cell]
        named = ", ".join(cell[:40] for cell in header[:12]) + ", ..." * (len(header) > 12)
        among = f"among {named}" if header else "and no header line"
        likely, field = self.lookalikes(name, by_unit=True), self.fields[name]
        # A unit identifies a column only if no other field has that kind of unit.
        has_own_unit = [x.units for x in self.fields.values()].count(field.units) == 1
        is_sure = len(likely) == 1 and bool(
            headings.match(self.layout.header[likely[0]], field)
            or (
                has_own_unit
                and field.units != "1"
                and assignment.has_unit(self.layout, likely[0], field)
            )
        )
        return self.error(
            f"no {name}{other and ' or ' + other} column {among}; name it beside the file's key, "
            + self.fix(name, likely, is_sure)
        )

    def fix(self, name: str, likely: list[int], is_sure: bool = False) -> str:
        """The end of an error message: the scenario line that would name a field's column."""
        return assignment.fix(self.layout, name, self.fields[name], likely, is_sure)

    def _conversion(self, name: str, column: Column) -> tuple[float, float]:
        cell, needed = self.layout.header[column.position], self.fields[name].units
        place = f"{self.file}, {self.layout.place}: {cell or f'column {column.position + 1}'!r}"
        try:
            found = [headings.conversion(unit, needed) for unit in column.units or ("",)]
        except ValueError as error:
            problem = f"{place}: {error}" if column.units else f"{place} {error}"
            fix = self.fix(name, [column.position], is_sure=True)
            raise InputError(f"{problem}; give its unit beside the file's key, {fix}") from None
        if not np.allclose(found[0], found[-1], rtol=1e-12, atol=0):
            raise InputError(f"{place} has the unit {column.units[1]!r} below it; keep one")
        return found[0]

    def _keep_rows(self, position: int, value: str) -> None:
        wanted, before = cells.number(value), len(self.rows)
        kept = [cell == value or cells.number(cell) == wanted for cell in self.written(position)]
        self.keep(np.array(kept))
        heading = self.layout.header[position]
        if not self.rows:
            raise ValueError(f"no row has {value} under {heading!r}; check `where`")
        self.ignored.add(position)
        self.notes.append(f"Kept the {len(self.rows)} of {before} rows where {heading} is {value}.")
