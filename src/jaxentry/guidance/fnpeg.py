"""Lu's fully numerical predictor-corrector ("Entry Guidance: A Unified Method")."""

from typing import Any, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp

from jaxentry.flight.interface import AbstractGuidance, Command, Navigation, Onboard
from jaxentry.guidance.estimator import AeroEstimator
from jaxentry.guidance.lateral.base import AbstractLateral, Cues
from jaxentry.guidance.limiter import PathLimiter
from jaxentry.guidance.predictors.base import (
    AbstractPredictor,
    Ramp,
    assess,
    specific_energy,
)
from jaxentry.guidance.predictors.glide import Factors, Glide
from jaxentry.guidance.relief import LoadRelief
from jaxentry.numerics import safe
from jaxentry.numerics.constants import STANDARD_GRAVITY
from jaxentry.numerics.roots.base import AbstractRootFinder, Search
from jaxentry.numerics.roots.implicit import find_root
from jaxentry.numerics.types import Flag, Scalar


class Memory(NamedTuple):
    factors: Factors
    lateral: Any
    bank: Scalar  # The plan's magnitude,
    energy: Scalar  # at this energy.
    allowed: Scalar
    started: Flag


class Fnpeg(AbstractGuidance):
    """Plans a bank linear in energy, from the unknown present one to `final_bank` (rad).

    Until the load passes `start_load` (g) it holds `initial_bank` (phase 0). With one unknown and
    one range error, the paper's Gauss–Newton step is the corrector's Newton step. `limiter` holds
    the path limits, and `relief` adds feedback on the load.
    """

    predictor: AbstractPredictor
    corrector: AbstractRootFinder
    lateral: AbstractLateral
    estimator: AeroEstimator
    relief: LoadRelief
    limiter: PathLimiter
    initial_bank: Scalar
    final_bank: Scalar
    start_load: Scalar
    glide: Glide | None = None

    def prepare(self, onboard: Onboard) -> Self:
        glide = self.estimator.tabulate(onboard)
        return eqx.tree_at(lambda law: law.glide, self, glide, is_leaf=lambda x: x is None)

    def init(self, onboard: Onboard, navigation: Navigation) -> Memory:
        assert self.glide is not None
        lateral = self.lateral.init(assess(onboard, navigation, self.glide))
        energy = specific_energy(navigation.speed, navigation.altitude)
        return Memory(
            self.glide.factors, lateral, self.final_bank, energy, self.final_bank, jnp.array(False)
        )

    def step(
        self, memory: Memory, onboard: Onboard, navigation: Navigation
    ) -> tuple[Command, Memory]:
        assert self.glide is not None
        _, factors = self.estimator.update(self.glide, memory.factors, navigation)
        glide = eqx.tree_at(lambda glide: glide.factors, self.glide, factors)
        energy = specific_energy(navigation.speed, navigation.altitude)
        ramp = Ramp(self.final_bank, specific_energy(glide.end_speed, glide.end_altitude), energy)
        situation = assess(onboard, navigation, glide)._replace(ramp=ramp)
        planned = ramp._replace(energy=memory.energy).bank(
            memory.bank, navigation.speed, navigation.altitude
        )

        replan = self.predictor.due(situation) & ~self.lateral.holding(memory.lateral, situation)
        sensible = navigation.acceleration.norm() > self.start_load * STANDARD_GRAVITY
        started = memory.started | (sensible & replan)
        error = self.lateral.range_error(memory.lateral, situation, self.predictor, planned)
        search = Search(*self.lateral.bank_bounds(jnp.array(False)), planned, started & replan)
        root = find_root(self.corrector, error, search)

        wanted = jnp.where(started, root.value, self.initial_bank)
        allowed = self.limiter.limit(self.corrector, situation, wanted, memory.allowed, started)
        load_limit = onboard.limits.on_whole_load().load
        magnitude = safe.arccos(
            self.relief.relieved(jnp.cos(allowed.value), navigation, load_limit)
        )
        cues = Cues(magnitude, root.value, started, replan, jnp.array(False))
        steering, lateral = self.lateral.steer(memory.lateral, situation, cues, self.corrector)
        command = Command(
            steering.bank,
            phase=started.astype(jnp.int32),
            evaluations=root.evaluations + allowed.evaluations + steering.evaluations,
            converged=root.converged & allowed.converged & steering.converged,
        )
        guess = jnp.where(allowed.value < wanted, allowed.value, jnp.pi)
        return command, Memory(factors, lateral, root.value, energy, guess, started)
