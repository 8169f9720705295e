"""The vertical descent in which the built-in landing laws end."""

import jax.numpy as jnp

from jaxentry.inputs.declared import key
from jaxentry.numerics.types import Scalar
from jaxentry.subsystems.engine.interface import AbstractLanding, Lander

# An error in speed is removed over this many periods. One would do so in a single command, but
# would ring if the engine were stronger than expected, or its axis lagged.
SPEED_PERIODS = 2.0
MIN_HEIGHT = 1e-2  # m above the vertical descent. It keeps a division by that height finite.


class AbstractSoftLanding(AbstractLanding):
    """A law that descends the last `descent_height` (m) vertically, at `descent_speed` (m/s).

    The thrust tilts no more than `max_tilt` (rad) from the vertical.
    """

    descent_speed: Scalar = key("m/s", "1 m/s", above=0, most=50)
    descent_height: Scalar = key("m", "3 m", least=0)
    max_tilt: Scalar = key("rad", "80 deg", above=0, most=90)

    def height_to_go(self, lander: Lander) -> Scalar:
        """The height above the top of the vertical descent, m; it is always positive."""
        return jnp.maximum(lander.position[2] - self.descent_height, MIN_HEIGHT)

    def speed_hold(self, lander: Lander) -> Scalar:
        """The upward acceleration that holds the descent speed, m/s²."""
        return (-lander.velocity[2] - self.descent_speed) / (SPEED_PERIODS * lander.period)
