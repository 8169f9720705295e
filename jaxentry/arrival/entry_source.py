"""Entry sources: a deorbit burn or a published state from which `[entry]` is computed.

A source's numbers are arrays in SI units and radians, so they can be dispersed and differentiated.
"""

import abc

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxentry.compiled.program import program
from jaxentry.environment.planet import Planet, horizon_at
from jaxentry.numerics import safe
from jaxentry.numerics.types import Scalar
from jaxentry.numerics.vector import Vector

ENTRY_SOURCES = ("deorbit", "entry_state")
# The keys, by their first part, from which a source computes the entry state.
SOURCE_INPUTS = ("deorbit.", "entry_state.", "planet.", "target.")
ENTRY_UNITS = {
    "altitude": "m",
    "latitude": "rad",
    "longitude": "rad",
    "speed": "m/s",
    "flight_path_angle": "rad",
    "heading": "rad",
}


class AbstractEntrySource(eqx.Module):
    """Something from which the entry state is computed.

    A source holds a copy of the scenario's planet, which `scenario.derivation` keeps up to date.
    """

    planet: Planet = eqx.field(kw_only=True)

    @abc.abstractmethod
    def entry(self) -> dict[str, Scalar]:
        """The keys of `[entry]`, in the order of `ENTRY_UNITS`."""


@program("the entry state")
def entry_shift(before: AbstractEntrySource, after: AbstractEntrySource) -> dict[str, Scalar]:
    """How far a change of the source moves each dotted key of `[entry]`."""
    old, new = before.entry(), after.entry()
    shift = {name: new[name] - old[name] for name in new}
    return {f"entry.{k}": safe.wrap(x) if ENTRY_UNITS[k] == "rad" else x for k, x in shift.items()}


def relative_entry(
    planet: Planet, position: Vector, velocity: Vector, is_inertial: bool
) -> dict[str, Scalar]:
    """Convert a Cartesian state to the geodetic, planet-relative keys of `[entry]`.

    The vectors are along the planet-fixed axes, in m and m/s. If `is_inertial`, the velocity is
    inertial, and the planet's rotation is subtracted from it.
    """
    if is_inertial:
        velocity += Vector(position.y, -position.x, 0 * position.z) * planet.rotation_rate
    horizon = planet.horizon(position)
    place = planet.altitude(position), horizon.latitude, horizon.longitude
    angles = horizon.flight_path_angle(velocity), horizon.heading(velocity)
    return dict(zip(ENTRY_UNITS, (*place, velocity.norm(), *angles), strict=True))


class AngularState(AbstractEntrySource):
    """A position, speed, flight-path angle and heading, with either `altitude` or `radius`."""

    altitude: Scalar | None
    radius: Scalar | None
    latitude: Scalar
    longitude: Scalar
    speed: Scalar
    flight_path_angle: Scalar
    heading: Scalar
    frame: str = eqx.field(static=True)
    coordinates: str = eqx.field(static=True)
    horizon: str = eqx.field(static=True)

    def entry(self) -> dict[str, Scalar]:
        planet, position, latitude = self.planet, self._position(), self.latitude
        if self.horizon != self.coordinates:
            is_geodetic = self.horizon == "geodetic"
            latitude = (
                planet.horizon(position).latitude if is_geodetic else jnp.arcsin(position.unit().z)
            )
        along = horizon_at(latitude, self.longitude).direction(self.flight_path_angle, self.heading)
        return relative_entry(planet, position, along * self.speed, self.frame == "inertial")

    def _position(self) -> Vector:
        planet, up = self.planet, horizon_at(self.latitude, self.longitude).up
        if self.radius is not None:
            return up * self.radius
        assert self.altitude is not None
        if self.coordinates == "geodetic":
            return planet.position(self.latitude, self.longitude, self.altitude)
        # The altitude is along the ellipsoid's normal and not the radius, so correct once for that.
        radius = planet.surface_radius(up) + self.altitude
        return up * (radius + self.altitude - planet.altitude(up * radius))


class CartesianState(AbstractEntrySource):
    """A position (m) and velocity (m/s).

    They are inertial if there is a `rotation_angle`, which runs from the frame's x axis east to the
    prime meridian. Otherwise they are planet-fixed.
    """

    position: Float[Array, "3"]
    velocity: Float[Array, "3"]
    rotation_angle: Scalar | None

    def entry(self) -> dict[str, Scalar]:
        angle = 0.0 if self.rotation_angle is None else self.rotation_angle
        sin, cos = jnp.sin(angle), jnp.cos(angle)

        def turned(vector: Array) -> Vector:
            x, y, z = (vector[..., axis] for axis in range(3))
            return Vector(cos * x + sin * y, cos * y - sin * x, z)

        position, velocity = turned(self.position), turned(self.velocity)
        return relative_entry(self.planet, position, velocity, self.rotation_angle is not None)
