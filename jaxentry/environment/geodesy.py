"""Distances over the surface: Vincenty's geodesics, and great circles."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxentry.environment.planet import Planet
from jaxentry.numerics import safe
from jaxentry.numerics.types import Scalar
from jaxentry.numerics.vector import Vector

# Each iteration of Vincenty's method gains over two digits, except near the antipode.
_ITERATIONS = 8


class Geodesic(NamedTuple):
    distance: Scalar  # m
    bearing: Scalar  # At the start, rad clockwise from north.


class _Arc(NamedTuple):
    """A geodesic's image on the auxiliary sphere."""

    east: Scalar
    north: Scalar
    angle: Scalar
    sin: Scalar
    cos: Scalar
    sin_azimuth: Scalar  # At the equator.
    cos_twice_middle: Scalar


def geodesic(planet: Planet, start: tuple[Scalar, Scalar], end: tuple[Scalar, Scalar]) -> Geodesic:
    """The shortest path between two (geodetic latitude, longitude) points, rad.

    Vincenty's inverse method ("Direct and Inverse Solutions of Geodesics on the Ellipsoid").
    The distance is accurate to a millimetre up to 19,000 km. Nearer the antipode, where the method
    stops converging, it is accurate to 1%.
    """
    f = planet.flattening
    (sin1, cos1), (sin2, cos2) = _reduced(f, start[0]), _reduced(f, end[0])
    separation = safe.wrap(end[1] - start[1])

    def arc_for(longitude: Scalar) -> _Arc:
        east = cos2 * jnp.sin(longitude)
        north = cos1 * sin2 - sin1 * cos2 * jnp.cos(longitude)
        sin = safe.sqrt(east**2 + north**2)
        cos = sin1 * sin2 + cos1 * cos2 * jnp.cos(longitude)
        sin_azimuth = cos1 * east / sin
        middle = jnp.clip(cos - safe.divide(2 * sin1 * sin2, 1 - sin_azimuth**2), -1, 1)
        return _Arc(east, north, jnp.arctan2(sin, cos), sin, cos, sin_azimuth, middle)

    def improve(_: int, longitude: Scalar) -> Scalar:
        arc = arc_for(longitude)
        cos2_azimuth, middle = 1 - arc.sin_azimuth**2, arc.cos_twice_middle
        c = f / 16 * cos2_azimuth * (4 + f * (4 - 3 * cos2_azimuth))
        series = arc.angle + c * arc.sin * (middle + c * arc.cos * (2 * middle**2 - 1))
        return separation + (1 - c) * f * arc.sin_azimuth * series

    arc = arc_for(jax.lax.fori_loop(0, _ITERATIONS, improve, separation))
    return Geodesic(_length(planet, arc), safe.arctan2(arc.east, arc.north))


def _reduced(flattening: Scalar, latitude: Scalar) -> tuple[Scalar, Scalar]:
    """The sine and cosine of the reduced (parametric) latitude."""
    sin, cos = (1 - flattening) * jnp.sin(latitude), jnp.cos(latitude)
    length = jnp.sqrt(sin**2 + cos**2)
    return sin / length, cos / length


def _length(planet: Planet, arc: _Arc) -> Scalar:
    """The geodesic's length, m, from Vincenty's series."""
    ratio = 1 - planet.flattening
    u2 = (1 - arc.sin_azimuth**2) * (1 / ratio**2 - 1)
    a = 1 + u2 / 16384 * (4096 + u2 * (-768 + u2 * (320 - 175 * u2)))
    b = u2 / 1024 * (256 + u2 * (-128 + u2 * (74 - 47 * u2)))
    middle = arc.cos_twice_middle
    inner = arc.cos * (2 * middle**2 - 1) - b / 6 * middle * (4 * arc.sin**2 - 3) * (
        4 * middle**2 - 3
    )
    return planet.radius * ratio * a * (arc.angle - b * arc.sin * (middle + b / 4 * inner))


class GreatCircle(NamedTuple):
    """A directed great circle: the direction of its origin, and of its pole on the right."""

    origin: Vector
    right: Vector

    @staticmethod
    def along(position: Vector, velocity: Vector) -> "GreatCircle":
        origin = position.unit()
        return GreatCircle(origin, velocity.cross(origin).unit())

    @staticmethod
    def toward(position: Vector, velocity: Vector, target: Vector) -> "GreatCircle":
        """The great circle from a position to a target.

        It goes the long way round if the target is over 90° away and the velocity points away from
        it.
        """
        circle = GreatCircle.along(position, target.unit())
        long_way = (velocity.dot(circle.forward) < 0) & (position.dot(target) < 0)
        return circle._replace(right=circle.right * jnp.where(long_way, -1.0, 1.0))

    @property
    def forward(self) -> Vector:
        return self.origin.cross(self.right)

    def direction(self, along: Scalar, across: Scalar) -> Vector:
        """The unit vector at these angles along the circle and to its right, rad."""
        abeam = self.origin * jnp.cos(along) + self.forward * jnp.sin(along)
        return abeam * jnp.cos(across) + self.right * jnp.sin(across)

    def downrange(self, position: Vector) -> Scalar:
        """The angle along the circle to a point's projection onto it, from -π/2 to 3π/2 rad."""
        point = position.unit()
        angle = safe.arctan2(point.dot(self.forward), point.dot(self.origin))
        return jnp.where(angle < -math.pi / 2, angle + math.tau, angle)

    def crossrange(self, position: Vector) -> Scalar:
        """The sine of a point's angle to the right of the circle."""
        return position.unit().dot(self.right)
