"""The conditions that trigger an event. SI units, with loads in g."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp

from jaxentry.numerics.types import Flag, Scalar

NEVER = 1e9  # s; a finite stand-in for an infinite time or margin.

# The quantities that trigger an event by falling through a threshold, each with a rough typical
# rate of decrease per second. Dividing by these rates makes all the margins comparable: each is
# roughly the time to go in seconds.
_FALL_RATES = {
    "mach": 0.03,
    "speed": 10.0,
    "altitude": 100.0,
    "dynamic_pressure": 50.0,
    "load": 0.1,
    "range_to_target": 300.0,
}

# The allowance for rounding when a condition is armed, in the units of a margin. At entry, a
# quantity this close to its threshold counts as above it, so that a flight may start exactly on a
# threshold. Later, the quantity must exceed the threshold by this much; otherwise rounding could
# make a quantity that is rising through its threshold seem to fall through it.
_ROUNDING = {"float64": 1e-7, "float32": 0.02}


class Readings(NamedTuple):
    """What a trigger sees: the sensed air data and load, and the navigated motion."""

    time: Scalar
    mach: Scalar
    dynamic_pressure: Scalar
    load: Scalar
    speed: Scalar
    altitude: Scalar
    climb_rate: Scalar
    range_to_target: Scalar | None


class Criteria(eqx.Module):
    """A set of conditions, each given by its threshold. A condition that is None is not used.

    `time` counts from entry, and `delay` from an earlier event. Every other condition is met while
    its quantity is at or below the threshold, provided that the quantity has been above the
    threshold at some time since entry (the condition is then "armed"). `altitude` also requires the
    vehicle to be descending. `range_to_target` is measured along the track, so it is met however
    far to one side the target lies.
    """

    mach: Scalar | None = None
    altitude: Scalar | None = None
    speed: Scalar | None = None
    dynamic_pressure: Scalar | None = None
    load: Scalar | None = None
    time: Scalar | None = None
    delay: Scalar | None = None
    range_to_target: Scalar | None = None

    def excesses(self, readings: Readings) -> dict[str, Scalar]:
        """How far each quantity is above its threshold, divided by its typical rate of fall."""
        return {
            name: (getattr(readings, name) - getattr(self, name)) / rate
            for name, rate in _FALL_RATES.items()
            if getattr(self, name) is not None
        }

    def margins(
        self, readings: Readings, armed: dict[str, Flag], delay_from: Scalar
    ) -> Iterator[Scalar]:
        """For each condition, a number that is at most zero while it is met."""
        for name, excess in self.excesses(readings).items():
            if name == "altitude":
                excess = jnp.maximum(excess, readings.climb_rate / _FALL_RATES["speed"])
            yield jnp.where(armed[name], excess, NEVER)
        if self.time is not None:
            yield self.time - readings.time
        if self.delay is not None:
            yield delay_from + self.delay - readings.time


class Armed(NamedTuple):
    """Whether each quantity has been above its threshold, in a trigger and in its `all` table."""

    own: dict[str, Flag]
    all: dict[str, Flag]


class Trigger(Criteria):
    """A trigger is met by any one of its own conditions, or by every condition in `all` at once.

    The event happens `wait` seconds later, but never at a Mach number above `below_mach`.
    """

    below_mach: Scalar | None = None
    all: Criteria | None = None
    wait: Scalar | None = None

    @property
    def conditions(self) -> list[str]:
        """The names of the conditions that are set."""
        names = (*(field.name for field in dataclasses.fields(Criteria)), "all")
        return [name for name in names if getattr(self, name) is not None]

    def uses(self, condition: str) -> bool:
        """Whether the trigger sets a condition, either directly or under `all`."""
        return any(getattr(table, condition, None) is not None for table in (self, self.all))

    def unarmed(self) -> Armed:
        def flags(criteria: Criteria | None) -> dict[str, Flag]:
            names = (name for name in _FALL_RATES if getattr(criteria, name, None) is not None)
            return dict.fromkeys(names, jnp.array(False))

        return Armed(own=flags(self), all=flags(self.all))

    def armed(self, before: Armed, readings: Readings) -> Armed:
        """The flags, after arming each condition whose reading is above its threshold."""
        rounding = _ROUNDING[readings.time.dtype.name]
        enough = jnp.where(readings.time > 0, rounding, -rounding)

        def flags(criteria: Criteria | None, before: dict[str, Flag]) -> dict[str, Flag]:
            excesses = {} if criteria is None else criteria.excesses(readings)
            return {name: before[name] | (excess > enough) for name, excess in excesses.items()}

        return Armed(own=flags(self, before.own), all=flags(self.all, before.all))

    def margin(self, readings: Readings, armed: Armed, delay_from: Scalar) -> Scalar:
        """A value that falls through zero at the instant when the trigger is met."""
        margins = list(self.margins(readings, armed.own, delay_from))
        if self.all is not None:
            together = self.all.margins(readings, armed.all, delay_from)
            margins.append(functools.reduce(jnp.maximum, together))
        return functools.reduce(jnp.minimum, margins)

    def held_back(self, margin: Scalar, readings: Readings) -> Scalar:
        """A margin, kept above zero for as long as `below_mach` forbids the event."""
        if self.below_mach is None:
            return margin
        return jnp.maximum(margin, (readings.mach - self.below_mach) / _FALL_RATES["mach"])
