"""Events, such as a parachute's opening: their records, and the margins used to locate them."""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp

from jaxentry.numerics import safe
from jaxentry.numerics.types import Flag, Scalar
from jaxentry.numerics.vector import Vector
from jaxentry.sim.triggers import NEVER, Armed, Readings, Trigger


class Occurrence(NamedTuple):
    """The true state of the flight at the instant of an event."""

    time: Scalar  # s; `NEVER` until it happens
    position: Vector
    velocity: Vector
    mach: Scalar
    dynamic_pressure: Scalar

    @property
    def happened(self) -> Flag:
        return self.time < NEVER


class EventRecord(NamedTuple):
    occurrence: Occurrence
    armed: Armed
    timer_start: Scalar | None  # When a trigger with a `wait` was met; `NEVER` until then.


Records = Mapping[str, EventRecord]


class Event(NamedTuple):
    """Something that happens once, when its trigger is met. Its name must be unique in the flight.

    The event can happen only after the event named by `after`, and only before the event named by
    `before`. The trigger's `delay` counts from the event named by `delay_from`, or else from
    `after`, or else from entry.
    """

    name: str
    trigger: Trigger
    after: str | None = None
    delay_from: str | None = None
    before: str | None = None

    def pending(self, entry: Occurrence) -> EventRecord:
        """The event's record at entry, when it has not yet happened."""
        never = jnp.full_like(entry.time, NEVER)
        return EventRecord(
            occurrence=entry._replace(time=never),
            armed=self.trigger.unarmed(),
            timer_start=None if self.trigger.wait is None else never,
        )

    def watched(self, records: Records, readings: Readings) -> EventRecord:
        """The event's record, after arming each condition whose quantity is above its threshold."""
        own = records[self.name]
        return own._replace(armed=self.trigger.armed(own.armed, readings))

    def margin(self, records: Records, readings: Readings) -> Scalar:
        """A value that falls through zero when the event's timer starts, or the event happens.

        The margin is `NEVER` while the event is impossible.
        """
        own, trigger, earlier = records[self.name], self.trigger, self.delay_from or self.after
        delay_from = records[earlier].occurrence.time if earlier else 0 * readings.time
        margin = trigger.margin(readings, own.armed, delay_from)
        if own.timer_start is None or trigger.wait is None:
            margin = trigger.held_back(margin, readings)
        else:
            timer = trigger.held_back(own.timer_start + trigger.wait - readings.time, readings)
            margin = jnp.where(own.timer_start < NEVER, timer, margin)
        possible = ~own.occurrence.happened
        if self.after is not None:
            possible &= records[self.after].occurrence.happened
        if self.before is not None:
            possible &= ~records[self.before].occurrence.happened
        return jnp.where(possible, margin, NEVER)

    def reached(self, records: Records, now: Occurrence) -> EventRecord:
        """The event's record at a zero of its margin: the timer starts, or the event happens."""
        own = records[self.name]
        happened = own._replace(occurrence=now)
        if own.timer_start is None:
            return happened
        return safe.select(own.timer_start < NEVER, happened, own._replace(timer_start=now.time))
