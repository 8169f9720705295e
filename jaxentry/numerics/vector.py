"""Three-vectors held as three scalars."""

import dataclasses

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxentry.numerics import safe
from jaxentry.numerics.types import Scalar, ScalarLike


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Vector:
    """A Cartesian vector.

    Under `vmap` each component is one contiguous array, which a CPU vectorises far better
    than an array of shape (batch, 3).
    """

    x: Scalar
    y: Scalar
    z: Scalar

    def __add__(self, other: "Vector") -> "Vector":
        return Vector(self.x + other.x, self.y + other.y, self.z + other.z)

    def __sub__(self, other: "Vector") -> "Vector":
        return Vector(self.x - other.x, self.y - other.y, self.z - other.z)

    def __mul__(self, factor: ScalarLike) -> "Vector":
        return Vector(self.x * factor, self.y * factor, self.z * factor)

    def dot(self, other: "Vector") -> Scalar:
        return self.x * other.x + self.y * other.y + self.z * other.z

    def cross(self, other: "Vector") -> "Vector":
        return Vector(
            self.y * other.z - self.z * other.y,
            self.z * other.x - self.x * other.z,
            self.x * other.y - self.y * other.x,
        )

    def norm(self) -> Scalar:
        return safe.sqrt(self.dot(self))

    def as_array(self) -> Float[Array, "3"]:
        return jnp.stack([self.x, self.y, self.z])

    def unit(self) -> "Vector":
        """The direction; a zero vector stays zero."""
        return self * (1 / self.norm())
