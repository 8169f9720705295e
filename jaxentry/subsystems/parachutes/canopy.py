"""One parachute, and how its canopy grows. SI."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp

from jaxentry.numerics import safe
from jaxentry.numerics.types import Column, Scalar
from jaxentry.sim.triggers import NEVER, Trigger


class Reefing(eqx.Module):
    """Each stage's fraction of the full drag area (`share`), and its duration (`time`)."""

    share: Column
    time: Column


class Inflation(NamedTuple):
    """A canopy's current diameter, and the one it is growing to, as fractions of the full one."""

    diameter: Scalar
    goal: Scalar


class Parachute(eqx.Module):
    """One parachute. `keys.Parachute` describes the fields. `max_load` is in g.

    The diameter grows at a constant rate, so the area grows with the square of time. A reefing
    stage caps that growth until the stage ends.
    """

    diameter: Scalar
    cd: Scalar
    deploy: Trigger
    inflation_time: Scalar
    mass_drop: Scalar
    reefing: Reefing | None = None
    max_mach: Scalar | None = None
    max_dynamic_pressure: Scalar | None = None
    max_load: Scalar | None = None

    @property
    def drag_area(self) -> Scalar:
        """CD·A of the fully open canopy, m²."""
        return self.cd * (math.pi / 4) * self.diameter**2

    @property
    def stages(self) -> list[tuple[Scalar, Scalar]]:
        """Each reefing stage's fraction of the drag area, and its duration."""
        if self.reefing is None:
            return []
        return list(zip(self.reefing.share, self.reefing.time, strict=True))

    def inflation(self, time: Scalar, opened: Scalar, disreefed: Sequence[Scalar]) -> Inflation:
        """The canopy's size at `time`, given the time at which it `opened`.

        `disreefed` holds the time at which each reefing stage ended, or `NEVER` if it has not.
        """

        def grown(start: Scalar, diameter: Scalar, goal: Scalar, until: Scalar) -> Scalar:
            age = jnp.where(until > start, until - start, 0)
            filling = age < (goal - diameter) * self.inflation_time
            return jnp.where(filling, diameter + safe.divide(age, self.inflation_time), goal)

        goals = [*(safe.sqrt(share) for share, _ in self.stages), jnp.ones_like(time)]
        stage = opened, jnp.zeros_like(time), goals[0]
        for cut, goal in zip(disreefed, goals[1:], strict=True):
            stage = safe.select(cut < NEVER, (cut, grown(*stage, cut), goal), stage)
        start, diameter, goal = stage
        return Inflation(diameter=grown(start, diameter, goal, time), goal=goal)


def opening(name: str) -> str:
    """The name of a parachute's opening event, which is also the prefix of its outputs."""
    return f"{name}_opening"
