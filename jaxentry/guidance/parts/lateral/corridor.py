"""Bank reversals on an azimuth corridor (Putnam et al., section III.C)."""

import math
from typing import ClassVar, NamedTuple

import jax.numpy as jnp

from jaxentry.environment.geodesy import GreatCircle
from jaxentry.guidance.parts.lateral.base import AbstractLateral, Cues, Steering
from jaxentry.guidance.parts.predictors.base import AbstractPredictor, Situation, StraightPlan
from jaxentry.inputs.declared import key
from jaxentry.inputs.schema import (
    BankMagnitude,
    Gain,
    Speed,
)
from jaxentry.numerics import safe
from jaxentry.numerics.roots.base import AbstractRootFinder, Residual
from jaxentry.numerics.switch import Switch
from jaxentry.numerics.tables import locate
from jaxentry.numerics.types import Column, Flag, Scalar


class CorridorMemory(NamedTuple):
    side: Scalar  # The sign of the bank.
    reversed: Flag  # Whether there has been a reversal yet.
    reference: GreatCircle  # From where targeting began to the target; range is measured along it.
    reversal: Switch = Switch()


class AzimuthCorridor(AbstractLateral[CorridorMemory]):
    """Reverses the bank whenever the heading error leaves a corridor that depends on speed.

    This is the lateral logic of Putnam et al. (section III.C). It bounds the crossrange error, but
    does not null it.
    """

    speed: Column = key(list[Speed], ["2500 ft/s", "15000 ft/s"])
    """The speeds at which the corridor's width is given; the width is linear between them."""
    width: Column = key(list[BankMagnitude], ["3 deg", "10 deg"])
    """The heading error, to either side, that triggers a bank reversal at each speed."""
    first_share: Scalar = key(Gain, 0.5)
    """The fraction of the corridor's width that triggers the first reversal if the L/D is high."""
    alignment_bank: Scalar = key(BankMagnitude, "45 deg")
    """The max bank magnitude during heading alignment."""

    parallel_keys: ClassVar = "speed", "width"

    def init(self, situation: Situation) -> CorridorMemory:
        onboard, navigation = situation.onboard, situation.navigation
        side = -safe.sign(onboard.heading_error(navigation))
        return CorridorMemory(side, jnp.array(False), onboard.course(navigation))

    def bank_bounds(self, aligning: Flag) -> tuple[Scalar, Scalar]:
        upper = jnp.where(aligning, self.alignment_bank, math.pi)
        return jnp.zeros_like(self.alignment_bank), upper

    def range_error(
        self,
        memory: CorridorMemory,
        situation: Situation,
        predictor: AbstractPredictor,
        previous: Scalar,
    ) -> Residual:
        onboard, navigation = situation.onboard, situation.navigation
        along = memory.reference.downrange
        to_go = along(onboard.aim_point()) - along(navigation.position)
        ahead = GreatCircle.along(navigation.position, navigation.velocity)

        def overshoot(bank: Scalar, wanted: Flag) -> Scalar:
            plan = StraightPlan(bank, situation.ramp)
            return predictor.predict(situation, plan, ahead, wanted).downrange - to_go

        return overshoot

    def steer(
        self,
        memory: CorridorMemory,
        situation: Situation,
        cues: Cues,
        corrector: AbstractRootFinder,
    ) -> tuple[Steering, CorridorMemory]:
        onboard, navigation = situation.onboard, situation.navigation
        width = locate(self.speed, navigation.speed).read(self.width)
        width *= jnp.where(cues.high_lift & ~memory.reversed, self.first_share, 1.0)
        beyond = memory.side * onboard.heading_error(navigation) - width
        delay, reversal = memory.reversal.watch(beyond, navigation.time)
        reverse = beyond > 0
        side = jnp.where(reverse, -memory.side, memory.side)
        reference = safe.select(cues.targeting, memory.reference, onboard.course(navigation))
        steering = Steering(side * cues.magnitude, jnp.int32(0), jnp.array(True), delay)
        return steering, CorridorMemory(side, memory.reversed | reverse, reference, reversal)
