"""Materials as tables over temperature, and the built-in ones. SI."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from jaxentry.subsystems.shield import chemistry
from jaxentry.subsystems.shield.chemistry import ROOM_TEMPERATURE, TEMPERATURES
from jaxentry.subsystems.shield.equilibrium import Values
from jaxentry.subsystems.shield.layer import Curves

# K. A table is sampled this finely if the usual nodes would miss a feature, such as a latent heat.
_FINE = np.linspace(0, TEMPERATURES[-1], 5001)
# K. They do if the integral of a property is out by more than this, times the property.
_MAX_SHIFT = 2.0


class Solid(NamedTuple):
    """Properties on an even grid as long as `TEMPERATURES`, or on a finer one with the same ends.

    `enthalpy`, J/kg, is that at room temperature.
    """

    specific_heat: Values
    conductivity: Values
    emissivity: Values | None
    enthalpy: float = 0.0

    @staticmethod
    def of_rows(
        temperature: Values, specific_heat: Values, conductivity: Values, emissivity: Values | None
    ) -> "Solid":
        """From rows in order of temperature. The properties are held beyond them."""
        exact = [_cell_means(temperature, x) for x in (specific_heat, conductivity)]
        usual = [np.interp(TEMPERATURES, temperature, x) for x in (specific_heat, conductivity)]
        shifts = (
            np.cumsum(np.interp(_FINE, TEMPERATURES, x) - means) * _FINE[1] / means
            for x, means in zip(usual, exact, strict=True)
        )
        is_smooth = all(np.abs(shift).max() <= _MAX_SHIFT for shift in shifts)
        nodes, columns = (TEMPERATURES, usual) if is_smooth else (_FINE, exact)
        emitted = None if emissivity is None else np.interp(nodes, temperature, emissivity)
        return Solid(columns[0], columns[1], emitted)

    def at_room_temperature(self) -> dict[str, float]:
        columns = {name: getattr(self, name) for name in Solid._fields[:3]}
        return {name: _at_room(x) for name, x in columns.items() if x is not None}

    def curves(self, virgin: "Solid") -> Curves:
        """The properties as multiples of the `virgin` material's values at room temperature."""
        room = virgin.at_room_temperature()
        ratios = dict.fromkeys(Solid._fields[:3], np.ones(self.specific_heat.size))
        ratios |= {name: getattr(self, name) / value for name, value in room.items() if value}
        heat = _integral(_nodes(self.specific_heat), ratios["specific_heat"])
        return Curves(**ratios, enthalpy=heat - _at_room(heat))  # pyright: ignore[reportArgumentType]


class Material(NamedTuple):
    """A material. Only an ablator has a `char` and a `gas_enthalpy`.

    Each of its `reactions` is a table of keys, written as in a scenario file.
    """

    virgin: Solid
    density: float | None = None
    max_temperature: float | None = None
    char: Solid | None = None
    gas_enthalpy: Values | None = None
    reactions: list[dict[str, object]] | None = None


def _at_room(column: Values) -> float:
    return float(np.interp(ROOM_TEMPERATURE, _nodes(column), column))


def _nodes(column: Values) -> Values:
    return np.linspace(0, TEMPERATURES[-1], column.size)


def _integral(temperature: Values, column: Values) -> Values:
    from scipy.integrate import cumulative_trapezoid  # Slow to import, and seldom needed.

    return cumulative_trapezoid(column, temperature, initial=0)


def _cell_means(temperature: Values, column: Values) -> Values:
    """A table's mean around each of `_FINE`, so that a peak of any width keeps its area."""
    edges = np.append(_FINE, _FINE[-1] + _FINE[1]) - _FINE[1] / 2
    nodes = np.union1d(edges, temperature)
    integral = _integral(nodes, np.interp(nodes, temperature, column))
    return np.diff(np.interp(edges, nodes, integral)) / _FINE[1]


def _log_fit(*coefficients: float) -> Values:
    """exp(polynomial in ln(T / 1,000 K)), held constant beyond TACOT's 256 to 3,333 K."""
    return np.exp(polyval(np.log(np.clip(TEMPERATURES, 256, 3333) / 1e3), coefficients))


def _constant(value: float) -> Values:
    return np.full(TEMPERATURES.size, value)


def _tacot() -> Material:
    """Our fits to TACOT 3.0, by Lachaud, Martin, van Eekelen and Cozmuta, as NASA's PATO has it.

    They are within 3.6% of its tables of specific heat and conductivity.
    """
    virgin = Solid(
        specific_heat=_log_fit(7.5027, 0.2525, -0.1941, 0.0296, 0.0143),
        conductivity=_log_fit(-0.688, 0.1915, 0.4325, 0.965, 0.1068, -0.576, -0.0336, 0.1384),
        emissivity=_constant(0.8),
        enthalpy=-8.57e5,
    )
    char = Solid(
        specific_heat=_log_fit(7.4914, 0.3919, -0.2924, 0.0161, 0.0557),
        conductivity=_log_fit(-0.6758, 0.1486, 0.0636, 0.6397, 0.5067, -0.1662, -0.1685),
        emissivity=_constant(0.9),
    )
    # Each reaction turns 30 kg/m³ into gas. The second rate is published as 4.48e9 /s for a
    # component of 90 kg/m³, so it is multiplied here by (30/90)².
    both = {"share": 30 / 280, "order": 3}
    reactions: list[dict[str, object]] = [
        both | {"rate": "12000 1/s", "activation_temperature": "8556 K", "onset": "333.3 K"},
        both
        | {"rate": "4.97777e8 1/s", "activation_temperature": "20444.44 K", "onset": "555.6 K"},
    ]  # pyright: ignore[reportAssignmentType]
    gas = np.asarray(chemistry.tacot_gas_enthalpy())
    return Material(virgin, density=280.0, char=char, gas_enthalpy=gas, reactions=reactions)


def _tile() -> Material:
    """A silica tile like the Shuttle's LI-900, with curves that we estimated from a few values.

    The conductivity is 0.048 W/m/K at 294 K and 0.126 at 1,366 K. It grows with T³, as radiation
    between the fibres does. The specific heat rises from 628 J/kg/K at room temperature toward
    silica's classical limit of 1,245.
    """
    temperature = np.maximum(TEMPERATURES, 200)
    solid = Solid(
        specific_heat=1245 - (1245 - 628) * np.exp((ROOM_TEMPERATURE - temperature) / 300),
        conductivity=0.048 + (0.126 - 0.048) * (temperature**3 - 294**3) / (1366**3 - 294**3),
        emissivity=_constant(0.85),
    )
    return Material(solid, density=144.0, max_temperature=1533.0)


def _aluminium() -> Material:
    """The pure metal, up to its melting point. The emissivity is our estimate for a bare sheet.

    The specific heat is a linear fit, within 5% of NASA TM-4513's values from 250 K up. The service
    limit is the 350 °F to which the Shuttle's airframe was held.
    """
    solid = Solid(
        specific_heat=897 + 0.49 * (np.clip(TEMPERATURES, 200, 933) - ROOM_TEMPERATURE),
        conductivity=_constant(237.0),
        emissivity=_constant(0.1),
    )
    return Material(solid, density=2700.0, max_temperature=450.0)


BUILT_IN = {
    "tacot": functools.cache(_tacot),
    "tile": functools.cache(_tile),
    "aluminium": functools.cache(_aluminium),
    "aluminum": functools.cache(_aluminium),
}
