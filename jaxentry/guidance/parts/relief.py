"""Lu's load relief by altitude-rate feedback, as Smith and Rea give it (Eqs. 6 and 7)."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp

from jaxentry.environment import extent
from jaxentry.flight.interface import Navigation
from jaxentry.guidance.context import Context
from jaxentry.inputs.declared import key
from jaxentry.inputs.schema import (
    Duration,
    Length,
    array,
)
from jaxentry.numerics import safe
from jaxentry.numerics.constants import STANDARD_GRAVITY
from jaxentry.numerics.types import Scalar


class LoadRelief(eqx.Module):
    """Turns lift upward when the load `horizon` seconds ahead would pass its limit.

    The look-ahead is first order, in an atmosphere of `scale_height` (m), which away from the
    Earth is by default the planet's. `gain` (1/s) is the
    upward acceleration asked for each m/s of excess sink rate; zero turns the relief off.
    """

    # The paper's 100, read as Lu's nondimensional gain: 100·√(g/R).
    gain: Scalar = key("1/s", "0.124 1/s", least=0)
    horizon: Scalar = key(Duration, "16 s")
    scale_height: Scalar = key(Length, "8686.8 m")

    @staticmethod
    def derive(keys: Any, context: Context | None) -> dict[str, Any]:
        if (
            context is None
            or "scale_height" in keys.model_fields_set
            or extent.is_earth(context.planet)
        ):
            return {}
        return {"scale_height": array(min(extent.pulse(context.atmosphere)[0], 1e6))}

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
