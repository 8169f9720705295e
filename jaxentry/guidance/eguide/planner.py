"""Find an entry's four parameters: reference heat rate, switch time, initial bank and its slope."""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxentry.flight.interface import Onboard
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

# The unknowns are the initial bank and its change over this time, s, so both are angles.
SLOPE_TIME = 500.0
FIRST_GUESS = (math.radians(45), 0.0)

# Heat-rate tracking has latched on within this share of its reference.
_LATCHED = 0.02
_LEAST_REFERENCE = 0.3  # Of the limit.


class Box(eqx.Module):
    """The terminal area's entry conditions, about the heading cone, and their half-widths."""

    range: Scalar = key(Altitude, "30 nmi")
    range_tolerance: Scalar = key(Length, "6 nmi")
    altitude: Scalar = key(Altitude, "96000 ft")
    altitude_tolerance: Scalar = key(Length, "6000 ft")
    heading_tolerance: Scalar = key(SmallAngle, "10 deg")

    def errors(self, to_cone: Scalar, altitude: Scalar) -> Column:
        """Range and altitude errors, in half-widths."""
        along = (to_cone - self.range) / self.range_tolerance
        return jnp.stack([along, (altitude - self.altitude) / self.altitude_tolerance])


class Solution(NamedTuple):
    heat_rate: Scalar
    switch_time: Scalar
    shot: Shot
    iterations: Count  # Over every shot of the search.


class _Watch(NamedTuple):
    """The search for point A."""

    point: Point
    minimum: Point
    since_latch: Scalar
    falling: Flag


class Settings(eqx.Module):
    """The planner's simulation reverses at ±`corridor`; bank never exceeds `max_bank` (rad).

    The reference heat rate is searched upward in steps of `heat_step` (W/m²).
    """

    corridor: Scalar = key(SmallAngle, "8 deg")
    max_bank: Scalar = key("rad", "85 deg", above=0, most=180)
    heat_step: Scalar = key("W/m^2", "1 BTU/ft^2/s", least=100)


class Planner(eqx.Module):
    """Shoots a linear bank law into the box, after any heat-rate tracking."""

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
        """Plan from `start`: with heat-rate tracking under `limit`, or the linear law alone."""
        frozen = jax.lax.stop_gradient(self)
        arguments = jax.lax.stop_gradient((simulation, start, guess, limit))
        solution = frozen._search(*arguments, tracking & start.flying)

        def errors(unknowns: Column) -> Column:
            law = self.law(simulation, solution.heat_rate, solution.switch_time, unknowns)
            end = jax.tree.map(lambda column: column[-1], simulation.record(start, law))
            return self._errors(simulation, end)

        return solution._replace(
            shot=solution.shot._replace(unknowns=implicitly(solution.shot, errors))
        )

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
        zero = jnp.zeros_like(start.time)
        if self.tracker is None or limit is None:
            shot = self._shoot(simulation, start, guess, start.flying)
            return Solution(zero, zero, shot, shot.iterations)

        def attempt(carry: tuple[Scalar, Solution, Flag]) -> tuple[Scalar, Solution, Flag]:
            heat_rate, last, searching = carry
            switch = self._point_a(simulation, start, heat_rate, tracking & searching)
            warm = jnp.where(last.shot.worst <= 1, last.shot.unknowns, guess)
            shot = self._shoot(simulation, switch, warm, searching)
            cool = (shot.worst <= 1) & (shot.unknowns[0] <= switch.bank)
            searching = tracking & ~cool & (heat_rate + self.settings.heat_step / 2 < limit)
            solution = Solution(heat_rate, switch.time, shot, last.iterations + shot.iterations)
            return heat_rate + self.settings.heat_step, solution, searching

        nothing = Shot(guess, jnp.full_like(guess, jnp.inf), jnp.diag(guess), jnp.int32(0))
        lowest = self._lowest_heat_rate(simulation, start, limit, tracking)
        first = lowest, Solution(zero, zero, nothing, jnp.int32(0)), start.flying
        return jax.lax.while_loop(lambda carry: carry[2], attempt, first)[1]

    def _lowest_heat_rate(
        self, simulation: Simulation, start: Point, limit: Scalar, wanted: Flag
    ) -> Scalar:
        """The reference that just reaches the box if tracked to the end; any lower overflies."""

        def overshoot(reference: Scalar, wanted: Flag) -> Scalar:
            end = simulation.run(start, self._tracking_law(simulation, reference), wanted)
            return -self._errors(simulation, end)[0]

        search = Search(_LEAST_REFERENCE * limit, limit, limit, wanted)
        root = Brent(self.settings.heat_step / 2).search(overshoot, search).value
        return limit - self.settings.heat_step * jnp.floor((limit - root) / self.settings.heat_step)

    def _point_a(
        self, simulation: Simulation, start: Point, reference: Scalar, wanted: Flag
    ) -> Point:
        """The lowest minimum of the tracking bank once it has settled; `start` if there is none.

        The paper takes the last minimum, but each kink of a layered atmosphere leaves a later one.
        """
        law, model = self._tracking_law(simulation, reference), simulation.glide.model
        assert self.tracker is not None
        settling_time = 4 / (self.tracker.damping * self.tracker.frequency)

        def tracking(watch: _Watch) -> Flag:
            saturated = watch.point.bank > self.settings.max_bank - 1e-6
            return wanted & watch.point.flying & ~(saturated & (watch.minimum.time > start.time))

        def advance(watch: _Watch) -> _Watch:
            point, minimum, since_latch, falling = watch
            after = simulation.advance(point, law)
            rising = after.bank > point.bank
            lowest = (minimum.time == start.time) | (point.bank <= minimum.bank)
            found = (since_latch > settling_time) & falling & rising & lowest
            flow = simulation.glide.near(simulation.altitude(point), point.velocity.norm()).flow
            latched = (since_latch > 0) | (model.heating.rate(flow) > (1 - _LATCHED) * reference)
            return _Watch(
                after,
                safe.select(found, point, minimum),
                jnp.where(latched, since_latch + self.step, since_latch),
                (falling | (after.bank < point.bank)) & ~rising,
            )

        first = _Watch(start, start, jnp.zeros_like(start.time), jnp.array(False))
        return jax.lax.while_loop(tracking, advance, first).minimum
