"""Where a flight starts and ends, and the limits that it must keep. SI and radians."""

import equinox as eqx

from jaxentry.environment.planet import Planet, horizon_at
from jaxentry.numerics.types import Scalar
from jaxentry.numerics.vector import Vector


class Entry(eqx.Module):
    """The initial state: geodetic and Earth-relative, with heading clockwise from north.

    Without a `bank`, the vehicle starts at the first bank that guidance commands.
    """

    altitude: Scalar
    latitude: Scalar
    longitude: Scalar
    speed: Scalar
    flight_path_angle: Scalar
    heading: Scalar
    bank: Scalar | None

    def cartesian(self, planet: Planet) -> tuple[Vector, Vector]:
        """The Earth-fixed position and velocity."""
        horizon = horizon_at(self.latitude, self.longitude)
        velocity = horizon.direction(self.flight_path_angle, self.heading) * self.speed
        return planet.position(self.latitude, self.longitude, self.altitude), velocity


class Target(eqx.Module):
    """The geodetic point over which the flight should stop."""

    latitude: Scalar
    longitude: Scalar


class Stop(eqx.Module):
    """The flight finishes on falling through `speed` or `altitude`, or at `time`.

    It has skipped out if it climbs through `skip_altitude` in an atmosphere.
    """

    speed: Scalar | None
    altitude: Scalar | None
    time: Scalar | None
    skip_altitude: Scalar


class Limits(eqx.Module):
    """`heat_rate` (W/m²), `heat_load` (J/m²), sensed `load` (g) and `dynamic_pressure` (Pa)."""

    heat_rate: Scalar | None
    heat_load: Scalar | None
    load: Scalar | None
    dynamic_pressure: Scalar | None
