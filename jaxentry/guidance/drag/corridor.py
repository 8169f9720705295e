"""The entry corridor in drag and speed (Eqs. 32 to 43)."""

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxentry.flight.interface import Onboard
from jaxentry.guidance.parts.predictors.glide import Glide
from jaxentry.numerics import safe
from jaxentry.numerics.constants import STANDARD_GRAVITY
from jaxentry.numerics.tables import locate_even
from jaxentry.numerics.types import Column, Scalar

_NODES, _SPACING = 121, 100.0  # Speeds from 0 to 12 km/s.
_TYPICAL_DRAG = 8.0  # m/s²; it sets the altitude at which Mach number and gravity are taken.
_NO_LIMIT = 100 * STANDARD_GRAVITY


def altitude_for(glide: Glide, speed: Scalar, drag: Scalar | float) -> Scalar:
    """The altitude at which the vehicle has this drag at this speed."""
    altitudes = glide.altitudes
    altitude = altitudes[altitudes.size // 2]
    for _ in range(2):
        local = glide.corrected().near(altitude, speed)
        density = local.flow.density * drag / local.forces().drag
        altitude = jnp.interp(-jnp.log(density), -glide.log_density, altitudes)
    return altitude


def drag_bounds(onboard: Onboard, glide: Glide, speed: Scalar) -> tuple[Scalar, dict[str, Scalar]]:
    """The least drag that can glide level, and the greatest under each limit, m/s²."""
    altitude, limits = altitude_for(glide, speed, _TYPICAL_DRAG), onboard.limits
    lift, drag, flow = glide.corrected().near(altitude, speed).forces()
    radius = onboard.planet.radius + altitude
    weight = onboard.planet.gravity_at(radius) - speed**2 / radius
    normal = lift * jnp.cos(flow.alpha) + drag * jnp.sin(flow.alpha)
    heat_rate = glide.heating.rate(flow)
    heat_power = jnp.log(
        glide.heating.rate(flow._replace(density=jnp.e * flow.density)) / heat_rate
    )
    # Each quantity here, and the power of the density that it follows.
    measures = {
        "heat_rate": (heat_rate, heat_power),
        "load": (jnp.hypot(lift, drag) / STANDARD_GRAVITY, 1),
        "normal_load": (normal / STANDARD_GRAVITY, 1),
        "dynamic_pressure": (flow.dynamic_pressure, 1),
    }
    ceilings = {
        name: drag * safe.divide(limit, value) ** (1 / power)
        for name, (value, power) in measures.items()
        if (limit := getattr(limits, name)) is not None
    }
    return jnp.maximum(weight, 0) * safe.divide(drag, lift), ceilings


class Corridor(eqx.Module):
    """The least and greatest drag, tabulated against speed."""

    least: Column
    most: Column

    @staticmethod
    def of(onboard: Onboard, glide: Glide) -> "Corridor":
        speeds = _SPACING * jnp.maximum(jnp.arange(_NODES, dtype=glide.alpha.dtype), 1)
        least, ceilings = jax.vmap(lambda speed: drag_bounds(onboard, glide, speed))(speeds)
        return Corridor(
            least, jnp.stack([jnp.full_like(least, _NO_LIMIT), *ceilings.values()]).min(0)
        )

    def bounds(self, speed: Scalar, margin: Scalar) -> tuple[Scalar, Scalar]:
        """The corridor, narrowed by a share on each side; where it closes, the limits prevail."""
        cell = locate_even(_SPACING, _NODES, speed)
        most = cell.read(self.most) * (1 - margin)
        # Near orbital speed any drag can glide, but too little cannot be steered.
        least = jnp.maximum(cell.read(self.least) * (1 + margin), 0.05 * STANDARD_GRAVITY)
        return jnp.minimum(least, most), most
