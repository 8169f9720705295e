"""Rotations as quaternions, held as scalars like a `Vector`."""

from typing import NamedTuple

import jax.numpy as jnp

from jaxentry.numerics.types import Scalar
from jaxentry.numerics.vector import Vector


class Axes(NamedTuple):
    """The unit vectors of a turned frame, in the frame that it was turned from."""

    x: Vector
    y: Vector
    z: Vector

    def inward(self, vector: Vector) -> Vector:
        """A vector's components along these axes."""
        return Vector(vector.dot(self.x), vector.dot(self.y), vector.dot(self.z))

    def outward(self, components: Vector) -> Vector:
        return self.x * components.x + self.y * components.y + self.z * components.z


class Quaternion(NamedTuple):
    """A rotation, in Hamilton's convention. Its length does not matter."""

    scalar: Scalar
    vector: Vector

    @staticmethod
    def about(axis: str, angle: Scalar) -> "Quaternion":
        """A right-handed turn about the axis "x", "y" or "z"."""
        parts = (jnp.sin(angle / 2) * (axis == name) for name in "xyz")
        return Quaternion(jnp.cos(angle / 2), Vector(*parts))

    def then(self, other: "Quaternion") -> "Quaternion":
        """This rotation, followed by another about the turned axes."""
        (a, u), (b, v) = self, other
        return Quaternion(a * b - u.dot(v), v * a + u * b + u.cross(v))

    def rate(self, angular_velocity: Vector) -> "Quaternion":
        """The time derivative, for an angular velocity in the turned axes."""
        return self.then(Quaternion(0 * self.scalar, angular_velocity * 0.5))

    def axes(self) -> Axes:
        w, x, y, z = self.scalar, self.vector.x, self.vector.y, self.vector.z
        two = 2 / (w**2 + self.vector.dot(self.vector))
        return Axes(
            Vector(1 - two * (y * y + z * z), two * (x * y + w * z), two * (x * z - w * y)),
            Vector(two * (x * y - w * z), 1 - two * (x * x + z * z), two * (y * z + w * x)),
            Vector(two * (x * z + w * y), two * (y * z - w * x), 1 - two * (x * x + y * y)),
        )
