"""Random stacks of inert layers, beside a fine solution of the same problem under scipy."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

from jaxentry.analysis.shield_response import shield_response
from jaxentry.subsystems.shield.wall import STEFAN_BOLTZMANN

_START, _EMISSIVITY = 290.0, 0.85
_NODES = 80  # In each layer.
_KEYS = {
    "thickness": "m",
    "density": "kg/m^3",
    "specific_heat": "J/kg/K",
    "conductivity": "W/m/K",
}
# The min and max of each of those keys.
_KINDS = {
    "coating": ((1e-4, 2e-3), (1500, 6000), (500, 1000), (0.5, 3)),
    "insulator": ((5e-3, 0.15), (50, 600), (700, 1800), (0.03, 0.5)),
    "composite": ((2e-3, 0.08), (1200, 2000), (800, 1800), (0.5, 30)),
    "glue": ((5e-5, 2e-3), (1000, 1500), (1000, 1600), (0.15, 0.5)),
    "metal": ((3e-4, 0.05), (2500, 8500), (400, 950), (6, 240)),
}


class Stack(NamedTuple):
    """`layers`, outermost first, under a triangular pulse of a `duration` (s) and `peak` (W/m²)."""

    layers: list[tuple[float, ...]]
    duration: float
    peak: float


def random_stack(seed: int) -> Stack:
    random = np.random.default_rng(seed)
    kinds = [
        random.choice(["coating", "insulator", "composite", "metal"]),
        *random.choice(list(_KINDS)[1:], random.integers(1, 4)),
    ]
    layers = [tuple(np.exp(random.uniform(*np.log(_KINDS[kind]).T))) for kind in kinds]
    duration, load = np.exp(random.uniform(np.log([30, 5e6]), np.log([1500, 2e8])))
    return Stack(layers, duration, 2 * load / duration)


def our_rises(stack: Stack) -> np.ndarray:
    """The peak rise in temperature, K, at the front of each layer and at the back of the last."""
    layers = {
        f"layer{i}": {
            k: f"{x:.17g} {unit}" for (k, unit), x in zip(_KEYS.items(), own, strict=True)
        }
        | {"emissivity": _EMISSIVITY}
        for i, own in enumerate(stack.layers)
    }
    pulse = {"time": np.linspace(0, stack.duration, 3), "heat_rate": [0, stack.peak, 0]}
    with warnings.catch_warnings(action="error"):
        found = shield_response({"layers": layers, "initial_temperature": f"{_START} K"}, pulse)
    peaks = found["layer_temperature"].max("time"), found["temperature"][:, -1].max()
    return np.append(*peaks) - _START


def reference_rises(stack: Stack) -> np.ndarray:
    """The same, by the method of lines with a node on each interface, and an adaptive step."""
    thickness, density, specific_heat, conductivity = np.transpose(stack.layers)
    widths = np.outer(thickness, np.diff(np.linspace(0, 1, _NODES + 1) ** 2))
    conductance = (conductivity[:, None] / widths).ravel()
    halves = ((density * specific_heat)[:, None] * widths / 2).ravel()
    capacity = np.append(halves, 0) + np.append(0, halves)
    lost = np.append(conductance, 0) + np.append(0, conductance)
    matrix = sparse.diags_array([conductance, -lost, conductance], offsets=[-1, 0, 1])
    matrix = sparse.csc_array(sparse.diags_array(1 / capacity) @ matrix)

    def rates(time: float, rise: np.ndarray) -> np.ndarray:
        heating = stack.peak * max(1 - abs(2 * time / stack.duration - 1), 0)
        emission = _EMISSIVITY * STEFAN_BOLTZMANN * ((_START + rise[0]) ** 4 - _START**4)
        found = matrix @ rise
        found[0] += (heating - emission) / capacity[0]
        return found

    def jacobian(_: float, rise: np.ndarray) -> sparse.csc_array:
        slope = 4 * _EMISSIVITY * STEFAN_BOLTZMANN * (_START + rise[0]) ** 3 / capacity[0]
        return matrix - sparse.csc_array(([slope], ([0], [0])), matrix.shape)

    end = stack.duration + 10 * capacity.sum() * (1 / conductance).sum()
    soak = np.geomspace(stack.duration, end, 2000)
    times = np.union1d(np.linspace(0, stack.duration, 1000), soak)
    options = {"jac": jacobian, "rtol": 1e-5, "first_step": 1e-3}
    found = solve_ivp(rates, (0, end), 0 * capacity, "BDF", times, **options)
    return found.y[::_NODES].max(axis=1)
