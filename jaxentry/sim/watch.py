"""Check the subsystems' events during a step, and end the step at the first that occurs."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from jaxentry.environment.geodesy import GreatCircle
from jaxentry.numerics import loops, safe
from jaxentry.numerics.roots.crossing import find_crossing, linear_crossing
from jaxentry.numerics.types import Flag, Scalar
from jaxentry.sim.events import Occurrence
from jaxentry.sim.motion import Truth
from jaxentry.sim.peaks import Peaks
from jaxentry.sim.sensors import navigated, sensed
from jaxentry.sim.setup import Setup
from jaxentry.sim.state import Conditions, Discrete, State
from jaxentry.sim.subsystem import AbstractActuator, Fix, View
from jaxentry.sim.triggers import Readings

Instant = tuple[State, Conditions]

_SAME_INSTANT = 1e-7  # s. Events closer together than this are simultaneous.
# Every event is brought forward by at least this many seconds. It then precedes a stop with the
# same threshold, and never falls exactly at the end of a step, where its time has no derivative.
_LEAD = 1e-9


class Reached(NamedTuple):
    """The point at which a step ends: its full length, or its first event."""

    fraction: Scalar
    state: State  # After any event.
    at_event: Flag
    peaks: Peaks  # The values just before an event; zero if there is none.


class Watch(NamedTuple):
    """Runs the subsystems' updates and controllers, and detects their events."""

    scenario: Setup
    truth: Truth

    def start(self, state: State) -> State:
        """The state at entry, with the subsystems' initial states added and every event pending."""
        if not self.truth.subsystems:
            return state
        zero = jnp.zeros_like(state.heat_load)
        states, memories = zip(*(part.init(zero) for part in self.truth.subsystems), strict=True)
        discrete = Discrete(time=zero, memories=memories, events={})
        entry = Occurrence(zero, state.position, state.velocity, mach=zero, dynamic_pressure=zero)
        events = self.truth.events(discrete)
        records = {event.name: event.pending(entry) for event in events}
        if len(records) < len(events):
            raise ValueError(f"two events share a name: {[event.name for event in events]}")
        return state._replace(subsystems=states, discrete=discrete._replace(events=records))

    def updated(self, state: State, conditions: Conditions) -> State:
        """The state after the subsystems have updated their memories and armed their triggers."""
        discrete = state.discrete
        if discrete is None:
            return state
        updated = self.truth.after_actuators(
            state, lambda part, view: part.update(view, conditions)
        )
        events = self.truth.events(discrete)
        if not events:
            return updated
        readings = self._readings(state, conditions)
        records = {event.name: event.watched(discrete.events, readings) for event in events}
        assert updated.discrete is not None
        return updated._replace(discrete=updated.discrete._replace(events=records))

    def controlled(self, state: State, conditions: Conditions) -> State:
        """The state once the subsystems' own controllers have run."""

        def control(actuator: AbstractActuator, view: View) -> PyTree:
            def navigate() -> Fix:
                error = self.scenario.navigation
                seen = navigated(self.truth, error, view.time, state)
                measured = sensed(self.truth, error, state, seen, conditions)
                return Fix(seen.position, seen.velocity, measured.acceleration)

            return actuator.control(view, conditions, navigate)

        return self.truth.after_actuators(state, control)

    def until_event(
        self, start: Instant, end: Instant, path: Callable[[Scalar], Instant], wanted: Flag
    ) -> Reached:
        """Cut a step short at its first event, if it has one.

        `path` gives the instant at a fraction of the step. If `wanted` is false, no event is
        sought.
        """
        zero = jnp.zeros_like(end[0].heat_load)
        no_peaks = Peaks.empty(zero, is_radiant=end[1].radiative_heat_rate is not None)
        uncut = Reached(zero + 1, end[0], at_event=jnp.array(False), peaks=no_peaks)
        if end[0].discrete is None or not end[0].discrete.events:
            return uncut
        before, after = self._nearest(*start), self._nearest(*end)
        due = wanted & ((before <= 0) | (after <= 0))

        def located() -> Reached:
            guess = linear_crossing(before, after)
            crossing = find_crossing(lambda fraction: self._nearest(*path(fraction)), guess)
            fraction = jnp.where(before > 0, crossing, 0)
            state, conditions = path(fraction)
            state = self._after_events(state, conditions)
            return safe.select(due, Reached(fraction, state, due, Peaks.of(conditions)), uncut)

        return loops.if_any(due, located, uncut)

    def _after_events(self, state: State, conditions: Conditions) -> State:
        """The state after recording the nearest event, and any that is simultaneous with it."""
        margins = self._margins(state, conditions)
        last_due = jnp.maximum(functools.reduce(jnp.minimum, margins.values()), 0) + _SAME_INSTANT
        state, flow = self.updated(state, conditions), conditions.flow
        discrete = state.discrete
        assert discrete is not None
        now = Occurrence(
            discrete.time, state.position, state.velocity, flow.mach, flow.dynamic_pressure
        )
        records = {
            event.name: safe.select(
                margins[event.name] <= last_due,
                event.reached(discrete.events, now),
                discrete.events[event.name],
            )
            for event in self.truth.events(discrete)
        }
        return state._replace(discrete=discrete._replace(events=records))

    def _nearest(self, state: State, conditions: Conditions) -> Scalar:
        return functools.reduce(jnp.minimum, self._margins(state, conditions).values())

    def _margins(self, state: State, conditions: Conditions) -> dict[str, Scalar]:
        assert state.discrete is not None
        readings, records = self._readings(state, conditions), state.discrete.events
        events = self.truth.events(state.discrete)
        time = jax.lax.stop_gradient(readings.time)
        # The lead grows with the time, so that it always exceeds the clock's rounding error.
        lead = _LEAD + 4 * jnp.finfo(time.dtype).eps * time
        return {event.name: event.margin(records, readings) - lead for event in events}

    def _readings(self, state: State, conditions: Conditions) -> Readings:
        assert state.discrete is not None
        planet, time, error = self.truth.planet, state.discrete.time, self.scenario.navigation
        seen = navigated(self.truth, error, time, state)
        position, velocity = seen.position, seen.velocity
        measured, ahead = sensed(self.truth, error, state, seen, conditions), None
        target = self.truth.aim
        if target is not None:
            aim = planet.position(target.latitude, target.longitude, 0 * target.latitude)
            ahead = GreatCircle.along(position, velocity).downrange(aim) * planet.radius
        return Readings(
            time=time,
            mach=measured.mach,
            dynamic_pressure=measured.dynamic_pressure,
            load=measured.load,
            speed=velocity.norm(),
            altitude=planet.altitude(position),
            climb_rate=velocity.dot(position.unit()),
            range_to_target=ahead,
        )
