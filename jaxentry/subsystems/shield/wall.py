"""The energy balance at a shield's surface, as in Moyer and Rindal's CMA. SI.

A heating law gives the convective rate q to a cold wall. The film coefficient is C = q / (V²/2),
and the recovery enthalpy h_r is V²/2 plus that of the ambient air. A surface that does not ablate
receives C (h_r − h_w), where h_w is the air's enthalpy at the wall's temperature. It absorbs the
fraction ε of the shock layer's radiation, where ε is its emissivity, and radiates εσ(T⁴ − T∞⁴).

In place of that convective term, an ablator receives

    C′ (h_r − h_w) + m_g (h_g − h_w) + m_c (h_s − h_w),

where m_g and m_c are the mass fluxes of pyrolysis gas and of char, and h_g and h_s are the
enthalpies of that gas and of the solid. Blowing reduces C to C′ = C ln(1 + B′)/B′, where
B′ = (m_g + m_c)/C′. A B′ table gives m_c and h_w from m_g, the wall's temperature and the pressure.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxentry.numerics import safe
from jaxentry.numerics.lookup import take
from jaxentry.numerics.tables import Cell, locate
from jaxentry.numerics.types import Column, Scalar
from jaxentry.subsystems.shield.chemistry import (
    EQUILIBRIUM_ABOVE,
    FROZEN_BELOW,
    SurfaceTable,
    locate_pressure,
)
from jaxentry.subsystems.shield.layer import Shield
from jaxentry.vehicle.heating import Flow

STEFAN_BOLTZMANN = 5.670374419e-8  # W/m²/K⁴

# Used to find the ambient pressure from the speed of sound. The value for air is close enough on
# any planet, because the tables depend only on the log of the pressure.
_SPECIFIC_HEAT_RATIO = 1.4
_MAX_BLOWING = 1e4  # A cap on B′g. Blowing this strong blocks nearly all convective heating.


class Heating(NamedTuple):
    """The heating from the flow. A `surface_temperature`, if given, is imposed instead."""

    convective: Scalar  # W/m², to a wall at room temperature.
    film: Scalar  # The film coefficient ρuC_H without blowing, kg/m²/s.
    radiative: Scalar  # W/m², incident. The absorbed fraction is the surface's emissivity.
    pressure: Scalar
    surface_temperature: Scalar | None = None

    @staticmethod
    def of_flight(shield: Shield, convective: Array, radiative: Array, flow: Flow) -> "Heating":
        """The stagnation-point heating, from a heating law's rates (W/m²) and the free stream."""
        kinetic = flow.speed**2 / 2
        film = shield.heating_scale * safe.divide(convective, kinetic)
        recovery = kinetic + shield.air.sensible_enthalpy(shield.initial_temperature)
        ambient = flow.density * safe.divide(flow.speed, flow.mach) ** 2 / _SPECIFIC_HEAT_RATIO
        # The Newtonian stagnation pressure, which is 8% high at hypersonic speeds.
        pressure = ambient + 2 * flow.dynamic_pressure
        return Heating(film * recovery, film, shield.heating_scale * radiative, pressure)

    @staticmethod
    def of_soak(pressure: Array) -> "Heating":
        """No heating, as in the soak after the flight."""
        return Heating(*3 * [0 * pressure], pressure=pressure)


class Line(NamedTuple):
    """A quantity that is linear in the surface's temperature."""

    temperature: Scalar
    value: Scalar
    slope: Scalar

    def __call__(self, temperature: Array) -> Array:
        return self.value + self.slope * (temperature - self.temperature)


class Surface(NamedTuple):
    temperature: Scalar
    char_flux: Scalar  # kg/m²/s
    blowing: Scalar  # B′g + B′c


class Ablating(NamedTuple):
    """An ablator's pyrolysis gas flux, and the enthalpies of its gas and solid, at the surface."""

    gas_flux: Scalar  # kg/m²/s
    gas_enthalpy: Line
    solid_enthalpy: Line


def inert(shield: Shield, heating: Heating, emissivity: Scalar, conducted: Line) -> Scalar:
    """The temperature of a surface that does not ablate, from its energy balance."""
    last = conducted.temperature
    wall, rise = jax.jvp(shield.air.sensible_enthalpy, (last,), (jnp.ones_like(last),))
    gained = heating.convective - heating.film * wall + _absorbed(shield, heating, emissivity)
    net = Line(last, gained - conducted.value, -heating.film * rise - conducted.slope)
    # Start from the lower of two temperatures: the balance with no emission, and that with no
    # conduction. This guess is at most 38% too high, so three Newton iterations are enough.
    at_zero = net(0 * last)
    radiating = safe.sqrt(safe.sqrt(at_zero / jnp.maximum(emissivity * STEFAN_BOLTZMANN, 1e-14)))
    guess = jnp.minimum(-at_zero / net.slope, radiating)
    return _balanced(net, emissivity, jax.lax.stop_gradient(guess), iterations=3)


def ablating(
    shield: Shield,
    heating: Heating,
    emissivity: Scalar,
    conducted: Line,
    outflow: Ablating,
    last_blowing: Scalar,
) -> Surface:
    """The state of a char surface that reacts with the atmosphere.

    The blowing correction uses `last_blowing`, the B′ of the previous step.
    """
    layer = shield.outer
    assert layer.charring is not None and layer.recession_scale is not None
    table, blown = layer.charring.surface, jnp.maximum(last_blowing, 1e-6)
    blockage = jnp.log1p(blown) / blown  # The blowing correction with λ = 0.5, for laminar flow.
    film = blockage * heating.film
    gas_blowing = jnp.minimum(outflow.gas_flux / (film + 1e-9), _MAX_BLOWING)
    temperature, ablation, wall = _curve(table, heating.pressure, gas_blowing)

    # Pyrolysis gas beyond the table's max B′g is taken to leave without reacting.
    reacting_gas = jnp.minimum(outflow.gas_flux, table.blowing[-1] * film)
    reacting = jnp.clip((temperature - FROZEN_BELOW) / (EQUILIBRIUM_ABOVE - FROZEN_BELOW), 0, 1)
    ablation = reacting * layer.recession_scale * ablation
    air = shield.air.sensible_enthalpy(temperature)
    of_gases = film * (shield.air.formation + air - wall)
    of_gases += reacting_gas * (outflow.gas_enthalpy(temperature) - wall)
    of_char = film * ablation * (outflow.solid_enthalpy(temperature) - wall)
    gained = blockage * heating.convective + _absorbed(shield, heating, emissivity) - film * air
    net = gained + reacting * of_gases + of_char - conducted(temperature)

    # The root lies just before the first node that loses more heat than it gains.
    surplus = net - emissivity * STEFAN_BOLTZMANN * temperature**4
    nodes = jnp.arange(-1, temperature.size - 1, dtype=jnp.int32)
    node = jnp.maximum(jnp.min(jnp.where(surplus < 0, nodes, temperature.size - 2)), 0)
    (cool, hot), (net_cool, net_hot), (above, below) = (
        (take(x, node), take(x, node, 1)) for x in (temperature, net, surplus)
    )
    guess = cool + (hot - cool) * safe.divide(above, above - below)
    line = Line(cool, net_cool, (net_hot - net_cool) / (hot - cool))
    found = _balanced(line, emissivity, jax.lax.stop_gradient(guess), iterations=2)
    char_blowing = jnp.maximum(Cell(node, (found - cool) / (hot - cool)).extrapolate(ablation), 0)
    return Surface(found, film * char_blowing, gas_blowing + char_blowing)


def _curve(table: SurfaceTable, pressure: Scalar, blowing: Scalar) -> list[Column]:
    """Temperature, B′c and wall enthalpy along a curve interpolated from the four nearest."""
    row, column = locate_pressure(pressure), locate(table.blowing, blowing).held()
    width = table.blowing.size

    def blended(values: Array) -> Column:
        curves = values.reshape(-1, values.shape[-1])

        def along(first: Array) -> Column:
            low, high = (curves.at[first + i].get(mode="promise_in_bounds") for i in (0, 1))
            return low + column.fraction * (high - low)

        low, high = (along((row.node + i) * width + column.node) for i in (0, 1))
        return low + row.fraction * (high - low)

    return [blended(x) for x in (table.temperature, table.ablation, table.enthalpy)]


def _absorbed(shield: Shield, heating: Heating, emissivity: Scalar) -> Scalar:
    """The radiation absorbed from the shock layer and the surroundings, W/m²."""
    return emissivity * (heating.radiative + STEFAN_BOLTZMANN * shield.initial_temperature**4)


def _balanced(net: Line, emissivity: Scalar, temperature: Scalar, iterations: int) -> Scalar:
    """Newton's method for the temperature at which the surface radiates the `net` heat away."""
    for _ in range(iterations):
        emission = emissivity * STEFAN_BOLTZMANN * temperature**3
        temperature += (net(temperature) - emission * temperature) / (4 * emission - net.slope)
    return temperature
