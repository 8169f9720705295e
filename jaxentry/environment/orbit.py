"""The osculating orbit of a state, and the burns from it to another orbit. SI and radians."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp

from jaxentry.environment.planet import Planet
from jaxentry.numerics import safe
from jaxentry.numerics.types import Scalar
from jaxentry.numerics.vector import Vector

# An apoapsis is held at this many planet radii, so that an escape has finite figures.
FARTHEST = 1000


class TargetOrbit(eqx.Module):
    """Altitudes above the equatorial radius. Without an `inclination`, any plane will do."""

    apoapsis_altitude: Scalar
    periapsis_altitude: Scalar
    inclination: Scalar | None


class Orbit(NamedTuple):
    inverse_apoapsis: Scalar  # 1/m. It is smooth through escape, beyond which it is negative.
    periapsis: Scalar  # m, from the centre
    inclination: Scalar

    def apoapsis(self, planet: Planet) -> Scalar:
        return 1 / jnp.maximum(self.inverse_apoapsis, 1 / (FARTHEST * planet.radius))


class Burns(NamedTuple):
    """m/s. An escaping vehicle's `periapsis` includes the burn that would capture it."""

    periapsis: Scalar
    apoapsis: Scalar
    plane: Scalar


def inertial_velocity(planet: Planet, position: Vector, velocity: Vector) -> Vector:
    return velocity + Vector(-position.y, position.x, 0 * position.z) * planet.rotation_rate


def orbit_of(planet: Planet, position: Vector, inertial: Vector) -> Orbit:
    momentum = position.cross(inertial)
    latus = jnp.maximum(momentum.dot(momentum) / planet.mu, 1.0)
    inverse_axis = 2 / position.norm() - inertial.dot(inertial) / planet.mu
    eccentricity = safe.sqrt(1 - latus * inverse_axis)
    periapsis = latus / (1 + eccentricity)
    inclination = jnp.arctan2(safe.sqrt(momentum.x**2 + momentum.y**2), momentum.z)
    return Orbit(inverse_axis / (1 + eccentricity), periapsis, inclination)


def burns(planet: Planet, orbit: Orbit, target: TargetOrbit) -> Burns:
    """Raise the periapsis at apoapsis, then trim the apoapsis (Lu, Cerimele, Tigges and Matz).

    Any change of plane is a burn of its own, at the target's apoapsis.
    """
    far, near = (planet.radius + h for h in (target.apoapsis_altitude, target.periapsis_altitude))
    apoapsis = orbit.apoapsis(planet)

    def speed(radius: Scalar, inverse_opposite: Scalar) -> Scalar:
        """At one apsis, given the other."""
        return safe.sqrt(2 * planet.mu / (radius * (1 + radius * inverse_opposite)))

    capture = speed(orbit.periapsis, orbit.inverse_apoapsis) - speed(orbit.periapsis, 1 / apoapsis)
    raised = jnp.abs(speed(apoapsis, 1 / near) - speed(apoapsis, 1 / orbit.periapsis))
    trimmed = jnp.abs(speed(near, 1 / far) - speed(near, 1 / apoapsis))
    turn = 0 * raised if target.inclination is None else orbit.inclination - target.inclination
    return Burns(capture + raised, trimmed, 2 * speed(far, 1 / near) * jnp.abs(jnp.sin(turn / 2)))
