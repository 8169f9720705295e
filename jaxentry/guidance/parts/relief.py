"""Lu's load relief by altitude-rate feedback, as Smith and Rea give it (Eqs. 6 and 7)."""

import equinox as eqx
import jax.numpy as jnp

from jaxentry.flight.interface import Navigation
from jaxentry.inputs.declared import key
from jaxentry.inputs.schema import (
    Duration,
    Length,
)
from jaxentry.numerics import safe
from jaxentry.numerics.constants import STANDARD_GRAVITY
from jaxentry.numerics.types import Scalar


class LoadRelief(eqx.Module):
    """Turns lift upward when the load `horizon` seconds ahead would pass its limit.

    The look-ahead is first order, in an atmosphere of `scale_height` (m). `gain` (1/s) is the
    upward acceleration asked for each m/s of excess sink rate; zero turns the relief off.
    """

    # The paper's 100, read as Lu's nondimensional gain: 100·√(g/R).
    gain: Scalar = key("1/s", "0.124 1/s", least=0)
    horizon: Scalar = key(Duration, "16 s")
    scale_height: Scalar = key(Length, "8686.8 m")

    def relieved(self, cos_bank: Scalar, navigation: Navigation, limit: Scalar | None) -> Scalar:
        """The bank's cosine under a load `limit` (g); it may lie beyond ±1."""
        if limit is None:
            return cos_bank
        (lift, drag), speed = navigation.lift_and_drag(), navigation.speed
        sensed = jnp.maximum(navigation.acceleration.norm(), 1e-6)
        room = limit * STANDARD_GRAVITY / sensed - 1 + 2 * drag * self.horizon / speed
        least_climb = -room * self.scale_height / self.horizon
        excess_sink = jnp.maximum(least_climb - speed * jnp.sin(navigation.flight_path_angle), 0)
        return cos_bank + safe.divide(self.gain * excess_sink, lift)
