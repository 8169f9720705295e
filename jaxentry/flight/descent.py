"""One step of a flight with parachutes, in parts that end on each opening.

A canopy's drag acts far faster than an entry's, so the parts also shorten as it demands.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxentry.environment.geodesy import GreatCircle
from jaxentry.flight.motion import Conditions, State, Truth
from jaxentry.flight.setup import Setup
from jaxentry.flight.stopping import ends_between, is_sound
from jaxentry.numerics import loops, safe
from jaxentry.numerics.integrate import Step
from jaxentry.numerics.types import Flag, Scalar
from jaxentry.vehicle.parachutes import Canopy, Trigger, rigging

_MOST_PARTS = 20
_SPEED_SHARE = 0.6  # That the full canopy's drag would take from the speed in one part.
_INFLATION_PARTS = 6
_NEVER = 1e9


class Opening(NamedTuple):
    time: Scalar  # s; `_NEVER` until it opens
    state: State
    peak_load: Scalar  # g, while it is out


class Descent(NamedTuple):
    """A flight that has ended rests `elapsed` seconds into its step, before a part of `size`."""

    elapsed: Scalar
    size: Scalar
    openings: tuple[Opening, ...]

    @staticmethod
    def start(state: State, count: int) -> "Descent":
        zero = jnp.zeros_like(state.heat_load)
        return Descent(zero, zero, (Opening(zero + _NEVER, state, zero),) * count)


class Moved(NamedTuple):
    state: State
    descent: Descent
    ended: Flag
    finite: Flag


class Stepper(NamedTuple):
    """What is fixed through the step that begins at `time`. The functions take seconds into it."""

    scenario: Setup
    truth: Truth
    time: Scalar
    peak_pressure: Scalar
    conditions: Callable[[State, Scalar], Conditions]
    integrate: Callable[[State, Scalar, Scalar], Step[State]]

    def through(self, state: State, descent: Descent, flying: Flag) -> Moved:
        # Otherwise a reverse pass would stack every value of every part, and compile for minutes.
        @functools.partial(jax.checkpoint, prevent_cse=False)  # pyright: ignore[reportPrivateImportUsage]
        def turn(moved: Moved, last: Flag) -> Moved:
            left = self.scenario.simulation.step - moved.descent.elapsed
            wanted = flying & ~moved.ended & moved.finite & (left > 1e-9)
            return loops.if_any(
                wanted, lambda: safe.select(wanted, self._part(moved, left, last), moved), moved
            )

        no = jnp.array(False)
        start = Moved(state, descent._replace(elapsed=0 * descent.elapsed), no, ~no)
        end = loops.fold(turn, start, jnp.arange(_MOST_PARTS) == _MOST_PARTS - 1)
        elapsed = jnp.where(end.ended | ~end.finite, end.descent.elapsed, 0)
        return end._replace(descent=end.descent._replace(elapsed=elapsed))

    def _part(self, moved: Moved, left: Scalar, last: Flag) -> Moved:
        state, (elapsed, _, openings) = moved.state, moved.descent
        canopy, now = state.canopy, self.time + elapsed
        assert canopy is not None
        conditions = self.conditions(state, elapsed)
        size = jnp.where(last, left, jnp.minimum(left, self._longest(canopy, conditions)))
        path = self.integrate(state, elapsed, size)

        before, after = self._margin(now, state), self._margin(now + size, path.end)
        opens = (before <= 0) | (after <= 0)
        fraction = jnp.where(opens, jnp.clip(safe.divide(before, before - after), 0, 1), 1.0)
        size, end = size * jnp.where(before > 0, fraction, 0), path.at(fraction)
        end = safe.select(before > 0, end, state)

        finite = is_sound(end, conditions, size)
        ends = (now, state), (now + size, end)
        ended = ends_between(self.truth, self.scenario.stop, *ends, conditions.flow.density > 0)
        goes_on = finite & ~ended

        def noted(number: int, opening: Opening) -> Opening:
            load = jnp.where(canopy.has(number + 1), conditions.load, 0)
            opening = opening._replace(peak_load=jnp.maximum(opening.peak_load, load))
            opened = opening._replace(time=now + size, state=end)
            return safe.select(goes_on & opens & canopy.has(number), opened, opening)

        fresh = end._replace(canopy=Canopy(jnp.round(canopy.opened) + 1, 0 * canopy.age))
        following = safe.select(goes_on, safe.select(opens, fresh, end), state)
        openings = tuple(noted(*pair) for pair in enumerate(openings))
        elapsed = jnp.where(goes_on, elapsed + size, elapsed)
        return Moved(following, Descent(elapsed, size, openings), ended, finite)

    def _longest(self, canopy: Canopy, conditions: Conditions) -> Scalar:
        assert self.truth.parachutes is not None
        out, flow = rigging(self.truth.parachutes, canopy), conditions.flow
        rate = (
            0.5
            * flow.density
            * flow.speed
            * out.full_area
            / (self.truth.vehicle.mass - out.dropped)
        )
        filling = jnp.minimum(
            out.inflation_time - canopy.age, out.inflation_time / _INFLATION_PARTS
        )
        longest = _SPEED_SHARE / jnp.maximum(rate, 1e-6)
        return jnp.where(filling > 1e-6, jnp.minimum(longest, filling), longest)

    def _margin(self, time: Scalar, state: State) -> Scalar:
        """It falls through zero as the next parachute is to open."""
        assert self.truth.parachutes is not None
        assert state.canopy is not None
        margin = jnp.full_like(time, _NEVER)
        for number, (_, parachute) in enumerate(self.truth.parachutes):
            own = self._until(parachute.deploy, time, state)
            margin = jnp.where(state.canopy.has(number), own, margin)
        return margin

    def _until(self, trigger: Trigger, time: Scalar, state: State) -> Scalar:
        """The least margin, each scaled to about seconds. The vehicle senses only the air truly."""
        planet, flow, error = (
            self.truth.planet,
            self.truth.stream(state)[1],
            self.scenario.navigation,
        )
        position, velocity, *_ = state if error is None else error.navigated(planet, time, state)
        margins = [jnp.full_like(time, _NEVER)]
        if trigger.mach is not None:
            margins.append(30 * (flow.mach - trigger.mach))
        if trigger.speed is not None:
            margins.append((velocity.norm() - trigger.speed) / 10)
        if trigger.altitude is not None:
            above = planet.altitude(position) - trigger.altitude
            margins.append(jnp.maximum(above, velocity.dot(position.unit())) / 100)
        if trigger.dynamic_pressure is not None:
            excess = 20 * (flow.dynamic_pressure / trigger.dynamic_pressure - 1)
            margins.append(jnp.where(self.peak_pressure > trigger.dynamic_pressure, excess, _NEVER))
        if trigger.time is not None:
            margins.append(trigger.time - time)
        if trigger.delay is not None and state.canopy is not None:
            margins.append(trigger.delay - state.canopy.age)
        if trigger.range_to_target is not None and (target := self.scenario.target) is not None:
            aim = planet.position(target.latitude, target.longitude, 0 * target.latitude)
            ahead = GreatCircle.along(position, velocity).downrange(aim) * planet.radius
            margins.append((ahead - trigger.range_to_target) / 300)
        margin = functools.reduce(jnp.minimum, margins)
        if trigger.below_mach is None:
            return margin
        return jnp.maximum(margin, 30 * (flow.mach - trigger.below_mach))
