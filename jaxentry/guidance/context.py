"""What a law's defaults may depend on."""

from typing import NamedTuple

from jaxentry.flight.mission import Entry, Limits, Stop
from jaxentry.numerics.constants import FOOT
from jaxentry.vehicle.vehicle import Vehicle

USUAL_STOP_SPEED = 2500 * FOOT


class Context(NamedTuple):
    entry: Entry
    stop: Stop
    limits: Limits
    vehicle: Vehicle

    @property
    def stop_speed(self) -> float:
        return USUAL_STOP_SPEED if self.stop.speed is None else float(self.stop.speed)
