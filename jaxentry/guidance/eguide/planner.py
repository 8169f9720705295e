"""Find an entry's four parameters: reference heat rate, switch time, initial bank and its slope."""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxentry.guidance.eguide.heat import HeatTracker
from jaxentry.guidance.eguide.simulation import BankLaw, Point, Simulation, signed_range
from jaxentry.guidance.parts.predictors.glide import Glide
from jaxentry.inputs.declared import key
from jaxentry.inputs.schema import (
    Altitude,
    Length,
    SmallAngle,
)
from jaxentry.numerics import safe
from jaxentry.numerics.roots.base import Search
from jaxentry.numerics.roots.brent import Brent
from jaxentry.numerics.roots.shooting import AbstractShooting, Shot, implicitly
from jaxentry.numerics.types import Column, Count, Flag, Scalar
from jaxentry.sim.interface import Onboard

# The unknowns are the initial bank and its change over this time (s). Both are then angles, and can
# share one step size. The time and the first guess are empirical.
SLOPE_TIME = 500.0
FIRST_GUESS = (math.radians(45), 0.0)

# Tracking has latched on once the heat rate has risen to within this fraction of its reference.
_LATCH_TOLERANCE = 0.02
# The min reference heat rate to try, as a fraction of the limit. Both fractions are empirical.
_MIN_REFERENCE = 0.3


class Box(eqx.Module):
    """The terminal box, in which the entry should end and terminal-area guidance would take over.

    It is measured from the target, which is the heading alignment cone. The defaults are the
    paper's, for the X-33.
    """

    range: Scalar = key(Altitude, "30 nmi")
    """The distance short of the target at which the flight should end."""
    range_tolerance: Scalar = key(Length, "6 nmi")
    """The allowed error, either way, in the final distance from the target."""
    altitude: Scalar = key(Altitude, "96000 ft")
    """The altitude at which the flight should end."""
    altitude_tolerance: Scalar = key(Length, "6000 ft")
    """The allowed error, either way, in the final altitude."""
    heading_tolerance: Scalar = key(SmallAngle, "10 deg")
    """The allowed final heading error, which is used to judge a flight but not to steer it."""

    def errors(self, to_cone: Scalar, altitude: Scalar) -> Column:
        """The errors in range and altitude, each divided by its tolerance."""
        along = (to_cone - self.range) / self.range_tolerance
        return jnp.stack([along, (altitude - self.altitude) / self.altitude_tolerance])


class Solution(NamedTuple):
    heat_rate: Scalar
    switch_time: Scalar
    shot: Shot
    iterations: Count  # Newton iterations, summed over every reference heat rate that was tried.


class _HeatSearch(NamedTuple):
    heat_rate: Scalar  # The reference to try next.
    latest: Solution
    searching: Flag


class _PointASearch(NamedTuple):
    """The state of the search for the paper's point A, where heat-rate tracking ends."""

    point: Point
    minimum: Point  # The lowest local minimum of the bank so far.
    since_latch: Scalar  # The time since tracking latched on, s.
    falling: Flag  # Whether the bank is decreasing.


class Settings(eqx.Module):
    """The settings of the planner, which simulates the entry with instantaneous bank reversals."""

    corridor: Scalar = key(SmallAngle, "8 deg")
    """The heading error that triggers a bank reversal in the planner's simulation."""
    max_bank: Scalar = key("rad", "85 deg", above=0, most=180)
    """The max bank magnitude, both in the plan and in flight."""
    heat_step: Scalar = key("W/m^2", "1 BTU/ft^2/s", least=100)
    """The step by which the planner raises the reference heat rate until it finds a plan."""


class Planner(eqx.Module):
    """Finds, by shooting, a bank that is linear in time and ends the flight in the terminal box.

    If there is a `tracker`, that linear law follows a phase at constant heat rate.
    """

    shooting: AbstractShooting
    tracker: HeatTracker | None
    box: Box
    settings: Settings
    step: float = eqx.field(static=True, default=1.0)

    def simulation(self, onboard: Onboard, glide: Glide) -> Simulation:
        return Simulation(glide.corrected(), onboard.aim_point(), self.settings.corridor, self.step)

    def solve(
        self,
        simulation: Simulation,
        start: Point,
        guess: Column,
        limit: Scalar | None,
        tracking: Flag,
    ) -> Solution:
        """Plan from `start`.

        If `tracking`, the plan begins with heat-rate tracking at a reference no higher than `limit`
        (W/m²). Otherwise it has only the linear law. The search itself is not differentiated; the
        linear law's unknowns get their derivatives from the implicit function theorem.
        """
        frozen = jax.lax.stop_gradient(self)
        arguments = jax.lax.stop_gradient((simulation, start, guess, limit))
        solution = frozen._search(*arguments, tracking & start.flying)

        def errors(unknowns: Column) -> Column:
            law = self.law(simulation, solution.heat_rate, solution.switch_time, unknowns)
            end = jax.tree.map(lambda column: column[-1], simulation.record(start, law))
            return self._errors(simulation, end)

        shot = solution.shot._replace(unknowns=implicitly(solution.shot, errors))
        return solution._replace(shot=shot)

    def law(
        self, simulation: Simulation, heat_rate: Scalar, switch_time: Scalar, unknowns: Column
    ) -> BankLaw:
        """The whole plan's bank magnitude."""
        linear = self.linear_law(switch_time, unknowns)
        if self.tracker is None:
            return linear
        tracked = self._tracking_law(simulation, heat_rate)
        return lambda p: jnp.where(p.time + self.step / 2 < switch_time, tracked(p), linear(p))

    def linear_law(self, switch_time: Scalar, unknowns: Column) -> BankLaw:
        """Eq. 1, at the middle of each step."""
        initial, slope = unknowns[0], unknowns[1] / SLOPE_TIME
        return lambda point: jnp.minimum(
            jnp.abs(initial + slope * (point.time + self.step / 2 - switch_time)),
            self.settings.max_bank,
        )

    def _tracking_law(self, simulation: Simulation, reference: Scalar) -> BankLaw:
        tracker, model = self.tracker, simulation.glide.model
        assert tracker is not None

        def bank(point: Point) -> Scalar:
            local = simulation.glide.near(simulation.altitude(point), point.velocity.norm())
            motion = point.position, point.velocity
            cos = tracker.cos_bank(model.planet, model.heating, motion, local, reference)
            return safe.arccos(jnp.maximum(cos, jnp.cos(self.settings.max_bank)))

        return bank

    def _errors(self, simulation: Simulation, end: Point) -> Column:
        to_cone = signed_range(end.position, end.velocity, simulation.cone)
        return self.box.errors(to_cone, simulation.altitude(end))

    def _shoot(self, simulation: Simulation, start: Point, guess: Column, wanted: Flag) -> Shot:
        def errors(unknowns: Column, wanted: Flag) -> Column:
            law = self.linear_law(start.time, unknowns)
            return self._errors(simulation, simulation.run(start, law, wanted))

        shot = self.shooting.solve(errors, guess, wanted)
        # Eq. 1 takes a magnitude, so a solution and its negative are the same flight.
        return shot._replace(unknowns=shot.unknowns * safe.sign(shot.unknowns[0]))

    def _search(
        self,
        simulation: Simulation,
        start: Point,
        guess: Column,
        limit: Scalar | None,
        tracking: Flag,
    ) -> Solution:
        """Raise the reference heat rate in steps, until the linear law after it is acceptable."""
        zero = jnp.zeros_like(start.time)
        if self.tracker is None or limit is None:
            shot = self._shoot(simulation, start, guess, start.flying)
            return Solution(zero, zero, shot, shot.iterations)

        def attempt(state: _HeatSearch) -> _HeatSearch:
            heat_rate, last, searching = state
            switch = self._point_a(simulation, start, heat_rate, tracking & searching)
            warm = jnp.where(last.shot.worst <= 1, last.shot.unknowns, guess)
            shot = self._shoot(simulation, switch, warm, searching)
            # The paper's test: a linear law that starts with more bank than point A has would
            # exceed the reference heat rate.
            acceptable = (shot.worst <= 1) & (shot.unknowns[0] <= switch.bank)
            searching = tracking & ~acceptable & (heat_rate + self.settings.heat_step / 2 < limit)
            solution = Solution(heat_rate, switch.time, shot, last.iterations + shot.iterations)
            return _HeatSearch(heat_rate + self.settings.heat_step, solution, searching)

        no_shot = Shot(guess, jnp.full_like(guess, jnp.inf), jnp.diag(guess), jnp.int32(0))
        lowest = self._lowest_heat_rate(simulation, start, limit, tracking)
        first = _HeatSearch(lowest, Solution(zero, zero, no_shot, jnp.int32(0)), start.flying)
        return jax.lax.while_loop(lambda state: state.searching, attempt, first).latest

    def _lowest_heat_rate(
        self, simulation: Simulation, start: Point, limit: Scalar, wanted: Flag
    ) -> Scalar:
        """The reference heat rate that just reaches the box if it is tracked to the end.

        Any lower reference would overfly. The result is rounded up to a whole number of steps below
        `limit`.
        """

        def overshoot(reference: Scalar, wanted: Flag) -> Scalar:
            end = simulation.run(start, self._tracking_law(simulation, reference), wanted)
            return -self._errors(simulation, end)[0]

        search = Search(_MIN_REFERENCE * limit, limit, limit, wanted)
        root = Brent(self.settings.heat_step / 2).search(overshoot, search).value
        return limit - self.settings.heat_step * jnp.floor((limit - root) / self.settings.heat_step)

    def _point_a(
        self, simulation: Simulation, start: Point, reference: Scalar, wanted: Flag
    ) -> Point:
        """The paper's point A: the lowest local minimum of the bank, once tracking has settled.

        The result is `start` if there is no minimum. The paper takes the last minimum, but each
        kink of a layered atmosphere leaves a later, shallow one.
        """
        law, model = self._tracking_law(simulation, reference), simulation.glide.model
        assert self.tracker is not None
        # The usual 2% settling time of a second-order system.
        settling_time = 4 / (self.tracker.damping * self.tracker.frequency)

        def tracking(state: _PointASearch) -> Flag:
            saturated = state.point.bank > self.settings.max_bank - 1e-6
            return wanted & state.point.flying & ~(saturated & (state.minimum.time > start.time))

        def advance(state: _PointASearch) -> _PointASearch:
            point, minimum, since_latch, falling = state
            after = simulation.advance(point, law)
            rising = after.bank > point.bank
            lowest = (minimum.time == start.time) | (point.bank <= minimum.bank)
            found = (since_latch > settling_time) & falling & rising & lowest
            flow = simulation.glide.near(simulation.altitude(point), point.velocity.norm()).flow
            near_reference = model.heating.rate(flow) > (1 - _LATCH_TOLERANCE) * reference
            latched = (since_latch > 0) | near_reference
            return _PointASearch(
                after,
                safe.select(found, point, minimum),
                jnp.where(latched, since_latch + self.step, since_latch),
                (falling | (after.bank < point.bank)) & ~rising,
            )

        first = _PointASearch(start, start, jnp.zeros_like(start.time), jnp.array(False))
        return jax.lax.while_loop(tracking, advance, first).minimum
