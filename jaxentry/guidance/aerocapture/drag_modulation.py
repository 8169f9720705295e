"""Aerocapture by shedding a drag skirt, once."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxentry.flight.interface import Command, Navigation, Onboard
from jaxentry.guidance.aerocapture.base import AbstractAerocapture, seconds_a_radian
from jaxentry.guidance.context import Context
from jaxentry.guidance.parts.predictors.base import AbstractPlan
from jaxentry.guidance.parts.predictors.glide import Factors
from jaxentry.inputs.errors import InputError
from jaxentry.numerics.roots.base import Search
from jaxentry.numerics.roots.implicit import find_root
from jaxentry.numerics.types import Flag, Scalar


class _Jettison(AbstractPlan):
    wait: Scalar
    ratio: Scalar

    def lift_shares(
        self, elapsed: Scalar, speed: Scalar, altitude: Scalar
    ) -> tuple[Scalar, Scalar]:
        return jnp.ones_like(speed), jnp.zeros_like(speed)

    def force_share(self, elapsed: Scalar) -> Scalar:
        return jnp.where(elapsed < self.wait, 1, 1 / self.ratio)

    def switches(self) -> tuple[Scalar, ...]:
        return (self.wait,)

    def planar(self) -> "_Jettison":
        return self


class Memory(NamedTuple):
    factors: Factors
    time: Scalar  # Of the jettison; negative until it is first planned.
    shed: Flag


class DragModulation(AbstractAerocapture):
    """Solves for the time at which to shed the skirt (phase 1), and then coasts (phase 2).

    The vehicle needs a `jettison_ratio`. Any lift points up.
    """

    @staticmethod
    def derive(keys: Any, context: Context) -> dict[str, Any]:
        if context.vehicle.jettison_ratio is None:
            raise InputError(
                "vehicle.jettison_ratio: missing; give the ballistic coefficient after the "
                "jettison over that before it"
            )
        return AbstractAerocapture.derive(keys, context)

    def init(self, onboard: Onboard, navigation: Navigation) -> Memory:
        assert self.glide is not None
        return Memory(self.glide.factors, navigation.time - 1, jnp.array(False))

    def step(
        self, memory: Memory, onboard: Onboard, navigation: Navigation
    ) -> tuple[Command, Memory]:
        situation, time = self.situation(memory.factors, onboard, navigation), navigation.time
        scale, ratio = seconds_a_radian(situation), onboard.vehicle.jettison_ratio
        assert ratio is not None
        wait = memory.time - time
        # The last plans count most, and a jettison cannot be undone.
        due = self.predictor.due(situation) | ((memory.time >= 0) & (wait < 3 * onboard.period))
        wanted = self.in_air(navigation) & ~memory.shed & due
        search = Search(0 * wait, 0 * wait + math.pi, wait / scale, wanted)

        def residual(x: Scalar, wanted: Flag) -> Scalar:
            return self.overshoot(situation, _Jettison(x * scale + 1e-6, ratio), wanted)

        root = find_root(self.corrector, residual, search)
        planned, wait = wanted | (memory.time >= 0), root.value * scale
        now = planned & ~memory.shed & root.converged & (wait < onboard.period)
        command = Command(
            0.0,
            phase=jnp.where(memory.shed, 2, planned.astype(jnp.int32)),
            evaluations=root.evaluations,
            converged=root.converged,
            saturated=wanted & search.on_bound(root.value),
            jettison=jnp.where(now, wait, jnp.inf),
        )
        planned_time = jnp.where(planned, time + wait, memory.time)
        return command, Memory(situation.glide.factors, planned_time, memory.shed | now)
