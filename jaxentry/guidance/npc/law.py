"""Putnam et al., "Variable Angle-of-Attack Profile Entry Guidance for a Crewed Lifting Body"."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxentry.guidance.npc.phases import Phase, PhaseMemory, Phases
from jaxentry.guidance.parts.assembly import CORRECTOR, AbstractPredictorCorrector, with_defaults
from jaxentry.guidance.parts.lateral.base import Cues
from jaxentry.guidance.parts.predictors.base import Situation, assess
from jaxentry.guidance.parts.predictors.glide import Factors
from jaxentry.inputs.declared import key
from jaxentry.inputs.schema import (
    Gain,
    Pressure,
)
from jaxentry.numerics.roots.base import Search
from jaxentry.numerics.types import Flag, Scalar
from jaxentry.sim.interface import Command, Navigation, Onboard

# The autodiff corrector departs from the paper anyway, so it also brings the parts and the
# empirical settings that fly best.
_AUTODIFF_DEFAULTS = {
    "predictor": {"model": "3dof"},
    "lateral": {"model": "predictive"},
    "limiter": {"step": "6 s", "heat_margin": "5 %"},
    "phases": {
        "least_depletion_bank": "35 deg",
        "depletion_band": "8 deg",
        "least_lift_to_drag": 0.6,
    },
    "estimator": {"density_deviation": "6 %", "gain": 0.3, "bound": 4},
}
# The heat margin is given up as `Memory.held` grows from the first to the second, s; empirical.
_LONG_HELD, _TOO_LONG_HELD = 30.0, 50.0


class Memory(NamedTuple):
    factors: Factors
    phases: PhaseMemory
    lateral: Any
    for_range: Scalar  # The bank magnitude that last nulled the range error.
    allowed: Scalar  # The magnitude after the path limiter.
    magnitude: Scalar  # The magnitude after the command filter.
    limited: Flag  # Whether the limiter reduced the bank in the last cycle.
    held: Scalar  # The upward lift that the limiter has added in targeting, in seconds of all lift.


class PredictorCorrector(AbstractPredictorCorrector):
    """Solves for the constant bank that reaches the target, within the heat-rate and load limits.

    This is the numeric predictor-corrector of Putnam et al., "Variable Angle-of-Attack Profile
    Entry Guidance for a Crewed Lifting Body". Choosing the `autodiff` corrector also changes
    several other defaults, including the predictor and the lateral logic.
    """

    phases: Phases = key(Phases, {})
    """The conditions that end the pull-out, energy-depletion and targeting phases."""
    filter_gain: Scalar = key(Gain, 0.8)
    """The weight of each new bank magnitude in the low-pass filter on the command (Eq. 3)."""
    loft_pressure: Scalar = key(Pressure, "20 psf")
    """The dynamic pressure below which the vehicle counts as lofting, and `loft_bank` applies."""
    loft_bank: Scalar = key("rad", "30 deg", least=0, most=90)
    """The min angle that targeting keeps between the bank and lift-up or lift-down in a loft."""
    margin_given_up: Scalar = key("1", 0.0, least=0, most=1)
    """The fraction of the limiter's heat margin that is given up once it has held the bank back for
    so long that the vehicle could overfly the target."""

    @staticmethod
    def default_keys(table: dict[str, Any]) -> dict[str, Any]:
        corrector = CORRECTOR.spelled_out(table.get("corrector", {}))
        if not isinstance(corrector, dict) or CORRECTOR.chosen(corrector) != "autodiff":
            return table
        own = {"loft_bank": "10 deg", "margin_given_up": 0.6}
        return own | with_defaults(table, _AUTODIFF_DEFAULTS)

    def init(self, onboard: Onboard, navigation: Navigation) -> Memory:
        assert self.glide is not None
        zero = jnp.zeros_like(navigation.time)
        lateral = self.lateral.init(assess(onboard, navigation, self.glide))
        phases = self.phases.init(navigation)
        # The first search starts from a guess of 60°.
        guess = zero + math.pi / 3
        return Memory(self.glide.factors, phases, lateral, guess, zero, zero, zero > 0, zero)

    def step(
        self, memory: Memory, onboard: Onboard, navigation: Navigation
    ) -> tuple[Command, Memory]:
        assert self.glide is not None
        sensed, factors = self.estimator.update(self.glide, memory.factors, navigation)
        situation = assess(onboard, navigation, self.glide, factors)
        due = self.predictor.due(situation)
        replan = due & ~self.lateral.holding(memory.lateral, situation)
        phases, delay = self.phases.advance(
            memory.phases, onboard, navigation, sensed, memory.for_range, replan
        )
        targeting = phases.reached(Phase.TARGETING)
        depleting = phases.reached(Phase.ENERGY_DEPLETION) & ~targeting

        watching = self.phases.watches(phases)
        search = self._search(memory, situation, phases, (targeting | watching) & replan)
        for_range, found = self.lateral.aim(
            memory.lateral, situation, self.predictor, self.corrector, search, targeting & replan
        )
        # Energy depletion asks for lift-down, and gets what the heat limit allows.
        early = jnp.where(depleting, self.phases.depletion_bank(for_range.value), 0.0)
        wanted = jnp.where(targeting, for_range.value, early)
        guess = jnp.where(memory.limited, memory.allowed, wanted)
        checking = depleting | (targeting & due) | memory.limited
        levelling = self.lateral.levelling_speed(situation)
        urgency = jnp.clip((memory.held - _LONG_HELD) / (_TOO_LONG_HELD - _LONG_HELD), 0, 1)
        kept = 1 - self.margin_given_up * urgency
        allowed = self.limiter.limit(
            self.corrector, situation, wanted, guess, checking, levelling, kept
        )
        added_lift = jnp.where(targeting, jnp.cos(allowed.value) - jnp.cos(wanted), 0.0)
        held = memory.held + added_lift * onboard.period
        magnitude = memory.magnitude + self.filter_gain * (allowed.value - memory.magnitude)

        high_lift = self.phases.excess_lift_to_drag(sensed) > 0
        cues = Cues(magnitude, for_range.value, targeting, replan, high_lift, found)
        steering, lateral = self.lateral.steer(memory.lateral, situation, cues, self.corrector)
        limited = allowed.value < wanted
        command = Command(
            steering.bank,
            phase=phases.phase,
            evaluations=for_range.evaluations + allowed.evaluations + steering.evaluations,
            converged=for_range.converged & allowed.converged & steering.converged,
            saturated=targeting & search.on_bound(for_range.value),
            limited=targeting & limited,
            delay=delay + steering.delay,
        )
        return command, Memory(
            factors, phases, lateral, for_range.value, allowed.value, magnitude, limited, held
        )

    def _search(
        self, memory: Memory, situation: Situation, phases: PhaseMemory, wanted: Flag
    ) -> Search:
        """The bounds and the guess of this cycle's search for the bank magnitude."""
        lower, upper = self.lateral.bank_bounds(phases.reached(Phase.HEADING_ALIGNMENT))
        margin = jnp.where(situation.dynamic_pressure < self.loft_pressure, self.loft_bank, 0.0)
        upper = jnp.minimum(upper, math.pi - margin)
        lower = jnp.minimum(jnp.maximum(lower, margin), upper)
        return Search(lower, upper, memory.for_range, wanted)
