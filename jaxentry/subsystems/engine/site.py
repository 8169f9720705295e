"""The frame in which a landing law works. SI."""

from typing import NamedTuple

import jax.numpy as jnp

from jaxentry.environment.planet import Horizon, Planet
from jaxentry.numerics.types import Scalar, ScalarLike
from jaxentry.numerics.vector import Vector
from jaxentry.sim.mission import Stop, Target
from jaxentry.subsystems.engine.interface import Local


def site_altitude(stop: Stop) -> ScalarLike:
    """The altitude of the ground on which a lander is to touch down."""
    return stop.ground_altitude if stop.altitude is None else stop.altitude


class Frame(NamedTuple):
    """East and north at the point of ignition, and the `origin` of positions, all planet-fixed.

    The local axes are derived from this east as the lander moves. The geographic east and north
    would swing round quickly near a pole.
    """

    east: Vector
    north: Vector
    origin: Vector

    @staticmethod
    def at(planet: Planet, position: Vector, target: Target | None, ground: ScalarLike) -> "Frame":
        east, north, _ = planet.horizon(position)
        if target is None:
            return Frame(east, north, position)
        aim = planet.position(target.latitude, target.longitude, ground + 0 * target.latitude)
        return Frame(east, north, aim)

    def axes(self, planet: Planet, position: Vector) -> Horizon:
        """The local east, north and up at a position."""
        up = planet.horizon(position).up
        north = up.cross(self.east).unit()
        return Horizon(north.cross(up), north, up)

    def place(self, axes: Horizon, position: Vector, height: Scalar) -> Local:
        """A position along the local east and north from the origin, at a `height`."""
        offset = position - self.origin
        return jnp.stack([offset.dot(axes.east), offset.dot(axes.north), height])


def to_local(axes: Horizon, vector: Vector) -> Local:
    return jnp.stack([vector.dot(axis) for axis in axes])


def to_fixed(axes: Horizon, local: Local) -> Vector:
    return axes.east * local[0] + axes.north * local[1] + axes.up * local[2]
