"""Where a flight starts and ends, and the limits that it must respect. SI units and radians."""

import dataclasses

import equinox as eqx
import jax.numpy as jnp

from jaxentry.environment.planet import Planet, horizon_at
from jaxentry.numerics.named import Named
from jaxentry.numerics.types import Scalar, ScalarLike
from jaxentry.numerics.vector import Vector


class Entry(eqx.Module):
    """The initial state: geodetic and planet-relative, with heading clockwise from north.

    Without a `bank` or a `bank_rate`, the vehicle starts with those that guidance first commands.
    With a `bank` alone, it starts at rest.
    """

    altitude: Scalar
    latitude: Scalar
    longitude: Scalar
    speed: Scalar
    flight_path_angle: Scalar
    heading: Scalar
    bank: Scalar | None
    bank_rate: Scalar | None = None

    def cartesian(self, planet: Planet) -> tuple[Vector, Vector]:
        """The planet-fixed position (m) and velocity (m/s)."""
        horizon = horizon_at(self.latitude, self.longitude)
        velocity = horizon.direction(self.flight_path_angle, self.heading) * self.speed
        return planet.position(self.latitude, self.longitude, self.altitude), velocity


class Target(eqx.Module):
    """The geodetic point over which the flight should stop."""

    latitude: Scalar
    longitude: Scalar


class Stop(eqx.Module):
    """The conditions that end a flight.

    A flight finishes when it falls through `speed`, `altitude`, `mach` or `dynamic_pressure`, or
    when it reaches `time`. It has skipped out if it climbs through `skip_altitude` in an
    atmosphere, and it fails if it reaches the altitude `ground`.

    With an `exit_altitude`, as in aerocapture, the flight finishes when it climbs through that
    altitude or reaches `time`. `skip_altitude` is then ignored, and the other conditions end the
    flight with the status "no exit".
    """

    speed: Scalar | None
    altitude: Scalar | None
    time: Scalar | None
    skip_altitude: Scalar
    mach: Scalar | None = None
    dynamic_pressure: Scalar | None = None
    exit_altitude: Scalar | None = None
    ground: Scalar | None = None

    @property
    def ground_altitude(self) -> ScalarLike:
        """The ground's altitude, m: `ground`, or else the lower of zero and the stop's altitude."""
        if self.ground is not None:
            return self.ground
        return 0.0 if self.altitude is None else self.altitude * (self.altitude < 0)


class Limits(eqx.Module):
    """The upper limits on a flight. None means that there is no limit.

    Guidance laws may read `heat_rate` (W/m²), `heat_load` (J/m²), `load` and `normal_load` (g), and
    `dynamic_pressure` (Pa).

    No law reads the others. `miss` (m) is measured from the point where the law is designed to
    stop, and `sink_rate` (m/s) applies at the end of the flight. `on_outputs` holds the limits that
    subsystems put on their own outputs.
    """

    heat_rate: Scalar | None
    heat_load: Scalar | None
    load: Scalar | None
    normal_load: Scalar | None
    dynamic_pressure: Scalar | None
    miss: Scalar | None = None
    sink_rate: Scalar | None = None
    on_outputs: Named[Scalar] | None = None

    def levels(self) -> dict[str, Scalar]:
        """Every limit that is set, by name."""
        given = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        given |= dict(given.pop("on_outputs") or ())
        return {name: level for name, level in given.items() if level is not None}

    def on_whole_load(self) -> "Limits":
        """The limits, with any limit on the normal load applied to the total load instead.

        This is conservative, because the total load is never smaller than the normal load.
        """
        if self.normal_load is None:
            return self
        load = self.normal_load if self.load is None else jnp.minimum(self.load, self.normal_load)
        return dataclasses.replace(self, load=load, normal_load=None)
