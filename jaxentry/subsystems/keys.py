"""Scenario keys that several subsystems use: triggers, and tables that the user names."""

import re
from typing import Annotated, Any, ClassVar, Self

import pydantic

from jaxentry.inputs.schema import (
    Delay,
    Height,
    KeyProblem,
    Offset,
    Positive,
    Quantity,
    Section,
    Speed,
)
from jaxentry.numerics.named import Named
from jaxentry.sim import triggers

DynamicPressure = Annotated[float, Quantity("Pa", above=0)]
Load = Annotated[float, Quantity("g", above=0)]


class Criteria(Section):
    """The conditions of a trigger, of which at least one must be given.

    A quantity has fallen through a value if it is at or below that value, and has been above it at
    some time since entry.
    """

    mach: Positive | None = None
    """This condition is met once the Mach number has fallen through this value."""
    altitude: Height | None = None
    """This condition is met once the navigated altitude falls through this value in a descent."""
    speed: Speed | None = None
    """This condition is met once the navigated speed has fallen through this value."""
    dynamic_pressure: DynamicPressure | None = None
    """This condition is met once the dynamic pressure has fallen through this value."""
    load: Load | None = None
    """This condition is met once the sensed load has fallen through this value."""
    time: Delay | None = None
    """This condition is met at this time after entry."""
    delay: Delay | None = None
    """This condition is met this long after a parachute opens (the previous one for a parachute,
    the first for a separation, the last for an engine), or after entry if there is none.
    """
    range_to_target: Offset | None = None
    """This condition is met once the along-track range to the target falls through this value."""

    @pydantic.model_validator(mode="after")
    def _some_condition(self) -> Self:
        if all(getattr(self, name, None) is None for name in CONDITIONS):
            names = ", ".join(Criteria.model_fields)
            raise ValueError(f"nothing opens it or sets it off; give one of {names}")
        return self


CONDITIONS = [*Criteria.model_fields, "all"]


class Trigger(Criteria):
    """When an event happens. If several conditions are given, the first to be met sets it off."""

    all: Criteria | None = None
    """A table of further conditions, which set off the event when all are met at once."""
    wait: Delay | None = None
    """The time from when a condition is met until the event happens."""
    below_mach: Positive | None = None
    """The event is held back while the Mach number is above this, whatever the other keys say."""

    def build(self) -> triggers.Trigger:
        together = self.all and self.all.build_as(triggers.Criteria)
        return self.build_as(triggers.Trigger, all=together)


class NamedTables(Section):
    """Tables of one kind, named by the user and kept in the order in which they are written."""

    model_config = pydantic.ConfigDict(extra="allow")
    table_kind: ClassVar[type[Section]]
    example_key: ClassVar[str]  # The dotted key of one such table, for error messages.

    @pydantic.model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict) or not all(isinstance(x, dict) for x in table.values()):
            kind = cls.table_kind.__name__.lower()
            raise ValueError(f"expected a table for each {kind}, such as [{cls.example_key}]")
        for name in table:
            if (
                not re.fullmatch(r"[A-Za-z][\w-]*", name)
                or hasattr(cls, name)
                or hasattr(Named, name)
            ):
                usable = cls.example_key.rpartition(".")[2]
                raise KeyProblem(name, f"not a usable name; use letters and digits, as in {usable}")
        return table

    def build(self) -> Named | None:
        return Named({name: table.build() for name, table in self}) or None
