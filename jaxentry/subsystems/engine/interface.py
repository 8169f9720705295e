"""What passes between a descent engine and its landing law."""

import abc
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxentry.inputs.declared import key
from jaxentry.numerics import safe
from jaxentry.numerics.types import Scalar, ScalarLike
from jaxentry.numerics.vector import Vector
from jaxentry.subsystems.engine.model import Engine

Local = Float[Array, "3"]  # East, north and up.

# Thrust with a smaller upward share than this is not throttled up to make good a lagging turn.
_MIN_UPWARD_SHARE = 0.1


class Thrust(NamedTuple):
    """A landing law's command, which holds for one period.

    `throttle` is a share of `engine.thrust`, and the engine keeps it within its range. `direction`
    is east, north and up, of any length. `shortfall` (m) is only recorded: it is how much of its
    divert the law has given up for lack of propellant.
    """

    throttle: ScalarLike
    direction: Local
    shortfall: ScalarLike = 0.0


class Lander(eqx.Module):
    """What a landing law knows, in SI. Each vector is an array of east, north and up.

    `time` counts from ignition. `position` is the navigated one, from the target on the ground, or
    from below the point of ignition if the scenario has no target (`has_target`). `velocity` is
    relative to the ground. `gravity` includes the effects of the planet's rotation. `disturbance`
    is the sensed acceleration less the expected thrust's, so it holds drag and any error in thrust
    or mass. `axis` is the unit vector along which the engine now pushes.

    `engine` is the nominal one. `mass`, and the `propellant` that is left, are estimated from it.
    """

    time: Scalar
    position: Local
    velocity: Local
    gravity: Local
    disturbance: Local
    axis: Local
    mass: Scalar
    propellant: Scalar
    engine: Engine
    period: Scalar
    has_target: bool = eqx.field(static=True)

    @property
    def min_acceleration(self) -> Scalar:
        """What the thrust gives at its min throttle, m/s²."""
        return self.engine.throttle[0] * self.engine.net_thrust / self.mass

    @property
    def max_acceleration(self) -> Scalar:
        """What the thrust gives at its max throttle, m/s²."""
        return self.engine.throttle[1] * self.engine.net_thrust / self.mass

    def thrust_for(self, acceleration: Local, max_tilt: ScalarLike = math.pi / 2) -> Thrust:
        """The command that comes nearest to a total acceleration (m/s²), gravity included.

        It allows for the disturbance, and tilts no more than `max_tilt` (rad) from the vertical.
        If the engine cannot give all that is asked, the vertical part comes first.
        """
        wanted = acceleration - self.gravity - self.disturbance
        lowest, highest = self.min_acceleration, self.max_acceleration
        sin, cos = jnp.sin(max_tilt), jnp.cos(max_tilt)
        up = jnp.clip(wanted[2], 0, highest)
        asked = safe.sqrt(wanted[0] ** 2 + wanted[1] ** 2)
        level = jnp.minimum(asked, jnp.minimum(safe.sqrt(highest**2 - up**2), highest * sin))
        up = jnp.maximum(up, jnp.maximum(level * cos / sin, safe.sqrt(lowest**2 - level**2)))
        thrust = Vector(wanted[0] * (level / asked), wanted[1] * (level / asked), up)
        size, direction = thrust.norm(), thrust.unit()
        if self.engine.max_turn_rate is not None:
            # The axis lags its command, so the throttle is set for where it will really point.
            axis = Vector(*self.axis)
            mean = (axis + self.engine.turned(axis, direction, self.period)).unit()
            size *= jnp.maximum(direction.z, _MIN_UPWARD_SHARE) / jnp.maximum(
                mean.z, _MIN_UPWARD_SHARE
            )
        return Thrust(size * self.mass / self.engine.net_thrust, direction.as_array())


class AbstractLanding(eqx.Module):
    """A landing law: a pure function of its gains, its memory and what the `Lander` knows.

    It runs at ignition, and then once in each `period` (s). Fields are the gains. Memory is any
    pytree of arrays that keeps its shapes and types.
    """

    # The lower bound keeps the commands in a step well under the limit on its substeps.
    period: Scalar = key("s", "0.25 s", least=0.02, most=60)
    """The time between the commands of the landing law, which first runs at ignition."""

    def init(self, lander: Lander) -> Any:
        """The memory at ignition; none by default."""
        return None

    @abc.abstractmethod
    def step(self, memory: Any, lander: Lander) -> tuple[Thrust, Any]:
        """One period: the command, and the next memory."""
