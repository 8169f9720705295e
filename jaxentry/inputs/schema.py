"""The building blocks of the scenario schema: quantities, and tables of them."""

import dataclasses
import itertools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

import numpy as np
import pydantic
from pydantic_core import core_schema

from jaxentry.inputs import angles, units
from jaxentry.inputs.errors import InputError, suggest
from jaxentry.inputs.source import TableFile

Built = TypeVar("Built")

AUTO = "auto"
_OPEN_BOUND = 1e-9  # How far a value stays inside a strict bound, such as "above 0".


@dataclasses.dataclass(frozen=True)
class Quantity:
    """Marks a key as a quantity that is held in the SI `units`, and gives its bounds.

    `least` and `most` are the minimum and the maximum, and `above` is an exclusive lower bound. The
    bounds are in `units`, except that angles are in degrees.
    """

    units: str
    above: float | None = None
    least: float | None = None
    most: float | None = None

    def to_si(self, value: object) -> float:
        return units.to_si(value, self.units)

    def parse(self, value: object) -> Any:
        result = units.level_to_si(value, "K") if self.units == "K" else self.to_si(value)
        bound = self.broken_bound(result)
        if bound:
            raise ValueError(f"{value!r} is impossible; it must be {bound}")
        return result

    @property
    def possible(self) -> tuple[float, float]:
        """The lowest and the highest allowed value, in SI and radians."""
        size = math.radians(1) if units.usual(self.units).startswith("deg") else 1
        lower = self.least if self.above is None else self.above + _OPEN_BOUND
        return (
            -math.inf if lower is None else lower * size,
            math.inf if self.most is None else self.most * size,
        )

    def broken_bound(self, value: float) -> str | None:
        """The bound that an SI value violates, in words; None if it is within the bounds."""
        usual = units.usual(self.units)
        if usual.startswith("deg"):  # rounded, so that 90 deg stays 90 after a trip through radians
            value = float(f"{math.degrees(value):.12g}")
        suffix = "" if usual == "1" else f" {usual}"
        if self.above is not None and value <= self.above:
            return f"above {self.above:g}{suffix}"
        if self.least is not None and value < self.least:
            return f"at least {self.least:g}{suffix}"
        if self.most is not None and value > self.most:
            return f"at most {self.most:g}{suffix}"
        return None

    def __get_pydantic_core_schema__(self, *_: object) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(self.parse)


@dataclasses.dataclass(frozen=True)
class Coordinate(Quantity):
    """A latitude or a longitude, whose sign may be written as one of its two `hemispheres`."""

    hemispheres: str = ""

    def to_si(self, value: object) -> float:
        is_text = isinstance(value, str)
        return super().to_si(angles.signed(value, self.hemispheres) if is_text else value)


@dataclasses.dataclass(frozen=True)
class OrAuto(Quantity):
    """A quantity that may also be written as "auto", to have jaxentry find its value."""

    def __get_pydantic_core_schema__(self, *_: object) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(
            lambda value: AUTO if str(value).lower() == AUTO else self.parse(value)
        )


Number = Annotated[float, Quantity("1")]
Positive = Annotated[float, Quantity("1", above=0)]
NonNegative = Annotated[float, Quantity("1", least=0)]
Fraction = Annotated[float, Quantity("1", least=0, most=0.99)]
Gain = Annotated[float, Quantity("1", above=0, most=1)]
Length = Annotated[float, Quantity("m", above=0)]
Offset = Annotated[float, Quantity("m")]
Altitude = Annotated[float, Quantity("m", least=0)]
Height = Annotated[float, Quantity("m", least=-5e5)]  # It may lie below the datum.
Speed = Annotated[float, Quantity("m/s", above=0, most=1e5)]
Velocity = Annotated[float, Quantity("m/s")]
Duration = Annotated[float, Quantity("s", above=0)]
Delay = Annotated[float, Quantity("s", least=0)]
Pressure = Annotated[float, Quantity("Pa", least=0)]
Angle = Annotated[float, Quantity("rad", least=-360, most=360)]
Elevation = Annotated[float, Quantity("rad", least=-90, most=90)]
Latitude = Annotated[float, Coordinate("rad", least=-90, most=90, hemispheres="NS")]
Longitude = Annotated[float, Coordinate("rad", least=-360, most=360, hemispheres="EW")]
BankMagnitude = Annotated[float, Quantity("rad", least=0, most=180)]
SmallAngle = Annotated[float, Quantity("rad", above=0, most=90)]
AngularRate = Annotated[float, Quantity("rad/s", above=0)]


def default(written: str | list[str] | dict[str, Any]) -> Any:
    """A default written as in a scenario file."""
    return written


class Section(pydantic.BaseModel):
    """One table of a scenario file."""

    model_config = pydantic.ConfigDict(extra="forbid", validate_default=True, defer_build=True)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: object) -> object:
        if not isinstance(table, dict):
            raise ValueError(f"expected a table, with keys from {', '.join(cls.model_fields)}")
        for key in table:
            if key not in cls.model_fields:
                raise KeyProblem(key, f"unknown key; {suggest(key, cls.model_fields)}")
        return table

    def build_as(self, kind: type[Built], **given: Any) -> Built:
        """Construct a `kind`. Each field that is not `given` comes from the key of that name."""
        names = (field.name for field in dataclasses.fields(kind))  # pyright: ignore
        own = {n: array(getattr(self, n)) for n in names if n not in given and hasattr(self, n)}
        return kind(**own, **given)

    def sorted_by(self, axis: str, *others: str) -> dict[str, Any]:
        """Parallel lists as arrays, in ascending order of the one named `axis`."""
        nodes = getattr(self, axis)
        steps = [b - a for a, b in itertools.pairwise(nodes)]
        if not nodes or not (all(s > 0 for s in steps) or all(s < 0 for s in steps)):
            raise KeyProblem(axis, "give one or more values in order, with no repeats")
        order, columns = np.argsort(nodes), {}
        for name in (axis, *others):
            values = getattr(self, name)
            if values is not None and len(values) != len(nodes):
                raise KeyProblem(name, f"has {len(values)} values; give one for each {axis}")
            columns[name] = None if values is None else array(values)[order]
        return columns


class KeyProblem(ValueError):
    """A problem with one key of the table being validated."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(problem)
        self.key = key


def array(value: Any) -> Any:
    return None if value is None else np.asarray(value, dtype=float)


def read_file(key: str, reader: Callable[[TableFile], Built], path: str | Path) -> Built:
    """Call `reader` on the file that a key names, and add the key to any `InputError`."""
    try:
        return reader(TableFile.of(path, key))
    except InputError as error:
        raise InputError(f"{key}: {error}") from error


def validate(schema: type[Section], table: object, prefix: str = "") -> Any:
    """The table as a section; the first problem with it becomes a one-line `InputError`."""
    try:
        return schema.model_validate(table)
    except pydantic.ValidationError as failure:
        error = failure.errors()[0]
        cause = error.get("ctx", {}).get("error")
        if isinstance(cause, InputError):
            raise cause from None
        path = prefix + "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in error["loc"])
        if isinstance(cause, KeyProblem):
            path += f".{cause.key}"
        problem = {
            "missing": "missing; add it",
            "list_type": "expected a list; write the values in [brackets]",
            "string_type": "expected text; write it in quotes",
        }.get(error["type"], str(cause or error["msg"].replace("Input should", "should")))
        raise InputError(f"{path.lstrip('.')}: {problem}") from None
