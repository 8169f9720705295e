"""The gravity turn, as Surveyor, Viking and Phoenix flew it."""

import jax.numpy as jnp

from jaxentry.guidance.landing.soft import SPEED_PERIODS, AbstractSoftLanding
from jaxentry.numerics import safe
from jaxentry.numerics.types import Scalar, ScalarLike
from jaxentry.subsystems.engine.interface import Lander, Thrust


def thrust_to_weight(speed: Scalar, sin: Scalar, height: Scalar, gravity: ScalarLike) -> Scalar:
    """The steady ratio n at which a gravity turn comes to rest after falling `height`.

    `sin` is that of the flight-path angle, which is negative in a descent. Over flat ground in a
    vacuum, n² + n k sin γ − k (1 + sin² γ)/2 − 1 = 0, where k = V²/(2gh).
    """
    k = safe.divide(speed**2, 2 * gravity * height)
    return safe.sqrt((k * sin / 2) ** 2 + k * (1 + sin**2) / 2 + 1) - k * sin / 2


class GravityTurn(AbstractSoftLanding):
    """Thrust against the velocity, at the steady deceleration that ends on the vertical descent.

    It ignores the target. The lander falls through its turn at nearly the same thrust from start to
    end, so one that lights too high spends its propellant on a slow descent.
    """

    def step(self, memory: None, lander: Lander) -> tuple[Thrust, None]:
        velocity, gravity = lander.velocity, -lander.gravity[2]
        speed = safe.sqrt(velocity @ velocity)
        # With this speed, a vertical turn ends exactly at the descent speed and not at rest.
        excess = safe.sqrt(speed**2 - self.descent_speed**2)
        # A lander that is climbing brakes as one in level flight would, and never thrusts down.
        sin = jnp.minimum(velocity[2] / speed, 0)
        braking = gravity * thrust_to_weight(excess, sin, self.height_to_go(lander), gravity)
        # Near the end, the hold asks for less than the turn does, and takes over.
        up = jnp.minimum(-braking * sin - gravity, self.speed_hold(lander))
        level_rate = jnp.minimum(braking / speed, 1 / self._settling_time(lander))
        acceleration = jnp.append(-level_rate * velocity[:2], up)
        return lander.thrust_for(acceleration, self.max_tilt), None

    def _settling_time(self, lander: Lander) -> Scalar:
        """The shortest time constant, s, with which the level speed can be removed.

        The tilt that this asks for must be gone, at the engine's turn rate, before the speed is.
        """
        time, rate = 2 * SPEED_PERIODS * lander.period, lander.engine.max_turn_rate
        if rate is None:
            return time
        level_speed = safe.sqrt(lander.velocity[:2] @ lander.velocity[:2])
        return jnp.maximum(time, safe.sqrt(level_speed / (rate * -lander.gravity[2])))
