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

# `thrust_for` corrects the throttle for a lagging axis by a ratio of two upward components. This
# floor on both keeps the ratio bounded for near-horizontal thrust. It is an empirical choice.
_MIN_UPWARD_FRACTION = 0.1
# A lander falls upright on a min thrust of up to the first fraction of its weight. On more, it
# tilts, until at its whole weight the upward thrust is only the second. Both are empirical.
_UPRIGHT_LIFT, _TILTED_LIFT = 0.75, 0.3


class Thrust(NamedTuple):
    """A landing law's command, which is held for one period.

    - `throttle` is a fraction of `engine.thrust`. The engine clips it to its throttle range.
    - `direction` is the thrust direction as east, north and up. It may have any length.
    - `shortfall` (m) is how much of the divert the law has given up for lack of propellant. It is
      recorded as an output, and does not affect the flight.
    """

    throttle: ScalarLike
    direction: Local
    shortfall: ScalarLike = 0.0


class Lander(eqx.Module):
    """What a landing law knows, in SI. Each vector is an array of east, north and up.

    - `time` counts from ignition, and `period` is the time between commands.
    - `position` is the navigated position, relative to the target on the ground. If the scenario
      has no target (`has_target` is false), it is relative to the ground below the point of
      ignition.
    - `velocity` is relative to the ground.
    - `gravity` includes the effects of the planet's rotation.
    - `disturbance` is the sensed acceleration minus that expected from the thrust, so it contains
      drag and the effect of any error in thrust or mass.
    - `axis` is the unit vector of the current thrust direction.
    - `engine` is the nominal engine. `mass` and the remaining `propellant` are estimated from it.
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
        """The thrust acceleration at min throttle, m/s²."""
        return self.engine.throttle[0] * self.engine.net_thrust / self.mass

    @property
    def max_acceleration(self) -> Scalar:
        """The thrust acceleration at max throttle, m/s²."""
        return self.engine.throttle[1] * self.engine.net_thrust / self.mass

    @property
    def min_lift(self) -> Scalar:
        """The upward acceleration, m/s², that `thrust_for` gives when it is asked for none.

        It is that of the min thrust, unless that is too near the weight for the lander to fall.
        """
        gravity = -self.gravity[2]
        ratio = self.min_acceleration / gravity
        allowed = _TILTED_LIFT + (_UPRIGHT_LIFT - _TILTED_LIFT) * (1 - ratio) / (1 - _UPRIGHT_LIFT)
        return gravity * jnp.minimum(ratio, jnp.maximum(allowed, _TILTED_LIFT))

    def thrust_for(self, acceleration: Local, max_tilt: ScalarLike = math.pi / 2) -> Thrust:
        """The command that comes nearest to a total acceleration (m/s²), gravity included.

        The command cancels the disturbance, and tilts no more than `max_tilt` (rad) from the
        vertical. If the engine cannot give the whole acceleration, the vertical part has priority.
        If its min thrust would hold the lander up, the surplus is spent across the wanted
        acceleration, so that the thrust circles the vertical.
        """
        wanted = acceleration - self.gravity - self.disturbance
        lowest, highest = self.min_acceleration, self.max_acceleration
        sin, cos = jnp.sin(max_tilt), jnp.cos(max_tilt)
        up = jnp.clip(wanted[2], 0, highest)
        asked = safe.sqrt(wanted[0] ** 2 + wanted[1] ** 2)
        level = jnp.minimum(asked, jnp.minimum(safe.sqrt(highest**2 - up**2), highest * sin))
        upright = safe.sqrt(lowest**2 - level**2)  # The upward part of the min thrust.
        tilted = jnp.maximum(self.min_lift, lowest * cos)
        up = jnp.maximum(up, jnp.maximum(jnp.minimum(upright, tilted), level * cos / sin))
        east, north = jnp.where(asked > 1e-9, wanted[:2] / asked, jnp.array([1, 0], up.dtype))
        side = jnp.where(self.axis[1] * east < self.axis[0] * north, -1, 1)
        across = side * safe.length((upright - up) * (upright + up))
        thrust = Vector(east * level - north * across, north * level + east * across, up)
        size, direction = thrust.norm(), thrust.unit()
        if self.engine.max_turn_rate is not None:
            # The axis lags its command, so the throttle is set for where it will really point.
            axis = Vector(*self.axis)
            mean = (axis + self.engine.turned(axis, direction, self.period)).unit()
            size *= jnp.maximum(direction.z, _MIN_UPWARD_FRACTION) / jnp.maximum(
                mean.z, _MIN_UPWARD_FRACTION
            )
        return Thrust(size * self.mass / self.engine.net_thrust, direction.as_array())


class AbstractLanding(eqx.Module):
    """A landing law: a pure function of its gains, its memory and what the `Lander` knows.

    The law's fields are its gains. Its memory is any pytree (nested tuples, lists or dicts) of
    arrays, whose shapes and types must stay the same from one step to the next.
    """

    # Each command ends an integration substep. The lower bound keeps the number of commands in one
    # step well under the limit on substeps.
    period: Scalar = key("s", "0.25 s", least=0.02, most=60)
    """The time between the commands of the landing law, which first runs at ignition."""

    def init(self, lander: Lander) -> Any:
        """The memory at ignition; none by default."""
        return None

    @abc.abstractmethod
    def step(self, memory: Any, lander: Lander) -> tuple[Thrust, Any]:
        """Run the law for one period, and return the command and the next memory."""
