"""The goals of `solve`: which outputs to aim at, and to what tolerance."""

import math
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jaxtyping import Array, Bool, Float, Int

from jaxentry.inputs.errors import InputError, suggest
from jaxentry.inputs.units import level_to_si
from jaxentry.numerics import safe
from jaxentry.numerics.least_squares import Residual
from jaxentry.results.datasets import COUNTS, NEED_A_TARGET, smooth_outputs
from jaxentry.scenario.scenario import Scenario

# Default tolerances: for a position (m), for an angle (rad), and for anything else as a fraction of
# its goal.
_POSITION_TOLERANCE, _ANGLE_TOLERANCE, _RELATIVE_TOLERANCE = 10.0, math.radians(0.01), 1e-3
_POSITION_SCALE = 1e6  # m, about the length of an entry.
# An error is scaled by its goal. For a goal of zero the scale is this, or 1 in any other units.
_ZERO_SCALES = {"m": 1e3}
_DISTANCES, _COORDINATES = ("miss", "range_to_target"), ("latitude", "longitude")
_CIRCULAR = ("longitude", "heading", "heading_error")
_MISS_PARTS = ("downrange_miss", "crossrange_miss")


class Goals(eqx.Module):
    """The goals as arrays. `places` are their indices among the scenario's smooth outputs.

    The search divides each error by its `scale`. The goals' names are left out, so that different
    goals can share one compiled program.
    """

    places: Int[Array, "residuals"]
    values: Residual
    scale: Residual
    tolerance: Residual
    is_circular: Bool[Array, "residuals"]

    def errors(self, outputs: Float[Array, "... outputs"]) -> Float[Array, "... residuals"]:
        errors = outputs[..., self.places] - self.values
        return jnp.where(self.is_circular, safe.wrap(errors), errors)


def checked_goals(
    scenario: Scenario, goals: Mapping[str, Any], tolerances: Mapping[str, float], sampled: bool
) -> tuple[tuple[str, ...], Goals]:
    """Check the goals, and return their names and arrays. `sampled` is true for a percentile."""
    if not isinstance(goals, Mapping) or not goals:
        raise InputError('goals: give at least one, as {"peak_load": 12.0}')
    values = {name: _checked_value(scenario, name, value) for name, value in goals.items()}
    tolerances = dict(tolerances)
    for name, tolerance in tolerances.items():
        if name not in values:
            raise InputError(f"tolerance {name}: is not a goal; {suggest(name, values)}")
        if not (isinstance(tolerance, int | float) and 0 < tolerance < math.inf):
            raise InputError(f"tolerance {name}: give a number above zero, in SI and radians")
    miss = values.get("miss")
    if not sampled and not isinstance(miss, Tracer) and miss == 0:
        # A distance has no derivative at zero, but its two components do.
        del values["miss"]
        values = dict.fromkeys(_MISS_PARTS, miss) | values
        if "miss" in tolerances:
            tolerances = dict.fromkeys(_MISS_PARTS, tolerances["miss"] / math.sqrt(2)) | tolerances
    outputs = smooth_outputs(scenario)
    scales, defaults = zip(
        *(_sizes(name, outputs[name], x, scenario.planet.radius) for name, x in values.items()),
        strict=True,
    )
    chosen = [tolerances.get(name, x) for name, x in zip(values, defaults, strict=True)]
    return tuple(values), Goals(
        places=jnp.array([list(outputs).index(name) for name in values]),
        values=jnp.array(list(values.values()), float),
        scale=jnp.array(scales, float),
        tolerance=jnp.array(chosen, float),
        is_circular=jnp.array([name.endswith(_CIRCULAR) for name in values]),
    )


def output_units(scenario: Scenario, name: str, option: str = "goal") -> str:
    """The SI units of an output that can be a goal."""
    outputs = smooth_outputs(scenario)
    if name in COUNTS:
        raise InputError(f"{option} {name}: is a count, which cannot be solved for")
    if name not in outputs:
        raise InputError(
            f"{option} {name}: this flight has no such output; {suggest(name, outputs)}"
        )
    return outputs[name]


def _checked_value(scenario: Scenario, name: str, value: Any) -> Any:
    units = output_units(scenario, name)
    if name.endswith((*NEED_A_TARGET, *_DISTANCES)) and scenario.target is None:
        raise InputError(f"target: missing; the goal {name} needs its latitude and longitude")
    if name.startswith("delta_v") and scenario.target_orbit is None:
        raise InputError(f"target_orbit: missing; the goal {name} needs it")
    if isinstance(value, str):
        try:
            return level_to_si(value, units)
        except ValueError as error:
            raise InputError(f"goal {name}: {error}") from None
    if isinstance(value, Tracer) and not value.ndim:
        return value
    if not (eqx.is_array_like(value) and np.ndim(value) == 0 and np.isfinite(value)):
        raise InputError(f"goal {name}: give one finite number, in SI and radians")
    return float(value)  # pyright: ignore[reportArgumentType]


def _sizes(name: str, units: str, value: Any, radius: Any) -> tuple[Any, Any]:
    """The scale of a goal's error, and its default tolerance."""
    if name.endswith(_DISTANCES):
        return _POSITION_SCALE, _POSITION_TOLERANCE
    if name.endswith(_COORDINATES):
        return _POSITION_SCALE / radius, _POSITION_TOLERANCE / radius
    if units == "rad":
        return 1.0, _ANGLE_TOLERANCE
    scale = jnp.where(value == 0, _ZERO_SCALES.get(units, 1.0), jnp.abs(value))
    return scale, _RELATIVE_TOLERANCE * scale
