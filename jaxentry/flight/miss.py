"""A miss, split along and across the ground track."""

from typing import NamedTuple

import jax.numpy as jnp

from jaxentry.environment.planet import Planet
from jaxentry.numerics.trig import sin_cos
from jaxentry.numerics.types import Scalar
from jaxentry.numerics.vector import Vector
from jaxentry.sim.mission import Entry

# The track's plane is blended with the plane of the entry velocity, which is weighted like a flight
# over this arc (rad). A nearly vertical drop then still has a defined track.
_SHORT_CHORD = 1e-3


class Offset(NamedTuple):
    """Metres along the ground track, and to its right."""

    downrange: Scalar
    crossrange: Scalar

    def dot(self, other: "Offset") -> Scalar:
        return self.downrange * other.downrange + self.crossrange * other.crossrange


class Track(NamedTuple):
    """Horizontal unit vectors at the end of a flight: along its ground track, and to the right."""

    forward: Vector
    right: Vector

    @staticmethod
    def arriving(planet: Planet, entry: Entry, position: Vector) -> "Track":
        """The track along the great circle from the entry point to `position`.

        Unlike the final heading, this direction is hardly affected by the last turns of a flight.
        """
        start, velocity = entry.cartesian(planet)
        start, end = start.unit(), position.unit()
        entry_right, right = velocity.cross(start).unit(), end.cross(start)
        right *= jnp.where(right.dot(entry_right) < 0, -1.0, 1.0)  # It went the long way round.
        # Every great circle from the entry point passes through its antipode, so near there the
        # plane of the entry velocity is used. The fourth power keeps that weight small elsewhere.
        near_antipode = jnp.minimum(start.dot(end), 0) ** 4
        right += entry_right * (_SHORT_CHORD + near_antipode)
        up = planet.horizon(position).up
        forward = up.cross(right).unit()
        return Track(forward, forward.cross(up))

    def offset(self, displacement: Vector) -> Offset:
        return Offset(displacement.dot(self.forward), displacement.dot(self.right))


def split_miss(
    planet: Planet, track: Track, position: Vector, distance: Scalar, bearing: Scalar
) -> Offset:
    """The offset of the final `position` from the target, along and across the track.

    `distance` (m) and `bearing` (rad) describe the geodesic from that position to the target.
    """
    horizon, (sin, cos) = planet.horizon(position), sin_cos(bearing)
    return track.offset((horizon.east * sin + horizon.north * cos) * -distance)
