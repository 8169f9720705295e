"""A rotating ellipsoid with J2 gravity, in Earth-fixed Cartesian coordinates.

x points to latitude and longitude zero, and z to the north pole.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp

from jaxentry.numerics import safe
from jaxentry.numerics.types import Scalar
from jaxentry.numerics.vector import Vector


class Horizon(NamedTuple):
    """The geodetic east, north and up at a point."""

    east: Vector
    north: Vector
    up: Vector

    @property
    def latitude(self) -> Scalar:
        return jnp.arctan2(self.up.z, self.north.z)

    @property
    def longitude(self) -> Scalar:
        return jnp.arctan2(-self.east.x, self.east.y)

    def flight_path_angle(self, velocity: Vector) -> Scalar:
        """The angle above the horizon, rad."""
        level = safe.sqrt(velocity.dot(self.east) ** 2 + velocity.dot(self.north) ** 2)
        return jnp.arctan2(velocity.dot(self.up), level)

    def heading(self, velocity: Vector) -> Scalar:
        """The angle clockwise from north, within ±π rad."""
        return safe.arctan2(velocity.dot(self.east), velocity.dot(self.north))

    def direction(self, flight_path_angle: Scalar, heading: Scalar) -> Vector:
        """The unit vector with this flight-path angle and heading, rad."""
        level = self.north * jnp.cos(heading) + self.east * jnp.sin(heading)
        return level * jnp.cos(flight_path_angle) + self.up * jnp.sin(flight_path_angle)


def horizon_at(latitude: Scalar, longitude: Scalar) -> Horizon:
    return _horizon(jnp.sin(latitude), jnp.cos(latitude), jnp.sin(longitude), jnp.cos(longitude))


def _horizon(sin_lat: Scalar, cos_lat: Scalar, sin_lon: Scalar, cos_lon: Scalar) -> Horizon:
    return Horizon(
        east=Vector(-sin_lon, cos_lon, jnp.zeros_like(sin_lon)),
        north=Vector(-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat),
        up=Vector(cos_lat * cos_lon, cos_lat * sin_lon, sin_lat),
    )


class Planet(eqx.Module):
    """Equatorial `radius` (m), `flattening`, `mu` (m³/s²), `j2` and `rotation_rate` (rad/s).

    A sphere has zero flattening and J2. If `gravity` (m/s²) is given, it is used at every altitude
    in place of the inverse-square law.
    """

    radius: Scalar
    flattening: Scalar
    mu: Scalar
    j2: Scalar
    rotation_rate: Scalar
    gravity: Scalar | None

    @property
    def eccentricity_squared(self) -> Scalar:
        return self.flattening * (2 - self.flattening)

    def position(self, latitude: Scalar, longitude: Scalar, altitude: Scalar) -> Vector:
        """The point at geodetic coordinates (rad, rad, m)."""
        up = horizon_at(latitude, longitude).up
        normal = self.radius / jnp.sqrt(1 - self.eccentricity_squared * up.z**2)
        point = up * (normal + altitude)
        return Vector(point.x, point.y, point.z - self.eccentricity_squared * normal * up.z)

    def surface_radius(self, direction: Vector) -> Scalar:
        """The distance from the centre to the surface along a unit vector, m."""
        squared = self.eccentricity_squared
        return self.radius / jnp.sqrt(1 + squared / (1 - squared) * direction.z**2)

    def altitude(self, position: Vector) -> Scalar:
        """The geodetic altitude, m, without iteration; accurate to a centimetre below 200 km.

        This is the height above the surface along the radius, with a correction for the small angle
        between the radius and the ellipsoid's normal.
        """
        distance = position.norm()
        inverse = 1 / distance
        sin2 = (position.z * inverse) ** 2
        surface = self.surface_radius(position * inverse)
        tilt_squared = self.eccentricity_squared**2 * sin2 * (1 - sin2)
        return (distance - surface) * (1 - 0.5 * tilt_squared * surface * inverse)

    def horizon(self, position: Vector) -> Horizon:
        """The local geodetic frame, by one step of Bowring's method. At a pole, longitude is 0."""
        on_axis = position.x**2 + position.y**2 < safe.TINY
        from_axis = safe.sqrt(position.x**2 + position.y**2)
        ratio, squared = 1 - self.flattening, self.eccentricity_squared
        scale = 1 / safe.sqrt(position.z**2 + (ratio * from_axis) ** 2)
        sin_reduced, cos_reduced = position.z * scale, ratio * from_axis * scale
        rise = position.z + squared / ratio * self.radius * sin_reduced**3
        run = from_axis - squared * self.radius * cos_reduced**3
        length = safe.sqrt(rise**2 + run**2)
        cos_lon = jnp.where(on_axis, 1.0, position.x / from_axis)
        return _horizon(rise / length, run / length, position.y / from_axis, cos_lon)

    def gravity_at(self, radius: Scalar) -> Scalar:
        """The central part of gravity, m/s²."""
        return self.mu / radius**2 if self.gravity is None else self.gravity

    def potential(self, altitude: Scalar) -> Scalar:
        """The work to climb from sea level against the central part of gravity, J/kg."""
        radius = self.radius + altitude
        work = altitude * self.gravity_at(radius)
        return work * (radius / self.radius if self.gravity is None else 1)

    def free_fall(self, position: Vector, velocity: Vector) -> Vector:
        """Gravity with J2, plus the Coriolis and centrifugal terms of the rotating frame, m/s²."""
        inverse = 1 / position.norm()
        central = -(self.mu * inverse * inverse if self.gravity is None else self.gravity) * inverse
        oblate = 1.5 * self.j2 * (self.radius * inverse) ** 2
        sin2 = (position.z * inverse) ** 2
        spin = self.rotation_rate
        equatorial = central * (1 + oblate * (1 - 5 * sin2)) + spin**2
        return Vector(
            equatorial * position.x + 2 * spin * velocity.y,
            equatorial * position.y - 2 * spin * velocity.x,
            central * (1 + oblate * (3 - 5 * sin2)) * position.z,
        )
