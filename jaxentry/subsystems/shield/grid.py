"""The cells of a shield's layers and the steps of its soak, which follow from the whole stack."""

import dataclasses
import math

import jax.numpy as jnp
import numpy as np

from jaxentry.numerics.named import Named
from jaxentry.numerics.types import Column, Scalar
from jaxentry.subsystems.shield.layer import Layer, Shield

# The constants below are empirical. With them, the peak rise in temperature at every interface is
# within 3% of a converged solution.

_OUTER_CELLS, _ABLATOR_CELLS, _INNER_CELLS = 14, 20, 4  # The fewest that a layer has.
# Cells grow geometrically with depth, by exp(2.3) ≈ 10 across the fewest of an outer layer.
_OUTER_STRETCH = 2.3
_INNER_GROWTH = 0.18  # The log of the ratio between neighbouring cells in the other layers.
# Cells are added this many at a time, so that similar stacks share a compiled program.
_MORE_CELLS, _MAX_CELLS = 4, 48
_BRIEFEST_PULSE = 10.0  # s
# A layer stretches a pulse that passes through it by at least this fraction of its diffusion time.
_STRETCHING = 0.02
# The max width of a layer's first cell, as a fraction of the depth to which the pulse diffuses. A
# surface is held near radiative equilibrium, so it is less sensitive than an interface.
_OUTER_WIDTH, _INNER_WIDTH = 0.8, 0.2

# The length of the soak, in Elmore delays of the stack. That delay is no shorter than the time
# constant of the slowest mode, so under 2% of that mode is left.
_SOAK_DELAYS = 4.0
_SOAK_STEPS = 100
_EVEN_SOAK = 60.0  # s. The soak's steps are about even for this long, and then grow geometrically.


def with_cells(shield: Shield) -> Shield:
    """The shield with enough cells in each layer to resolve the heat that reaches that layer."""
    pulse, layers = _BRIEFEST_PULSE, {}
    for name, layer in shield.layers:
        diffusion_time = float(layer.resistance * layer.max_capacity())
        depth = math.sqrt(pulse / diffusion_time)  # As a fraction of the layer's thickness.
        cells = _cells(layer, not layers, depth)
        layers[name] = dataclasses.replace(layer, cells=cells * shield.refinement)
        pulse += _STRETCHING * diffusion_time
    return dataclasses.replace(shield, layers=Named(layers))


def _cells(layer: Layer, is_outer: bool, depth: float) -> int:
    widest = depth * (_OUTER_WIDTH if is_outer else _INNER_WIDTH)
    if not is_outer and widest >= 1:
        return 1
    cells, growth = _fewest_cells(layer, is_outer), _growth(layer, is_outer)
    while cells < _MAX_CELLS and math.expm1(growth) / math.expm1(growth * cells) > widest:
        cells += _MORE_CELLS
    return cells


def _fewest_cells(layer: Layer, is_outer: bool) -> int:
    if not is_outer:
        return _INNER_CELLS
    return _OUTER_CELLS if layer.reactions is None else _ABLATOR_CELLS


def _growth(layer: Layer, is_outer: bool) -> float:
    return _OUTER_STRETCH / _fewest_cells(layer, is_outer) if is_outer else _INNER_GROWTH


def faces(shield: Shield, index: int = 0) -> np.ndarray:
    """The depths of a layer's cell faces, as fractions of its remaining thickness."""
    layer = shield.stack[index]
    growth = _growth(layer, index == 0) / shield.refinement
    depths = np.expm1(growth * np.arange(layer.cells + 1))
    return depths / depths[-1]


def widths(shield: Shield, recession: Scalar) -> Column:
    thicknesses = [layer.thickness for layer in shield.stack]
    thicknesses[0] = thicknesses[0] - recession
    fractions = (np.diff(faces(shield, i)).astype(recession.dtype) for i in range(len(thicknesses)))
    return jnp.concatenate([x * y for x, y in zip(thicknesses, fractions, strict=True)])


def first_cells(shield: Shield) -> list[int]:
    """The index of each layer's first cell, and then the number of cells in all."""
    return np.cumsum([0, *(layer.cells for layer in shield.stack)]).tolist()


def soak_steps(shield: Shield) -> Column:
    """The soak's time steps, s, which grow steadily and last until every layer has peaked."""
    delay = in_front = jnp.zeros_like(shield.initial_temperature)
    for layer in shield.stack:
        delay += (in_front + layer.resistance / 2) * layer.max_capacity()
        in_front += layer.resistance
    fractions = np.linspace(0, 1, _SOAK_STEPS * shield.refinement + 1).astype(delay.dtype)
    growth = jnp.log1p(_SOAK_DELAYS * delay / _EVEN_SOAK)
    return jnp.diff(_EVEN_SOAK * jnp.expm1(growth * fractions))
