"""Whether a flight stays inside the ranges of its tables and fits."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxentry.environment.atmosphere import TabulatedAtmosphere
from jaxentry.numerics.types import Column, Flag, Scalar
from jaxentry.sim.setup import Setup
from jaxentry.vehicle.aerodynamics import TabulatedAerodynamics

_SLACK = 1e-6  # The fraction of a range by which rounding may take a value outside it.


class Range(NamedTuple):
    name: str  # The field of the history that must stay in it.
    kind: str  # "table" or "fit"
    bounds: Column  # The first and last values are the ends of the range.


def ranges(scenario: Setup) -> list[Range]:
    """The ranges over which the tables and fits of the truth models are valid."""
    vehicle, atmosphere, found = scenario.vehicle, scenario.atmosphere, []
    aero = vehicle.aero
    if isinstance(aero, TabulatedAerodynamics):
        found += [Range("mach", "table", aero.mach), Range("alpha", "table", aero.alpha)]
    if vehicle.fitted_alpha is not None:
        found.append(Range("alpha", "fit", vehicle.fitted_alpha))
    if isinstance(atmosphere, TabulatedAtmosphere):
        found.append(Range("altitude", "table", atmosphere.altitude))
    return [span for span in found if span.bounds.size > 1]


def outside(bounds: Array | np.ndarray, values: Array | np.ndarray) -> Flag | np.ndarray:
    slack = _SLACK * (bounds[-1] - bounds[0])
    return (values < bounds[0] - slack) | (values > bounds[-1] + slack)


def off_table(scenario: Setup, **values: Scalar) -> Flag:
    """Whether any model is being used outside its range. `values` are named as in `History`.

    Negative drag or heating counts too, because no model gives either inside its range.
    """
    found = jnp.minimum(values["drag"], values["heat_rate"]) < 0
    for name, _, bounds in ranges(scenario):
        found |= outside(bounds, values[name])
    return found
