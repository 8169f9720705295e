"""How the errors of a strapdown inertial unit grow. SI and radians.

Each error is the navigated value minus the true one. The equations are linearised about the true
flight:

    δṙ = δv,    δv̇ = G δr − ψ × f + C (b_a + S f_body) + noise,    ψ̇ = −C b_g + noise.

Here ψ is the attitude error, G the gravity gradient, f the specific force, and C the rotation from
body axes to inertial axes. b_a and b_g are the accelerometer and gyro biases, and S holds the
accelerometer scale factor errors. The inertial axes are the planet-fixed axes at entry.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxentry.environment.planet import Planet
from jaxentry.numerics import safe
from jaxentry.numerics.trig import sin_cos
from jaxentry.numerics.types import Scalar
from jaxentry.numerics.vector import Vector

STATES = 18  # Three axes for each of the six fields of `Errors`.

# rad. Bank is undefined in vertical flight, so within about this angle of the vertical the body
# keeps its previous roll attitude. The value is an empirical choice.
_NEAR_VERTICAL = 0.02


class Errors(NamedTuple):
    """The error state. The first three fields are in inertial axes, and the rest in body axes.

    Every function of the errors is linear, so each component may also be a whole row of a
    covariance matrix. The same code then propagates both the errors and their covariance.
    """

    position: Vector
    velocity: Vector
    attitude: Vector
    accelerometer_bias: Vector
    accelerometer_scale: Vector
    gyro_bias: Vector

    @staticmethod
    def of(rows: Float[Array, "18 ..."]) -> "Errors":
        return Errors._make(Vector(*rows[i : i + 3]) for i in range(0, STATES, 3))

    def stacked(self) -> Float[Array, "18 ..."]:
        return jnp.stack(jax.tree.leaves(self))


class Noise(NamedTuple):
    """The white noise of each sensor, held at its mean through a leg."""

    accelerometer: Vector  # m/s²
    gyro: Vector  # rad/s


class Axes(NamedTuple):
    """The body's forward, right and downward axes."""

    forward: Vector
    right: Vector
    down: Vector

    def outward(self, body: Vector) -> Vector:
        """A vector given in body axes, expressed in the frame in which these axes are given."""
        return self.forward * body.x + self.right * body.y + self.down * body.z

    def inward(self, vector: Vector) -> Vector:
        """The components of a vector in body axes."""
        return Vector(*(axis.dot(vector) for axis in self))


class Leg(NamedTuple):
    """Time integrals over a segment of the true flight, so that successive legs simply add.

    All the vectors are in inertial axes, except for `body_force`.
    """

    duration: Scalar
    position: Vector
    axes: Axes
    force: Vector  # The integral of the specific force.
    body_force: Vector  # The same integral in body axes.

    @staticmethod
    def empty(zero: Scalar) -> "Leg":
        none = Vector(zero, zero, zero)
        return Leg(zero, none, Axes(none, none, none), none, none)

    def then(self, following: "Leg") -> "Leg":
        return jax.tree.map(jnp.add, self, following)


class PlanetRotation(NamedTuple):
    """The sine and cosine of the angle that the planet has turned since entry, and its rate."""

    sin: Scalar
    cos: Scalar
    rate: Scalar

    @staticmethod
    def at(planet: Planet, time: Scalar) -> "PlanetRotation":
        return PlanetRotation(*sin_cos(planet.rotation_rate * time), planet.rotation_rate)

    def inertial(self, v: Vector) -> Vector:
        """A planet-fixed vector in inertial axes."""
        return Vector(self.cos * v.x - self.sin * v.y, self.sin * v.x + self.cos * v.y, v.z)

    def fixed(self, vector: Vector) -> Vector:
        """An inertial vector in planet-fixed axes."""
        return self._replace(sin=-self.sin).inertial(vector)

    def relative(self, errors: Errors) -> tuple[Vector, Vector]:
        """The errors of the planet-fixed position and of the planet-relative velocity."""
        position = self.fixed(errors.position)
        v = self.fixed(errors.velocity)
        return position, Vector(v.x + self.rate * position.y, v.y - self.rate * position.x, v.z)


def level_right(position: Vector, air_velocity: Vector, before: Vector) -> Vector:
    """The unit vector to the vehicle's right at zero bank. `before` is its previous value."""
    forward = air_velocity.unit()
    held = before - forward * before.dot(forward)
    return (forward.cross(position.unit()) + held * _NEAR_VERTICAL).unit()


def body_axes(
    position: Vector, air_velocity: Vector, right: Vector, bank: Scalar, alpha: Scalar
) -> Axes:
    """The body axes of a vehicle with no sideslip. `right` comes from `level_right`."""
    # A vehicle at rest is taken to point down.
    forward = (air_velocity - position.unit() * 1e-6).unit()
    up = right.cross(forward)
    (sin, cos), (sin_alpha, cos_alpha) = sin_cos(bank), sin_cos(alpha)
    lift = up * cos + right * sin
    return Axes(
        forward=forward * cos_alpha + lift * sin_alpha,
        right=right * cos - up * sin,
        down=forward * sin_alpha - lift * cos_alpha,
    )


def force_error(errors: Errors, noise: Noise, leg: Leg) -> Vector:
    """The error in the sensed specific force, integrated over a leg."""
    scale, force = errors.accelerometer_scale, leg.body_force * safe.divide(1.0, leg.duration)
    in_body = errors.accelerometer_bias + jax.tree.map(jnp.multiply, scale, force)
    sensor = leg.axes.outward(in_body) + noise.accelerometer * leg.duration
    return sensor - errors.attitude.cross(leg.force)


def advance(planet: Planet, errors: Errors, noise: Noise, leg: Leg) -> Errors:
    """The errors after a leg, by the midpoint rule. An empty leg leaves them unchanged."""
    half, drift = leg.duration / 2, noise.gyro * leg.duration - leg.axes.outward(errors.gyro_bias)
    middle = errors.position + errors.velocity * half
    sensed = force_error(errors._replace(attitude=errors.attitude + drift * 0.5), noise, leg)
    velocity = errors.velocity + sensed + _gravity_error(planet, middle, leg)
    return errors._replace(
        position=middle + velocity * half, velocity=velocity, attitude=errors.attitude + drift
    )


def _gravity_error(planet: Planet, position_error: Vector, leg: Leg) -> Vector:
    """The gravity error integrated over a leg, without J2 (a few parts in a thousand of it)."""
    length = leg.position.norm()
    up = leg.position * (1 / length)
    radius = jnp.where(leg.duration > 0, safe.divide(length, leg.duration), planet.radius)
    radial = 3 if planet.gravity is None else 1  # A constant gravity changes only its direction.
    strength = leg.duration * planet.gravity_at(radius) / radius
    return (up * (radial * up.dot(position_error)) - position_error) * strength
