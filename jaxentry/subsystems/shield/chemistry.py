"""A planet's atmosphere at a hot wall, and the B′ tables of a carbon char in that gas. SI."""

import functools

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxentry.numerics.tables import Cell, locate_even, polynomial
from jaxentry.numerics.types import Column, Scalar
from jaxentry.subsystems.shield import equilibrium
from jaxentry.subsystems.shield.equilibrium import Values

ROOM_TEMPERATURE = 298.15  # K. Heats of formation and a material's keys refer to it.

# Every table has these nodes. The pressures are the decades from 1e-5 to 100 atm.
TEMPERATURE_SPACING = 25.0
TEMPERATURES = TEMPERATURE_SPACING * np.arange(201)
PRESSURES = 1.01325 * 10.0 ** np.arange(8)

# The composition of each atmosphere, in mole fractions. Argon is counted as nitrogen, and the ice
# giants' methane is left out.
AIRS = {
    "earth": {"N2": 0.79, "O2": 0.21},
    "mars": {"CO2": 0.955, "N2": 0.045},
    "venus": {"CO2": 0.965, "N2": 0.035},
    "titan": {"N2": 0.985, "CH4": 0.015},
    "uranus": {"H2": 0.85, "He": 0.15},
    "neptune": {"H2": 0.81, "He": 0.19},
}
_TACOT_GAS = {"C": 0.206, "H": 0.679, "O": 0.115}  # Mole fractions in the pyrolysis gas.

# K. In equilibrium, even a cold char would burn for as long as air flowed over it, but the real
# reactions are too slow for that. We take them to be frozen below the first temperature and in
# equilibrium above the second, and blend linearly in between.
FROZEN_BELOW, EQUILIBRIUM_ABOVE = 700.0, 1000.0

# The values of B′g at which the built-in table is computed.
_BLOWING = np.array([0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.45, 0.6, 0.8, 1, 1.5, 2.5, 4, 10])
_COLDEST_GAS = 300.0  # K. No resin decomposes below this.


class Air(eqx.Module):
    """The free-stream gas: its heat of `formation`, J/kg, and a fit of its sensible enthalpy."""

    formation: Scalar
    coefficients: Column

    def sensible_enthalpy(self, temperature: Array) -> Array:
        """J/kg above room temperature, without dissociation."""
        rise = temperature - ROOM_TEMPERATURE
        return rise * polynomial(self.coefficients, rise)


class SurfaceTable(eqx.Module):
    """A B′ table: a char's equilibrium curve for each of `PRESSURES` and each value of `blowing`.

    `blowing` is B′g and `ablation` is B′c: the mass fluxes of pyrolysis gas and of char, divided by
    the film coefficient. `enthalpy` is that of the gas at the wall. Each curve has its own
    temperature nodes, clustered where the char sublimes, so that curves can be interpolated node by
    node. `pressures` are the min and the max of a table that was read from a file.
    """

    blowing: Column
    temperature: Float[Array, "pressures blowings nodes"]
    ablation: Float[Array, "pressures blowings nodes"]
    enthalpy: Float[Array, "pressures blowings nodes"]
    pressures: tuple[float, float] | None = eqx.field(static=True, default=None)


def locate_pressure(pressure: Scalar) -> Cell:
    """The cell of `PRESSURES` that holds a pressure, clamped to the ends of the grid."""
    lowest = float(PRESSURES[0])
    return locate_even(1.0, PRESSURES.size, jnp.log10(jnp.maximum(pressure / lowest, 1))).held()


def curve_temperatures(top: Values) -> Values:
    """The temperature nodes of each curve that ends at `top`, along a new last axis."""
    # B′c grows roughly as 1 / (top − T), so the nodes cluster near `top`. At the last node, B′c is
    # about 100.
    fractions = np.concatenate([np.linspace(0, 0.8, 20, False), 1 - np.geomspace(0.2, 5e-4, 18)])
    hot = FROZEN_BELOW + (top[..., None] - FROZEN_BELOW) * fractions
    return np.concatenate([np.broadcast_to([300.0, 500.0], (*top.shape, 2)), hot], axis=-1)


@functools.cache
def boundary_gas(planet: str) -> Air:
    rise = np.linspace(0, 3700, 38)[1:]
    formation = equilibrium.frozen_enthalpy(AIRS[planet], ROOM_TEMPERATURE)
    sensible = equilibrium.frozen_enthalpy(AIRS[planet], ROOM_TEMPERATURE + rise) - formation
    fit = np.polynomial.Polynomial.fit(rise, sensible / rise, 2).convert().coef
    return Air(_rounded(formation), _rounded(fit))


@functools.cache
def tacot_gas_enthalpy() -> Float[Array, "pressures temperatures"]:
    """The enthalpy of TACOT's pyrolysis gas, J/kg, in equilibrium but with no soot."""
    elements = np.tile(equilibrium.mixture(_TACOT_GAS), (PRESSURES.size, 1))
    temperatures, rows, start = TEMPERATURES[TEMPERATURES >= _COLDEST_GAS], [], None
    for temperature in temperatures[::-1]:
        gas = equilibrium.solve(elements, PRESSURES, temperature + 0 * PRESSURES, False, start)
        rows, start = [gas.enthalpy, *rows], gas.unknowns
    return _rounded([np.interp(TEMPERATURES, temperatures, row) for row in np.transpose(rows)])


@functools.cache
def tacot_surface_table(planet: str) -> SurfaceTable:
    """TACOT's B′ table in a planet's atmosphere.

    The diffusion coefficients are taken to be equal, so the gas at the wall is a simple mixture of
    free-stream gas, pyrolysis gas and char.
    """
    pressure, blowing = (x.ravel() for x in np.meshgrid(PRESSURES, _BLOWING, indexing="ij"))
    air, gas = equilibrium.mixture(AIRS[planet]), equilibrium.mixture(_TACOT_GAS)
    elements = air + blowing[:, None] * gas  # For each kilogram of air.
    temperature = curve_temperatures(equilibrium.sublimation_temperature(pressure))
    ablation, enthalpy, start = np.zeros_like(temperature), np.zeros_like(temperature), None
    for node in reversed(range(temperature.shape[1])):
        at = np.maximum(temperature[:, node], FROZEN_BELOW)
        wall = equilibrium.solve(elements, pressure, at, True, start)
        taken, start = (wall.carbon - elements[:, 0]) * equilibrium.ELEMENTS["C"], wall.unknowns
        # A gas that is already saturated with carbon takes none from the char. Deposition is not
        # allowed, so its equilibrium is solved again without graphite.
        rich = taken < 0
        alone = equilibrium.solve(elements[rich], pressure[rich], at[rich], False, start[rich])
        wall.enthalpy[rich], ablation[:, node] = alone.enthalpy, np.maximum(taken, 0)
        enthalpy[:, node] = wall.enthalpy / (1 + blowing + ablation[:, node])
    # Where radiative heating dominates, B′c has no upper bound, so the last node is made huge.
    ablation[:, -1] *= 1e3
    tables = (
        x.reshape(PRESSURES.size, _BLOWING.size, -1) for x in (temperature, ablation, enthalpy)
    )
    temperatures, ablations, enthalpies = map(_rounded, tables)
    return SurfaceTable(_rounded(_BLOWING), temperatures, ablations, enthalpies)


def _rounded(values: object) -> Array:
    """Round to float32, so that every machine gets the same table and a store recognises it."""
    return np.asarray(values, np.float32).astype(float)  # pyright: ignore[reportReturnType]
