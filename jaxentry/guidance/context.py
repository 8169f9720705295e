"""The parts of a scenario on which a law's defaults and checks may depend."""

from typing import NamedTuple

from jaxentry.environment import extent
from jaxentry.environment.atmosphere import AbstractAtmosphere
from jaxentry.environment.orbit import TargetOrbit
from jaxentry.environment.planet import Planet
from jaxentry.numerics.constants import FOOT
from jaxentry.sim.mission import Entry, Limits, Stop
from jaxentry.vehicle.vehicle import Vehicle

# Assumed if the stop gives no speed or Mach number, m/s. Putnam et al. end entry at this speed.
USUAL_STOP_SPEED = 2500 * FOOT


class Context(NamedTuple):
    """The scenario's models, as they are passed to a law's `derive` when the scenario is loaded."""

    entry: Entry
    stop: Stop
    limits: Limits
    vehicle: Vehicle
    planet: Planet
    atmosphere: AbstractAtmosphere
    target_orbit: TargetOrbit | None

    @property
    def stop_speed(self) -> float:
        """The approximate speed at which steering ends, m/s."""
        speeds = [] if self.stop.speed is None else [float(self.stop.speed)]
        if self.stop.mach is not None:
            speeds.append(float(self.stop.mach) * extent.low_speed_of_sound(self.atmosphere))
        return max(speeds, default=USUAL_STOP_SPEED)
