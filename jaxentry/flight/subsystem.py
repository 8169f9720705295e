"""The interface through which parachutes and the like plug into a flight. SI and radians."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import numpy as np

from jaxentry.environment.planet import Planet
from jaxentry.flight.events import Event, Occurrence
from jaxentry.flight.interface import Covariance, Onboard
from jaxentry.flight.mission import Stop, Target
from jaxentry.flight.state import Body, Conditions, Goal
from jaxentry.numerics.types import Count, Flag, Scalar
from jaxentry.numerics.vector import Vector
from jaxentry.vehicle.heating import Flow


class View(NamedTuple):
    """One instant of the true flight, with one subsystem's own `state`, `memory` and `slow`."""

    time: Scalar
    planet: Planet
    position: Vector
    velocity: Vector
    state: Any
    memory: Any
    events: dict[str, Occurrence]  # Every subsystem's, by name.
    slow: Any = None  # None inside a guidance cycle.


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
    """What the vehicle measures of the forces on it, and of the air."""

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
    """A warning, and the flights that it is about."""

    where: np.ndarray
    of_flight: str
    of_samples: str  # It follows "3 of 100 samples".


class AbstractSubsystem(eqx.Module):
    """A part of the vehicle with a state, events and outputs of its own. Its fields are its keys.

    Override only what it needs. Its `state` is a pytree of floats, which the solver integrates
    together with the motion. Its `memory` is a pytree of arrays, which changes only between steps.
    A step ends exactly on each event, so whatever jumps should jump at one.

    Its `slow` state changes only between guidance cycles. No step carries it, so it may be large.
    """

    # False if it has no event and no `max_step`, which saves the loop over substeps.
    divides_steps: ClassVar[bool] = True
    # True if a cycle has so many cheap operations that a CPU must run the flight as one kernel.
    needs_one_kernel: ClassVar[bool] = False

    def init(self, zero: Scalar) -> tuple[Any, Any]:
        """Its state and memory at entry. `zero` has the flight's precision."""
        return None, None

    def init_slow(self, view: View) -> tuple[Any, Any]:
        """Its slow state at entry, and its memory if that depends on where the vehicle is."""
        return None, view.memory

    def after_cycle(self, view: View, interval: Interval) -> tuple[Any, Any]:
        """Its next slow state and memory. An interval of no duration must change neither."""
        return view.slow, view.memory

    def finish(self, end: View) -> Any:
        """The slow state that its `status` and `outputs` see, once the flight is over."""
        return end.slow

    def events(self, memory: Any) -> Sequence[Event]:
        """Always the same events; only their triggers' numbers may depend on the memory."""
        return ()

    def rates(self, view: View, conditions: Conditions) -> Any:
        """The time derivative of its state."""
        return None

    def update(self, view: View, conditions: Conditions) -> Any:
        """Its next memory: at the start of each step, just before each event, and at the end."""
        return view.memory

    def control(self, view: View, conditions: Conditions, navigate: Callable[[], Fix]) -> Any:
        """Its next memory, from a controller of its own. It runs once, at the start of each step.

        `navigate()` gives what the vehicle knows; call it only when a command is due.
        """
        return view.memory

    def max_step(self, view: View, conditions: Conditions) -> Scalar | None:
        """The longest step, s, that it can bear from here; None if it never needs a short one."""
        return None

    def modify(self, view: View, body: Body) -> Body:
        """The vehicle, with this subsystem's effect on it."""
        return body

    def brief(self, onboard: Onboard) -> Onboard:
        """What guidance knows before the flight, with this subsystem allowed for."""
        return onboard

    def navigated(self, view: View, position: Vector, velocity: Vector) -> tuple[Vector, Vector]:
        """The position and velocity that guidance and the triggers see."""
        return position, velocity

    def sensed(self, view: View, sensed: Sensed, position: Vector, velocity: Vector) -> Sensed:
        """The measurements that they see, given the navigated position and velocity."""
        return sensed

    def covariance(self, view: View) -> Covariance | None:
        """How uncertain guidance is told that its navigation is; None if it does not say."""
        return None

    def stops_guidance(self, view: View) -> Flag | None:
        """Whether the law is to be left idle now; None if it never is."""
        return None

    def take_command(self, view: View, goal: Goal, period: float) -> Any:
        """Its next memory, given the command that holds for the next `period` seconds."""
        return view.memory

    def output_units(self) -> dict[str, str]:
        """The name and SI unit of each output that it adds to the summary."""
        return {}

    def outputs(self, end: View, target: Target | None) -> dict[str, Scalar]:
        """Those outputs, at the end of the flight."""
        return {}

    def history_units(self) -> dict[str, str]:
        """The name and SI unit of each column that it adds to the history."""
        return {}

    def history(self, view: View) -> dict[str, Scalar]:
        """Those columns, at the start of a guidance cycle or at the end of the flight."""
        return {}

    def limits(self) -> dict[str, Scalar]:
        """Upper limits on its outputs, by their names. Passing one is a violation."""
        return {}

    def status(self, end: View, stop: Stop, status: Count) -> Count:
        """The flight's status, changed to a failure if this subsystem makes it one."""
        return status

    def concerns(self, columns: Mapping[str, Any]) -> Sequence[Concern]:
        """Its warnings, from the outputs of a flight or a sweep, with angles in degrees."""
        return ()
