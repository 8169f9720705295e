"""A rigid body's static force and moment coefficients, in its own axes.

A capsule is taken to be axisymmetric, so its table is read at the total angle of attack, in the
plane of the axis and the flow. The table's lift and moment at zero angle stay fixed in the body:
the moment is that of a reference point off the axis. In the plane of symmetry, the body therefore
has just the forces and the trim of the point mass.
"""

from typing import NamedTuple

import jax.numpy as jnp

from jaxentry.numerics import safe
from jaxentry.numerics.tables import bilinear, locate
from jaxentry.numerics.types import Scalar
from jaxentry.numerics.vector import Vector
from jaxentry.subsystems.attitude.body import RigidBody
from jaxentry.vehicle.aerodynamics import TabulatedAerodynamics
from jaxentry.vehicle.trim import pitching_moment
from jaxentry.vehicle.vehicle import Vehicle

_LEAST_ANGLE = 1e-7  # rad. It gives the flow a plane, and so derivatives, at zero angle of attack.


class Airloads(NamedTuple):
    """As in `Pose`, and the coefficients of the static `moment` about the centre of mass."""

    table_alpha: Scalar
    lift_axis: Vector
    side: Vector
    moment: Vector


def total_alpha(course: Vector) -> Scalar:
    """`course` is the direction of the body's motion through the air, in its own axes."""
    return jnp.arctan2(_cross_flow(course), course.x)


def top(course: Vector) -> Vector:
    """The unit vector across the flow, in the plane of symmetry and toward the body's top."""
    return Vector(course.z, 0 * course.y, -course.x).unit()


def airloads(vehicle: Vehicle, body: RigidBody, course: Vector, mach: Scalar) -> Airloads:
    zero, upward = 0 * mach, top(course)
    pitch_axis = Vector(zero, zero + 1, zero)
    if body.lateral is None:
        sign, sin = _table_side(vehicle), _cross_flow(course)
        right, down = course.y / sin, course.z / sin
        alpha = sign * total_alpha(course)
        lift_axis = Vector(sin, -course.x * right, -course.x * down) * sign
        moment_axis = Vector(zero, down, -right) * sign
    else:
        alpha, lift_axis, moment_axis = safe.arctan2(course.z, course.x), upward, pitch_axis
    lift, drag = vehicle.aero.coefficients(mach, alpha)
    lift_at_zero, drag_at_zero = vehicle.aero.coefficients(mach, zero)
    fixed = upward - lift_axis
    force = lift_axis * lift + fixed * lift_at_zero - course * drag
    side = fixed * (lift_at_zero * vehicle.cl_scale + vehicle.cl_offset * vehicle.lift_sign)

    off_axis = -force.x * safe.divide(_pitching(vehicle, body, mach, zero), drag_at_zero)
    moment = moment_axis * (_pitching(vehicle, body, mach, alpha) - off_axis)
    moment += pitch_axis * (off_axis + vehicle.cm_offset)
    if body.lateral is not None:
        sideslip = sideslip_of(course)
        # The body's side force includes that part of the drag.
        sideways = Vector(zero, body.lateral.side_force * sideslip + drag * course.y, zero)
        force, side = force + sideways, side + sideways
        moment += Vector(body.lateral.roll, zero, body.lateral.yaw) * sideslip
    arm = Vector(vehicle.cg_aft, -body.cg_right, -vehicle.cg_down) * (1 / vehicle.length)
    return Airloads(alpha, lift_axis * vehicle.lift_sign, side, moment + arm.cross(force))


def sideslip_of(course: Vector) -> Scalar:
    return jnp.arctan2(course.y, safe.sqrt(course.x**2 + course.z**2))


def max_stiffness(vehicle: Vehicle, body: RigidBody, mach: Scalar) -> Scalar:
    """The steepest slope of any moment coefficient with angle, per radian, at a Mach number."""
    aero, aft = vehicle.aero, vehicle.cg_aft / vehicle.length
    if isinstance(aero, TabulatedAerodynamics) and aero.cm is not None:
        moments = pitching_moment(aero, aft, vehicle.cg_down / vehicle.length)
        slopes = jnp.abs(jnp.diff(moments) / jnp.diff(aero.alpha)).max(axis=1)
        slope = locate(aero.mach, mach).read(slopes)
    else:
        _, drag = aero.coefficients(mach, 0 * mach)
        slope = jnp.abs(aft * drag) + (0 if body.stability is None else jnp.abs(body.stability))
    if body.lateral is None:
        return slope
    return jnp.maximum(slope, jnp.abs(body.lateral.roll) + jnp.abs(body.lateral.yaw))


def _pitching(vehicle: Vehicle, body: RigidBody, mach: Scalar, alpha: Scalar) -> Scalar:
    aero = vehicle.aero
    if isinstance(aero, TabulatedAerodynamics) and aero.cm is not None:
        return bilinear(aero.cm, locate(aero.mach, mach), locate(aero.alpha, alpha))
    return 0 * alpha if body.stability is None else body.stability * jnp.sin(alpha)


def _table_side(vehicle: Vehicle) -> Scalar:
    """-1 if the table reaches further to negative angles than to positive ones, and else 1."""
    aero, one = vehicle.aero, jnp.ones_like(vehicle.mass)
    if not isinstance(aero, TabulatedAerodynamics):
        return one
    return jnp.where(aero.alpha[-1] + aero.alpha[0] >= -1e-6, one, -one)


def _cross_flow(course: Vector) -> Scalar:
    return jnp.sqrt(course.y**2 + course.z**2 + _LEAST_ANGLE**2)
