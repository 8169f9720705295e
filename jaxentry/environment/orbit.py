"""The orbit that a state coasts on, and the burns from it to another orbit. SI and radians."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp

from jaxentry.environment.planet import Planet
from jaxentry.numerics import safe
from jaxentry.numerics.types import Scalar, ScalarLike
from jaxentry.numerics.vector import Vector

# The apoapsis is capped at this many planet radii, so that an escaping flight has finite outputs.
FARTHEST = 1000
# A floor on the semi-latus rectum in the J2 correction, in planet radii. The series diverges on a
# nearly vertical path, but no captured flight is on such a path.
_MIN_LATUS = 0.1


class TargetOrbit(eqx.Module):
    """Altitudes (m) above the equatorial radius. With no `inclination`, any plane is accepted."""

    apoapsis_altitude: Scalar
    periapsis_altitude: Scalar
    inclination: Scalar | None


class Orbit(NamedTuple):
    """An orbit. Its periapsis and inclination are always the osculating values."""

    inverse_apoapsis: Scalar  # 1/m; passes smoothly through zero to negative values at escape.
    periapsis: Scalar  # m, from the centre
    inclination: Scalar

    def apoapsis(self, planet: Planet) -> Scalar:
        return 1 / jnp.maximum(self.inverse_apoapsis, 1 / (FARTHEST * planet.radius))


class Burns(NamedTuple):
    """Each burn's Δv, m/s. If the vehicle escapes, `periapsis` includes a burn to capture it."""

    periapsis: Scalar
    apoapsis: Scalar
    plane: Scalar


def inertial_velocity(planet: Planet, position: Vector, velocity: Vector) -> Vector:
    return velocity + Vector(-position.y, position.x, 0 * position.z) * planet.rotation_rate


def osculating_orbit(planet: Planet, position: Vector, inertial: Vector) -> Orbit:
    """The conic through a position (m) with an inertial velocity (m/s)."""
    momentum = position.cross(inertial)
    latus = jnp.maximum(momentum.dot(momentum) / planet.mu, 1.0)
    inverse_axis = 2 / position.norm() - inertial.dot(inertial) / planet.mu
    eccentricity = safe.sqrt(1 - latus * inverse_axis)
    periapsis = latus / (1 + eccentricity)
    inclination = jnp.arctan2(safe.sqrt(momentum.x**2 + momentum.y**2), momentum.z)
    return Orbit(inverse_axis / (1 + eccentricity), periapsis, inclination)


def orbit_of(
    planet: Planet, position: Vector, inertial: Vector, j2_share: ScalarLike = 1.0
) -> Orbit:
    """The osculating orbit, but with the next apoapsis that a coast under J2 reaches.

    With u = 1/r, s the sine of the latitude and k = μ J2 R²/2, a coast keeps its energy,
    E = v²/2 - μu + ku³(3s² - 1), while J2's torque changes h² by -6ku d(s²). Let m be the mean of
    s² over u on the way up. Integrating the torque by parts then gives, at apoapsis,

        E = (h₀² + 6ku₀(s₀² - m)) u²/2 - μu + k(3m - 1)u³.

    Only m is taken from the conic, so the error is of order J2², and escape is exactly at E = 0.
    """
    mu, u = planet.mu, 1 / position.norm()
    momentum, sin2 = position.cross(inertial), (position.z * u) ** 2
    mean_sin2 = _mean_sin2_latitude(planet, position, inertial)
    # Everything is divided by μ, which keeps it within float32's range.
    k = j2_share * planet.j2 * planet.radius**2 / 2
    energy = inertial.dot(inertial) / (2 * mu) - u + k * u * u * u * (3 * sin2 - 1)
    square = momentum.dot(momentum) / (2 * mu) + 3 * k * u * (sin2 - mean_sin2)
    # Factor the cubic as (1 + εu)(au² - bu - E), which removes its non-physical root. Each
    # iteration gains one order in J2.
    a, b = square, 1.0
    for _ in range(2):
        epsilon = k * (3 * mean_sin2 - 1) / jnp.maximum(a, _MIN_LATUS * planet.radius / 2)
        b = 1 - epsilon * energy
        a = square + epsilon * b
    inverse_apoapsis = -2 * energy / (b + safe.sqrt(b * b + 4 * a * energy))
    return osculating_orbit(planet, position, inertial)._replace(inverse_apoapsis=inverse_apoapsis)


def _mean_sin2_latitude(planet: Planet, position: Vector, inertial: Vector) -> Scalar:
    """The mean of sin²(latitude) with respect to 1/r, along the conic from here to apoapsis."""
    up, momentum = position.unit(), position.cross(inertial)
    size = momentum.norm()
    ahead = momentum.cross(up).z / size
    # The eccentricity times the cosine and the sine of the true anomaly f.
    cos, sin = (size / planet.mu * x for x in (size / position.norm(), inertial.dot(up)))
    cos -= 1
    eccentricity = safe.sqrt(cos**2 + sin**2)
    cos, sin = cos / eccentricity, sin / eccentricity
    # The latitude's sine is p cos f + q sin f, and d(1/r) is in proportion to sin f df.
    p, q = up.z * cos - ahead * sin, up.z * sin + ahead * cos
    mean_cos2, mean_sin_cos = (1 - cos + cos**2) / 3, -sin * (1 - cos) / 3
    return p**2 * mean_cos2 + 2 * p * q * mean_sin_cos + q**2 * (1 - mean_cos2)


def burns(planet: Planet, orbit: Orbit, target: TargetOrbit) -> Burns:
    """Raise the periapsis at apoapsis, then trim the apoapsis (Lu, Cerimele, Tigges and Matz).

    Any change of plane is a burn of its own, at the target's apoapsis.
    """
    far, near = (planet.radius + h for h in (target.apoapsis_altitude, target.periapsis_altitude))
    apoapsis = orbit.apoapsis(planet)

    def speed(radius: Scalar, inverse_opposite: Scalar) -> Scalar:
        """The speed at an apsis of this radius, given the inverse radius of the opposite apsis."""
        return safe.sqrt(2 * planet.mu / (radius * (1 + radius * inverse_opposite)))

    capture = speed(orbit.periapsis, orbit.inverse_apoapsis) - speed(orbit.periapsis, 1 / apoapsis)
    raised = jnp.abs(speed(apoapsis, 1 / near) - speed(apoapsis, 1 / orbit.periapsis))
    trimmed = jnp.abs(speed(near, 1 / far) - speed(near, 1 / apoapsis))
    turn = 0 * raised if target.inclination is None else orbit.inclination - target.inclination
    return Burns(capture + raised, trimmed, 2 * speed(far, 1 / near) * jnp.abs(jnp.sin(turn / 2)))
