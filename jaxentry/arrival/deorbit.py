"""The entry state after a deorbit burn from a circular orbit, in SI units and radians.

The method is McNabb's (Eqs. 27 to 31 and appendix C). The planet is treated as a sphere. The
inertial axes coincide with the planet-fixed axes at the planned time of entry.
"""

import math
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp

from jaxentry.arrival.entry_source import ENTRY_UNITS, AbstractEntrySource
from jaxentry.compiled.program import program
from jaxentry.environment.planet import horizon_at
from jaxentry.numerics import safe
from jaxentry.numerics.types import Scalar, ScalarLike
from jaxentry.numerics.vector import Vector
from jaxentry.sim.mission import Target


class Burn(NamedTuple):
    """A deorbit burn: its Δv (m/s), the point below it (rad), and its time before entry (s)."""

    delta_v: Scalar
    latitude: Scalar
    longitude: Scalar
    time_before_entry: Scalar


BURN_UNITS = dict(zip(Burn._fields, ("m/s", "rad", "rad", "s"), strict=True))


class OrbitPlane(NamedTuple):
    """Unit vectors toward the ascending node, 90° further along, and right of the track."""

    node: Vector
    apex: Vector
    right: Vector

    @staticmethod
    def of(inclination: ScalarLike, node_longitude: ScalarLike) -> "OrbitPlane":
        sin, cos = jnp.sin(node_longitude), jnp.cos(node_longitude)
        rise, level = jnp.sin(inclination), jnp.cos(inclination)
        node, apex = Vector(cos, sin, 0 * cos), Vector(-sin * level, cos * level, rise)
        return OrbitPlane(node, apex, apex.cross(node))

    def point(self, argument: ScalarLike) -> Vector:
        """The direction at an argument of latitude."""
        return self.node * jnp.cos(argument) + self.apex * jnp.sin(argument)

    def argument(self, direction: Vector) -> Scalar:
        """The argument of latitude, rad, of a direction projected onto the orbit's plane."""
        return safe.arctan2(direction.dot(self.apex), direction.dot(self.node))


class _Coast(NamedTuple):
    """The central angle and the time from burn to entry, and the inertial velocity at entry."""

    angle: Scalar
    time: Scalar
    level_speed: Scalar
    climb_rate: Scalar


class Deorbit(AbstractEntrySource):
    """The first burn of a Hohmann transfer, placed so that the entry is `range` before the `site`.

    The orbit passes over the site, or as near as its inclination allows, and its node is then moved
    east by `node_shift`. The burn is planned without its errors in Δv, pitch, yaw and ignition
    time. They are applied afterwards, so they move the entry point.
    """

    orbit_altitude: Scalar
    perigee_altitude: Scalar
    entry_altitude: Scalar
    inclination: Scalar
    node_shift: Scalar
    range: Scalar
    delta_v_error: Scalar
    pitch_error: Scalar
    yaw_error: Scalar
    ignition_delay: Scalar
    site: Target
    approach: str = eqx.field(static=True)

    def entry(self) -> dict[str, Scalar]:
        """The entry state; NaN if the orbit has no point at `range`, or the burn is too small."""
        return self.burn_and_entry()[1]

    def overhead_node(self) -> Scalar:
        """The longitude of the ascending node, before any `node_shift`."""
        sin, cos = jnp.sin(self.inclination), jnp.cos(self.inclination)
        rise = jnp.clip(jnp.sin(self.site.latitude) / jnp.maximum(sin, 1e-12), -1, 1)
        run = safe.sqrt(1 - rise**2) * (1 if self.approach == "ascending" else -1)
        return self.site.longitude - jnp.arctan2(cos * rise, run)

    def plane(self) -> OrbitPlane:
        return OrbitPlane.of(self.inclination, self.overhead_node() + self.node_shift)

    def entry_argument(self) -> Scalar:
        """The planned entry's argument of latitude, in closed form; McNabb finds it by stepping."""
        plane, site = self.plane(), horizon_at(self.site.latitude, self.site.longitude).up
        arc, in_plane = self.range / self.planet.radius, safe.sqrt(1 - site.dot(plane.right) ** 2)
        before = jnp.where(
            (arc > 0) & (arc < math.pi), jnp.arccos(jnp.cos(arc) / in_plane), jnp.nan
        )
        return plane.argument(site) - before

    def burn_and_entry(self) -> tuple[Burn, dict[str, Scalar]]:
        """The burn as it is flown, with its errors, and the entry that follows."""
        planet, plane = self.planet, self.plane()
        orbit, perigee = planet.radius + self.orbit_altitude, planet.radius + self.perigee_altitude
        circular = jnp.sqrt(planet.mu / orbit)
        planned_speed = circular * jnp.sqrt(2 * perigee / (orbit + perigee))
        planned = self._coast(planned_speed, 0 * planned_speed)

        argument = self.entry_argument() - planned.angle + self.ignition_delay * circular / orbit
        up, ahead = plane.point(argument), plane.point(argument + math.pi / 2)
        delta_v = circular - planned_speed + self.delta_v_error
        thrust = plane.right * jnp.sin(self.yaw_error) - ahead * jnp.cos(self.yaw_error)
        level = ahead * circular + thrust * (delta_v * jnp.cos(self.pitch_error))
        coast = self._coast(level.norm(), delta_v * jnp.sin(self.pitch_error))

        ignition = self.ignition_delay - planned.time
        burn = Burn(delta_v, *self._place(up, ignition), coast.time)
        sin, cos, ahead = jnp.sin(coast.angle), jnp.cos(coast.angle), level.unit()
        up, ahead = up * cos + ahead * sin, ahead * cos - up * sin
        place = self._place(up, ignition + coast.time)
        return burn, self._relative(place, up, ahead, coast)

    def _coast(self, level_speed: Scalar, climb_rate: Scalar) -> _Coast:
        """Coast on a Keplerian ellipse from the orbit's altitude down to the entry altitude."""
        mu = self.planet.mu
        start, end = (self.planet.radius + h for h in (self.orbit_altitude, self.entry_altitude))
        momentum, speed_squared = start * level_speed, level_speed**2 + climb_rate**2
        axis = 1 / (2 / start - speed_squared / mu)
        end_climb_rate = -jnp.sqrt(mu * (2 / end - 1 / axis) - (momentum / end) ** 2)

        def anomalies(radius: Scalar, climb_rate: Scalar) -> tuple[Scalar, Scalar]:
            """The true anomaly and the mean anomaly."""
            true = jnp.arctan2(climb_rate * momentum, momentum**2 / radius - mu)
            sine = radius * climb_rate / jnp.sqrt(mu * axis)  # e sin E, in Kepler's equation.
            return true, jnp.arctan2(sine, 1 - radius / axis) - sine

        pairs = zip(anomalies(start, climb_rate), anomalies(end, end_climb_rate), strict=True)
        angle, mean = ((last - first) % math.tau for first, last in pairs)
        return _Coast(angle, mean * axis * jnp.sqrt(axis / mu), momentum / end, end_climb_rate)

    def _place(self, up: Vector, time: Scalar) -> tuple[Scalar, Scalar]:
        """The latitude and longitude under a direction, at a `time` after the planned entry."""
        longitude = safe.arctan2(up.y, up.x) - self.planet.rotation_rate * time
        return jnp.arctan2(up.z, safe.sqrt(up.x**2 + up.y**2)), safe.wrap(longitude)

    def _relative(
        self, place: tuple[Scalar, Scalar], up: Vector, ahead: Vector, coast: _Coast
    ) -> dict[str, Scalar]:
        """The keys of `[entry]`: the inertial velocity less the planet's rotation."""
        heading = safe.arctan2(up.x * ahead.y - up.y * ahead.x, ahead.z)
        from_axis = (self.planet.radius + self.entry_altitude) * jnp.cos(place[0])
        east = coast.level_speed * jnp.sin(heading) - self.planet.rotation_rate * from_axis
        north = coast.level_speed * jnp.cos(heading)
        level = jnp.hypot(east, north)
        speed, angle = jnp.hypot(level, coast.climb_rate), jnp.arctan2(coast.climb_rate, level)
        values = self.entry_altitude, *place, speed, angle, jnp.arctan2(east, north)
        return dict(zip(ENTRY_UNITS, values, strict=True))


@program("the deorbit")
def burn_and_entry(deorbit: Deorbit) -> tuple[Burn, dict[str, Scalar]]:
    """`Deorbit.burn_and_entry`, compiled, because JAX runs it slowly one operation at a time."""
    return deorbit.burn_and_entry()
