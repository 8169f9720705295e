"""What an engine does between two commands. SI."""

from typing import NamedTuple

import jax.numpy as jnp

from jaxentry.numerics import safe
from jaxentry.numerics.types import Scalar, ScalarLike
from jaxentry.numerics.vector import Vector
from jaxentry.sim.triggers import NEVER
from jaxentry.subsystems.engine.model import Engine


class Burn(NamedTuple):
    """A constant `throttle` from the time `start`, while the axis turns from `first` to `last`.

    Both axes are planet-fixed unit vectors. They are equal if the engine has no `max_turn_rate`.
    """

    start: Scalar
    throttle: Scalar
    first: Vector
    last: Vector
    used: Scalar  # kg of propellant used before `start`

    def axis(self, time: Scalar, period: ScalarLike) -> Vector:
        fraction = jnp.minimum((time - self.start) / period, 1)
        return (self.first + (self.last - self.first) * fraction).unit()

    def used_by(self, time: Scalar, engine: Engine) -> Scalar:
        """The total propellant used by a time, kg."""
        return self.used + self.throttle * engine.mass_flow * (time - self.start)

    def burnout_time(self, engine: Engine) -> Scalar:
        """When the tank would run dry at this throttle."""
        flow = self.throttle * engine.mass_flow
        return jnp.where(
            flow > 0, self.start + safe.divide(engine.propellant - self.used, flow), NEVER
        )
