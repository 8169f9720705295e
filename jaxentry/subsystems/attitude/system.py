"""A rigid body in flight, until a parachute or an engine takes over. SI and radians."""

import functools
import math
import operator
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxentry.environment.planet import horizon_at
from jaxentry.numerics import safe
from jaxentry.numerics.quaternion import Axes, Quaternion
from jaxentry.numerics.types import Count, Flag, Scalar
from jaxentry.numerics.vector import Vector
from jaxentry.sim.mission import Entry, Stop, Target
from jaxentry.sim.state import Body, Conditions, Goal, Pose
from jaxentry.sim.status import Ending
from jaxentry.sim.subsystem import AbstractRotation, View
from jaxentry.sim.triggers import NEVER
from jaxentry.subsystems.attitude import airloads
from jaxentry.subsystems.attitude.body import RigidBody
from jaxentry.subsystems.attitude.failures import THRUSTERS_EMPTY, TUMBLED
from jaxentry.subsystems.attitude.thrusters import Thrusters
from jaxentry.vehicle.heating import Flow
from jaxentry.vehicle.vehicle import Vehicle

# The phase of the fastest oscillation, and the angle turned, that one step may cover, in radians.
# RK4 then takes under 1% off an oscillation's amplitude in 200 periods.
_PHASE_STEP, _TURN_STEP = 0.25, 0.15
# m/s². With less drag than this, a body may still turn to face the flow, so it has not tumbled.
_TUMBLING_DRAG = 0.5
_RATES = "roll_rate", "pitch_rate", "yaw_rate"
_EULER_ANGLES = "roll_angle", "pitch_angle", "yaw_angle"


class Spin(NamedTuple):
    """The integrated state."""

    orientation: Quaternion  # From the planet's axes to the body's.
    rates: Vector  # In body axes, against inertial space.
    used: Scalar  # kg of the thrusters' propellant.


class Memory(NamedTuple):
    goal: tuple[Scalar, Scalar]  # The commanded bank as it would be at time zero, and its rate.
    bank: Scalar  # This and `total_alpha` are the latest while the body was rigid.
    total_alpha: Scalar
    peak_total_alpha: Scalar
    tumbled: Flag


class _Facing(NamedTuple):
    axes: Axes
    course: Vector  # The direction of motion through the air, in body axes.
    trim: Scalar
    moment: Vector
    rates: Vector  # In body axes, against the planet.


class RigidBodySystem(AbstractRotation):
    """The true `body`, which goes on as a point mass after any of the events `ended_by`."""

    body: RigidBody
    thrusters: Thrusters | None
    vehicle: Vehicle
    entry: Entry
    ended_by: tuple[str, ...] = eqx.field(static=True)

    def init(self, zero: Scalar) -> tuple[Spin, Memory]:
        still = Vector(zero, zero, zero)
        memory = Memory((zero, zero), zero, zero, zero, tumbled=jnp.array(False))
        return Spin(Quaternion(zero + 1, still), still, zero), memory

    def placed(self, view: View, air_velocity: Vector, trim: Scalar, bank: Scalar) -> Spin:
        body, entry, position = self.body, self.entry, view.position
        # The bank is measured from the geocentric vertical, as the point mass's is.
        latitude = safe.arctan2(position.z, safe.sqrt(position.x**2 + position.y**2))
        horizon = horizon_at(latitude, entry.longitude)
        # The entry's angles stand in where the velocity gives none: at rest, or straight down.
        air_velocity += horizon.direction(entry.flight_path_angle, entry.heading) * 1e-4
        air_velocity += horizon.direction(0 * bank, entry.heading) * 1e-10
        alpha = trim if body.alpha is None else body.alpha
        turns = (
            ("z", entry.longitude),
            ("y", -latitude - math.pi / 2),
            ("z", horizon.heading(air_velocity)),
            ("y", horizon.flight_path_angle(air_velocity)),
            ("x", jnp.where(self.vehicle.lift_sign < 0, bank + math.pi, bank)),
            ("z", -body.sideslip),
            ("y", alpha),
        )
        orientation = functools.reduce(Quaternion.then, (Quaternion.about(*x) for x in turns))
        rates = Vector(*jnp.asarray(body.rates))
        if entry.bank_rate is not None:
            rates += orientation.axes().inward(air_velocity.unit()) * entry.bank_rate
        return Spin(orientation, rates, 0 * bank)

    def pose(self, view: View, air_velocity: Vector, flow: Flow) -> Pose:
        axes, is_rigid = view.state.orientation.axes(), self._is_rigid(view)
        forward = safe.select(flow.speed > 1e-9, air_velocity * (1 / flow.speed), axes.x)
        course = axes.inward(forward)
        loads = airloads.airloads(self.vehicle, self.body, course, flow.mach)
        spin = Vector(axes.x.z, axes.y.z, axes.z.z) * view.planet.rotation_rate
        rates = view.state.rates - spin

        right = forward.cross(view.position)
        top = axes.outward(airloads.top(course)) * self.vehicle.lift_sign
        bank = safe.arctan2(top.dot(right), top.dot(right.cross(forward)))
        angles = {
            "total_alpha": airloads.total_alpha(course),
            "sideslip": airloads.sideslip_of(course),
        }
        return Pose(
            table_alpha=jnp.where(is_rigid, loads.table_alpha, flow.alpha),
            lift_axis=axes.outward(loads.lift_axis),
            side=axes.outward(loads.side) * is_rigid,
            alpha=jnp.where(is_rigid, safe.arctan2(course.z, course.x), flow.alpha),
            bank=jnp.where(is_rigid, bank, view.memory.bank),
            bank_rate=rates.dot(course) * is_rigid,
            angles={name: jnp.where(is_rigid, x, jnp.nan) for name, x in angles.items()},
            own=_Facing(axes, course, flow.alpha, loads.moment, rates),
        )

    def modify(self, view: View, body: Body) -> Body:
        return body._replace(mass=body.mass - view.state.used)

    def take_command(self, view: View, goal: Goal, period: float) -> Memory:
        bank, rate = goal.attitude.bank, goal.attitude.bank_rate
        return view.memory._replace(goal=(bank - rate * view.time, rate))

    def rates(self, view: View, conditions: Conditions) -> Spin:
        pose, flow = _pose(conditions), conditions.flow
        facing, damping = pose.own, self._damping(conditions)
        torque = facing.moment * (
            flow.dynamic_pressure * conditions.body.area * self.vehicle.length
        )
        torque += Vector(*(getattr(damping, x) * getattr(facing.rates, x) for x in "xyz"))
        mass_flow = 0 * flow.speed
        if self.thrusters is not None:
            fired = self._fired(self.thrusters, view, conditions)
            torque, mass_flow = torque + fired, self.thrusters.mass_flow(fired)
        changing = Spin(
            orientation=view.state.orientation.rate(facing.rates),
            rates=self.body.angular_acceleration(view.state.rates, torque),
            used=mass_flow,
        )
        return jax.tree.map(lambda x: x * self._is_rigid(view), changing)

    def max_step(self, view: View, conditions: Conditions) -> Scalar:
        flow, inertia, damping = (
            conditions.flow,
            self.body.moments_of_inertia(),
            self._damping(conditions),
        )
        least = jnp.minimum(inertia.y, inertia.z)
        least = least if self.body.lateral is None else jnp.minimum(least, inertia.x)
        moment = flow.dynamic_pressure * conditions.body.area * self.vehicle.length
        stiffness = moment * airloads.max_stiffness(self.vehicle, self.body, flow.mach)
        pace = safe.sqrt(stiffness / least) / _PHASE_STEP + view.state.rates.norm() / _TURN_STEP
        decay = 2 * sum(jnp.abs(getattr(damping, x)) / getattr(inertia, x) for x in "xyz")
        if self.thrusters is not None:
            decay += 1 / self.thrusters.response_time
        step = 1 / jnp.maximum(pace, decay)
        return jax.lax.stop_gradient(jnp.where(self._is_rigid(view), step, NEVER))

    def update(self, view: View, conditions: Conditions) -> Memory:
        memory, pose = view.memory, _pose(conditions)
        course, trim = pose.own.course, pose.own.trim
        total_alpha = airloads.total_alpha(course)
        # Some tables of a capsule put its heat shield aft, and so its trim near 180°.
        is_backward = jnp.where(jnp.cos(trim) < -0.5, course.x > 0, course.x < 0)
        updated = memory._replace(
            bank=pose.bank,
            total_alpha=total_alpha,
            peak_total_alpha=jnp.maximum(memory.peak_total_alpha, total_alpha),
            tumbled=memory.tumbled | (is_backward & (conditions.drag > _TUMBLING_DRAG)),
        )
        return safe.select(self._is_rigid(view), updated, memory)

    def output_units(self) -> dict[str, str]:
        units = {"peak_total_alpha": "rad", "final_alpha": "rad", "final_rate": "rad/s"}
        units |= {f"final_{name}": "rad/s" for name in _RATES}
        return units | ({} if self.thrusters is None else {"thruster_propellant": "kg"})

    def outputs(self, end: View, target: Target | None) -> dict[str, Scalar]:
        memory, rates = end.memory, end.state.rates
        values = memory.peak_total_alpha, memory.total_alpha, rates.norm(), *rates.as_array()
        return dict(zip(self.output_units(), (*values, self._used(end)), strict=False))

    def history_units(self) -> dict[str, str]:
        units = dict.fromkeys(("total_alpha", "sideslip", *_EULER_ANGLES), "rad")
        units |= dict.fromkeys(_RATES, "rad/s")
        return units | ({} if self.thrusters is None else {"thruster_propellant": "kg"})

    def history(self, view: View) -> dict[str, Scalar]:
        axes, horizon = view.state.orientation.axes(), view.planet.horizon(view.position)
        roll = safe.arctan2(-axes.y.dot(horizon.up), -axes.z.dot(horizon.up))
        angles = roll, horizon.flight_path_angle(axes.x), horizon.heading(axes.x)
        columns = zip(
            (*_EULER_ANGLES, *_RATES), (*angles, *view.state.rates.as_array()), strict=True
        )
        found = {name: jnp.where(self._is_rigid(view), x, jnp.nan) for name, x in columns}
        return found | {"thruster_propellant": self._used(view)}

    def limits(self) -> dict[str, Scalar]:
        names = "total_alpha", "final_alpha", "final_rate"
        levels = {name: getattr(self.body, f"max_{name}") for name in names}
        return {name: level for name, level in levels.items() if level is not None}

    def status(self, end: View, stop: Stop, status: Count) -> Count:
        """Either failure is the likely cause of any other ending, so it takes its place."""
        found = jnp.where(end.memory.tumbled, TUMBLED.code, status)
        if self.thrusters is not None:
            is_empty = end.state.used >= self.thrusters.propellant
            found = jnp.where(is_empty, THRUSTERS_EMPTY.code, found)
        return jnp.where(status == int(Ending.NOT_FINITE), status, found)

    def _is_rigid(self, view: View) -> Flag:
        pending = (~view.events[name].happened for name in self.ended_by)
        return functools.reduce(operator.and_, pending, jnp.array(True))

    def _used(self, view: View) -> Scalar:
        used = view.state.used
        return used if self.thrusters is None else jnp.minimum(used, self.thrusters.propellant)

    def _damping(self, conditions: Conditions) -> Vector:
        """The torque about each axis for a unit rate about it, N m s."""
        flow, size = conditions.flow, conditions.body.area * self.vehicle.length**2
        return self.body.damping.at(flow.mach, flow.alpha) * (flow.density * flow.speed * size / 4)

    def _fired(self, thrusters: Thrusters, view: View, conditions: Conditions) -> Vector:
        pose, (bank, rate) = _pose(conditions), view.memory.goal
        error = safe.wrap(bank + rate * view.time - pose.bank)
        # A trimmed body turns with its path, and the thrusters must not fight that.
        acceleration = conditions.sensed + view.planet.free_fall(view.position, view.velocity)
        turning = conditions.air_velocity.cross(acceleration)
        turning *= 1 / jnp.maximum(conditions.flow.speed**2, 100.0)
        rates = pose.own.rates - pose.own.axes.inward(turning)
        torque = thrusters.fired(
            error, rate, pose.own.course, rates, self.body.moments_of_inertia()
        )
        return torque * (view.state.used < thrusters.propellant)


def _pose(conditions: Conditions) -> Pose:
    assert conditions.pose is not None
    return conditions.pose
