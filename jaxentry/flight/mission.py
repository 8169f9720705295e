"""Where a flight starts and ends, and the limits that it must keep. SI and radians."""

import dataclasses

import equinox as eqx
import jax.numpy as jnp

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
    """`heat_rate` (W/m²), `heat_load` (J/m²), `load` and `normal_load` (g), `dynamic_pressure`.

    `miss` (m) is counted from where the law means to stop. No law reads it.
    """

    heat_rate: Scalar | None
    heat_load: Scalar | None
    load: Scalar | None
    normal_load: Scalar | None
    dynamic_pressure: Scalar | None
    miss: Scalar | None = None

    def on_whole_load(self) -> "Limits":
        """The limits with any on the normal load put on the whole load, which is no smaller."""
        if self.normal_load is None:
            return self
        load = self.normal_load if self.load is None else jnp.minimum(self.load, self.normal_load)
        return dataclasses.replace(self, load=load, normal_load=None)
