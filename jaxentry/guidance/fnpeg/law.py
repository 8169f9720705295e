"""Lu's fully numerical predictor-corrector ("Entry Guidance: A Unified Method")."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxentry.environment.extent import is_earth
from jaxentry.guidance.context import Context, Said, said_in
from jaxentry.guidance.parts.assembly import AbstractPredictorCorrector, with_defaults
from jaxentry.guidance.parts.lateral.base import Cues
from jaxentry.guidance.parts.predictors.base import (
    Ramp,
    assess,
    specific_energy,
)
from jaxentry.guidance.parts.predictors.glide import Factors
from jaxentry.guidance.parts.relief import LoadRelief
from jaxentry.inputs.declared import key
from jaxentry.inputs.schema import (
    BankMagnitude,
    array,
)
from jaxentry.numerics import safe
from jaxentry.numerics.constants import STANDARD_GRAVITY
from jaxentry.numerics.roots.base import Search
from jaxentry.numerics.switch import Switch
from jaxentry.numerics.types import Flag, Scalar, ScalarLike
from jaxentry.sim.interface import Command, Navigation, Onboard
from jaxentry.vehicle.faults import hypersonic_lift_to_drag

# Where the shared parts differ from their own defaults. These values are empirical.
_DEFAULTS = {
    "corrector": {"model": "autodiff"},
    "predictor": {"model": "3dof"},
    "lateral": {"model": "predictive"},
    "limiter": {"step": "6 s", "heat_margin": "5 %", "load_margin": "5 %"},
    "estimator": {"density_deviation": "6 %"},
}
# A `final_bank` that the scenario gives is held fixed, unless these keys are given too.
_HELD_FINAL_BANK = {"most_change": "180 deg", "final_bank_decay": 0.0}
_CAPSULE_LIFT_TO_DRAG = 0.5  # A vehicle with a higher L/D is treated as a lifting vehicle.
# A capsule's skip needs finer steps and more frequent predictions than a glide does: at 4 g, a few
# seconds on an old plan move the landing by hundreds of kilometres.
_SPATIAL_DEFAULTS = {"steps": 12, "replan_period": "16 s", "replan_speed_change": "100 m/s"}


class Memory(NamedTuple):
    factors: Factors
    lateral: Any
    bank: Scalar  # The planned bank magnitude in the last cycle.
    energy: Scalar  # The specific energy in that cycle.
    final_bank: Scalar  # The planned magnitude at the end of the flight.
    allowed: Scalar  # The limiter's next guess: its last result, or π if it was not limiting.
    started: Flag
    saturated: Flag  # Whether the last search ended on a bound.
    start: Switch = Switch()


class Fnpeg(AbstractPredictorCorrector):
    """Lu's fully numerical predictor-corrector entry guidance (FNPEG).

    The planned bank magnitude is linear in energy, from its present value to `final_bank`. The
    corrector solves for the present value that nulls the range error. With one unknown and one
    error, Lu's Gauss–Newton step is the corrector's Newton step. The law holds `initial_bank` in
    phase 0, and steers in phase 1.

    With a fixed final bank, the plan for a near target would begin with a dive. So the final bank
    is adjusted in flight, by `most_change` and `final_bank_decay`. Setting `final_bank` turns both
    adjustments off, unless those keys are set too.

    The defaults of `start_load`, `final_bank`, `most_change` and `change_lift_to_drag` depend on
    the vehicle's L/D, and on whether it has a heat-rate limit.
    """

    relief: LoadRelief = key(LoadRelief, {})
    """The feedback on sink rate that rolls the lift upward to keep within the load limit."""
    initial_bank: Scalar = key(BankMagnitude, "15 deg")
    """The bank magnitude that is held until the load reaches `start_load`."""
    final_bank: Scalar = key(BankMagnitude, "35 deg")
    """The bank magnitude that the planned profile reaches at the end of the flight."""
    most_change: Scalar = key(BankMagnitude, "30 deg")
    """The max difference between the present and the final bank of the planned profile; the final
    bank is moved to keep within it."""
    change_lift_to_drag: Scalar | None = key("1", None, above=0)
    """The L/D above which `most_change` shrinks in inverse proportion to L/D, because the same
    change of bank would start a deeper phugoid."""
    final_bank_decay: Scalar = key("1", 0.25, least=0, most=1)
    """The fraction of the way that the final bank moves toward the min bank, each time that a
    prediction at the min bank falls short of the target."""
    start_load: Scalar = key("g", "0.002 g", least=0)
    """The sensed load at which closed-loop steering begins."""
    gravity: Scalar = key("m/s^2", "9.80665 m/s^2", least=0)
    """The gravity g in the specific energy V²/2 + gh; away from the Earth, it is the planet's
    surface gravity unless it is given."""

    @staticmethod
    def default_keys(table: dict[str, Any]) -> dict[str, Any]:
        table = with_defaults(table, _DEFAULTS)
        if "final_bank" in table:
            table = _HELD_FINAL_BANK | table
        if isinstance(table["predictor"], dict) and table["predictor"]["model"] == "3dof":
            table = with_defaults(table, {"predictor": _SPATIAL_DEFAULTS})
        return table

    @staticmethod
    def defaults(context: Context, said: Said) -> dict[str, ScalarLike]:
        return {"gravity": context.planet.mu / context.planet.radius**2}

    @staticmethod
    def derive(keys: Any, context: Context) -> dict[str, Any]:
        given = keys.model_fields_set
        defaults = {} if is_earth(context.planet) else Fnpeg.defaults(context, said_in(keys))
        defaults |= _suited_defaults(given, context)
        suited = {name: array(value) for name, value in defaults.items() if name not in given}
        return AbstractPredictorCorrector.derive(keys, context) | suited

    def init(self, onboard: Onboard, navigation: Navigation) -> Memory:
        assert self.glide is not None
        lateral = self.lateral.init(assess(onboard, navigation, self.glide))
        energy = specific_energy(navigation.speed, navigation.altitude, self.gravity)
        bank, no = self.final_bank, jnp.array(False)
        return Memory(self.glide.factors, lateral, bank, energy, bank, bank, no, no)

    def step(
        self, memory: Memory, onboard: Onboard, navigation: Navigation
    ) -> tuple[Command, Memory]:
        assert self.glide is not None
        glide = self.glide
        _, factors = self.estimator.update(glide, memory.factors, navigation)
        energy = specific_energy(navigation.speed, navigation.altitude, self.gravity)
        final_energy = specific_energy(glide.end_speed, glide.end_altitude, self.gravity)
        change = self.most_change
        if self.change_lift_to_drag is not None:
            change /= jnp.maximum(glide.lift_to_drag / self.change_lift_to_drag, 1)
        ramp = Ramp(memory.final_bank, final_energy, energy, change, self.gravity)
        situation = assess(onboard, navigation, glide, factors)._replace(ramp=ramp)
        # The last plan's bank at the present energy. It is the search's guess, and is flown as it
        # is between predictions.
        planned = ramp._replace(energy=memory.energy).bank(
            memory.bank, navigation.speed, navigation.altitude
        )

        replan = self.predictor.due(situation) & ~self.lateral.holding(memory.lateral, situation)
        excess_load = navigation.acceleration.norm() - self.start_load * STANDARD_GRAVITY
        delay, start = memory.start.watch(excess_load, navigation.time, replan & ~memory.started)
        started = memory.started | ((excess_load > 0) & replan)
        search = Search(*self.lateral.bank_bounds(jnp.array(False)), planned, started & replan)
        root, found = self.lateral.aim(
            memory.lateral, situation, self.predictor, self.corrector, search, search.wanted
        )

        wanted = jnp.where(started, root.value, self.initial_bank)
        levelling = self.lateral.levelling_speed(situation)
        allowed = self.limiter.limit(
            self.corrector, situation, wanted, memory.allowed, started, levelling
        )
        load_limit = onboard.limits.on_whole_load().load
        cos_bank = self.relief.relieved(jnp.cos(allowed.value), navigation, load_limit)
        magnitude = safe.arccos(cos_bank)
        cues = Cues(magnitude, root.value, started, replan, jnp.array(False), found)
        steering, lateral = self.lateral.steer(memory.lateral, situation, cues, self.corrector)
        saturated = jnp.where(search.wanted, search.on_bound(root.value), memory.saturated)
        command = Command(
            steering.bank,
            phase=started.astype(jnp.int32),
            evaluations=root.evaluations + allowed.evaluations + steering.evaluations,
            converged=root.converged & allowed.converged & steering.converged,
            saturated=saturated,
            limited=started & (magnitude < wanted - 1e-3),  # 1e-3 rad allows for rounding.
            delay=delay + steering.delay,
        )
        guess = jnp.where(allowed.value < wanted, allowed.value, jnp.pi)
        final_bank = ramp.final(root.value)
        short = search.wanted & (root.value <= search.lower)
        final_bank += jnp.where(short, self.final_bank_decay * (root.value - final_bank), 0)
        return command, Memory(
            factors, lateral, root.value, energy, final_bank, guess, started, saturated, start
        )


def _suited_defaults(given: set[str], context: Context) -> dict[str, float]:
    """The defaults that depend on the mission, or on which keys are `given`, in SI and radians.

    The values are empirical.
    """
    # The plan does not model the way that a heat-rate limit restricts the bank. A lifting vehicle
    # under such a limit must pull out of its first dive lift-up, and then lose energy early, or it
    # will overfly. So it starts to steer later, and plans a bank that falls steeply. The small
    # final bank is a reserve, with which it loses the range that the limit has added.
    heat_limited = (
        context.limits.heat_rate is not None
        and hypersonic_lift_to_drag(context.vehicle) > _CAPSULE_LIFT_TO_DRAG
    )
    if heat_limited:
        return {"start_load": 0.1, "final_bank": math.radians(20), "most_change": math.radians(60)}
    return {} if "most_change" in given else {"change_lift_to_drag": _CAPSULE_LIFT_TO_DRAG}
