"""A 3-DOF predictor over the rotating, oblate planet."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxentry.environment.geodesy import GreatCircle
from jaxentry.flight.motion import aerodynamic_acceleration
from jaxentry.guidance.parts.predictors.base import (
    AbstractPlan,
    AbstractPredictor,
    Arrival,
    Situation,
)
from jaxentry.guidance.parts.predictors.glide import CorrectedGlide
from jaxentry.inputs.declared import key
from jaxentry.inputs.schema import (
    Delay,
)
from jaxentry.numerics import loops
from jaxentry.numerics.integrate import RK4, Step, take_step
from jaxentry.numerics.types import Count, Flag, Scalar, ScalarLike
from jaxentry.numerics.vector import Vector

# No step may lose more than about this share of the speed, or cross more than this height.
_SPEED_SHARE, _HEIGHT = 0.4, 8000.0
_MOST_STEPS = 400
_SHORT_STEPS = 16  # About as many as dives and switches add.
_LOFT_SHARE = 0.99  # Of the skip altitude.
_SPACE = 200e3  # m


class _Point(NamedTuple):
    position: Vector
    velocity: Vector
    altitude: Scalar
    speed: Scalar


class _Leg(NamedTuple):
    steps: Count
    elapsed: Scalar
    flown: Scalar  # m, roughly
    highest: Scalar  # m, of the points that it has climbed to
    before: _Point
    after: _Point


class SpatialPredictor(AbstractPredictor, loops.Countable):
    """The truth model's equations on the onboard tables, in few RK4 steps.

    It divides the time to go into about `steps` steps of at most `max_step` seconds, so its error
    shrinks as the target nears. Steps shorten smoothly in a dive, and end on the plan's switches;
    the arrival is therefore a continuous function of the plan. It looks `horizon` seconds ahead.

    Each metre that a loft would reach beyond the stop's `skip_altitude` counts as `loft_price`
    metres of overshoot.
    """

    steps: Scalar = key("1", 4, least=1, most=200)
    max_step: Scalar = key("s", "50 s", least=10, most=120)
    horizon: Scalar = key("s", "8000 s", above=0, most=1e5)
    loft_price: Scalar = key("1", 500, least=0)
    replan_period: Scalar = key(Delay, "32 s")
    replan_share: Scalar = key("1", "12 %", least=0, most=1)
    least_period: Scalar = key(Delay, "4 s")

    def most_turns(self) -> int:
        return min(math.ceil(self.horizon / self.max_step + self.steps) + _SHORT_STEPS, _MOST_STEPS)

    def predict(
        self, situation: Situation, plan: AbstractPlan, course: GreatCircle, wanted: Flag
    ) -> Arrival:
        navigation, model = situation.navigation, situation.glide
        glide = model.corrected()
        longest = jnp.clip(situation.time_to_go / self.steps, 0.1 * self.max_step, self.max_step)

        def point(position: Vector, velocity: Vector) -> _Point:
            return _Point(position, velocity, model.planet.altitude(position), velocity.norm())

        ceiling = jnp.maximum(_SPACE, 1.5 * navigation.altitude)

        def flying(leg: _Leg) -> Flag:
            bounded = (
                (leg.elapsed < self.horizon)
                & (leg.steps < _MOST_STEPS)
                & (leg.after.altitude < ceiling)
            )
            return wanted & bounded & model.goes_on(leg.after.altitude, leg.after.speed)

        def advance(leg: _Leg) -> _Leg:
            until = leg.elapsed + self._step_size(glide, leg.after, longest)
            for switch in plan.switches():
                until = jnp.where((leg.elapsed < switch) & (switch < until), switch, until)

            shares = functools.partial(plan.lift_shares, (leg.elapsed + until) / 2)
            end = glide_step(glide, leg.after[:2], until - leg.elapsed, shares).end
            flown = leg.flown + jax.lax.stop_gradient(leg.after.speed * (until - leg.elapsed))
            after = point(*end)
            climbed = after.altitude > leg.after.altitude
            highest = jnp.where(climbed, jnp.maximum(leg.highest, after.altitude), leg.highest)
            return _Leg(leg.steps + 1, until, flown, highest, leg.after, after)

        now = point(navigation.position, navigation.velocity)
        zero = jnp.zeros_like(longest)
        first = _Leg(jnp.int32(0), zero, zero, zero, now, now)
        *_, flown, highest, before, after = loops.repeat(flying, advance, first, self.turns)
        fraction = model.end_fraction(
            (before.altitude, after.altitude), (before.speed, after.speed)
        )
        end = before.position + (after.position - before.position) * fraction
        # A flight that has not come down overshoots any target, wherever it has got to.
        skipped = (
            wanted & model.goes_on(after.altitude, after.speed) & (after.altitude > _SPACE / 2)
        )
        downrange = course.downrange(end)
        # So does one that has gone so far round the planet that its angle has wrapped.
        skipped |= flown / model.planet.radius - downrange > 1.5 * math.pi
        too_high = jnp.maximum(highest - _LOFT_SHARE * situation.onboard.stop.skip_altitude, 0)
        downrange += self.loft_price * too_high / model.planet.radius
        return Arrival(jnp.where(skipped, math.tau, downrange), course.crossrange(end))

    def _step_size(self, glide: CorrectedGlide, point: _Point, longest: Scalar) -> Scalar:
        slowing = glide.near(point.altitude, point.speed).drag * point.speed / _SPEED_SHARE
        climbing = point.velocity.dot(point.position) / (glide.model.planet.radius * _HEIGHT)
        return jax.lax.rsqrt(1 / longest**2 + slowing**2 + climbing**2)


def glide_step(
    glide: CorrectedGlide,
    start: tuple[Vector, Vector],
    size: ScalarLike,
    lift_shares: Callable[[Scalar, Scalar], tuple[Scalar, Scalar]],
) -> Step[tuple[Vector, Vector]]:
    """One RK4 step of position and velocity; the shares of lift depend on speed and altitude."""
    planet = glide.model.planet

    def rates(_: Scalar, state: tuple[Vector, Vector]) -> tuple[Vector, Vector]:
        position, velocity = state
        altitude, speed = planet.altitude(position), velocity.norm()
        lift, drag, _flow = glide.near(altitude, speed).forces()
        up, right = lift_shares(speed, altitude)
        sensed = aerodynamic_acceleration(position, velocity, drag, lift * up, lift * right)
        return velocity, planet.free_fall(position, velocity) + sensed

    return take_step(RK4(), rates, start, size)
