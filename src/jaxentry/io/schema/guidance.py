"""[guidance]: what every law's table provides, and the open-loop laws."""

from typing import ClassVar, Literal, NamedTuple, Self

import pydantic

from jaxentry.flight.interface import AbstractGuidance
from jaxentry.guidance import open_loop
from jaxentry.io.cells import Field, Fields
from jaxentry.io.readers import ALPHA
from jaxentry.io.schema.base import Angle, Delay, KeyProblem, Section, Velocity, default
from jaxentry.io.schema.lists import Lists
from jaxentry.io.schema.mission import Entry, Limits, Stop
from jaxentry.io.schema.vehicle import Vehicle


class Context(NamedTuple):
    """The tables on which a law's defaults may depend."""

    entry: Entry
    stop: Stop
    limits: Limits
    vehicle: Vehicle


class Law(Section):
    needs_target: ClassVar[bool] = False

    @property
    def commands_alpha(self) -> bool:
        return getattr(self, "alpha", None) is not None

    def build(self, context: Context) -> AbstractGuidance:
        raise NotImplementedError


class ConstantBank(Law):
    law: Literal["constant-bank"]
    bank: Angle = default("0 deg")
    alpha: Angle | None = None

    def build(self, context: Context) -> AbstractGuidance:
        return self.build_as(open_loop.ConstantBank)


class ScheduledBank(Law, Lists):
    axes: ClassVar[tuple[str, ...]] = ("time", "speed")
    columns: ClassVar[Fields] = {
        "time": Field("s", ("time", "t")),
        "speed": Field("m/s", ("speed", "velocity", "v")),
        "bank": Field("rad", ("bank", "bankangle", "sigma", "σ")),
        "alpha": ALPHA,
    }

    law: Literal["scheduled-bank"]
    time: list[Delay] | None = None
    speed: list[Velocity] | None = None
    bank: list[Angle]
    alpha: list[Angle] | None = None

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.time is None) == (self.speed is None):
            raise KeyProblem("time", "give either time or speed, with one value for each bank")
        self._schedule()
        return self

    def _schedule(self) -> open_loop.ScheduledBank:
        columns = self.sorted_by("speed" if self.time is None else "time", "bank", "alpha")
        return open_loop.ScheduledBank(**{"time": None, "speed": None, **columns})

    def build(self, context: Context) -> AbstractGuidance:
        return self._schedule()
