"""The four longitudinal phases (Putnam et al., section III.B)."""

import enum
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp

from jaxentry.flight.interface import Navigation, Onboard
from jaxentry.guidance.context import Context
from jaxentry.inputs.declared import key
from jaxentry.inputs.schema import (
    BankMagnitude,
    Delay,
    Elevation,
    NonNegative,
    Positive,
    Speed,
    array,
)
from jaxentry.numerics import safe
from jaxentry.numerics.constants import STANDARD_GRAVITY
from jaxentry.numerics.types import Count, Flag, Scalar
from jaxentry.vehicle.aerodynamics import Coefficients

# In air this thick, a path that steepens at full lift-up will never pull out.
_GLIDING_LOAD = 0.5 * STANDARD_GRAVITY

_NEARLY_PULLED_OUT = math.radians(0.4)
_NEAR_ORBITAL = 0.8, 1.1  # Times the circular speed.

# The paper aligns from 3,500 ft/s and stops at 2,500; other stops keep that proportion.
ALIGNMENT_RATIO = 1.4


class Phase(enum.IntEnum):
    PULL_OUT = 0
    ENERGY_DEPLETION = 1
    TARGETING = 2
    HEADING_ALIGNMENT = 3


class PhaseMemory(NamedTuple):
    phase: Count
    past_gate: Scalar  # s since the velocity gate
    flight_path_angle: Scalar

    def reached(self, phase: Phase) -> Flag:
        return self.phase >= int(phase)


class Phases(eqx.Module):
    """When each phase ends; SI and radians.

    Pull-out ends above `pull_out_angle`. Energy depletion ends a delay after the velocity gate:
    `gate_speed`, or `low_drag_gate_speed` if CD is at most `gate_drag` (Eq. 4). The delay is
    `delay`, plus `delay_slope` for each unit of L/D over `high_lift_to_drag` (Eq. 5). It ends
    sooner if the target needs less bank than `least_depletion_bank`, and it eases off within
    `depletion_band` of that. Targeting gives way to heading alignment at `alignment_speed`.

    Given a `least_lift_to_drag`, those first two phases are flown only by a vehicle that has so
    much, near orbital speed, under a heat-rate limit. Any other targets from the start.
    """

    pull_out_angle: Scalar = key(Elevation, "-0.3 deg")
    gate_speed: Scalar = key(Speed, "24000 ft/s")
    low_drag_gate_speed: Scalar = key(Speed, "23000 ft/s")
    gate_drag: Scalar = key(NonNegative, 0.5)
    delay: Scalar = key(Delay, "5 s")
    delay_slope: Scalar = key(Delay, "250 s")
    high_lift_to_drag: Scalar = key(Positive, 1.05)
    least_depletion_bank: Scalar = key(BankMagnitude, "0 deg")
    depletion_band: Scalar = key(BankMagnitude, "0 deg")
    least_lift_to_drag: Scalar = key(NonNegative, 0.0)
    alignment_speed: Scalar = key(Speed, None)

    @staticmethod
    def derive(keys: Any, context: Context) -> dict[str, Any]:
        speed = keys.alignment_speed or ALIGNMENT_RATIO * context.stop_speed
        return {"alignment_speed": array(speed)}

    def init(self, navigation: Navigation) -> PhaseMemory:
        return PhaseMemory(jnp.int32(0), 0 * navigation.time, navigation.flight_path_angle)

    def excess_lift_to_drag(self, sensed: Coefficients) -> Scalar:
        return jnp.maximum(safe.divide(sensed.lift, sensed.drag) - self.high_lift_to_drag, 0)

    def watches(self, memory: PhaseMemory) -> Flag:
        """Whether to solve for range before targeting, to see how much energy there is to spare."""
        nearly = (self.depletion_band > 0) & (
            memory.flight_path_angle > self.pull_out_angle - _NEARLY_PULLED_OUT
        )
        return (self.least_depletion_bank > 0) & (memory.reached(Phase.ENERGY_DEPLETION) | nearly)

    def depletion_bank(self, for_range: Scalar) -> Scalar:
        """Lift-down, unless that would spend the range before the next prediction."""
        spare = jnp.clip(
            safe.divide(for_range - self.least_depletion_bank, self.depletion_band), 0, 1
        )
        eased = (self.depletion_band > 0) & (self.least_depletion_bank > 0) & (spare < 1)
        return jnp.where(eased, for_range + (math.pi - for_range) * spare**2, math.pi)

    def _targets_at_once(
        self, onboard: Onboard, navigation: Navigation, sensed: Coefficients
    ) -> Flag:
        """Whether pulling out at full lift would give away range that cannot be won back."""
        if onboard.limits.heat_rate is None:
            return self.least_lift_to_drag > 0
        orbital = navigation.speed**2 * navigation.position.norm() / onboard.planet.mu
        other = (orbital > _NEAR_ORBITAL[1] ** 2) | (orbital < _NEAR_ORBITAL[0] ** 2)
        other |= sensed.lift < self.least_lift_to_drag * sensed.drag
        return (self.least_lift_to_drag > 0) & other

    def advance(
        self,
        memory: PhaseMemory,
        onboard: Onboard,
        navigation: Navigation,
        sensed: Coefficients,
        for_range: Scalar,
        may_target: Flag,
    ) -> PhaseMemory:
        """The next phase. Targeting begins only in a cycle that `may_target`."""
        angle = navigation.flight_path_angle
        gliding = (angle < memory.flight_path_angle) & (
            navigation.acceleration.norm() > _GLIDING_LOAD
        )
        pulled_out = (
            memory.reached(Phase.ENERGY_DEPLETION) | (angle > self.pull_out_angle) | gliding
        )

        gate = jnp.where(sensed.drag > self.gate_drag, self.gate_speed, self.low_drag_gate_speed)
        gated = pulled_out & ((navigation.speed < gate) | (memory.past_gate > 0))
        delay = self.delay + self.delay_slope * self.excess_lift_to_drag(sensed)
        depleted = gated & (memory.past_gate >= delay)
        depleted |= memory.reached(Phase.ENERGY_DEPLETION) & (for_range < self.least_depletion_bank)
        phase = pulled_out.astype(jnp.int32)
        if onboard.limits.heat_rate is None:
            depleted, phase = pulled_out, 0 * phase  # There is no constraint to fly along.

        depleted |= self._targets_at_once(onboard, navigation, sensed)
        phase = jnp.where(depleted & may_target, int(Phase.TARGETING), phase)
        aligning = navigation.speed < self.alignment_speed
        phase = jnp.where(aligning, int(Phase.HEADING_ALIGNMENT), phase)
        past_gate = jnp.where(gated, memory.past_gate + onboard.period, memory.past_gate)
        return PhaseMemory(jnp.maximum(memory.phase, phase), past_gate, angle)
