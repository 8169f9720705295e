"""The gravity turn, as Surveyor, Viking and Phoenix flew it."""

import jax.numpy as jnp

from jaxentry.guidance.landing.soft import SPEED_PERIODS, AbstractSoftLanding
from jaxentry.numerics import safe
from jaxentry.numerics.types import Scalar, ScalarLike
from jaxentry.subsystems.engine.interface import Lander, Thrust


def thrust_to_weight(speed: Scalar, sin: Scalar, height: Scalar, gravity: ScalarLike) -> Scalar:
    """The constant thrust-to-weight ratio n with which a gravity turn stops after `height`.

    `sin` is the sine of the flight-path angle γ, which is negative in a descent. Over flat ground
    in a vacuum, n² + n k sin γ − k (1 + sin² γ)/2 − 1 = 0, where k = V²/(2gh).
    """
    k = safe.divide(speed**2, 2 * gravity * height)
    return safe.sqrt((k * sin / 2) ** 2 + k * (1 + sin**2) / 2 + 1) - k * sin / 2


class GravityTurn(AbstractSoftLanding):
    """Thrusts against the velocity, just hard enough to slow to the final vertical descent.

    The law ignores the target. The thrust is nearly constant from ignition to the end of the turn,
    so a lander that ignites too high wastes propellant on a slow descent.
    """

    def step(self, memory: None, lander: Lander) -> tuple[Thrust, None]:
        velocity, gravity = lander.velocity, -lander.gravity[2]
        speed = safe.sqrt(velocity @ velocity)
        # Braking for this reduced speed makes a vertical fall end at the descent speed, not at
        # rest.
        excess = safe.sqrt(speed**2 - self.descent_speed**2)
        # A lander that is climbing brakes as one in level flight would, and never thrusts down.
        sin = jnp.minimum(velocity[2] / speed, 0)
        braking = gravity * thrust_to_weight(excess, sin, self.height_to_go(lander), gravity)
        # Near the end, holding the descent speed needs less thrust than the turn, and takes over.
        up = jnp.minimum(-braking * sin - gravity, self.speed_hold(lander))
        horizontal_rate = jnp.minimum(braking / speed, 1 / self._settling_time(lander))
        acceleration = jnp.append(-horizontal_rate * velocity[:2], up)
        return lander.thrust_for(acceleration, self.max_tilt), None

    def _settling_time(self, lander: Lander) -> Scalar:
        """The min time constant (s) with which the horizontal speed can be removed.

        Removing that speed tilts the thrust. The engine must have time to turn upright again, at
        its max turn rate, before the speed reaches zero.
        """
        time, rate = 2 * SPEED_PERIODS * lander.period, lander.engine.max_turn_rate
        if rate is None:
            return time
        horizontal_speed = safe.sqrt(lander.velocity[:2] @ lander.velocity[:2])
        return jnp.maximum(time, safe.sqrt(horizontal_speed / (rate * -lander.gravity[2])))
