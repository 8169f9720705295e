"""Tables of parallel lists, which a `file` may fill in."""

from pathlib import Path
from typing import Any, ClassVar

import pydantic

from jaxentry.inputs.cells import Fields
from jaxentry.inputs.columns import read_lists
from jaxentry.inputs.errors import InputError
from jaxentry.inputs.schema import KeyProblem, Section


class Lists(Section):
    """The file has one of the `axes`, and some other `columns`. A list given as a key stands."""

    columns: ClassVar[Fields]
    axes: ClassVar[tuple[str, ...]]

    file: str | None = None

    @pydantic.model_validator(mode="before")
    @classmethod
    def _from_file(cls, table: Any) -> Any:
        if not isinstance(table, dict) or not isinstance(table.get("file"), str):
            return table
        try:
            lists = read_lists(Path(table["file"]), cls.columns, cls.axes)
        except InputError as error:
            raise KeyProblem("file", str(error)) from None
        for name, values in lists.items():
            units = cls.columns[name].units
            table = {name: [f"{x} {'' if units == '1' else units}" for x in values]} | table
        return table
