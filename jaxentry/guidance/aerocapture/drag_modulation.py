"""Aerocapture by shedding a drag skirt, once."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxentry.guidance.aerocapture.base import AbstractAerocapture, seconds_per_radian
from jaxentry.guidance.context import Context
from jaxentry.guidance.parts.predictors.base import AbstractPlan
from jaxentry.guidance.parts.predictors.glide import Factors
from jaxentry.inputs.errors import InputError
from jaxentry.numerics.roots.base import Search
from jaxentry.numerics.roots.implicit import find_root
from jaxentry.numerics.types import Flag, Scalar
from jaxentry.sim.interface import Command, Navigation, Onboard


class _Jettison(AbstractPlan):
    """A plan that divides lift and drag by `ratio`, after `wait` seconds."""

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


class Memory(NamedTuple):
    factors: Factors
    time: Scalar  # Of the jettison; negative until it is first planned.
    shed: Flag  # Whether the skirt has been jettisoned.


class DragModulation(AbstractAerocapture):
    """Solves for the time at which to shed a drag skirt (phase 1), and then coasts (phase 2).

    The scenario must give `vehicle.jettison_ratio`. If the vehicle has any lift, it flies lift-up.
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
        scale, ratio = seconds_per_radian(situation), onboard.vehicle.jettison_ratio
        assert ratio is not None
        wait = memory.time - time
        # A jettison cannot be undone, so predict in every one of the last three cycles before it.
        due = self.predictor.due(situation) | ((memory.time >= 0) & (wait < 3 * onboard.period))
        wanted = self.in_air(navigation) & ~memory.shed & due
        search = Search(0 * wait, 0 * wait + math.pi, wait / scale, wanted)

        def residual(x: Scalar, wanted: Flag) -> Scalar:
            # The 1e-6 s keeps the jettison after the start of the prediction, even if x is zero.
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
