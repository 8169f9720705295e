"""What a flight carries from one instant to the next. SI and radians."""

from typing import NamedTuple

from jaxtyping import PyTree

from jaxentry.numerics import safe
from jaxentry.numerics.constants import STANDARD_GRAVITY
from jaxentry.numerics.trig import sin_cos
from jaxentry.numerics.types import Flag, Scalar, ScalarLike
from jaxentry.numerics.vector import Vector
from jaxentry.sim.events import EventRecord
from jaxentry.vehicle.heating import Flow


class Discrete(NamedTuple):
    """The clock, and what changes only between integration steps."""

    time: Scalar
    memories: tuple[PyTree, ...]  # One for each subsystem.
    events: dict[str, EventRecord]


class State(NamedTuple):
    """The true state. The solver integrates every field except `discrete`.

    `discrete` is None in a flight without subsystems.
    """

    position: Vector  # m
    velocity: Vector  # m/s, planet-relative
    heat_load: Scalar  # J/m²
    subsystems: tuple[PyTree, ...] = ()
    discrete: Discrete | None = None

    def with_memories(self, memories: tuple[PyTree, ...]) -> "State":
        if self.discrete is None:
            return self
        return self._replace(discrete=self.discrete._replace(memories=memories))


class Attitude(NamedTuple):
    bank: Scalar  # rad, not wrapped
    bank_rate: Scalar
    alpha: Scalar  # Flown only if `commanded`; otherwise the vehicle is at trim.
    commanded: Flag


class Goal(NamedTuple):
    """A command at the start of its cycle, with the bank unwrapped in the direction of the roll."""

    attitude: Attitude
    alpha_rate: Scalar
    jettison: Scalar
    delay: Scalar | None = None  # See `numerics.switch`.

    def after(self, time: ScalarLike) -> Attitude:
        start = self.attitude
        return start._replace(
            bank=start.bank + start.bank_rate * time, alpha=start.alpha + self.alpha_rate * time
        )


class Body(NamedTuple):
    """The vehicle at one instant, as its subsystems have changed it."""

    mass: Scalar  # kg
    area: Scalar  # m², to which `cl` and `cd` refer
    cl: Scalar
    cd: Scalar
    drag_area: Scalar | None = None  # CD·A of anything trailed, such as a parachute, m²
    thrust: Vector | None = None  # N, planet-fixed


class Pose(NamedTuple):
    """How a rigid body meets the flow. Vectors are planet-fixed."""

    table_alpha: Scalar  # The angle at which the aerodynamic model is read.
    lift_axis: Vector  # The unit vector along which that model's lift acts.
    side: Vector  # The coefficient of any other force across the flow.
    alpha: Scalar
    bank: Scalar
    bank_rate: Scalar
    angles: dict[str, Scalar]  # More columns for the history.
    own: PyTree  # Whatever else the rigid body needs for its rates.


class Conditions(NamedTuple):
    """The flow, the accelerations and the heating that the vehicle meets at one instant."""

    flow: Flow
    body: Body
    lift: Scalar  # m/s²
    drag: Scalar
    sensed: Vector  # The acceleration from aerodynamics and thrust, m/s²
    heat_rate: Scalar  # W/m²
    lift_sign: Scalar  # `Vehicle.lift_sign`
    air_velocity: Vector
    radiative_heat_rate: Scalar | None = None  # Part of `heat_rate`; None if not modelled.
    pose: Pose | None = None  # None for a prescribed attitude.

    @property
    def convective_heat_rate(self) -> Scalar | None:
        radiative = self.radiative_heat_rate
        return None if radiative is None else self.heat_rate - radiative

    @property
    def dynamic_pressure(self) -> Scalar:
        return self.flow.dynamic_pressure

    @property
    def load(self) -> Scalar:
        """The sensed acceleration, g."""
        if self.body.thrust is not None or self.pose is not None:
            return self.sensed.norm() / STANDARD_GRAVITY
        return safe.sqrt(self.lift**2 + self.drag**2) / STANDARD_GRAVITY

    @property
    def normal_load(self) -> Scalar:
        """The aerodynamic acceleration along the body's normal axis, g."""
        sin, cos = sin_cos(self.flow.alpha)
        return abs(self.lift_sign * self.lift * cos + self.drag * sin) / STANDARD_GRAVITY
