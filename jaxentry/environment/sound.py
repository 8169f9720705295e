"""Find the speed of sound from the columns of an atmosphere table, for any planet."""

from typing import NamedTuple

import numpy as np

from jaxentry.environment import standard
from jaxentry.inputs import reading
from jaxentry.tables.cells import Field
from jaxentry.tables.columns import words
from jaxentry.tables.grid import Rows
from jaxentry.tables.table import Table, Values

FIELDS = {
    "temperature": Field(
        "K",
        words("temperature temp"),
        (("tmean", "K"),),
        words("t tn temperatureneutral neutraltemperature airtemperature meantemperature"),
        "^t$|^temp",
    ),
    "speed_of_sound": Field(
        "m/s",
        words("speedofsound soundspeed"),
        (("sosmean", "m/s"),),
        words("a c cs sound sos vsound csound sonicspeed sonicvelocity soundvelocity"),
        "sound|sonic|^sos|^a$",
    ),
    "pressure": Field("Pa", words("pressure pres press"), (("presmean", "Pa"),), ("p",)),
    "molar_mass": Field(
        "kg/mol", words("molarmass molecularweight"), (("averagemolecularweight", "g/mol"),)
    ),
    "carbon_dioxide": Field("1", ("carbondioxide",), (("co2%m", "%"), ("co2%v", "%"))),
}

MOLAR_GAS_CONSTANT = 8.31432  # J/(mol·K), as in the 1976 standard atmosphere
MAX_DENSITY = 1000.0  # kg/m³; a check on units. Venus has 65 kg/m³ at its surface.
AIR, _MARS = 28.9644e-3, 43.5e-3  # Molar masses, kg/mol.


class Gas(NamedTuple):
    """What the scenario says of the gas: `molar_mass` (kg/mol) and `specific_heat_ratio`."""

    molar_mass: float | None = None
    specific_heat_ratio: float | None = None


def speed_in(table: Table, altitude: Values, density: Values, gas: Gas) -> Values:
    """The speed of sound in each row, m/s.

    The table's own column is used if it has one. Otherwise the speed is derived from the
    temperature or the pressure, and as a last resort it is taken from US76.
    """
    named = table.given.named
    by_temperature = named.get("temperature") and not named.get("speed_of_sound")
    if "speed_of_sound" in table and not by_temperature:
        speed = table["speed_of_sound"]
        table.require("speed_of_sound", (speed > 80) & (speed < 6000), "from 80 to 6,000 m/s")
        return speed
    if not by_temperature:
        table.warn_if_overlooked("speed_of_sound")
    earth_like = _is_earth_like(altitude, density)
    if "temperature" in table:
        temperature = temperature_in(table)
        mass = gas.molar_mass or _molar_mass(table, altitude, density * temperature, earth_like)
        ratio = gas.specific_heat_ratio or specific_heat_ratio(mass)
        table.notes.append(
            f"The speed of sound is from the temperature, for {mass * 1e3:.3g} g/mol "
            f"and a specific heat ratio of {ratio:g}."
        )
        return standard.speed_of_sound(temperature) * np.sqrt(ratio / 1.4 * (AIR / mass))
    table.warn_if_overlooked("temperature", by_unit=True)
    pressure = None if earth_like else table.if_valid("pressure")
    if pressure is not None:
        ratio = gas.specific_heat_ratio or 1.4
        squared = ratio * pressure / density
        is_plausible = (squared > 80**2) & (squared < 6000**2)
        table.require("pressure", is_plausible, "plausible for a gas of that density")
        table.notes.append(f"The speed of sound is from the pressure, with a ratio of {ratio:g}.")
        return np.sqrt(squared)
    table.notes.append("There is no temperature or speed of sound, so US76's is used.")
    if not earth_like:
        table.warnings.append(
            "this is not the Earth's air, yet US76's speed of sound is used; "
            "add a column of temperature or of the speed of sound"
        )
    return np.interp(altitude, standard.us76().altitude, standard.us76().speed_of_sound)


def temperature_in(table: Table) -> Values:
    temperature = table["temperature"]
    table.require("temperature", (temperature > 30) & (temperature < 5000), "30 to 5,000 K")
    return temperature


def _is_earth_like(altitude: Values, density: Values) -> bool:
    """Whether the planet is the Earth, and the lowest row's density is plausible there."""
    lowest, us76 = altitude.argmin(), standard.us76()
    excess = np.log(density[lowest]) - np.interp(altitude[lowest], us76.altitude, us76.log_density)
    like_air = abs(excess) < np.log(2.5) or altitude[lowest] > 100e3
    return bool(like_air) and reading.planet_radius() == reading.EARTH_RADIUS


def _molar_mass(table: Table, altitude: Values, product: Values, earth_like: bool) -> float:
    """The molar mass, kg/mol, in the lowest fifth of the rows, where Mach number matters.

    `product` is density times temperature.
    """
    lower = np.argsort(altitude)[: 1 + altitude.size // 5]
    if earth_like and altitude.min() > 80e3:
        return AIR
    mass = _implied_molar_mass(table, lower, product)
    if mass is not None and not 1.5e-3 < mass < 60e-3:
        table.warnings.append(
            f"its columns imply a gas of {mass * 1e3:.3g} g/mol; check the units of density, "
            "pressure and temperature"
        )
    elif mass is not None and not (earth_like and 0.5 < mass / AIR < 1.3):
        return mass
    elif not earth_like:
        table.warnings.append(
            "this is not the Earth's air, yet the speed of sound is taken as air's; give the gas "
            "as atmosphere.molar_mass, which is 43.5 g/mol at Mars or Venus and 27.9 at Titan"
        )
    return AIR


def _implied_molar_mass(table: Table, rows: Rows, product: Values) -> float | None:
    """The molar mass, kg/mol, from the first of the table's columns that tells it."""
    mass = table.if_valid("molar_mass")
    if mass is not None:
        return float(np.median(mass[rows]))
    pressure = table.if_valid("pressure")
    if pressure is not None and (pressure[rows] > 0).all():
        return float(np.median(MOLAR_GAS_CONSTANT * product[rows] / pressure[rows]))
    fraction = table.if_valid("carbon_dioxide")
    return _MARS if fraction is not None and fraction[rows[0]] > 0.9 else None


def specific_heat_ratio(molar_mass: float) -> float:
    """A typical ratio for the gas that a molar mass suggests: CO₂, hydrogen-helium or nitrogen."""
    return 1.3 if molar_mass > 38e-3 else 1.45 if molar_mass < 5e-3 else 1.4
