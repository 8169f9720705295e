"""The schema of `[deorbit]`, which computes the entry state in place of `[entry]`."""

import math
from typing import Annotated, Any, Literal

from jaxentry.arrival import deorbit
from jaxentry.arrival.entry_source import ENTRY_UNITS
from jaxentry.environment.planet import Planet
from jaxentry.inputs.errors import InputError
from jaxentry.inputs.schema import (
    AUTO,
    Angle,
    BankMagnitude,
    Elevation,
    Length,
    OrAuto,
    Quantity,
    Section,
    Velocity,
    array,
    default,
)
from jaxentry.scenario.sections.mission import Target
from jaxentry.sim import mission


class Deorbit(Section):
    orbit_altitude: Length
    """The altitude of the circular orbit before the burn."""
    perigee_altitude: Annotated[float, Quantity("m", least=-3e6)] = default("80 km")
    """The planned vacuum perigee altitude after the burn; a lower one gives a steeper entry."""
    entry_altitude: Length = default("400000 ft")
    """The altitude of the entry interface, where the coast ends and the flight begins."""
    inclination: BankMagnitude
    """The inclination of the orbit."""
    approach: Literal["ascending", "descending"] = "ascending"
    """Whether the orbit passes the target northbound (ascending) or southbound (descending)."""
    node_shift: Angle = default("0 deg")
    """How far east the ascending node is moved from that of the orbit that passes over the
    target."""
    range: Annotated[Any, OrAuto("m", above=0)]
    """The distance over the surface from the entry point to the target, or "auto" to find it,
    together with `node_shift` if that is omitted."""
    delta_v_error: Velocity = default("0 m/s")
    """How much larger the burn's Δv is than planned."""
    pitch_error: Elevation = default("0 deg")
    """The angle by which the thrust points above the planned retrograde direction."""
    yaw_error: Elevation = default("0 deg")
    """The angle by which the thrust points to the right of the orbit's track."""
    ignition_delay: Annotated[float, Quantity("s")] = default("0 s")
    """How much later than planned the burn takes place."""

    def build(self, planet: Planet, target: Target) -> deorbit.Deorbit:
        # Until "auto" is solved, put the entry 90° from the target: every orbit has such a point.
        distance = planet.radius * math.pi / 2 if self.range == AUTO else self.range
        return self.build_as(
            deorbit.Deorbit,
            range=array(distance),
            site=target.build_as(mission.Target),
            approach=self.approach,
            planet=planet,
        )

    def tables(self, planet: Planet, target: Target) -> dict[str, Any]:
        """The `[entry]` table that this deorbit gives, written as in a scenario file."""
        entry = checked_entry(self.build(planet, target))
        return {"entry": {name: f"{x} {ENTRY_UNITS[name]}" for name, x in entry.items()}}


def checked_entry(source: deorbit.Deorbit) -> dict[str, float]:
    """The entry state that a deorbit gives. Raises an `InputError` with the reason if none."""
    if not source.perigee_altitude < source.entry_altitude < source.orbit_altitude:
        raise InputError(
            "deorbit.entry_altitude: must lie between perigee_altitude and orbit_altitude"
        )
    _, state = deorbit.burn_and_entry(source)
    entry = {name: float(x) for name, x in state.items()}
    if all(map(math.isfinite, entry.values())):
        return entry
    if math.isnan(source.entry_argument()):
        raise InputError(
            "deorbit.range: no point of this orbit lies that far from the target; "
            'change it, or write "auto"'
        )
    raise InputError(
        "deorbit.perigee_altitude: after this burn the orbit does not come down to entry_altitude; "
        "lower it, or make the burn's errors smaller"
    )
