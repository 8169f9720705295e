"""Laws that ignore the target."""

from typing import Any, ClassVar

from jaxentry.guidance.context import Context
from jaxentry.inputs.declared import key
from jaxentry.inputs.schema import (
    Angle,
    Delay,
    KeyProblem,
    Velocity,
)
from jaxentry.numerics.tables import Cell, locate
from jaxentry.numerics.types import Column, Scalar
from jaxentry.sim.interface import AbstractGuidance, Command, Navigation, Onboard
from jaxentry.tables.cells import Field, Fields
from jaxentry.tables.columns import ALPHA
from jaxentry.tables.lists import Lists


class ConstantBank(AbstractGuidance):
    """Holds one bank angle, and optionally one angle of attack, for the whole flight."""

    bank: Scalar = key(Angle, "0 deg")
    """The bank angle to hold; zero is lift-up, and positive banks to the right."""
    alpha: Scalar | None = key(Angle, None)
    """The angle of attack to hold; if omitted, the vehicle flies its own trim or schedule."""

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
    """Follows a schedule of bank, and optionally of angle of attack, against time or speed.

    The schedule is linear between its points. Through each guidance cycle, the command ramps to the
    schedule's value at the next cycle, so a smooth schedule is flown without steps.
    """

    time: Column | None = key(list[Delay], None)
    """The times of the schedule's points; give either this or `speed`."""
    speed: Column | None = key(list[Velocity], None)
    """The planet-relative speeds of the schedule's points; give either this or `time`."""
    bank: Column = key(list[Angle])
    """The bank angle at each point of the schedule; zero is lift-up."""
    alpha: Column | None = key(list[Angle], None)
    """The angle of attack at each point of the schedule; if omitted, the vehicle flies its own trim
    or schedule."""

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
        """Where a time (s) or a speed (m/s) lies in the schedule, whichever the schedule uses."""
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
    """The rate of change of the planet-relative speed, m/s²."""
    falling = onboard.planet.free_fall(navigation.position, navigation.velocity)
    return (navigation.acceleration + falling).dot(navigation.velocity.unit())
