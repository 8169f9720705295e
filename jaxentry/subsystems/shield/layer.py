"""A shield's layers, and their properties at a temperature. SI."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxentry.numerics.lookup import take
from jaxentry.numerics.named import Named
from jaxentry.numerics.namespace import namespace
from jaxentry.numerics.tables import Cell, locate_even
from jaxentry.numerics.types import Column, Scalar
from jaxentry.subsystems.shield.chemistry import (
    ROOM_TEMPERATURE,
    TEMPERATURE_SPACING,
    TEMPERATURES,
    Air,
    SurfaceTable,
    locate_pressure,
)

Unreacted = Float[Array, "reactions cells"]  # Each reaction's unreacted fraction, from 1 to 0.

# Pa. A floor on the pressure of the pyrolysis gas, which has to force its way out through the char
# even in a vacuum. The value is an empirical choice.
_MIN_PORE_PRESSURE = 1e3


class Curves(eqx.Module):
    """A solid's properties, as multiples of the layer's keys of the same names.

    The nodes are `TEMPERATURES`, or more of them. `enthalpy` is the integral of the dimensionless
    `specific_heat` from room temperature, so it is in kelvin.
    """

    specific_heat: Column
    enthalpy: Column
    conductivity: Column
    emissivity: Column

    @property
    def spacing(self) -> float:
        return float(TEMPERATURES[-1]) / (self.enthalpy.size - 1)

    def locate(self, temperature: Array) -> Cell:
        return locate_even(self.spacing, self.enthalpy.size, temperature)


class Reactions(eqx.Module):
    """An ablator's pyrolysis reactions, one per entry. `keys.Reaction` describes the fields."""

    share: Column
    rate: Column
    activation_temperature: Column
    onset: Column
    order: tuple[float, ...] = eqx.field(static=True)

    def after(self, unreacted: Unreacted, temperature: Column, duration: Scalar) -> Unreacted:
        """The unreacted fractions after `duration`.

        The solution is exact at a constant temperature, so a step of any length is stable.
        """
        rate = self.rate[:, None] * jnp.exp(-self.activation_temperature[:, None] / temperature)
        progress = jnp.where(temperature > self.onset[:, None], rate * duration, 0)
        return jnp.stack(list(map(_decayed, unreacted, progress, self.order)))


def _decayed(left: Column, progress: Column, order: float) -> Column:
    """The solution of dy/dτ = −yⁿ, from y = `left`, at τ = `progress`."""
    if order == 1:
        return left * jnp.exp(-progress)
    if order == 3:  # The usual order, for which a general power would be several times slower.
        return left / jnp.sqrt(1 + 2 * progress * left**2)
    power = jnp.maximum(left, 1e-12) ** (order - 1)
    return left * (1 + (order - 1) * progress * power) ** (-1 / (order - 1))


class Charring(eqx.Module):
    """The extra data of an ablator. Its virgin and char enthalpies are J/kg at room temperature."""

    char: Curves
    virgin_enthalpy: Scalar
    char_enthalpy: Scalar
    gas_enthalpies: Float[Array, "pressures temperatures"]
    surface: SurfaceTable

    def gas_enthalpy(self, pressure: Scalar, temperature: Column) -> tuple[Column, Column]:
        """The pyrolysis gas's enthalpy, J/kg, and its derivative with respect to temperature."""
        pressure = jnp.maximum(pressure, _MIN_PORE_PRESSURE)
        row = locate_pressure(pressure)
        column = locate_even(TEMPERATURE_SPACING, TEMPERATURES.size, temperature)
        flat = self.gas_enthalpies.ravel()

        def at(offset: int) -> Column:
            node = row.node * TEMPERATURES.size + column.node
            low, high = take(flat, node, offset), take(flat, node, offset + TEMPERATURES.size)
            return low + row.fraction * (high - low)

        left, right = at(0), at(1)
        return left + column.fraction * (right - left), (right - left) / TEMPERATURE_SPACING


class Properties(NamedTuple):
    """Each cell's `energy` (J/m³), heat `capacity` (J/m³/K) and `conductivity` (W/m/K)."""

    energy: Column
    capacity: Column
    conductivity: Column


class Layer(eqx.Module):
    """One layer of a shield. `keys.Layer` describes the fields that are scenario keys.

    The properties are those of the virgin material at room temperature, and each scales its whole
    curve against temperature. If `virgin` is None, the properties are constant.
    """

    thickness: Scalar
    density: Scalar
    specific_heat: Scalar
    conductivity: Scalar
    emissivity: Scalar | None
    max_temperature: Scalar | None
    recession_scale: Scalar | None
    reactions: Reactions | None
    virgin: Curves | None
    charring: Charring | None
    cells: int = eqx.field(static=True)

    def densities(self, unreacted: Unreacted) -> Column:
        assert self.reactions is not None
        return self.density * (1 - sum(self.reactions.share[:, None] * (1 - unreacted)))

    def properties(self, temperature: Column, unreacted: Unreacted | None = None) -> Properties:
        heat, specific_heat, conductivity = self._read(self.virgin, temperature)
        charring = self.charring
        if charring is None or unreacted is None:
            return Properties(self.density * heat, self.density * specific_heat, conductivity)
        char_heat, char_specific_heat, char_conductivity = self._read(charring.char, temperature)
        density, virgin = self.densities(unreacted), self._virgin_fraction(unreacted)

        def mixed(of_virgin: Column, of_char: Column) -> Column:
            return of_char + virgin * (of_virgin - of_char)

        enthalpies = heat + charring.virgin_enthalpy, char_heat + charring.char_enthalpy
        return Properties(
            energy=density * mixed(*enthalpies),
            capacity=density * mixed(specific_heat, char_specific_heat),
            conductivity=mixed(conductivity, char_conductivity),
        )

    def surface_emissivity(self, temperature: Scalar, unreacted: Unreacted | None) -> Scalar:
        assert self.emissivity is not None
        virgin = self.virgin
        ratio = 1.0 if virgin is None else virgin.locate(temperature).read(virgin.emissivity)
        if self.charring is not None and unreacted is not None:
            char = self.charring.char.locate(temperature).read(self.charring.char.emissivity)
            ratio = char + self._virgin_fraction(unreacted[:, :1])[0] * (ratio - char)
        # The bound is just above 1, because JAX halves the derivative exactly at a bound.
        return jnp.clip(self.emissivity * ratio, 0, 1 + 1e-6)

    @property
    def has_sharp_curves(self) -> bool:
        return any(curves.spacing < TEMPERATURE_SPACING for curves in self._curves)

    @property
    def resistance(self) -> Scalar:
        """The thermal resistance across the layer at room temperature, m² K/W."""
        return self.thickness / self.conductivity

    def max_capacity(self) -> Scalar:
        """The heat capacity (J/m²/K) that, with `resistance`, gives the layer's slowest diffusion.

        That is sought from 250 to 1,500 K, which is the range of a soak.
        """
        xp, ratio = namespace(self), 1.0
        for curves in self._curves:
            usual = slice(round(250 / curves.spacing), round(1500 / curves.spacing) + 1)
            ratio = xp.maximum(ratio, (curves.specific_heat / curves.conductivity)[usual].max())
        return ratio * self.density * self.specific_heat * self.thickness

    @property
    def _curves(self) -> list[Curves]:
        return [x for x in (self.virgin, self.charring and self.charring.char) if x is not None]

    def _virgin_fraction(self, unreacted: Unreacted) -> Column:
        """The mass fraction of virgin material, taking each cell as a mix of virgin and char."""
        assert self.reactions is not None
        shares = self.reactions.share
        by_volume = sum(shares[:, None] * unreacted) / shares.sum()
        return by_volume * self.density / self.densities(unreacted)

    def _read(self, curves: Curves | None, temperature: Column) -> tuple[Column, Column, Column]:
        """The enthalpy above room temperature, the specific heat and the conductivity."""
        if curves is None:
            ratios = temperature - ROOM_TEMPERATURE, *2 * [jnp.ones_like(temperature)]
        else:
            cell = curves.locate(temperature)
            left, here = take(curves.specific_heat, cell.node), cell.read(curves.specific_heat)
            gained = (left + here) * cell.fraction * (curves.spacing / 2)
            ratios = take(curves.enthalpy, cell.node) + gained, here, cell.read(curves.conductivity)
        heat, specific_heat, conductivity = ratios
        return (
            self.specific_heat * heat,
            self.specific_heat * specific_heat,
            self.conductivity * conductivity,
        )


class Shield(eqx.Module):
    """A stack of `layers`, outermost first. `keys.Shield` describes the scenario keys.

    The back of the last layer is insulated. The bondline is the back of the first layer.
    """

    layers: Named[Layer]
    initial_temperature: Scalar
    heating_scale: Scalar
    air: Air
    refinement: int = eqx.field(static=True)

    @property
    def stack(self) -> list[Layer]:
        return [layer for _, layer in self.layers]

    @property
    def outer(self) -> Layer:
        return self.stack[0]

    @property
    def mass(self) -> Scalar:
        """The mass per unit area of all the layers before the flight, kg/m²."""
        return jnp.asarray(sum(layer.density * layer.thickness for layer in self.stack))
