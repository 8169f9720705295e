"""The parts of a scenario on which a law's defaults and checks may depend."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jaxentry.environment import extent
from jaxentry.environment.atmosphere import AbstractAtmosphere
from jaxentry.environment.orbit import TargetOrbit
from jaxentry.environment.planet import Planet
from jaxentry.numerics.constants import FOOT
from jaxentry.numerics.namespace import namespace
from jaxentry.numerics.types import ScalarLike
from jaxentry.sim.mission import Entry, Limits, Stop
from jaxentry.vehicle.vehicle import Vehicle

# Assumed if the stop gives no speed or Mach number, m/s. Putnam et al. end entry at this speed.
USUAL_STOP_SPEED = 2500 * FOOT

Said = Callable[[str, ScalarLike], ScalarLike]
"""Gives the value of one of a part's keys if the user gave it, or else its second argument."""


def said_in(keys: Any) -> Said:
    """What the user said in a part's validated table."""
    given = keys.model_fields_set
    return lambda name, otherwise: getattr(keys, name) if name in given else otherwise


class Context(NamedTuple):
    """The mission and the onboard models, as they are passed to a law's `derive` and `defaults`."""

    entry: Entry
    stop: Stop
    limits: Limits
    vehicle: Vehicle
    planet: Planet
    atmosphere: AbstractAtmosphere
    target_orbit: TargetOrbit | None

    @property
    def stop_speed(self) -> ScalarLike:
        """The approximate speed at which steering ends, m/s."""
        speed, mach = self.stop.speed, self.stop.mach
        if mach is None:
            return USUAL_STOP_SPEED if speed is None else speed
        at_mach = mach * extent.low_speed_of_sound(self.atmosphere)
        return at_mach if speed is None else namespace(speed, at_mach).maximum(speed, at_mach)
