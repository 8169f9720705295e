"""`drag_corridor`: the entry corridor in the plane of drag and speed."""

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from jaxentry.compiled import machine
from jaxentry.compiled.program import program
from jaxentry.flight.fly import as_flown, briefing
from jaxentry.formatting.labels import labelled
from jaxentry.guidance.drag.corridor import drag_bounds
from jaxentry.guidance.drag.law import DragGuidance
from jaxentry.guidance.parts.predictors.glide import tabulate
from jaxentry.numerics.types import Column, Scalar
from jaxentry.results.datasets import mission_attributes
from jaxentry.scenario.scenario import Scenario
from jaxentry.sim.setup import Setup

_SPEEDS = 200  # Points on each curve.


@machine.on_the_host
def drag_corridor(scenario: Scenario) -> xr.Dataset:
    """The drag acceleration (m/s²) against speed along each boundary of the entry corridor.

    `equilibrium_glide` is the lower boundary, and each path limit has a variable that is an upper
    boundary. Under the law "drag-profile", `reference` is the reference profile at entry, and the
    attribute `reference_range` is its range (m).

    The boundaries are Eqs. 32 to 43 of McNabb, "Investigation of Atmospheric Reentry for the Space
    Maneuver Vehicle".
    """
    speeds, curves, reach = jax.device_get(_curves(as_flown(scenario)))
    attributes = mission_attributes(scenario.target, scenario.limits)
    if reach is not None:
        attributes["reference_range"] = float(reach)
    variables = {name: ("speed", *labelled(drag, "m/s^2")) for name, drag in curves.items()}
    return xr.Dataset(
        variables, {"speed": ("speed", *labelled(np.asarray(speeds), "m/s"))}, attributes
    )


@program("the corridor")
def _curves(scenario: Setup) -> tuple[Column, dict[str, Column], Scalar | None]:
    law, onboard, navigation = briefing(scenario)
    glide = tabulate(onboard, (), 0.0)
    speeds = jnp.linspace(jnp.maximum(glide.end_speed, 100), navigation.speed, _SPEEDS)
    floor, curves = jax.vmap(lambda speed: drag_bounds(onboard, glide, speed))(speeds)
    curves["equilibrium_glide"] = floor
    if not isinstance(law, DragGuidance):
        return speeds, curves, None
    setting, shape = law.setting(onboard), law.init(onboard, navigation).shape

    def on_profile(speed: Scalar) -> tuple[Scalar, Scalar]:
        drag = law.profile.drag(shape, setting, speed, setting.energy_at(speed, setting.final_drag))
        energy = setting.energy_at(speed, drag)
        drag = law.profile.drag(shape, setting, speed, energy)
        return drag, law.profile.range(shape, setting, speed, energy)

    curves["reference"], ranges = jax.vmap(on_profile)(speeds)
    return speeds, curves, ranges[-1]
