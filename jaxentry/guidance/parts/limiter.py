"""The largest bank that keeps within the path limits over a short look-ahead."""

import math

import jax.numpy as jnp

from jaxentry.guidance.parts.predictors.base import Situation, StraightPlan
from jaxentry.guidance.parts.predictors.glide import Forces
from jaxentry.guidance.parts.predictors.planar import Leg, PredictionStep, planar_steps
from jaxentry.inputs.declared import key
from jaxentry.inputs.schema import (
    Fraction,
)
from jaxentry.numerics import loops, safe
from jaxentry.numerics.constants import STANDARD_GRAVITY
from jaxentry.numerics.roots.base import AbstractRootFinder, Residual, Root, Search
from jaxentry.numerics.roots.implicit import find_root
from jaxentry.numerics.types import Flag, Scalar, ScalarLike


class PathLimiter(loops.Countable):
    """Reduces the bank if a short prediction at constant bank would exceed a path limit.

    The prediction is planar, and checks heat rate, load and dynamic pressure. It is kept short
    because, over the whole flight, a late peak would cap the early bank and the vehicle would
    overfly the target. The default heat margin is that of Putnam et al.: 5 BTU/ft²/s under a limit
    of 80.
    """

    look_ahead: Scalar = key("s", "60 s", above=0, most=4000)
    """How far ahead the limiter predicts the heat rate, load and dynamic pressure."""
    step: Scalar = key(PredictionStep, "2 s")
    """The integration step of the limiter's prediction."""
    heat_margin: Scalar = key(Fraction, "6.25 %")
    """The fraction of the heat-rate limit by which the prediction must stay below it."""
    load_margin: Scalar = key(Fraction, "10 %")
    """The fraction of the load and dynamic-pressure limits by which the prediction must stay below
    them."""

    def most_turns(self) -> int:
        return math.ceil(self.look_ahead / self.step)

    def limit(
        self,
        corrector: AbstractRootFinder,
        situation: Situation,
        bank: Scalar,
        guess: Scalar,
        wanted: Flag,
        min_speed: ScalarLike = 0.0,
        kept: ScalarLike = 1.0,
    ) -> Root:
        """The largest bank magnitude (rad), up to `bank`, that keeps within the limits.

        The search starts from `guess`. If `wanted` is false, there is no search and the result is
        `bank`. The prediction stops at `min_speed` (m/s), below which the bank under test would not
        be flown. `kept` is the fraction of the heat margin that applies.
        """
        limits = situation.onboard.limits.on_whole_load()
        if all(x is None for x in (limits.heat_rate, limits.load, limits.dynamic_pressure)):
            return Root(bank, jnp.int32(0), jnp.array(True))
        guess = jnp.where(wanted & (guess < bank), guess, bank)
        headroom = self._headroom(situation, min_speed, kept)
        return find_root(corrector, headroom, Search(0 * bank, bank, guess, wanted))

    def _headroom(self, situation: Situation, min_speed: ScalarLike, kept: ScalarLike) -> Residual:
        """As a function of bank magnitude, the fraction of the tightest limit that stays unused."""

        def residual(bank: Scalar, wanted: Flag) -> Scalar:
            start, advance = planar_steps(situation, StraightPlan(bank), self.step)

            def looking(carry: tuple[Leg, Scalar]) -> Flag:
                leg, _ = carry
                elapsed, state = leg.elapsed, leg.after
                flying = situation.glide.goes_on(state.altitude, state.speed)
                return wanted & flying & (state.speed > min_speed) & (elapsed < self.look_ahead)

            def look(carry: tuple[Leg, Scalar]) -> tuple[Leg, Scalar]:
                leg, used = carry
                leg, forces = advance(leg)
                return leg, jnp.fmax(used, self._usage(situation, forces, kept))

            _, used = loops.repeat(looking, look, (start, jnp.zeros_like(bank)), self.turns)
            return 1 - used

        return residual

    def _usage(self, situation: Situation, forces: Forces, kept: ScalarLike) -> Scalar:
        """The largest ratio of a value to its limit, after the margins are taken off the limits."""
        limits = situation.onboard.limits.on_whole_load()
        lift, drag, flow = forces
        load = safe.sqrt(lift**2 + drag**2) / STANDARD_GRAVITY
        used = jnp.zeros_like(load)
        for value, limit, margin in (
            (situation.glide.heating.rate(flow), limits.heat_rate, kept * self.heat_margin),
            (load, limits.load, self.load_margin),
            (flow.dynamic_pressure, limits.dynamic_pressure, self.load_margin),
        ):
            if limit is not None:
                used = jnp.maximum(used, value * (1 / (limit * (1 - margin))))
        return used
