"""A 3-DOF predictor over the rotating, oblate planet."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxentry.environment.geodesy import GreatCircle
from jaxentry.environment.orbit import Orbit, inertial_velocity, orbit_of
from jaxentry.guidance.parts.predictors.base import (
    AbstractPlan,
    AbstractPredictor,
    Arrival,
    Situation,
)
from jaxentry.guidance.parts.predictors.stepping import Point, glide_step, step_size, under_canopy
from jaxentry.inputs.declared import key
from jaxentry.inputs.schema import (
    Delay,
)
from jaxentry.numerics import loops, safe
from jaxentry.numerics.types import Count, Flag, Scalar, ScalarLike
from jaxentry.sim.stopping import over_trapped

# The four values below are empirical. This one bounds the work in one prediction.
_MAX_STEPS = 400
# An allowance for the short steps that dives and the plan's switches add.
_EXTRA_STEPS = 16
# The penalty on a loft starts at this fraction of the skip altitude, to leave a margin.
_LOFT_FRACTION = 0.99
# A prediction that climbs above this altitude has skipped out. It is in metres at the Earth, and is
# multiplied by the atmosphere's `stretch` elsewhere.
_SPACE_ALTITUDE = 200e3


class _Leg(NamedTuple):
    steps: Count
    elapsed: Scalar
    flown: Scalar  # m; the approximate length of the path so far
    highest: Scalar  # m; the max altitude that was reached while climbing
    before: Point
    after: Point


class SpatialPredictor(AbstractPredictor, loops.Countable):
    """Predicts range and crossrange in three degrees of freedom, in a few long RK4 steps.

    It integrates the same equations as the simulated flight, on the onboard tables. The steps
    shrink with the time to go, so the error falls as the target nears. They also shorten smoothly
    in a dive, and end exactly where the plan jumps, so the predicted end point is a continuous
    function of the plan.
    """

    steps: Scalar = key("1", 4, least=1, most=200)
    """The approximate number of integration steps into which the time to go is divided."""
    max_step: Scalar = key("s", "50 s", least=10, most=120)
    """The max integration step of the prediction."""
    horizon: Scalar = key("s", "8000 s", above=0, most=1e5)
    """The max flight time that one prediction covers."""
    loft_price: Scalar = key("1", 500, least=0)
    """The penalty weight on a loft: the overshoot that is added to the predicted range per unit of
    height above the skip altitude."""
    replan_period: Scalar = key(Delay, "32 s")
    """The max time between predictions; zero predicts in every guidance cycle."""
    replan_share: Scalar = key("1", "12 %", least=0, most=1)
    """The max time between predictions, as a fraction of the time to go."""
    least_period: Scalar = key(Delay, "4 s")
    """The min interval to which the time to go or high drag may shorten the wait between
    predictions."""

    def most_turns(self) -> int:
        return min(math.ceil(self.horizon / self.max_step + self.steps) + _EXTRA_STEPS, _MAX_STEPS)

    def predict(
        self, situation: Situation, plan: AbstractPlan, course: GreatCircle, wanted: Flag
    ) -> Arrival:
        model, space = situation.glide, situation.glide.stretch * _SPACE_ALTITUDE
        # The ceiling is raised for a vehicle that starts near or above it.
        ceiling = jnp.maximum(space, 1.5 * situation.navigation.altitude)

        def flying(point: Point) -> Flag:
            return wanted & (point.altitude < ceiling) & model.goes_on(point.altitude, point.speed)

        leg = self._fly(situation, plan, flying)
        before, after = leg.before, leg.after
        fraction = model.end_fraction(
            (before.altitude, after.altitude), (before.speed, after.speed)
        )
        end = before.towards(after, fraction)
        landing = end.position if model.parachute is None else under_canopy(model, end)
        # A prediction that ends high up without reaching its stop has skipped out. It counts as an
        # overshoot of one whole revolution, wherever it has got to.
        skipped = wanted & model.goes_on(after.altitude, after.speed) & (after.altitude > space / 2)
        downrange = course.downrange(landing)
        # So does one that has gone so far round the planet that its angle has wrapped.
        skipped |= leg.flown / model.planet.radius - downrange > 1.5 * math.pi
        loft_altitude = _LOFT_FRACTION * situation.onboard.stop.skip_altitude
        too_high = jnp.maximum(leg.highest - loft_altitude, 0)
        downrange += self.loft_price * too_high / model.planet.radius
        return Arrival(jnp.where(skipped, math.tau, downrange), course.crossrange(landing))

    def exit_orbit(
        self, situation: Situation, plan: AbstractPlan, wanted: Flag, j2_share: ScalarLike = 1.0
    ) -> Orbit:
        """The orbit at the stop's `exit_altitude`, or where the vehicle can no longer reach it.

        The coast from there to the apoapsis includes the fraction `j2_share` of the planet's J2.
        """
        planet, top = situation.glide.planet, situation.onboard.stop.exit_altitude
        assert top is not None

        def flying(point: Point) -> Flag:
            inside = (point.altitude < top) | (point.velocity.dot(point.position) < 0)
            trapped = over_trapped(planet, point.position, point.velocity) < 0
            return wanted & inside & ~trapped & (point.altitude > situation.glide.end_altitude)

        def orbit(point: Point) -> Orbit:
            velocity = inertial_velocity(planet, point.position, point.velocity)
            return orbit_of(planet, point.position, velocity, j2_share)

        leg = self._fly(situation, plan, flying)
        before, after = leg.before, leg.after
        fraction = safe.divide(top - before.altitude, after.altitude - before.altitude)
        fraction = jnp.where(after.altitude > top, jnp.clip(fraction, 0, 1), 1.0)
        return jax.tree.map(lambda a, b: a + fraction * (b - a), orbit(before), orbit(after))

    def _fly(
        self, situation: Situation, plan: AbstractPlan, flying: Callable[[Point], Flag]
    ) -> _Leg:
        navigation, glide = situation.navigation, situation.glide.corrected()
        longest = jnp.clip(situation.time_to_go / self.steps, 0.1 * self.max_step, self.max_step)

        def goes_on(leg: _Leg) -> Flag:
            return flying(leg.after) & (leg.elapsed < self.horizon) & (leg.steps < _MAX_STEPS)

        def advance(leg: _Leg) -> _Leg:
            until = leg.elapsed + step_size(glide, leg.after, longest)
            for switch in plan.switches():
                until = jnp.where((leg.elapsed < switch) & (switch < until), switch, until)

            middle, size = (leg.elapsed + until) / 2, until - leg.elapsed
            shares = functools.partial(plan.lift_shares, middle)
            end = glide_step(glide, leg.after.motion, size, shares, plan.force_share(middle)).end
            after = Point.of(glide.model, *end)
            flown = leg.flown + jax.lax.stop_gradient(leg.after.speed * size)
            climbed = after.altitude > leg.after.altitude
            highest = jnp.where(climbed, jnp.maximum(leg.highest, after.altitude), leg.highest)
            return _Leg(leg.steps + 1, until, flown, highest, leg.after, after)

        now = Point.of(glide.model, navigation.position, navigation.velocity)
        zero = jnp.zeros_like(longest)
        start = _Leg(jnp.int32(0), zero, zero, zero, now, now)
        return loops.repeat(goes_on, advance, start, self.turns)
