"""Laws that ignore the target."""

from jaxentry.flight.interface import AbstractGuidance, Command, Navigation, Onboard
from jaxentry.numerics.tables import Cell, locate
from jaxentry.numerics.types import Column, Scalar


class ConstantBank(AbstractGuidance):
    """Hold one `bank`, and one `alpha` if given (rad)."""

    bank: Scalar
    alpha: Scalar | None

    def step(self, memory: None, onboard: Onboard, navigation: Navigation) -> tuple[Command, None]:
        return Command(self.bank, alpha=self.alpha), None


class ScheduledBank(AbstractGuidance):
    """Follow `bank`, and `alpha` if given (rad), linear between ascending times or speeds.

    The command ramps through each cycle to the schedule's value at the next, so a smooth schedule
    is flown without steps.
    """

    time: Column | None
    speed: Column | None
    bank: Column
    alpha: Column | None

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
