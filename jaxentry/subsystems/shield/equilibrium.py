"""The chemical equilibrium of ideal gases, by the method of element potentials. SI.

This runs in NumPy when a scenario loads. A mixture is an array of the amounts of `ELEMENTS`, in
mol/kg.
"""

import functools
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Values = NDArray[np.floating]

GAS_CONSTANT = 8.314462618  # J/mol/K
# The molar masses, kg/mol. Carbon comes first.
ELEMENTS = {"C": 0.012011, "H": 0.001008, "O": 0.015999, "N": 0.014007, "He": 0.0040026}

_STANDARD_PRESSURE = 1e5  # Pa
_SWITCH_TEMPERATURE = 1000.0  # K. Each species has one polynomial below this and one above.
_TRACE = 1e-6  # mol/kg. The min amount of an element, as zero would give no finite potential.
# The settings of Newton's method, which are empirical choices. The tolerance is on the residuals,
# which are logs of ratios.
_TOLERANCE, _MAX_ITERATIONS = 1e-9, 300
# The max change of a potential in one iteration. The species' amounts change exponentially with it.
_MAX_CHANGE = 2.0
# How much the line search lets the residual grow. Allowing none would stall it in a flat valley.
_MAX_WORSENING = 0.01


class _Species(NamedTuple):
    """Graphite is the first row, and the gases follow."""

    names: list[str]
    atoms: Values  # By species and element.
    cold: Values
    hot: Values


class Gas(NamedTuple):
    """A gas in equilibrium, for each kilogram of the mixture that was given."""

    unknowns: Values  # Each element's potential over RT, and then the log of the moles.
    carbon: Values  # mol
    enthalpy: Values  # J, with the heats of formation.


@functools.cache
def _species() -> _Species:
    known = tomllib.loads(Path(__file__).with_name("species.toml").read_text(encoding="utf-8"))
    atoms = [[x["atoms"].get(element, 0) for element in ELEMENTS] for x in known.values()]
    cold, hot = (np.array([x[side] for x in known.values()]) for side in ("cold", "hot"))
    return _Species(list(known), np.array(atoms, float), cold, hot)


def _thermodynamics(temperature: ArrayLike) -> tuple[Values, Values]:
    """Each species' enthalpy, J/mol, and its Gibbs energy over RT, along a new last axis."""
    species, t = _species(), np.asarray(temperature, float)[..., None]
    a = np.moveaxis(np.where(t[..., None] < _SWITCH_TEMPERATURE, species.cold, species.hot), -1, 0)
    enthalpy = sum(a[n] * t**n / (n + 1) for n in range(5)) + a[5] / t
    entropy = a[0] * np.log(t) + sum(a[n] * t**n / n for n in range(1, 5)) + a[6]
    return enthalpy * GAS_CONSTANT * t, enthalpy - entropy


def _moles(fractions: Mapping[str, float]) -> Values:
    """Each species' mol/kg, from mole fractions."""
    species = _species()
    moles = np.array([fractions.get(name, 0.0) for name in species.names])
    return moles / (moles @ species.atoms @ list(ELEMENTS.values()))


def mixture(fractions: Mapping[str, float]) -> Values:
    """The elements in a kilogram of gas that has these mole fractions of species."""
    return _moles(fractions) @ _species().atoms


def frozen_enthalpy(fractions: Mapping[str, float], temperature: ArrayLike) -> Values:
    """The enthalpy, J/kg, of such a gas if it does not react."""
    enthalpy, _ = _thermodynamics(temperature)
    return enthalpy @ _moles(fractions)


def sublimation_temperature(pressure: Values) -> Values:
    """Where the vapour over graphite reaches a pressure."""
    atoms, temperature = _species().atoms[1:], np.linspace(2000, 5000, 601)
    _, gibbs = _thermodynamics(temperature)
    is_carbon = ~atoms[:, 1:].any(axis=1)
    partial = np.exp(gibbs[:, :1] * atoms[:, 0] - gibbs[:, 1:]) * _STANDARD_PRESSURE
    return np.interp(np.log(pressure), np.log(partial[:, is_carbon].sum(axis=1)), temperature)


def solve(
    elements: Values,
    pressure: Values,
    temperature: Values,
    over_graphite: bool,
    start: Values | None = None,
) -> Gas:
    """The equilibrium gas for each row of `elements`.

    If `over_graphite` is true, the gas is in contact with graphite, and gains or loses carbon
    freely. Unless the gas is hot, Newton's method needs a `start`: the `unknowns` of a solution at
    a nearby temperature.
    """
    atoms, (enthalpy, gibbs) = _species().atoms[1:], _thermodynamics(temperature)
    offset = gibbs[:, 1:] + np.log(pressure / _STANDARD_PRESSURE)[:, None]
    wanted = np.log(np.column_stack([np.maximum(elements, _TRACE), np.ones(len(elements))]))
    # There is one balance for each element, and a last one that makes the mole fractions sum to 1.
    counted, count = np.column_stack([atoms, np.ones(len(atoms))]), len(ELEMENTS)
    is_element = np.arange(count + 1) < count
    if start is None:
        start = np.zeros_like(wanted)
        start[:, :count] = np.linalg.lstsq(atoms, offset.T)[0].T - 2
    unknowns = start.copy()
    if over_graphite:
        unknowns[:, 0] = gibbs[:, 0]

    def balances(unknowns: Values) -> tuple[Values, Values, Values]:
        fractions = np.exp(np.clip(unknowns[:, :count] @ atoms.T - offset, -600, 600))
        totals = fractions @ counted
        # In logs, each balance is nearly linear even when it is wrong by many orders of magnitude.
        residual = np.log(totals) + unknowns[:, count:] * is_element - wanted
        residual[:, 0] *= not over_graphite
        return fractions, totals, residual

    for _ in range(_MAX_ITERATIONS):
        fractions, totals, residual = balances(unknowns)
        if np.abs(residual).max(initial=0) < _TOLERANCE:
            moles = np.exp(unknowns[:, count])
            heat = (fractions * enthalpy[:, 1:]).sum(axis=1)
            return Gas(unknowns, moles * totals[:, 0], moles * heat)
        jacobian = np.zeros((len(wanted), count + 1, count + 1))
        jacobian[..., :count] = (fractions[:, None] * counted.T) @ atoms / totals[..., None]
        jacobian[..., count] = is_element
        if over_graphite:
            jacobian[:, 0] = np.eye(count + 1)[0]
        # If one species holds nearly all of two elements, the Jacobian is numerically singular, so
        # a small multiple of the identity is added.
        step = np.linalg.solve(jacobian + 1e-12 * np.eye(count + 1), -residual[..., None])[..., 0]
        step *= _MAX_CHANGE / np.maximum(np.abs(step).max(axis=1, keepdims=True), _MAX_CHANGE)
        allowed = np.linalg.norm(residual, axis=1) + _MAX_WORSENING
        while True:
            _, _, residual = balances(unknowns + step)
            worse = np.linalg.norm(residual, axis=1) > allowed
            if not worse.any():
                break
            step[worse] /= 2
        unknowns += step
    raise ArithmeticError("the shield's chemical equilibrium did not converge")
