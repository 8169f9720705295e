"""Lu's load relief by altitude-rate feedback, as Smith and Rea give it (Eqs. 6 and 7)."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp

from jaxentry.environment import extent
from jaxentry.environment.atmosphere import ExponentialAtmosphere
from jaxentry.guidance.context import Context, Said
from jaxentry.inputs.declared import key
from jaxentry.inputs.schema import (
    Duration,
    Length,
    array,
)
from jaxentry.numerics import safe
from jaxentry.numerics.constants import STANDARD_GRAVITY
from jaxentry.numerics.types import Scalar, ScalarLike
from jaxentry.sim.interface import Navigation


class LoadRelief(eqx.Module):
    """Rolls the lift upward when the vehicle sinks so fast that it would exceed its load limit.

    The load is extrapolated to first order in an exponential atmosphere. The defaults are from
    Smith and Rea, "Lunar Entry Downmode Options for Orion" (Eqs. 6 and 7).
    """

    # The paper gives 100, with no units. It is read as Lu's nondimensional gain: 100·√(g/R).
    gain: Scalar = key("1/s", "0.124 1/s", least=0)
    """The upward acceleration commanded per unit of excess sink rate; zero turns relief off."""
    horizon: Scalar = key(Duration, "16 s")
    """How far ahead the load is extrapolated and compared with its limit."""
    scale_height: Scalar = key(Length, "8686.8 m")
    """The density scale height for extrapolating the load; away from the Earth, it is taken from
    the atmosphere unless it is given."""

    @staticmethod
    def defaults(context: Context, said: Said) -> dict[str, ScalarLike]:
        """No key changes a table's scale height."""
        air = context.atmosphere
        return {"scale_height": air.scale_height} if isinstance(air, ExponentialAtmosphere) else {}

    @staticmethod
    def derive(keys: Any, context: Context | None) -> dict[str, Any]:
        if (
            context is None
            or "scale_height" in keys.model_fields_set
            or extent.is_earth(context.planet)
        ):
            return {}
        scale_height, *_ = extent.pulse(context.atmosphere)
        # The cap of 1,000 km keeps it finite in a vacuum, where the scale height is infinite.
        return {"scale_height": array(min(scale_height, 1e6))}

    def relieved(self, cos_bank: Scalar, navigation: Navigation, limit: Scalar | None) -> Scalar:
        """The cosine of the bank, raised as needed to keep a load `limit` (g); it may exceed ±1."""
        if limit is None:
            return cos_bank
        lift, drag = navigation.lift_and_drag()
        speed = navigation.speed
        # The floor keeps the ratio finite.
        sensed = jnp.maximum(navigation.acceleration.norm(), 1e-6)
        # Eq. 6: the fraction by which density may rise over the horizon before the load reaches its
        # limit. The last term allows for the speed that drag removes in that time.
        headroom = limit * STANDARD_GRAVITY / sensed - 1 + 2 * drag * self.horizon / speed
        min_climb_rate = -headroom * self.scale_height / self.horizon
        excess_sink = jnp.maximum(min_climb_rate - speed * jnp.sin(navigation.flight_path_angle), 0)
        return cos_bank + safe.divide(self.gain * excess_sink, lift)
