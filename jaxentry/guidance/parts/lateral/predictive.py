"""Lateral logic that solves for its reversals, and so nulls crossrange."""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp

from jaxentry.environment.geodesy import GreatCircle
from jaxentry.guidance.context import USUAL_STOP_SPEED, Context
from jaxentry.guidance.parts.lateral.base import AbstractLateral, Cues, Steering
from jaxentry.guidance.parts.lateral.turning import TurningPlan
from jaxentry.guidance.parts.predictors.base import AbstractPredictor, Situation
from jaxentry.guidance.parts.predictors.spatial import SpatialPredictor
from jaxentry.inputs.declared import key
from jaxentry.inputs.schema import (
    BankMagnitude,
    Duration,
    KeyProblem,
    Speed,
    array,
)
from jaxentry.numerics import safe
from jaxentry.numerics.roots.base import AbstractRootFinder, Residual, Search
from jaxentry.numerics.roots.implicit import find_root
from jaxentry.numerics.types import Flag, Scalar
from jaxentry.numerics.vector import Vector

# A time-optimal roll lifts as if the wings were level for this share of it.
_LEVEL_SHARE = 7 / 15
_NEVER = 1e6  # s
_STEADYING = 30.0  # s

# By default, the final speed over the stop's, and the fade's over the final one.
FINAL_RATIO, FADE_RATIO = 1.25, 1.3


class PredictiveMemory(NamedTuple):
    side: Scalar
    reversal_time: Scalar  # When the next roll is to start.
    rolling_until: Scalar
    finishing: Flag  # The last reversal is behind.
    final_bank: Scalar


class PredictiveReversals(AbstractLateral):
    """Times each reversal so that the predicted crossrange is zero, and ends nearly level.

    The plan holds two reversals: the next, which is solved for, and another after `spacing` of
    the time that then remains. That second one keeps errors of either sign correctable. A reversal
    within `last_span` seconds of the fade is the last. From `fade_speed` to `final_speed` the bank
    fades to a final value, which is then the unknown that nulls crossrange: near level, bank turns
    the vehicle without changing its range.

    The bank stays from `least_bank` to `most_bank`, and the final one under `alignment_bank`.
    `damping` (m/rad) resists changes of bank that no longer move the arrival. A reversal that is
    over `stretch` of the predictor's periods away is solved for only once in so many.
    """

    predictor: AbstractPredictor = eqx.field(default_factory=SpatialPredictor, kw_only=True)
    spacing: Scalar = key("1", 0.6, least=0.1, most=0.9)
    last_span: Scalar = key(Duration, "80 s")
    fade_speed: Scalar | None = key(Speed, None)
    final_speed: Scalar | None = key(Speed, None)
    least_bank: Scalar = key(BankMagnitude, "10 deg")
    most_bank: Scalar = key(BankMagnitude, "90 deg")
    alignment_bank: Scalar = key(BankMagnitude, "45 deg")
    stretch: Scalar = key("1", 2, least=1, most=16)
    damping: Scalar = key("m/rad", "20 m/deg", least=0)

    @staticmethod
    def check_keys(keys: Any) -> None:
        if keys.most_bank <= keys.least_bank:
            raise KeyProblem("most_bank", "must be above least_bank")
        if keys.fade_speed and keys.final_speed and keys.fade_speed <= keys.final_speed:
            raise KeyProblem("fade_speed", "must be above final_speed")

    @staticmethod
    def derive(keys: Any, context: Context) -> dict[str, Any]:
        fade, final = _fade_speeds(keys.fade_speed, keys.final_speed, context.stop_speed)
        return {"fade_speed": array(fade), "final_speed": array(final)}

    def init(self, situation: Situation) -> PredictiveMemory:
        side = -safe.sign(situation.onboard.heading_error(situation.navigation))
        zero = jnp.zeros_like(side)
        return PredictiveMemory(side, situation.time_to_go / 3, zero, jnp.array(False), zero)

    def bank_bounds(self, aligning: Flag) -> tuple[Scalar, Scalar]:
        return self.least_bank, self.most_bank

    def holding(self, memory: PredictiveMemory, situation: Situation) -> Flag:
        return situation.navigation.time < memory.rolling_until

    def range_error(
        self,
        memory: PredictiveMemory,
        situation: Situation,
        predictor: AbstractPredictor,
        previous: Scalar,
    ) -> Residual:
        course, target = _course(situation)
        to_go, plan = course.downrange(target), self._plan(memory, situation, previous)
        damping = self.damping / situation.onboard.planet.radius

        def overshoot(magnitude: Scalar, wanted: Flag) -> Scalar:
            trial = eqx.tree_at(lambda p: p.bank, plan, memory.side * magnitude)
            downrange = predictor.predict(situation, trial, course, wanted).downrange
            return downrange - to_go - damping * (magnitude - previous)

        return overshoot

    def steer(
        self,
        memory: PredictiveMemory,
        situation: Situation,
        cues: Cues,
        corrector: AbstractRootFinder,
    ) -> tuple[Steering, PredictiveMemory]:
        onboard, navigation = situation.onboard, situation.navigation
        fading = navigation.speed < self._speeds(situation)[0]
        memory = memory._replace(finishing=memory.finishing | fading)
        course, target = _course(situation)
        aim, until_fade = course.crossrange(target), self._until_fade(situation)
        # The unknown is an angle, as the corrector's tolerance is: a reversal's wait maps to one.
        seconds = jnp.maximum(until_fade, onboard.period) / math.pi

        def with_unknown(x: Scalar) -> PredictiveMemory:
            ended = memory._replace(final_bank=x)
            return safe.select(
                memory.finishing,
                ended,
                memory._replace(reversal_time=navigation.time + x * seconds),
            )

        def drift(x: Scalar, wanted: Flag) -> Scalar:
            plan = self._plan(with_unknown(x), situation, cues.for_range)
            error = self.predictor.predict(situation, plan, course, wanted).crossrange - aim
            damped = error + self.damping / onboard.planet.radius * (x - memory.final_bank)
            return -jnp.where(memory.finishing, damped, memory.side * error)

        wait = memory.reversal_time - navigation.time
        # A distant reversal can wait for a later plan.
        distant = ~memory.finishing & (wait > self.stretch * self.predictor.replan_period)
        skipped = distant & (self.stretch > 1) & ~self.predictor.due(situation, self.stretch)
        wanted = cues.targeting & cues.replan & ~skipped
        search = safe.select(
            memory.finishing,
            Search(-self.alignment_bank, self.alignment_bank, memory.final_bank, wanted),
            Search(jnp.zeros_like(wait), jnp.full_like(wait, math.pi), wait / seconds, wanted),
        )
        root = find_root(corrector, drift, search)
        memory = with_unknown(root.value)

        due = memory.reversal_time < navigation.time + onboard.period / 2
        reverse = due & cues.targeting & ~memory.finishing & ~self.holding(memory, situation)
        memory = safe.select(reverse, self._reversed(memory, situation, cues.for_range), memory)
        plan = self._plan(memory, situation, cues.magnitude)
        # The command leads the fade by the time that the vehicle takes to follow it.
        slowing = navigation.acceleration.dot(navigation.velocity.unit())
        bank = plan.faded(plan.bank, navigation.speed + slowing * onboard.period)
        return Steering(bank, root.evaluations, root.converged), memory

    def _until_fade(self, situation: Situation) -> Scalar:
        speed, end = situation.navigation.speed, situation.glide.end_speed
        return situation.time_to_go * safe.divide(speed - self._speeds(situation)[0], speed - end)

    def _speeds(self, situation: Situation) -> tuple[Scalar, Scalar]:
        stop = situation.onboard.stop.speed
        stop = USUAL_STOP_SPEED if stop is None else stop
        return _fade_speeds(self.fade_speed, self.final_speed, stop)

    def _following(self, wait: Scalar, situation: Situation) -> Scalar:
        """When the reversal after one that is `wait` away should come, from now."""
        left = self._until_fade(situation) - wait
        # As `left` falls through `last_span`, it slides beyond the fade, where it does nothing.
        beyond = jnp.clip(2 - 2 * left / self.last_span, 0, 1) * 2 * self.last_span
        return wait + self.spacing * jnp.maximum(left, 0) + beyond

    def _plan(
        self, memory: PredictiveMemory, situation: Situation, magnitude: Scalar
    ) -> TurningPlan:
        roll = _roll_time(situation, magnitude)
        wait = jnp.maximum(memory.reversal_time - situation.navigation.time, 0)
        first, second = (
            jnp.where(memory.finishing, _NEVER, start + roll / 2)
            for start in (wait, self._following(wait, situation))
        )
        fade_speed, final_speed = self._speeds(situation)
        return TurningPlan(
            bank=memory.side * magnitude,
            final_bank=memory.final_bank,
            first=first,
            second=second,
            dwell=_LEVEL_SHARE * roll / 2,
            fade_speed=fade_speed,
            final_speed=final_speed,
            ramp=situation.ramp,
        )

    def _reversed(
        self, memory: PredictiveMemory, situation: Situation, magnitude: Scalar
    ) -> PredictiveMemory:
        time = situation.navigation.time
        return memory._replace(
            side=-memory.side,
            reversal_time=time + self._following(jnp.zeros_like(time), situation),
            rolling_until=time + _roll_time(situation, magnitude),
            finishing=self._until_fade(situation) < self.last_span,
        )


def _fade_speeds(fade: Any, final: Any, stop: Any) -> tuple[Any, Any]:
    if fade is None:
        fade = FADE_RATIO * (FINAL_RATIO * stop if final is None else final)
    return fade, fade / FADE_RATIO if final is None else final


def _course(situation: Situation) -> tuple[GreatCircle, Vector]:
    """The circle that errors are measured along, and the target."""
    onboard, navigation = situation.onboard, situation.navigation
    target = onboard.aim_point()
    # Close in, the bearing to the target swings about; the heading does not.
    ahead = target + navigation.velocity * _STEADYING
    return GreatCircle.toward(navigation.position, navigation.velocity, ahead), target


def _roll_time(situation: Situation, magnitude: Scalar) -> Scalar:
    limits = situation.onboard.vehicle.bank_limits
    if limits is None:
        return jnp.zeros_like(magnitude)
    authority = limits.acceleration(situation.dynamic_pressure)
    return limits.roll_time(
        2 * jnp.minimum(magnitude, math.pi - magnitude), jnp.zeros_like(magnitude), authority
    )
