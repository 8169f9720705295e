"""Reading a material that does not ablate from a table with headings."""

from pathlib import Path

import numpy as np

from jaxentry.subsystems.shield.materials import Material, Solid
from jaxentry.tables.cells import Field
from jaxentry.tables.columns import words
from jaxentry.tables.opening import open_table

_FIELDS = {
    "temperature": Field("K", words("temperature temp"), weak=words("t"), hint="temp"),
    "specific_heat": Field(
        "J/kg/K",
        words("specificheat cp specificheatcapacity heatcapacity"),
        weak=words("c"),
        hint="specific|capac|cp",
    ),
    "conductivity": Field(
        "W/m/K",
        words("conductivity thermalconductivity lambda λ"),
        weak=words("k"),
        hint="conduct",
    ),
    "emissivity": Field("1", words("emissivity emittance epsilon eps ε"), hint="emi[st]"),
}
# The range, in SI, of each property of a real solid. A value outside it means a wrong unit or
# column.
_RANGES = {"specific_heat": (10, 1e7), "conductivity": (1e-4, 5e3), "emissivity": (0, 1)}


def read_material(source: str | Path) -> Material:
    """Read a material's properties against temperature.

    Each property is held constant beyond the table, so the highest temperature in the table becomes
    the material's `max_temperature`.
    """
    with open_table(source, _FIELDS) as table:
        temperature = table["temperature"]
        table.require("temperature", temperature >= 0, "at least 0 K")
        order = np.argsort(temperature)
        repeated = np.zeros(order.size, bool)
        repeated[order[1:]] = np.diff(temperature[order]) == 0
        table.require("temperature", ~repeated, "different in each row")
        columns = dict.fromkeys(_RANGES)
        for name, (low, high) in _RANGES.items():
            if name != "emissivity" or name in table:
                values, unit = table[name], _FIELDS[name].units.strip("1")
                expected = f"from {low:g} to {high:g} {unit}".strip()
                table.require(name, (values >= low) & (values <= high), expected)
                columns[name] = values[order]
        top = float(temperature.max()) if order.size > 1 else None
        solid = Solid.of_rows(temperature[order], **columns)  # pyright: ignore[reportArgumentType]
        return Material(solid, max_temperature=top)
