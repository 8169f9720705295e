"""The evidence that a guided flight collects to explain its miss, and the diagnosis from it.

The flight is divided into a hypersonic part and a slow part. In the hypersonic part the bank
determines the range, and guidance can correct an early error later, provided that the bank is free:
not saturated, not held back by a path limit, and from a corrector that has converged. A problem
therefore counts only if it persisted to the end of that part. Durations are measured as speed lost
to drag, not as time, because the bank has no effect during a coast.

In the slow part guidance can correct little, and wind displaces the end point by about the distance
that the air mass moves.
"""

import enum
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxentry.flight.miss import Offset, Track
from jaxentry.flight.pilot import Order, is_banked
from jaxentry.numerics import safe
from jaxentry.numerics.types import Count, Flag, Scalar
from jaxentry.numerics.vector import Vector
from jaxentry.sim.motion import Truth
from jaxentry.sim.setup import Setup
from jaxentry.sim.state import Conditions, State

_HYPERSONIC = 5.0  # The conventional Mach number. The thresholds that follow are empirical choices.
# The slow part also needs a speed below this fraction of the entry speed, so that a suborbital
# entry does not begin in it.
_SLOW_FRACTION = 0.5
# A saturated bank below this is on its lift-up bound, and one above it is on its lift-down bound.
_LIFT_UP = math.pi / 4
# Each m/s lost with a free bank cancels this many m/s of the recorded trouble. The record then
# clears quickly, but survives the few cycles that a search takes to cross between the bounds.
_RECOVERY_RATE = 3.0
# The fractions of the hypersonic part for which trouble, or a turn toward the target, must last to
# count as evidence. Shorter spells of either are normal near the end of a flight.
_SUSTAINED, _SUSTAINED_TURN = 0.1, 0.4
_MAIN_PART = 0.5  # A displacement is the cause if it explains over this fraction of the miss.
_LARGE_COMPONENT = 0.4  # A miss is long or short if over this fraction of it is downrange.


class MissCause(enum.IntEnum):
    """The value of `summary.miss_cause`: the cause of the miss, as diagnosed from the flight.

    A label can have at most 16 characters, which is the width of its column in a sweep's store.
    """

    UNKNOWN = 0
    OUT_OF_REACH = 1
    PATH_LIMIT = 2
    CORRECTOR = 3
    WIND = 4
    PARACHUTE_DRIFT = 5
    NAVIGATION = 6

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ")


class _Trouble(NamedTuple):
    """The speed lost to drag (m/s) while the bank was not free, for each of the reasons."""

    lift_up: Scalar  # Saturated at the minimum bank.
    lift_down: Scalar  # Saturated at the maximum bank.
    limited: Scalar  # Held back by a path limit.
    unconverged: Scalar  # The corrector had not converged.


class _Guided(NamedTuple):
    """The position and the wind drift in the last cycle in which guidance ran."""

    position: Vector
    drift: Vector | None


class Evidence(NamedTuple):
    speed_lost: Scalar  # m/s, while hypersonic and short of the target
    trouble: _Trouble
    turn: Scalar  # The speed lost in turning toward the target, since it last turned away.
    drift: Vector | None  # The air mass's displacement in the slow part, m; None if no wind.
    guided: _Guided | None  # Only if a subsystem can stop guidance.

    @staticmethod
    def start(scenario: Setup, truth: Truth, state: State) -> "Evidence | None":
        """The evidence at entry, or None for a flight that does not steer to a target."""
        laws = (scenario.guidance, *([scenario.abort.guidance] if scenario.abort else []))
        if scenario.target is None or all(law.ignores_miss for law in laws):
            return None
        zero = jnp.zeros_like(state.heat_load)
        drift = None if truth.atmosphere.wind is None else Vector(zero, zero, zero)
        can_stop = truth.stops_guidance(state) is not None
        guided = _Guided(jax.lax.stop_gradient(state.position), drift) if can_stop else None
        return Evidence(zero, _Trouble._make(zero for _ in _Trouble._fields), zero, drift, guided)

    def after(
        self, scenario: Setup, truth: Truth, state: State, conditions: Conditions, order: Order
    ) -> "Evidence":
        """The evidence after a cycle that began in this state and flew an `order`."""
        assert truth.aim is not None
        aim, period = truth.aim, scenario.simulation.guidance_period
        target = scenario.onboard.planet.position(aim.latitude, aim.longitude, 0 * aim.latitude)
        flow, position = conditions.flow, state.position
        slow = (flow.mach < _HYPERSONIC) & (flow.speed < _SLOW_FRACTION * scenario.entry.speed)
        # After the vehicle has passed the target, the commands no longer show why it missed.
        past = (state.velocity.dot(target - position) < 0) & (position.dot(target) > 0)
        lost = jnp.where(slow | past, 0, conditions.drag * period)

        bank = safe.wrap(order.goal.attitude.bank)
        side = jnp.where(is_banked(bank), safe.sign(bank), 0)
        toward = side * target.dot(state.velocity.cross(position))
        turn = jnp.where((toward < 0) & (lost > 0), 0, self.turn + (toward > 0) * lost)

        drift, guided = self.drift, self.guided
        stopped = truth.stops_guidance(state)
        if guided is not None and stopped is not None:
            guided = safe.select(stopped, guided, _Guided(position, drift))
        if drift is not None:
            drift += (state.velocity - truth.stream(state)[0]) * (slow * period)
        trouble = self._trouble_after(order, jnp.abs(bank) < _LIFT_UP, lost)
        return jax.lax.stop_gradient(Evidence(self.speed_lost + lost, trouble, turn, drift, guided))

    def _trouble_after(self, order: Order, lift_up: Flag, lost: Scalar) -> _Trouble:
        saturated = order.saturated & ~order.limited
        now = saturated & lift_up, saturated & ~lift_up, order.limited, ~order.converged
        free = order.converged & ~order.saturated & ~order.limited
        forgotten = jnp.where(free, _RECOVERY_RATE * lost, 0)
        kept = 1 - safe.divide(forgotten, jnp.maximum(sum(self.trouble), forgotten))
        return _Trouble._make(kept * x + on * lost for x, on in zip(self.trouble, now, strict=True))

    def cause(self, track: Track, miss: Offset, end: Vector, believed: Vector) -> Count:
        """The `MissCause` of a miss, given the true position at the end and the navigated one."""

        def explained_by(displacement: Vector | None) -> Scalar:
            """The fraction of the miss that a displacement accounts for."""
            along = 0 * miss.downrange
            if displacement is not None:
                along = track.offset(displacement).dot(miss)
            return safe.divide(along, miss.dot(miss))

        def lasted(speed_lost: Scalar, min_fraction: float = _SUSTAINED) -> Flag:
            return speed_lost > min_fraction * self.speed_lost

        large = _LARGE_COMPONENT * safe.sqrt(miss.dot(miss))
        long, short = miss.downrange > large, miss.downrange < -large
        trouble = self.trouble
        out_of_reach = (short & lasted(trouble.lift_up)) | (long & lasted(trouble.lift_down))
        # The first cause that holds is reported, so the most certain come first. A path limit only
        # ever turns the lift upward, so it can explain only a long miss.
        found = {
            MissCause.NAVIGATION: explained_by(end - believed) > _MAIN_PART,
            MissCause.PARACHUTE_DRIFT: self._drifted(track, miss, end),
            MissCause.PATH_LIMIT: long & lasted(trouble.limited),
            MissCause.OUT_OF_REACH: out_of_reach | lasted(self.turn, _SUSTAINED_TURN),
            MissCause.WIND: explained_by(self.drift) > _MAIN_PART,
            MissCause.CORRECTOR: lasted(trouble.unconverged),
        }
        cause = jnp.int32(MissCause.UNKNOWN)
        for candidate, holds in reversed(found.items()):
            cause = jnp.where(holds, jnp.int32(candidate), cause)
        return cause

    def _drifted(self, track: Track, miss: Offset, end: Vector) -> Flag:
        """Whether most of the miss came after guidance had stopped."""
        if self.guided is None:
            return jnp.array(False)
        moves = [end - self.guided.position]
        if self.drift is not None and self.guided.drift is not None:
            moves.append(self.drift - self.guided.drift)
        # A law may stop short of the target on purpose, so the wind drift is also tested alone.
        rests = [jax.tree.map(jnp.subtract, miss, track.offset(move)) for move in moves]
        return jnp.stack([x.dot(x) < (1 - _MAIN_PART) ** 2 * miss.dot(miss) for x in rests]).any()
