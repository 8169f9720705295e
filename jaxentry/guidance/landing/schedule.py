"""A thrust schedule, flown open loop."""

from typing import Annotated, Any

import jax.numpy as jnp

from jaxentry.inputs.declared import key
from jaxentry.inputs.schema import KeyProblem, Number, Quantity
from jaxentry.numerics.types import Column
from jaxentry.subsystems.engine.interface import AbstractLanding, Lander, Thrust

_DIRECTION = ("east", "north", "up")


class ScheduledThrust(AbstractLanding):
    """Flies a list of thrust commands open loop, one for each period from ignition.

    The last command is held once the lists have run out.
    """

    throttle: Column = key(list[Annotated[float, Quantity("1", least=0, most=1)]])
    """The thrust in each period, as a fraction of the engine's full thrust."""
    east: Column = key(list[Number])
    """The east component of the thrust direction in each period."""
    north: Column = key(list[Number])
    """The north component of the thrust direction in each period."""
    up: Column = key(list[Number])
    """The upward component of the thrust direction in each period."""

    @staticmethod
    def check_keys(keys: Any) -> None:
        if not keys.throttle:
            raise KeyProblem("throttle", "give one or more values")
        for name in _DIRECTION:
            count = len(getattr(keys, name))
            if count != len(keys.throttle):
                raise KeyProblem(name, f"has {count} values; give one for each throttle")

    def step(self, memory: None, lander: Lander) -> tuple[Thrust, None]:
        row = jnp.minimum(jnp.round(lander.time / self.period), len(self.throttle) - 1).astype(int)
        direction = jnp.stack([jnp.asarray(getattr(self, name))[row] for name in _DIRECTION])
        return Thrust(jnp.asarray(self.throttle)[row], direction), None
