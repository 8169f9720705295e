"""The four longitudinal phases (Putnam et al., section III.B)."""

import enum
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp

from jaxentry.guidance.context import Context, Said, said_in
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
from jaxentry.numerics.switch import Switch, moved, watch_all
from jaxentry.numerics.types import Count, Flag, Scalar, ScalarLike
from jaxentry.sim.interface import Navigation, Onboard
from jaxentry.vehicle.aerodynamics import Coefficients

# If the path is still steepening at full lift-up above this load (m/s²), the vehicle will never
# pull out, so the pull-out phase ends. This rule is not in the paper, and the value is empirical.
_GLIDING_LOAD = 0.5 * STANDARD_GRAVITY

# The range solution starts this far below `pull_out_angle`, so that it is ready when energy
# depletion begins. The value is empirical.
_NEARLY_PULLED_OUT = math.radians(0.4)
# The speeds that count as an entry from orbit, as multiples of the circular speed; empirical.
_MIN_ORBITAL, _MAX_ORBITAL = 0.8, 1.1

# The default alignment speed over the stop speed. The paper has 3,500 ft/s and 2,500 ft/s.
_ALIGNMENT_RATIO = 1.4


class Phase(enum.IntEnum):
    PULL_OUT = 0
    ENERGY_DEPLETION = 1
    TARGETING = 2
    HEADING_ALIGNMENT = 3


class PhaseMemory(NamedTuple):
    phase: Count
    past_gate: Scalar  # The time since the speed fell through the velocity gate, s.
    flight_path_angle: Scalar  # In the last cycle.
    # The pull-out's end, the velocity gate, the depletion's end, and the start of the alignment.
    switches: tuple[Switch, ...] = (Switch(),) * 4

    def reached(self, phase: Phase) -> Flag:
        return self.phase >= int(phase)


class Phases(eqx.Module):
    """The conditions that end each phase (Putnam et al., section III.B).

    - Pull-out (phase 0) holds the lift up, until the flight path is nearly level.
    - Energy depletion (1) flies along the heat-rate limit. It ends a delay (Eq. 5) after the speed
      has fallen through a velocity gate (Eq. 4), and is skipped if there is no such limit.
    - Targeting (2) nulls the predicted range error.
    - Heading alignment (3) does the same, with any tighter bound on the bank that the lateral logic
      sets.

    `least_depletion_bank`, `depletion_band` and `least_lift_to_drag` are additions to the paper,
    and zero turns each of them off.
    """

    pull_out_angle: Scalar = key(Elevation, "-0.3 deg")
    """The flight-path angle above which the pull-out ends."""
    gate_speed: Scalar = key(Speed, "24000 ft/s")
    """The speed that starts the delay at the end of energy depletion, if CD exceeds `gate_drag`."""
    low_drag_gate_speed: Scalar = key(Speed, "23000 ft/s")
    """The speed that starts the delay at the end of energy depletion, if CD is at most
    `gate_drag`."""
    gate_drag: Scalar = key(NonNegative, 0.5)
    """The sensed drag coefficient that chooses between `gate_speed` and `low_drag_gate_speed`."""
    delay: Scalar = key(Delay, "5 s")
    """The time for which energy depletion continues after the gate speed has been passed."""
    delay_slope: Scalar = key(Delay, "250 s")
    """The time that is added to `delay` per unit of sensed L/D above `high_lift_to_drag`."""
    high_lift_to_drag: Scalar = key(Positive, 1.05)
    """The sensed L/D above which energy depletion lasts longer, and the azimuth corridor triggers
    its first reversal earlier."""
    least_depletion_bank: Scalar = key(BankMagnitude, "0 deg")
    """Energy depletion ends early if the bank that would reach the target falls below this."""
    depletion_band: Scalar = key(BankMagnitude, "0 deg")
    """Energy depletion eases off when the bank that would reach the target is within this angle of
    `least_depletion_bank`."""
    least_lift_to_drag: Scalar = key(NonNegative, 0.0)
    """If positive, a vehicle targets from the start unless it has at least this L/D, is near
    orbital speed, and has a heat-rate limit."""
    alignment_speed: Scalar = key(Speed, None)
    """The speed at which heading alignment begins; if omitted, it follows from the stop speed."""

    @staticmethod
    def defaults(context: Context, said: Said) -> dict[str, ScalarLike]:
        return {"alignment_speed": said("alignment_speed", _ALIGNMENT_RATIO * context.stop_speed)}

    @staticmethod
    def derive(keys: Any, context: Context) -> dict[str, Any]:
        return {name: array(x) for name, x in Phases.defaults(context, said_in(keys)).items()}

    def init(self, navigation: Navigation) -> PhaseMemory:
        return PhaseMemory(jnp.int32(0), 0 * navigation.time, navigation.flight_path_angle)

    def excess_lift_to_drag(self, sensed: Coefficients) -> Scalar:
        """How far the sensed L/D is above `high_lift_to_drag`; zero if it is below."""
        return jnp.maximum(safe.divide(sensed.lift, sensed.drag) - self.high_lift_to_drag, 0)

    def watches(self, memory: PhaseMemory) -> Flag:
        """Whether to solve for range before targeting, to see how much energy there is to spare."""
        nearly = (self.depletion_band > 0) & (
            memory.flight_path_angle > self.pull_out_angle - _NEARLY_PULLED_OUT
        )
        return (self.least_depletion_bank > 0) & (memory.reached(Phase.ENERGY_DEPLETION) | nearly)

    def depletion_bank(self, for_range: Scalar) -> Scalar:
        """The bank that energy depletion asks for, before the path limits.

        This is lift-down, but it eases toward `for_range`, the bank that reaches the target, as
        that nears `least_depletion_bank`. Otherwise the spare range could be gone before the next
        prediction.
        """
        spare = jnp.clip(
            safe.divide(for_range - self.least_depletion_bank, self.depletion_band), 0, 1
        )
        eased = (self.depletion_band > 0) & (self.least_depletion_bank > 0) & (spare < 1)
        return jnp.where(eased, for_range + (math.pi - for_range) * spare**2, math.pi)

    def _targets_at_once(
        self, onboard: Onboard, navigation: Navigation, sensed: Coefficients
    ) -> Flag:
        """Whether to skip the first two phases, which suit only a lifting vehicle from orbit.

        For any other, a pull-out at full lift would cause a range error that it could not correct.
        """
        if onboard.limits.heat_rate is None:
            return self.least_lift_to_drag > 0
        orbital = navigation.speed**2 * navigation.position.norm() / onboard.planet.mu
        other = (orbital > _MAX_ORBITAL**2) | (orbital < _MIN_ORBITAL**2)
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
    ) -> tuple[PhaseMemory, Scalar]:
        """The phase memory for this cycle, and the delay of any change of phase.

        Targeting can begin only if `may_target` is true.
        """
        angle = navigation.flight_path_angle
        steepening = angle < memory.flight_path_angle
        gliding = steepening & (navigation.acceleration.norm() > _GLIDING_LOAD)
        level = angle > self.pull_out_angle
        pulled_out = memory.reached(Phase.ENERGY_DEPLETION) | level | gliding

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
        phase = jnp.maximum(memory.phase, phase)

        watched = (
            (angle - self.pull_out_angle, memory.phase == int(Phase.PULL_OUT)),
            (gate - navigation.speed, memory.past_gate == 0),
            (memory.past_gate - delay, may_target & ~memory.reached(Phase.TARGETING)),
            (self.alignment_speed - navigation.speed, True),
        )
        delays, switches = watch_all(memory.switches, watched, navigation.time)
        pulling_out, gating, depleting, turning = delays
        past_gate = jnp.where(gated, memory.past_gate + onboard.period, memory.past_gate)
        past_gate = moved(past_gate, -jnp.ones_like(past_gate), gating)
        late = jnp.where(phase > memory.phase, pulling_out + depleting + turning, 0)
        return PhaseMemory(phase, past_gate, angle, switches), late
