"""Apollo's final phase: linear feedback on range, about a reference flight."""

import dataclasses
import functools
import math
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp

from jaxentry.environment.geodesy import GreatCircle
from jaxentry.guidance.apollo.reference import STEPS, Course, Reference
from jaxentry.guidance.context import Context
from jaxentry.guidance.parts.predictors.glide import tabulate
from jaxentry.guidance.parts.predictors.stepping import Point
from jaxentry.guidance.parts.relief import LoadRelief
from jaxentry.inputs.declared import key
from jaxentry.inputs.errors import InputError
from jaxentry.inputs.schema import BankMagnitude, KeyProblem, Length, NonNegative, Speed
from jaxentry.numerics import safe
from jaxentry.numerics.constants import STANDARD_GRAVITY
from jaxentry.numerics.roots.base import Search
from jaxentry.numerics.roots.implicit import find_root
from jaxentry.numerics.roots.newton import Newton
from jaxentry.numerics.switch import Switch, watch_all
from jaxentry.numerics.tables import locate
from jaxentry.numerics.types import Flag, Scalar
from jaxentry.sim.interface import AbstractGuidance, Command, Navigation, Onboard
from jaxentry.sim.mission import Entry
from jaxentry.vehicle.faults import upward_sign

_APOLLO_LIFT_TO_DRAG = 0.3  # The L/D for which `lateral_gain` is stated.
# The reference flight's steps are sized for this multiple of the time that a constant deceleration
# to the target would take. The margin is empirical.
_DURATION_FACTOR = 2
# The bounds of the search for the reference bank; an empirical choice.
_REFERENCE_BANKS = math.radians(10), math.radians(130)


class Memory(NamedTuple):
    side: Scalar
    started: Flag
    passed: Flag  # Whether the target has ever been behind the vehicle.
    switches: tuple[Switch, ...] = (Switch(),) * 3  # The start, a reversal, and the alignment.


class Apollo(AbstractGuidance):
    """The final phase of Apollo's entry guidance: linear feedback about a reference flight.

    Range is predicted from the drag D and the altitude rate ṙ, as Rp = Rref + F1 (D − Dref) + F2 (ṙ
    − ṙref). The reference values and the sensitivities F1 to F3 are tabulated against speed. With R
    the range to the target, the commanded vertical L/D is uref + `gain` (R − Rp) / F3. The law
    holds the reference's bank in phase 0, and controls range in phase 1.

    The bank reverses when the crossrange leaves a band, whose half-width is `lateral_bias` plus an
    arc of `lateral_gain` (V/Vsat)² (L/D)/0.3, where Vsat is the circular speed. The defaults of
    `gain`, `least_bank` and that band are Apollo's.

    Given an `alignment_speed`, the law takes the form that the Mars Science Laboratory flew, and
    ends with heading alignment (phase 2).
    """

    gain: Scalar = key(NonNegative, 4.0)
    """The gain on the predicted range error; 1 would just null it in the linear model."""
    least_authority: Scalar = key(Length, "12 nmi")
    """The min value of F3, the sensitivity of range to vertical L/D, which keeps the command finite
    near the end."""
    start_load: Scalar = key("g", "0.2 g", above=0)
    """The drag acceleration at which range control begins."""
    reference_bank: Scalar | None = key(BankMagnitude, None)
    """The bank magnitude of the reference flight; if omitted, it is solved to reach the target."""
    final_bank: Scalar | None = key(BankMagnitude, None)
    """If given, the reference flight's bank ramps to this between `ramp_start` and `ramp_end`."""
    ramp_start: Scalar | None = key(Speed, None)
    """The speed at which the reference flight's bank starts its ramp to `final_bank`."""
    ramp_end: Scalar | None = key(Speed, None)
    """The speed at which the reference flight's bank reaches `final_bank`."""
    lateral_gain: Scalar = key(NonNegative, 0.0125)
    """The crossrange that triggers a reversal at the circular speed and an L/D of 0.3, as a
    fraction of the planet's radius; it scales with L/D and with speed squared."""
    lateral_bias: Scalar = key(Length, "0.5 nmi")
    """The constant part of the crossrange that triggers a bank reversal."""
    least_bank: Scalar = key("rad", "15 deg", least=0, most=80)
    """The min angle between the lift and the vertical, while the vehicle is rolled toward the
    target."""
    alignment_speed: Scalar | None = key(Speed, None)
    """If given, the speed at which range control ends and heading alignment begins."""
    alignment_gain: Scalar = key(NonNegative, 30.0)
    """The bank that heading alignment commands per unit of heading error."""
    alignment_bank: Scalar = key("rad", "30 deg", least=0, most=90)
    """The max bank magnitude during heading alignment."""
    relief: LoadRelief = key(LoadRelief, {})
    """The feedback on sink rate that rolls the lift upward to keep within the load limit."""
    entry: Entry = eqx.field(kw_only=True)  # The nominal one, from which the reference starts.
    reference: Reference | None = eqx.field(default=None, kw_only=True)

    needs_target: ClassVar[bool] = True

    @staticmethod
    def default_keys(table: dict[str, Any]) -> dict[str, Any]:
        """Narrow the crossrange band if there is heading alignment, which can correct little.

        The narrower value is empirical.
        """
        return {"lateral_gain": 0.006} | table if "alignment_speed" in table else table

    @staticmethod
    def check_keys(keys: Any) -> None:
        ramp = keys.final_bank, keys.ramp_start, keys.ramp_end
        if None in ramp and any(x is not None for x in ramp):
            raise KeyProblem("final_bank", "goes with ramp_start and ramp_end; give all three")
        if keys.ramp_start and keys.ramp_start <= keys.ramp_end:
            raise KeyProblem("ramp_start", "must be above ramp_end")

    @staticmethod
    def derive(keys: Any, context: Context) -> dict[str, Any]:
        if not upward_sign(context.vehicle):
            raise InputError("guidance.law: apollo steers by lift, and this vehicle has none")
        return {"entry": context.entry}

    def prepare(self, onboard: Onboard) -> Self:
        # The table starts at half of `start_load`, so that it covers the start of range control.
        reference = self.course(onboard).reference(self.start_load * STANDARD_GRAVITY / 2)
        return dataclasses.replace(self, reference=reference)

    def course(self, onboard: Onboard) -> Course:
        """The reference flight."""
        planet, glide = onboard.planet, tabulate(onboard, (), 0.0)
        start, aim = Point.of(glide, *self.entry.cartesian(planet)), onboard.aim_point()
        distance = GreatCircle.toward(*start.motion, aim).downrange(aim) * planet.radius
        duration = _DURATION_FACTOR * 2 * jnp.abs(distance) / (start.speed + glide.end_speed)

        def flown_at(bank: Scalar) -> Course:
            return Course(glide, start, duration / STEPS, functools.partial(self._profile, bank))

        if self.reference_bank is not None:
            return flown_at(self.reference_bank)
        # The tolerance and the max step are in radians. Adding to `0 * distance` sets the
        # precision.
        lower, upper, tolerance, max_step = (
            0 * distance + x for x in (*_REFERENCE_BANKS, 1e-5, 0.3)
        )

        def overshoot(bank: Scalar, _wanted: Flag) -> Scalar:
            flown, _ = flown_at(bank).range()
            return (flown - distance) / planet.radius

        search = Search(lower, upper, (lower + upper) / 2, jnp.array(True))
        root = find_root(Newton(tolerance, max_step, max_evaluations=20), overshoot, search)
        return flown_at(root.value)

    def _profile(self, bank: Scalar, speed: Scalar) -> Scalar:
        """The reference flight's bank magnitude at a speed, if it starts at `bank`."""
        if (
            self.final_bank is not None
            and self.ramp_start is not None
            and self.ramp_end is not None
        ):
            left = jnp.clip((speed - self.ramp_end) / (self.ramp_start - self.ramp_end), 0, 1)
            bank = self.final_bank + left * (bank - self.final_bank)
        if self.alignment_speed is None:
            return bank
        # The reference assumes half of `alignment_bank` during alignment. It blends into that
        # within ±2.5% of `alignment_speed`, so that its range is a smooth function of `bank`.
        left = jnp.clip(20 * (speed / self.alignment_speed - 1) + 0.5, 0, 1)
        return self.alignment_bank / 2 + left * (bank - self.alignment_bank / 2)

    def init(self, onboard: Onboard, navigation: Navigation) -> Memory:
        side = -safe.sign(onboard.heading_error(navigation))
        return Memory(side, started=jnp.array(False), passed=jnp.array(False))

    def step(
        self, memory: Memory, onboard: Onboard, navigation: Navigation
    ) -> tuple[Command, Memory]:
        assert self.reference is not None
        cell, speed = locate(self.reference.speed, navigation.speed), navigation.speed
        row = Reference(*map(cell.read, self.reference))
        lift, drag = navigation.lift_and_drag()
        ratio = jnp.maximum(safe.divide(lift, drag), 1e-3)  # The sensed L/D, kept positive.
        started = memory.started | (drag > self.start_load * STANDARD_GRAVITY)

        planet, aim = onboard.planet, onboard.aim_point()
        track = GreatCircle.along(navigation.position, navigation.velocity)
        ahead, across = (planet.radius * x for x in (track.downrange(aim), track.crossrange(aim)))
        to_go = planet.radius * onboard.course(navigation).downrange(aim) * safe.sign(ahead)
        climb_rate = navigation.velocity.dot(navigation.position.unit())
        predicted = row.range_to_go + row.by_drag * (drag - row.drag)
        predicted += row.by_climb_rate * (climb_rate - row.climb_rate)
        change = self.gain * (to_go - predicted) / jnp.maximum(row.by_lift_up, self.least_authority)
        passed = memory.passed | (started & (ahead < 0))
        # The cosine of the bank. Once past the target, the vehicle flies lift-down.
        wanted = jnp.where(passed, -1, (row.lift_up + jnp.where(started, change, 0)) / ratio)
        relieved = self.relief.relieved(wanted, navigation, onboard.limits.on_whole_load().load)

        lateral_gain = self.lateral_gain * ratio / _APOLLO_LIFT_TO_DRAG
        angle = lateral_gain * speed**2 * planet.radius / planet.mu
        band = planet.radius * angle + self.lateral_bias
        # The flight software's lateral logic. Near lift-up or lift-down, a vehicle that is rolled
        # toward the target keeps some sideways lift, and one that is rolled away reverses sooner.
        away, max_cos = -memory.side * across, jnp.cos(self.least_bank)
        steers, is_vertical = started & ~passed, jnp.abs(relieved) >= max_cos
        band = jnp.where(is_vertical, band / 2, band)
        side = jnp.where(steers & (away > band), -memory.side, memory.side)
        max_cos = jnp.where(steers & (away < 0), max_cos, 1)
        bank = side * safe.arccos(jnp.clip(relieved, -max_cos, max_cos))

        slower = (
            jnp.full_like(speed, -1)
            if self.alignment_speed is None
            else self.alignment_speed - speed
        )
        aligning = slower > 0
        watched = (
            (drag - self.start_load * STANDARD_GRAVITY, ~memory.started),
            (away - band, steers & ~aligning),
            (slower, True),
        )
        delays, switches = watch_all(memory.switches, watched, navigation.time)
        turn = self.alignment_gain * safe.arctan2(across, jnp.abs(ahead))
        command = Command(
            jnp.where(aligning, jnp.clip(turn, -self.alignment_bank, self.alignment_bank), bank),
            phase=jnp.where(aligning, 2, started.astype(jnp.int32)),
            saturated=started & ~aligning & (jnp.abs(wanted) >= 1),
            limited=started & (relieved > wanted) & (wanted < 1),
            delay=sum(delays),
        )
        return command, Memory(side, started, passed, switches)
