"""A rigid body's mass properties and damping. SI and radians.

The body's axes are x forward, y to the right and z down. `keys.Attitude` describes the fields.
"""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxentry.numerics.quaternion import Axes
from jaxentry.numerics.tables import bilinear, locate
from jaxentry.numerics.types import Column, Scalar
from jaxentry.numerics.vector import Vector


class DampingTable(eqx.Module):
    mach: Column
    alpha: Column
    values: Float[Array, "mach alpha"]


class Damping(eqx.Module):
    """Each derivative is its constant, or else its table. Without either, yaw takes pitch's."""

    roll: Scalar | None
    pitch: Scalar | None
    yaw: Scalar | None
    scale: Scalar
    tables: dict[str, DampingTable]

    def at(self, mach: Scalar, alpha: Scalar) -> Vector:
        def of(axis: str) -> Scalar:
            if axis not in self.tables:
                constant = getattr(self, axis)
                return of("pitch") if constant is None else constant
            table = self.tables[axis]
            return bilinear(table.values, locate(table.mach, mach), locate(table.alpha, alpha))

        return Vector(of("roll"), of("pitch"), of("yaw")) * self.scale


class Lateral(eqx.Module):
    side_force: Scalar
    roll: Scalar
    yaw: Scalar


class RigidBody(eqx.Module):
    inertia: Float[Array, "3"] | Float[Array, "3 3"]
    cg_right: Scalar
    alpha: Scalar | None
    sideslip: Scalar
    rates: Float[Array, "3"]
    stability: Scalar | None
    damping: Damping
    lateral: Lateral | None
    max_total_alpha: Scalar | None
    max_final_alpha: Scalar | None
    max_final_rate: Scalar | None

    def tensor(self) -> Axes:
        """The rows of the inertia tensor, made symmetric again after any dispersion."""
        given = jnp.diag(self.inertia) if self.inertia.ndim == 1 else self.inertia
        return Axes(*(Vector(*row) for row in (given + given.T) / 2))

    def moments_of_inertia(self) -> Vector:
        rows = self.tensor()
        return Vector(rows.x.x, rows.y.y, rows.z.z)

    def angular_acceleration(self, rates: Vector, torque: Vector) -> Vector:
        """Euler's equations. The tensor is inverted by cross products, which a batch runs well."""
        rows = self.tensor()
        adjugate = Axes(rows.y.cross(rows.z), rows.z.cross(rows.x), rows.x.cross(rows.y))
        net = torque - rates.cross(rows.inward(rates))
        return adjugate.inward(net) * (1 / rows.x.dot(adjugate.x))
