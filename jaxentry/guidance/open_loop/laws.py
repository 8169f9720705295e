"""Laws that ignore the target."""

from typing import Any, ClassVar

from jaxentry.flight.interface import AbstractGuidance, Command, Navigation, Onboard
from jaxentry.guidance.context import Context
from jaxentry.inputs.cells import Field, Fields
from jaxentry.inputs.columns import ALPHA
from jaxentry.inputs.declared import key
from jaxentry.inputs.lists import Lists
from jaxentry.inputs.schema import (
    Angle,
    Delay,
    KeyProblem,
    Velocity,
)
from jaxentry.numerics.tables import Cell, locate
from jaxentry.numerics.types import Column, Scalar


class ConstantBank(AbstractGuidance):
    """Hold one `bank`, and one `alpha` if given (rad)."""

    bank: Scalar = key(Angle, "0 deg")
    alpha: Scalar | None = key(Angle, None)

    ignores_miss: ClassVar[bool] = True

    def step(self, memory: None, onboard: Onboard, navigation: Navigation) -> tuple[Command, None]:
        return Command(self.bank, alpha=self.alpha), None


class _ScheduleFile(Lists):
    axes: ClassVar[tuple[str, ...]] = ("time", "speed")
    columns: ClassVar[Fields] = {
        "time": Field("s", ("time", "t")),
        "speed": Field("m/s", ("speed", "velocity", "v")),
        "bank": Field("rad", ("bank", "bankangle", "sigma", "σ")),
        "alpha": ALPHA,
    }


class ScheduledBank(AbstractGuidance):
    """Follow `bank`, and `alpha` if given (rad), linear between ascending times or speeds.

    The command ramps through each cycle to the schedule's value at the next, so a smooth schedule
    is flown without steps.
    """

    time: Column | None = key(list[Delay], None)
    speed: Column | None = key(list[Velocity], None)
    bank: Column = key(list[Angle])
    alpha: Column | None = key(list[Angle], None)

    other_keys: ClassVar = _ScheduleFile
    ignores_miss: ClassVar[bool] = True

    @staticmethod
    def check_keys(keys: Any) -> None:
        if (keys.time is None) == (keys.speed is None):
            raise KeyProblem("time", "give either time or speed, with one value for each bank")
        ScheduledBank.derive(keys, None)

    @staticmethod
    def derive(keys: Any, context: Context | None) -> dict[str, Any]:
        return keys.sorted_by("speed" if keys.time is None else "time", "bank", "alpha")

    def place(self, time: Scalar, speed: Scalar) -> Cell:
        if self.time is not None:
            return locate(self.time, time)
        assert self.speed is not None
        return locate(self.speed, speed)

    def step(self, memory: None, onboard: Onboard, navigation: Navigation) -> tuple[Command, None]:
        time, speed, period = navigation.time, navigation.speed, onboard.period
        start = self.place(time, speed)
        end = self.place(time + period, speed + period * _speed_rate(onboard, navigation))

        def ramp(column: Column) -> tuple[Scalar, Scalar]:
            return start.read(column), (end.read(column) - start.read(column)) / onboard.period

        bank, bank_rate = ramp(self.bank)
        alpha, alpha_rate = (None, 0.0) if self.alpha is None else ramp(self.alpha)
        return Command(bank, alpha=alpha, bank_rate=bank_rate, alpha_rate=alpha_rate), None


def _speed_rate(onboard: Onboard, navigation: Navigation) -> Scalar:
    falling = onboard.planet.free_fall(navigation.position, navigation.velocity)
    return (navigation.acceleration + falling).dot(navigation.velocity.unit())
