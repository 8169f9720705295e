"""Putnam et al., "Variable Angle-of-Attack Profile Entry Guidance for a Crewed Lifting Body"."""

import math
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp

from jaxentry.flight.interface import AbstractGuidance, Command, Navigation, Onboard
from jaxentry.guidance.estimator import AeroEstimator
from jaxentry.guidance.lateral.base import AbstractLateral, Cues
from jaxentry.guidance.limiter import PathLimiter, has_path_limits
from jaxentry.guidance.npc.phases import Phase, PhaseMemory, Phases
from jaxentry.guidance.predictors.base import AbstractPredictor, Situation
from jaxentry.guidance.predictors.glide import Glide
from jaxentry.numerics.roots.base import AbstractRootFinder, Root, Search
from jaxentry.numerics.roots.implicit import find_root
from jaxentry.numerics.types import Flag, Scalar
from jaxentry.vehicle.aerodynamics import Coefficients


class Memory(NamedTuple):
    factors: Coefficients
    phases: PhaseMemory
    lateral: Any
    for_range: Scalar  # The bank magnitude that last nulled the range error,
    allowed: Scalar  # the same after the path limits,
    magnitude: Scalar  # and after the command filter.


class PredictorCorrector(AbstractGuidance):
    """Finds the constant bank that reaches the target, within the heat and load limits.

    The command is filtered with `filter_gain` (Eq. 3). Below `loft_pressure` (Pa), targeting keeps
    the bank `loft_bank` (rad) away from lift-up and lift-down.
    """

    predictor: AbstractPredictor
    corrector: AbstractRootFinder
    lateral: AbstractLateral
    estimator: AeroEstimator
    phases: Phases
    limiter: PathLimiter
    filter_gain: Scalar
    loft_pressure: Scalar
    loft_bank: Scalar
    glide: Glide | None = None

    def prepare(self, onboard: Onboard) -> Self:
        glide = self.estimator.tabulate(onboard)
        return eqx.tree_at(lambda law: law.glide, self, glide, is_leaf=lambda x: x is None)

    def init(self, onboard: Onboard, navigation: Navigation) -> Memory:
        assert self.glide is not None
        zero = jnp.zeros_like(navigation.time)
        lateral = self.lateral.init(Situation(onboard, navigation, self.glide))
        phases = self.phases.init(navigation)
        return Memory(self.glide.factors, phases, lateral, zero + math.pi / 3, zero, zero)

    def step(
        self, memory: Memory, onboard: Onboard, navigation: Navigation
    ) -> tuple[Command, Memory]:
        assert self.glide is not None
        sensed, factors = self.estimator.update(self.glide, memory.factors, navigation)
        glide = eqx.tree_at(lambda glide: glide.factors, self.glide, factors)
        situation = Situation(onboard, navigation, glide)
        phases = self.phases.advance(memory.phases, onboard, navigation, sensed)
        targeting = phases.reached(Phase.TARGETING)
        replan = jnp.array(True)

        for_range = self._target(memory, situation, phases, targeting & replan)
        wanted = jnp.where(targeting, for_range.value, math.pi)
        allowed = self._limit(memory, situation, wanted, phases.reached(Phase.ENERGY_DEPLETION))
        magnitude = memory.magnitude + self.filter_gain * (allowed.value - memory.magnitude)

        cues = Cues(magnitude, targeting, replan, self.phases.excess_lift_to_drag(sensed) > 0)
        steering, lateral = self.lateral.steer(memory.lateral, situation, cues, self.corrector)
        command = Command(
            steering.bank,
            phase=phases.phase,
            evaluations=for_range.evaluations + allowed.evaluations + steering.evaluations,
            converged=for_range.converged & allowed.converged & steering.converged,
        )
        return command, Memory(factors, phases, lateral, for_range.value, allowed.value, magnitude)

    def _target(
        self, memory: Memory, situation: Situation, phases: PhaseMemory, wanted: Flag
    ) -> Root:
        _, navigation, glide = situation
        density, _ = glide.air(navigation.altitude, navigation.speed)
        lofting = 0.5 * density * navigation.speed**2 < self.loft_pressure
        upper = self.lateral.largest_bank(phases.reached(Phase.HEADING_ALIGNMENT))
        lower = jnp.where(lofting, jnp.minimum(self.loft_bank, upper), 0.0)
        upper = jnp.minimum(upper, math.pi - lower)
        error = self.lateral.range_error(
            memory.lateral, situation, self.predictor, memory.for_range
        )
        return find_root(self.corrector, error, Search(lower, upper, memory.for_range, wanted))

    def _limit(self, memory: Memory, situation: Situation, bank: Scalar, steering: Flag) -> Root:
        """The largest magnitude up to `bank` that keeps the limits; lift-up unless `steering`."""
        upper = jnp.where(steering, bank, 0.0)
        if not has_path_limits(situation.onboard.limits):
            return Root(upper, jnp.int32(0), jnp.array(True))
        guess = jnp.where(
            memory.allowed == memory.for_range, upper, jnp.minimum(memory.allowed, upper)
        )
        search = Search(jnp.zeros_like(upper), upper, guess, steering)
        return find_root(self.corrector, self.limiter.headroom(situation), search)
