"""The vertical descent in which the built-in landing laws end."""

import jax.numpy as jnp

from jaxentry.inputs.declared import key
from jaxentry.numerics.types import Scalar
from jaxentry.subsystems.engine.interface import AbstractLanding, Lander

# The time constant of the speed feedback, in guidance periods. A value of 1 would remove an error
# in a single command, but would oscillate if the engine were stronger than expected or its axis
# lagged.
SPEED_PERIODS = 2.0
MIN_HEIGHT = 1e-2  # m above the vertical descent. It keeps a division by that height finite.


class AbstractSoftLanding(AbstractLanding):
    """A landing law that ends with a vertical descent at constant speed."""

    descent_speed: Scalar = key("m/s", "1 m/s", above=0, most=50)
    """The sink rate of the final vertical descent, and so the intended touchdown speed."""
    descent_height: Scalar = key("m", "3 m", least=0)
    """The height above the ground at which the final vertical descent begins."""
    max_tilt: Scalar = key("rad", "80 deg", above=0, most=90)
    """The max angle between the commanded thrust and the vertical."""

    def height_to_go(self, lander: Lander) -> Scalar:
        """The height above the top of the vertical descent, m; it is always positive."""
        return jnp.maximum(lander.position[2] - self.descent_height, MIN_HEIGHT)

    def speed_hold(self, lander: Lander) -> Scalar:
        """The upward acceleration that holds the descent speed, m/s²."""
        return (-lander.velocity[2] - self.descent_speed) / (SPEED_PERIODS * lander.period)
