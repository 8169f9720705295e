"""Whether a flight stays inside its tables."""

from typing import Any

import jax.numpy as jnp

from jaxentry.environment.atmosphere import TabulatedAtmosphere
from jaxentry.flight.setup import Setup
from jaxentry.numerics.types import Column, Flag
from jaxentry.vehicle.aerodynamics import TabulatedAerodynamics

_SLACK = 1e-6  # Of a table's span.


def table_axes(scenario: Setup) -> dict[str, Column]:
    """The nodes of the truth's tables, by the field of the history that looks them up."""
    aero, atmosphere, axes = scenario.vehicle.aero, scenario.atmosphere, {}
    if isinstance(aero, TabulatedAerodynamics):
        axes |= {"mach": aero.mach, "alpha": aero.alpha}
    if isinstance(atmosphere, TabulatedAtmosphere):
        axes["altitude"] = atmosphere.altitude
    return {name: nodes for name, nodes in axes.items() if nodes.size > 1}


def outside(nodes: Any, values: Any) -> Flag:
    slack = _SLACK * (nodes[-1] - nodes[0])
    return (values < nodes[0] - slack) | (values > nodes[-1] + slack)


def off_table(scenario: Setup, **values: Any) -> Flag:
    found = jnp.array(False)
    for name, nodes in table_axes(scenario).items():
        found |= outside(nodes, values[name])
    return found
