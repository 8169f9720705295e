"""Events: what a flight remembers of each, and how near each one is."""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp

from jaxentry.flight.triggers import NEVER, Armed, Readings, Trigger
from jaxentry.numerics import safe
from jaxentry.numerics.types import Flag, Scalar
from jaxentry.numerics.vector import Vector


class Occurrence(NamedTuple):
    """The true flight at an event."""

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
    """Something that happens once, on its trigger. Its name must be unique in the flight.

    It cannot come before the event named by `after`, nor once that named by `before` has come.
    The trigger's `delay` counts from the event named by `delay_from`, or else from `after`, or else
    from entry.
    """

    name: str
    trigger: Trigger
    after: str | None = None
    delay_from: str | None = None
    before: str | None = None

    def pending(self, entry: Occurrence) -> EventRecord:
        """Its record at entry."""
        never = jnp.full_like(entry.time, NEVER)
        return EventRecord(
            occurrence=entry._replace(time=never),
            armed=self.trigger.unarmed(),
            timer_start=None if self.trigger.wait is None else never,
        )

    def watched(self, records: Records, readings: Readings) -> EventRecord:
        """Its record, with any falling condition armed that is now above its value."""
        own = records[self.name]
        return own._replace(armed=self.trigger.armed(own.armed, readings))

    def margin(self, records: Records, readings: Readings) -> Scalar:
        """It falls through zero when the event's timer is to start, or the event to happen."""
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
        """Its record once its margin has fallen through zero."""
        own = records[self.name]
        happened = own._replace(occurrence=now)
        if own.timer_start is None:
            return happened
        return safe.select(own.timer_start < NEVER, happened, own._replace(timer_start=now.time))
