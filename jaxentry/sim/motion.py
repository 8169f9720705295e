"""The equations of motion of a point mass over a rotating planet.

The state is Cartesian and planet-fixed, so it needs no trigonometry and has no singularity at the
poles. The truth model and the 3-DOF predictor share `aerodynamic_acceleration` and
`Planet.free_fall`.
"""

import functools
import operator
from collections.abc import Callable, Iterator
from typing import TypeVar

import equinox as eqx
from jaxtyping import PyTree

from jaxentry.environment.atmosphere import AbstractAtmosphere
from jaxentry.environment.planet import Planet
from jaxentry.numerics import safe
from jaxentry.numerics.trig import sin_cos
from jaxentry.numerics.types import Flag, Scalar
from jaxentry.numerics.vector import Vector
from jaxentry.sim.events import Event
from jaxentry.sim.mission import Target
from jaxentry.sim.state import Attitude, Body, Conditions, Discrete, State
from jaxentry.sim.subsystem import (
    AbstractActuator,
    AbstractRider,
    AbstractRotation,
    AbstractSubsystem,
    View,
)
from jaxentry.vehicle.heating import Flow, radiative_rate
from jaxentry.vehicle.trim import AlphaSchedule
from jaxentry.vehicle.vehicle import Vehicle

Role = TypeVar("Role", bound=AbstractSubsystem)
Slow = tuple[PyTree, ...]  # Each subsystem's state that changes only between guidance cycles.


def aerodynamic_acceleration(
    position: Vector, air_velocity: Vector, drag: Scalar, lift_up: Scalar, lift_right: Scalar
) -> Vector:
    """Drag and the two parts of lift (m/s²) as a vector.

    "Up" lies in the plane of position and air velocity. In exactly vertical flight there is no
    such plane, and lift vanishes.
    """
    right = air_velocity.cross(position)
    speed, length = air_velocity.norm(), right.norm()
    # XLA recomputes cheap arithmetic wherever its result is used, but never a division. Each factor
    # therefore ends in a division, so that it is computed only once.
    up = right.cross(air_velocity) * (lift_up / (length * speed))
    return up + right * (lift_right / length) - air_velocity * (drag / speed)


class Truth(eqx.Module):
    """The models that the vehicle really flies through, including any dispersions."""

    planet: Planet
    atmosphere: AbstractAtmosphere
    vehicle: Vehicle
    trim: AlphaSchedule
    subsystems: tuple[AbstractSubsystem, ...] = ()
    aim: Target | None = None  # Guidance's target, to which a trigger measures its range.

    def stream(self, state: State) -> tuple[Vector, Flow]:
        """The air-relative velocity and the free-stream flow, with the angle of attack zero."""
        altitude = self.planet.altitude(state.position)
        air_velocity = state.velocity
        wind = self.atmosphere.wind
        if wind is not None:
            air_velocity -= wind.velocity(altitude, self.planet.horizon(state.position))
        air, speed = self.atmosphere.air(altitude), air_velocity.norm()
        mach = speed / air.speed_of_sound
        return air_velocity, Flow(air.density, speed, mach, 0 * mach)

    def conditions(self, state: State, attitude: Attitude) -> Conditions:
        """The flow, the accelerations and the heating at a state and an attitude."""
        air_velocity, flow = self.stream(state)
        alpha = safe.select(attitude.commanded, attitude.alpha, self.trim(flow.mach))
        flow, pose = flow._replace(alpha=alpha), None
        for rotation, view in self.views(state, AbstractRotation):
            pose = rotation.pose(view, air_velocity, flow._replace(alpha=self.trim(flow.mach)))
            flow = flow._replace(alpha=pose.table_alpha)

        vehicle = self.vehicle
        coefficients = vehicle.coefficients(flow.mach, flow.alpha, flow.density)
        body = Body(vehicle.mass, vehicle.area, *coefficients)
        for actuator, view in self.views(state, AbstractActuator):
            body = actuator.modify(view, body)

        scale = flow.dynamic_pressure * (body.area / body.mass)
        lift, drag = scale * body.cl, scale * body.cd
        if body.drag_area is not None:
            drag += flow.dynamic_pressure * (body.drag_area / body.mass)
        if pose is None:
            sin, cos = sin_cos(attitude.bank)
            sensed = aerodynamic_acceleration(
                state.position, air_velocity, drag, lift * cos, lift * sin
            )
        else:
            sensed = pose.lift_axis * lift + pose.side * scale - air_velocity * (drag / flow.speed)
        if body.thrust is not None:
            sensed += body.thrust * (1 / body.mass)
        heat_rate, radiative = vehicle.heating.rate(flow), radiative_rate(vehicle.heating, flow)
        return Conditions(
            flow,
            body,
            lift,
            drag,
            sensed,
            heat_rate,
            vehicle.lift_sign,
            air_velocity,
            radiative,
            pose,
        )

    def placed(self, state: State, bank: Scalar) -> State:
        """The state at entry, with any rigid body turned to its first attitude."""
        if not self.having(AbstractRotation):
            return state
        air_velocity, flow = self.stream(state)
        start = air_velocity, self.trim(flow.mach), bank
        own = tuple(
            part.placed(view, *start) if isinstance(part, AbstractRotation) else view.state
            for part, view in self.views(state, AbstractSubsystem)
        )
        return state._replace(subsystems=own)

    def rates(self, state: State, conditions: Conditions) -> State:
        """The time derivative of the integrated part of the state."""
        acceleration = self.planet.free_fall(state.position, state.velocity) + conditions.sensed
        own = tuple(
            part.rates(view, conditions) if isinstance(part, AbstractActuator) else None
            for part, view in self.views(state, AbstractSubsystem)
        )
        return State(state.velocity, acceleration, conditions.heat_rate, subsystems=own)

    def views(self, state: State, role: type[Role], slow: Slow = ()) -> Iterator[tuple[Role, View]]:
        """Each subsystem that has a role, with its `View` of the state and of any `slow` states."""
        discrete = state.discrete
        if discrete is None:
            return
        events = {name: record.occurrence for name, record in discrete.events.items()}
        shared = discrete.time, self.planet, state.position, state.velocity
        slow = slow or (None,) * len(self.subsystems)
        own = zip(self.subsystems, state.subsystems, discrete.memories, slow, strict=True)
        for subsystem, integrated, memory, its_slow in own:
            if isinstance(subsystem, role):
                yield subsystem, View(*shared, integrated, memory, events, its_slow)

    def after_actuators(
        self, state: State, remember: Callable[[AbstractActuator, View], PyTree]
    ) -> State:
        """The state with the new memory that `remember` gives for each actuator."""
        memories = tuple(
            remember(part, view) if isinstance(part, AbstractActuator) else view.memory
            for part, view in self.views(state, AbstractSubsystem)
        )
        return state.with_memories(memories)

    def after_riders(
        self, state: State, slow: Slow, ride: Callable[[AbstractRider, View], tuple[PyTree, PyTree]]
    ) -> tuple[State, Slow]:
        """The same for riders, for which `ride` gives a new slow state and a new memory."""
        pairs = [
            ride(part, view) if isinstance(part, AbstractRider) else (None, view.memory)
            for part, view in self.views(state, AbstractSubsystem, slow)
        ]
        memories = tuple(memory for _, memory in pairs)
        return state.with_memories(memories), tuple(own for own, _ in pairs)

    def having(self, role: type[Role]) -> list[Role]:
        return [part for part in self.subsystems if isinstance(part, role)]

    def stops_guidance(self, state: State) -> Flag | None:
        """Whether an actuator has suspended guidance; None if none ever can."""
        answers = (part.stops_guidance(view) for part, view in self.views(state, AbstractActuator))
        flags = [flag for flag in answers if flag is not None]
        return functools.reduce(operator.or_, flags) if flags else None

    def events(self, discrete: Discrete) -> list[Event]:
        own = zip(self.subsystems, discrete.memories, strict=True)
        return [
            event
            for part, memory in own
            if isinstance(part, AbstractActuator)
            for event in part.events(memory)
        ]
