"""The roles in which parachutes and the like take part in a flight. SI and radians.

An actuator acts on the vehicle, a navigator tells guidance where it is, and a rider is only carried
along. A subsystem subclasses one or more of them. Every method has a default that does nothing.
"""

import abc
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import PyTree
from numpy.typing import ArrayLike

from jaxentry.environment.planet import Planet
from jaxentry.numerics.types import Count, Flag, Scalar
from jaxentry.numerics.vector import Vector
from jaxentry.sim.events import Event, Occurrence
from jaxentry.sim.interface import Covariance, Onboard
from jaxentry.sim.mission import Stop, Target
from jaxentry.sim.state import Body, Conditions, Goal, Pose
from jaxentry.vehicle.heating import Flow

# The outputs of a flight, or their columns in a sweep, with angles in degrees.
Outputs = Mapping[str, ArrayLike]


class View(NamedTuple):
    """One instant of the true flight, with one subsystem's own `state`, `memory` and `slow`."""

    time: Scalar
    planet: Planet
    position: Vector
    velocity: Vector
    state: PyTree
    memory: PyTree
    events: dict[str, Occurrence]  # Every subsystem's, by name.
    slow: PyTree = None  # Available only between guidance cycles.


class Interval(NamedTuple):
    """The true flight through guidance cycle `number`, or as much of it as was flown."""

    number: Count
    duration: Scalar  # Zero for a flight that had already ended.
    goes_on: Flag  # Whether the flight goes on after it.
    start_position: Vector
    start_velocity: Vector
    start_air_velocity: Vector
    mean_bank: Scalar
    mean_flow: Flow
    heat_load: Scalar  # J/m², taken in this interval.


class Sensed(NamedTuple):
    """The measured acceleration and load, and the air data."""

    acceleration: Vector
    load: Scalar  # g
    mach: Scalar
    dynamic_pressure: Scalar


class Fix(NamedTuple):
    """The navigated position and velocity, and the sensed acceleration, all planet-fixed."""

    position: Vector
    velocity: Vector
    acceleration: Vector


class Concern(NamedTuple):
    """A warning, worded for one flight and for a sweep, and the flights to which it applies."""

    where: np.ndarray  # True for each flight to which the warning applies.
    of_flight: str
    of_samples: str  # Completes a sentence that starts like "3 of 100 samples".


class AbstractSubsystem(eqx.Module):
    """What every role shares: the subsystem's data, and what it adds to a flight's results.

    Its fields are its scenario keys. It can hold three kinds of data, each a pytree:

    - `state` holds floats, which the solver integrates together with the motion.
    - `memory` changes only between integration steps.
    - `slow` changes only between guidance cycles. The steps do not carry it, so it may be large.
    """

    def init(self, zero: Scalar) -> tuple[PyTree, PyTree]:
        """The state and the memory at entry. `zero` is 0 in the flight's precision."""
        return None, None

    def output_units(self) -> dict[str, str]:
        """The name and SI unit of each output that the subsystem adds to the summary."""
        return {}

    def outputs(self, end: View, target: Target | None) -> dict[str, Scalar]:
        return {}

    def history_units(self) -> dict[str, str]:
        """The name and SI unit of each column that the subsystem adds to the history."""
        return {}

    def history(self, view: View) -> dict[str, Scalar]:
        return {}

    def limits(self) -> dict[str, Scalar]:
        """Upper limits on the subsystem's outputs, by name. Exceeding one is a violation."""
        return {}

    def status(self, end: View, stop: Stop, status: Count) -> Count:
        """The flight's status, changed to a `Failure` if this subsystem makes it one."""
        return status

    def concerns(self, columns: Outputs) -> Sequence[Concern]:
        return ()


class AbstractActuator(AbstractSubsystem):
    """A subsystem that acts on the vehicle, such as a parachute or an engine.

    A step ends exactly at each event, so make any discontinuous change happen at an event.
    """

    def modify(self, view: View, body: Body) -> Body:
        """The vehicle, with this subsystem's effect on it."""
        return body

    def events(self, memory: PyTree) -> Sequence[Event]:
        """Only the values in the events' triggers may depend on the memory."""
        return ()

    def rates(self, view: View, conditions: Conditions) -> PyTree:
        """The time derivative of the subsystem's state."""
        return None

    def max_step(self, view: View, conditions: Conditions) -> Scalar | None:
        """The maximum step (s) from this instant; None if the subsystem never limits the step."""
        return None

    def update(self, view: View, conditions: Conditions) -> PyTree:
        """The next memory. Called at the start of each step, before each event, and at the end."""
        return view.memory

    def control(self, view: View, conditions: Conditions, navigate: Callable[[], Fix]) -> PyTree:
        """Run the subsystem's own controller at the start of a step, and return the next memory.

        `navigate()` returns the navigated state; call it only when a command is due.
        """
        return view.memory

    def brief(self, onboard: Onboard) -> Onboard:
        """The onboard data that guidance is given before the flight, adjusted for the subsystem."""
        return onboard

    def take_command(self, view: View, goal: Goal, period: float) -> PyTree:
        """The next memory, given the command that holds for the next `period` seconds."""
        return view.memory

    def stops_guidance(self, view: View) -> Flag | None:
        """Whether guidance is suspended now; None if the subsystem never suspends it."""
        return None


class AbstractRotation(AbstractActuator):
    """The actuator that integrates the attitude, which is otherwise prescribed by the command."""

    @abc.abstractmethod
    def placed(self, view: View, air_velocity: Vector, trim: Scalar, bank: Scalar) -> PyTree:
        """The subsystem's state at entry, given the trim angle of attack and the first bank."""

    @abc.abstractmethod
    def pose(self, view: View, air_velocity: Vector, flow: Flow) -> Pose:
        """How the body meets the `flow`, whose `alpha` is the trim angle."""


class AbstractNavigator(AbstractSubsystem):
    """A subsystem that stands between the truth and what guidance and the triggers see."""

    def navigated(self, view: View, position: Vector, velocity: Vector) -> tuple[Vector, Vector]:
        return position, velocity

    def sensed(self, view: View, sensed: Sensed, position: Vector, velocity: Vector) -> Sensed:
        """The measurements, given the navigated position and velocity."""
        return sensed

    def covariance(self, view: View) -> Covariance | None:
        """The navigation covariance to give to guidance; None if the subsystem has none."""
        return None


class AbstractRider(AbstractSubsystem):
    """A subsystem that follows the flight once in each guidance cycle, such as a heat shield."""

    # Set this to True if the subsystem adds so many cheap operations to a cycle that, on a CPU, the
    # flight is fast only when it is compiled as one kernel.
    needs_one_kernel: ClassVar[bool] = False

    def init_slow(self, view: View) -> tuple[PyTree, PyTree]:
        """The slow state and the memory at entry, which may depend on the vehicle's state."""
        return None, view.memory

    def after_cycle(self, view: View, interval: Interval) -> tuple[PyTree, PyTree]:
        """The slow state and memory after a cycle. Neither may change if the duration is zero."""
        return view.slow, view.memory

    def finish(self, end: View) -> PyTree:
        """The slow state that `status` and `outputs` are given when the flight is over."""
        return end.slow
