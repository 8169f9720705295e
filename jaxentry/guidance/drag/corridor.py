"""The entry corridor in drag and speed (McNabb, Eqs. 32 to 43)."""

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxentry.guidance.parts.predictors.glide import Glide
from jaxentry.numerics import safe
from jaxentry.numerics.constants import STANDARD_GRAVITY
from jaxentry.numerics.tables import locate_even
from jaxentry.numerics.types import Column, Scalar
from jaxentry.sim.interface import Onboard

_NODES, _SPACING = 121, 100.0  # The table has a node every 100 m/s, from 0 to 12 km/s.
# The corridor takes its Mach number and gravity at the altitude that gives this drag, m/s². The
# value is empirical.
_TYPICAL_DRAG = 8.0
_NO_LIMIT = 100 * STANDARD_GRAVITY  # A finite ceiling, for a scenario with no path limits.


def altitude_for(glide: Glide, speed: Scalar, drag: Scalar | float) -> Scalar:
    """The altitude at which the vehicle has this drag at this speed."""
    altitudes = glide.altitudes
    altitude = altitudes[altitudes.size // 2]
    # CD depends on altitude only through the Mach number, so two passes are enough.
    for _ in range(2):
        local = glide.corrected().near(altitude, speed)
        density = local.flow.density * drag / local.forces().drag
        altitude = jnp.interp(-jnp.log(density), -glide.log_density, altitudes)
    return altitude


def drag_bounds(onboard: Onboard, glide: Glide, speed: Scalar) -> tuple[Scalar, dict[str, Scalar]]:
    """The min drag for an equilibrium glide, and the max drag under each path limit, m/s²."""
    altitude, limits = altitude_for(glide, speed, _TYPICAL_DRAG), onboard.limits
    lift, drag, flow = glide.corrected().near(altitude, speed).forces()
    radius = onboard.planet.radius + altitude
    weight = onboard.planet.gravity_at(radius) - speed**2 / radius
    normal = lift * jnp.cos(flow.alpha) + drag * jnp.sin(flow.alpha)
    heat_rate = glide.heating.rate(flow)
    denser = flow._replace(density=jnp.e * flow.density)
    heat_power = jnp.log(glide.heating.rate(denser) / heat_rate)
    # Each quantity at this altitude, and the power of density to which it is proportional.
    measures = {
        "heat_rate": (heat_rate, heat_power),
        "load": (jnp.hypot(lift, drag) / STANDARD_GRAVITY, 1),
        "normal_load": (normal / STANDARD_GRAVITY, 1),
        "dynamic_pressure": (flow.dynamic_pressure, 1),
    }
    ceilings = {
        name: drag * safe.divide(getattr(limits, name), value) ** (1 / power)
        for name, (value, power) in measures.items()
        if getattr(limits, name) is not None
    }
    return jnp.maximum(weight, 0) * safe.divide(drag, lift), ceilings


class Corridor(eqx.Module):
    """The min and max drag (m/s²), tabulated against speed."""

    min_drag: Column
    max_drag: Column

    @staticmethod
    def of(onboard: Onboard, glide: Glide) -> "Corridor":
        speeds = _SPACING * jnp.maximum(jnp.arange(_NODES, dtype=glide.alpha.dtype), 1)
        min_drag, ceilings = jax.vmap(lambda speed: drag_bounds(onboard, glide, speed))(speeds)
        max_drag = jnp.stack([jnp.full_like(min_drag, _NO_LIMIT), *ceilings.values()]).min(0)
        return Corridor(min_drag, max_drag)

    def bounds(self, speed: Scalar, margin: Scalar) -> tuple[Scalar, Scalar]:
        """The min and max drag at a speed, each moved inward by the fraction `margin`.

        If the two would cross, the max is used for both, so that the path limits are kept.
        """
        cell = locate_even(_SPACING, _NODES, speed)
        max_drag = cell.read(self.max_drag) * (1 - margin)
        # Near orbital speed, the equilibrium-glide bound falls to zero. An empirical floor keeps
        # enough aerodynamic force to steer with.
        min_drag = jnp.maximum(cell.read(self.min_drag) * (1 + margin), 0.05 * STANDARD_GRAVITY)
        return jnp.minimum(min_drag, max_drag), max_drag
