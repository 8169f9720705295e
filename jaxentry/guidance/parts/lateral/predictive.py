"""Lateral logic that solves for the times of its bank reversals, and so nulls crossrange.

A reversal rolls through lift-up unless the bank magnitude is over `roll_under_bank`. From a bank
near 90°, a roll through lift-down would start a dive that the prediction does not include.
"""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp

from jaxentry.environment.geodesy import GreatCircle
from jaxentry.guidance.context import USUAL_STOP_SPEED, Context, Said, said_in
from jaxentry.guidance.parts.lateral.base import AbstractLateral, Cues, Steering
from jaxentry.guidance.parts.lateral.rolls import leading, roll_time
from jaxentry.guidance.parts.lateral.turning import TurningPlan
from jaxentry.guidance.parts.predictors.base import AbstractPredictor, Arrival, Situation
from jaxentry.guidance.parts.predictors.spatial import SpatialPredictor
from jaxentry.inputs.declared import key
from jaxentry.inputs.schema import (
    BankMagnitude,
    Duration,
    KeyProblem,
    Speed,
    array,
)
from jaxentry.numerics import loops, safe
from jaxentry.numerics.roots.base import AbstractRootFinder, Residual, Root, Search
from jaxentry.numerics.roots.implicit import find_root
from jaxentry.numerics.switch import Switch
from jaxentry.numerics.types import Flag, Scalar, ScalarLike
from jaxentry.numerics.vector import Vector

# A reversal gives the same upward lift as flying wings level for this fraction of the roll, and at
# the full bank for the rest. For a roll at max angular acceleration, the mean of σ² is 8/15 of its
# value at the ends; and for small angles, the loss of upward lift is proportional to σ².
_WINGS_LEVEL_FRACTION = 7 / 15
# Below this L/D, `last_span` shrinks in proportion. The value is empirical.
_FULL_SPAN_LIFT_TO_DRAG = 0.9
_NEVER = 1e6  # s; the time of a reversal that is not planned, beyond the end of any prediction
_COURSE_LEAD_TIME = 30.0  # s; an empirical choice, explained in `_course`

# By default, `final_speed` is FINAL_RATIO times the stop speed, and `fade_speed` is FADE_RATIO
# times `final_speed`. Both ratios are empirical.
FINAL_RATIO, FADE_RATIO = 1.25, 1.3


class PredictiveMemory(NamedTuple):
    side: Scalar  # The sign of the bank.
    reversal_time: Scalar  # When the next roll is to start.
    rolling_until: Scalar  # When the latest roll ends.
    finishing: Flag  # No reversals remain, so the final bank steers crossrange.
    final_bank: Scalar
    last: Flag  # The next reversal is planned as the last.
    extra: Flag  # The next reversal was added because the final bank would have been too large.
    reversal: Switch = Switch()


class _Fade(NamedTuple):
    """The speeds at which the fade begins and ends, m/s."""

    start: ScalarLike
    end: ScalarLike


class _Unknown(NamedTuple):
    """The unknown x that is solved for to null crossrange.

    While reversals remain, x is the wait until the next one; after that, it is the final bank. The
    corrector's tolerance and step are angles, so a wait is expressed as an angle too, at `seconds`
    per radian.
    """

    before: PredictiveMemory
    search: Search
    time: Scalar
    seconds: Scalar

    @property
    def sign(self) -> Scalar:
        """The factor that makes crossrange fall as the unknown rises."""
        return -jnp.where(self.before.finishing, 1.0, self.before.side)

    def memory(self, x: Scalar) -> PredictiveMemory:
        """The lateral memory, with the unknown set to `x`."""
        timed = self.before._replace(reversal_time=self.time + x * self.seconds)
        return safe.select(self.before.finishing, self.before._replace(final_bank=x), timed)

    def safeguarded(self, root: Root) -> Scalar:
        """The root, except that a search that did not converge may at most halve the wait.

        In a skip entry, crossrange hardly depends on when a reversal comes during the coast, so the
        search can run all the way to a wait of zero. That would start a needless roll through
        lift-up in the pull-out, and add range that the vehicle could not lose again.
        """
        accepted = root.converged | self.before.finishing
        return jnp.where(accepted, root.value, jnp.maximum(root.value, self.search.guess / 2))

    def change(self, x: Scalar) -> Scalar:
        """The change of final bank that `x` stands for, which is damped; zero if `x` is a wait."""
        return jnp.where(self.before.finishing, x - self.before.final_bank, 0.0)


class PredictiveReversals(AbstractLateral[PredictiveMemory]):
    """Times each bank reversal so that the predicted crossrange error is zero.

    The plan holds two reversals. The time of the first is solved for, and the second is there so
    that a later error to either side can still be corrected.

    Near the end of the flight comes the fade: between `fade_speed` and `final_speed`, the bank
    blends into a small final bank. After the last reversal, that final bank is solved for instead.
    Near wings level, bank turns the vehicle and hardly changes its range.

    The final bank can correct little on a vehicle with little lift, so its last reversal must come
    later. Unless the scenario sets `last_span`, that time therefore shrinks in proportion to L/D
    below an L/D of 0.9.
    """

    predictor: AbstractPredictor = eqx.field(default_factory=SpatialPredictor, kw_only=True)
    spacing: Scalar = key("1", 0.6, least=0.1, most=0.9)
    """The time from the next reversal to the one after, as a fraction of the time that then remains
    until the final fade of the bank."""
    last_span: Scalar = key(Duration, "65 s")
    """A reversal that comes within this time of the final fade of the bank is the last one."""
    last_notice: Scalar = key("1", 0.5, least=0)
    """How long before a reversal it is decided whether that is the last, as a fraction of
    `last_span`; zero decides as the roll begins."""
    capsule_share: Scalar = key("1", 0.4, above=0, most=1)
    """The min fraction of `last_span` to which a low L/D may shrink it; setting `last_span` turns
    the shrinking off unless this is set too."""
    fade_speed: Scalar | None = key(Speed, None)
    """The speed at which the bank starts to fade to its final value; if omitted, it follows from
    `final_speed` or the stop speed."""
    final_speed: Scalar | None = key(Speed, None)
    """The speed at which the bank has faded to its final value; if omitted, it follows from
    `fade_speed` or the stop speed."""
    least_bank: Scalar = key(BankMagnitude, "10 deg")
    """The min bank magnitude that range control may choose."""
    most_bank: Scalar = key(BankMagnitude, "170 deg")
    """The max bank magnitude that range control may choose."""
    alignment_bank: Scalar = key(BankMagnitude, "45 deg")
    """The max magnitude of the final bank, which nulls crossrange after the last reversal."""
    extra_reversal_bank: Scalar = key(BankMagnitude, "35 deg")
    """One more reversal is planned if, before the fade, the final bank would exceed this on the
    opposite side; a value above `alignment_bank` prevents that."""
    roll_under_bank: Scalar = key("rad", "130 deg", least=90, most=170)
    """The bank magnitude above which a reversal rolls through lift-down instead of lift-up."""
    stretch: Scalar = key("1", 2, least=1, most=16)
    """To save work, a reversal that is more than this many replan periods away is retimed only once
    in this many predictions."""
    damping: Scalar = key("m/rad", "20 m/deg", least=0)
    """The miss distance that is added per unit change of bank, which steadies the solution when
    bank no longer moves the end point."""

    @staticmethod
    def default_keys(table: dict[str, Any]) -> dict[str, Any]:
        return {"capsule_share": 1.0} | table if "last_span" in table else table

    @staticmethod
    def check_keys(keys: Any) -> None:
        if keys.most_bank <= keys.least_bank:
            raise KeyProblem("most_bank", "must be above least_bank")
        if keys.fade_speed and keys.final_speed and keys.fade_speed <= keys.final_speed:
            raise KeyProblem("fade_speed", "must be above final_speed")

    @staticmethod
    def defaults(context: Context, said: Said) -> dict[str, ScalarLike]:
        final = said("final_speed", FINAL_RATIO * context.stop_speed)
        fade = said("fade_speed", FADE_RATIO * final)
        return {"fade_speed": fade, "final_speed": said("final_speed", fade / FADE_RATIO)}

    @staticmethod
    def derive(keys: Any, context: Context) -> dict[str, Any]:
        speeds = PredictiveReversals.defaults(context, said_in(keys))
        return {name: array(speed) for name, speed in speeds.items()}

    def init(self, situation: Situation) -> PredictiveMemory:
        side = -safe.sign(situation.onboard.heading_error(situation.navigation))
        zero, no = jnp.zeros_like(side), jnp.array(False)
        return PredictiveMemory(
            side=side,
            # Only a first guess for the search.
            reversal_time=situation.time_to_go / 3,
            rolling_until=zero,
            finishing=no,
            final_bank=zero,
            last=no,
            extra=no,
        )

    def bank_bounds(self, aligning: Flag) -> tuple[Scalar, Scalar]:
        return self.least_bank, self.most_bank

    def holding(self, memory: PredictiveMemory, situation: Situation) -> Flag:
        return situation.navigation.time < memory.rolling_until

    def levelling_speed(self, situation: Situation) -> ScalarLike:
        fade = self._fade(situation)
        return (fade.start + fade.end) / 2

    def range_error(
        self,
        memory: PredictiveMemory,
        situation: Situation,
        predictor: AbstractPredictor,
        previous: Scalar,
    ) -> Residual:
        def overshoot(magnitude: Scalar, wanted: Flag) -> Scalar:
            plan = self._plan(memory, situation, previous, magnitude)
            return self._errors(situation, predictor, plan, magnitude - previous, wanted).downrange

        return overshoot

    def aim(
        self,
        memory: PredictiveMemory,
        situation: Situation,
        predictor: AbstractPredictor,
        corrector: AbstractRootFinder,
        search: Search,
        steering: Flag,
    ) -> tuple[Root, Root | None]:
        """Solve for the bank magnitude, and then for the lateral unknown.

        The two searches are two passes of one loop, so that the predictor is compiled only once.
        """
        if type(predictor) is not type(self.predictor):
            return super().aim(memory, situation, predictor, corrector, search, steering)
        unknown = self._unknown(memory, situation, steering)

        def solve(roots: tuple[Root, Root], lateral: Flag) -> tuple[Root, Root]:
            for_range, _ = roots
            held = jnp.where(lateral, for_range.value, search.guess)

            def residual(x: Scalar, wanted: Flag) -> Scalar:
                trial = safe.select(lateral, unknown.memory(x), memory)
                plan = self._plan(trial, situation, held, jnp.where(lateral, held, x))
                change = jnp.where(lateral, unknown.change(x), x - held)
                errors = self._errors(situation, predictor, plan, change, wanted)
                return jnp.where(lateral, unknown.sign * errors.crossrange, errors.downrange)

            root = find_root(corrector, residual, safe.select(lateral, unknown.search, search))
            return safe.select(lateral, for_range, root), root

        initial = Root(search.guess, jnp.int32(0), jnp.array(True))
        return loops.fold(solve, (initial, initial), jnp.array([False, True]))

    def steer(
        self,
        memory: PredictiveMemory,
        situation: Situation,
        cues: Cues,
        corrector: AbstractRootFinder,
    ) -> tuple[Steering, PredictiveMemory]:
        onboard, navigation = situation.onboard, situation.navigation
        unknown = self._unknown(memory, situation, cues.targeting & cues.replan)

        def drift(x: Scalar, wanted: Flag) -> Scalar:
            plan = self._plan(unknown.memory(x), situation, cues.for_range, cues.for_range)
            errors = self._errors(situation, self.predictor, plan, unknown.change(x), wanted)
            return unknown.sign * errors.crossrange

        root = find_root(corrector, drift, unknown.search) if cues.found is None else cues.found
        deferred_to_fade = root.value >= unknown.search.upper
        memory = unknown.memory(unknown.safeguarded(root))
        memory = self._revised(memory, situation, deferred_to_fade)

        overdue = navigation.time + onboard.period / 2 - memory.reversal_time
        may_reverse = cues.targeting & ~memory.finishing & ~self.holding(memory, situation)
        delay, reversal = memory.reversal.watch(overdue, navigation.time, may_reverse)
        reverse, memory = (overdue > 0) & may_reverse, memory._replace(reversal=reversal)
        memory = safe.select(reverse, self._reversed(memory, situation, cues.for_range), memory)
        memory = self._with_last_settled(memory, situation, reverse)
        plan = self._plan(memory, situation, cues.magnitude, cues.magnitude)
        slowing = navigation.acceleration.dot(navigation.velocity.unit())
        # The fade is evaluated at the speed one cycle ahead, as the vehicle lags its command.
        bank = plan.faded(plan.bank, navigation.speed + slowing * onboard.period)
        bank = self._through_lift_up(bank, navigation.bank)
        return Steering(bank, root.evaluations, root.converged, delay), memory

    def _with_last_settled(
        self, memory: PredictiveMemory, situation: Situation, reversed_now: Flag
    ) -> PredictiveMemory:
        """Decide whether the next reversal is the last, unless it is too close to change that.

        Deciding early lets the reversal be timed for the plan that will be flown. The decision does
        not chatter: a reversal that is planned as the last is timed later than one with another
        after it, which only confirms that it is the last.
        """
        wait, span = memory.reversal_time - situation.navigation.time, self._last_span(situation)
        last = (self._until_fade(situation) - wait < span) & (self.last_notice > 0)
        in_time = reversed_now | (wait > self.last_notice * span)
        return memory._replace(last=jnp.where(in_time, last, memory.last))

    def _revised(
        self, memory: PredictiveMemory, situation: Situation, deferred_to_fade: Flag
    ) -> PredictiveMemory:
        """Add a last reversal that is needed, or drop one that is not.

        If the search has put a reversal off until the fade, that reversal would turn the vehicle
        too far, so the final bank is tried in its place. The reversal is added again if that bank
        grows too large.
        """
        navigation, until_fade = situation.navigation, self._until_fade(situation)
        add = memory.finishing & (navigation.speed > self._fade(situation).start)
        add &= -memory.side * memory.final_bank > self.extra_reversal_bank
        added = memory._replace(
            reversal_time=navigation.time + self.spacing * until_fade,
            finishing=jnp.array(False),
            final_bank=jnp.zeros_like(until_fade),
            last=self.last_notice > 0,
            extra=jnp.array(True),
        )
        drop = deferred_to_fade & ~memory.extra & (until_fade < self._last_span(situation))
        # Drop a reversal only if the rule above could add it again.
        drop &= self.extra_reversal_bank < self.alignment_bank
        return safe.select(add, added, memory._replace(finishing=memory.finishing | drop))

    def _through_lift_up(self, command: Scalar, bank: Scalar) -> Scalar:
        """The command, limited so that a reversal planned through lift-up does roll that way."""
        led = (self.roll_under_bank > math.pi / 2) & (jnp.abs(command) < self.roll_under_bank)
        return jnp.where(led, leading(command, bank), command)

    def _errors(
        self,
        situation: Situation,
        predictor: AbstractPredictor,
        plan: TurningPlan,
        change: Scalar,
        wanted: Flag,
    ) -> Arrival:
        """How far a plan ends beyond the target and to its right, in radians of arc.

        Both errors include the damping term for a `change` of bank.
        """
        course, target = _course(situation)
        arrival = predictor.predict(situation, plan, course, wanted)
        damping = self.damping / situation.onboard.planet.radius * change
        return Arrival(
            arrival.downrange - course.downrange(target) - damping,
            arrival.crossrange - course.crossrange(target) + damping,
        )

    def _unknown(self, memory: PredictiveMemory, situation: Situation, wanted: Flag) -> _Unknown:
        time, speed = situation.navigation.time, situation.navigation.speed
        fading = speed < self._fade(situation).start
        memory = memory._replace(finishing=memory.finishing | fading)
        # The search interval, from 0 to π, spans the time until the fade.
        seconds = jnp.maximum(self._until_fade(situation), situation.onboard.period) / math.pi
        wait = memory.reversal_time - time
        # To save work, the time of a distant reversal is updated only at every `stretch`-th
        # prediction.
        distant = ~memory.finishing & (wait > self.stretch * self.predictor.replan_period)
        wanted &= ~(distant & (self.stretch > 1) & ~self.predictor.due(situation, self.stretch))
        search = safe.select(
            memory.finishing,
            Search(-self.alignment_bank, self.alignment_bank, memory.final_bank, wanted),
            Search(jnp.zeros_like(wait), jnp.full_like(wait, math.pi), wait / seconds, wanted),
        )
        return _Unknown(memory, search, time, seconds)

    def _until_fade(self, situation: Situation) -> Scalar:
        """The approximate time until the fade begins, s, assuming constant deceleration."""
        speed, end = situation.navigation.speed, situation.glide.end_speed
        return situation.time_to_go * safe.divide(speed - self._fade(situation).start, speed - end)

    def _last_span(self, situation: Situation) -> Scalar:
        fraction = situation.glide.lift_to_drag / _FULL_SPAN_LIFT_TO_DRAG
        return self.last_span * jnp.clip(fraction, self.capsule_share, 1)

    def _fade(self, situation: Situation) -> _Fade:
        stop = situation.onboard.stop.speed
        stop = USUAL_STOP_SPEED if stop is None else stop
        return _fade_speeds(self.fade_speed, self.final_speed, stop)

    def _following(self, wait: Scalar, situation: Situation) -> Scalar:
        """The time from now of the second reversal, s, if the first is `wait` seconds away."""
        left = self._until_fade(situation) - wait
        # If `last_notice` is zero, nothing cancels the second reversal in advance. It is instead
        # moved smoothly past the fade, as `left` falls from `last_span` to half of that.
        span = self._last_span(situation)
        beyond = jnp.clip(2 - 2 * left / span, 0, 1) * 2 * span * (self.last_notice == 0)
        return wait + self.spacing * jnp.maximum(left, 0) + beyond

    def _plan(
        self, memory: PredictiveMemory, situation: Situation, rolled: Scalar, magnitude: Scalar
    ) -> TurningPlan:
        """The plan for a bank `magnitude`, with roll times computed for the magnitude `rolled`."""
        roll = self._roll_time(situation, rolled)
        wait = jnp.maximum(memory.reversal_time - situation.navigation.time, 0)
        first = jnp.where(memory.finishing, _NEVER, wait + roll / 2)
        second = self._following(wait, situation) + roll / 2
        second = jnp.where(memory.finishing | memory.last, _NEVER, second)
        fade_speed, final_speed = self._fade(situation)
        return TurningPlan(
            bank=memory.side * magnitude,
            final_bank=memory.final_bank,
            first=first,
            second=second,
            dwell=_WINGS_LEVEL_FRACTION * roll / 2,
            fade_speed=fade_speed,
            final_speed=final_speed,
            ramp=situation.ramp,
            roll_under_bank=self.roll_under_bank,
        )

    def _roll_time(self, situation: Situation, magnitude: Scalar) -> Scalar:
        half = jnp.where(magnitude < self.roll_under_bank, magnitude, math.pi - magnitude)
        return roll_time(situation, 2 * half)

    def _reversed(
        self, memory: PredictiveMemory, situation: Situation, magnitude: Scalar
    ) -> PredictiveMemory:
        """The memory just after a reversal has begun."""
        time = situation.navigation.time
        near_fade = self._until_fade(situation) < self._last_span(situation)
        return memory._replace(
            side=-memory.side,
            reversal_time=time + self._following(jnp.zeros_like(time), situation),
            rolling_until=time + self._roll_time(situation, magnitude),
            finishing=jnp.where(self.last_notice > 0, memory.last, near_fade),
            extra=jnp.array(False),
        )


def _fade_speeds(fade: ScalarLike | None, final: ScalarLike | None, stop: ScalarLike) -> _Fade:
    """The fade and final speeds, with a default for whichever is None."""
    if fade is None:
        fade = FADE_RATIO * (FINAL_RATIO * stop if final is None else final)
    return _Fade(fade, fade / FADE_RATIO if final is None else final)


def _course(situation: Situation) -> tuple[GreatCircle, Vector]:
    """The great circle along which errors are measured, and the target."""
    onboard, navigation = situation.onboard, situation.navigation
    target = onboard.aim_point()
    # Close to the target its bearing swings about, whereas the heading stays steady. So the circle
    # points at a place beyond the target, offset along the velocity.
    ahead = target + navigation.velocity * _COURSE_LEAD_TIME
    return GreatCircle.toward(navigation.position, navigation.velocity, ahead), target
