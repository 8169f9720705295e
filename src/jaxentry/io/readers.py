"""Aerodynamic and atmospheric tables from files."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from jaxentry.environment.standard import Profile, speed_of_sound, us76
from jaxentry.io.table import Field, Table, read_table

Values = NDArray[np.float64]

_AERO = {
    "mach": Field("1", ("mach",)),
    "alpha": Field("rad", ("alpha", "aoa", "α")),
    "CL": Field("1", ("cl",)),
    "CD": Field("1", ("cd",)),
    "Cm": Field("1", ("cm",)),
    "L/D": Field("1", ("l/d", "loverd")),
}
_ATMOSPHERE = {
    "altitude": Field("m", ("altitude", "height", "alt")),
    "density": Field("kg/m^3", ("density", "rho")),
    "temperature": Field("K", ("temperature",)),
    "speed of sound": Field("m/s", ("speedofsound",)),
}


def read_aerodynamics(path: Path) -> dict[str, Values | None]:
    """The fields of a `TabulatedAerodynamics`, from one row for each Mach number and angle."""
    table = read_table(path, _AERO)
    columns = table.columns
    drag = table.require("CD", "CD")
    table.require_positive("CD")
    if "CL" not in columns and "L/D" in columns:
        columns["CL"] = columns["L/D"] * drag
    table.require("CL", "CL")
    if "mach" not in columns:
        table.require("alpha", "alpha_deg")
    (mach, alpha), rows = _grid(table, ("mach", "alpha"))
    if np.abs(alpha).max() > np.pi + 1e-9:
        raise table.error("alpha goes beyond 180°; check the unit in its heading")
    moment = columns["Cm"][rows] if "Cm" in columns and alpha.size > 1 else None
    return {"mach": mach, "alpha": alpha, "cl": columns["CL"][rows], "cd": drag[rows], "cm": moment}


def read_atmosphere(path: Path) -> Profile:
    """A mean profile. Without a speed of sound or a temperature, that of US76 is used."""
    table = read_table(path, _ATMOSPHERE)
    table.require("altitude", "altitude_km")
    density = table.require("density", "density_kg_m3")
    for name in table.columns.keys() - {"altitude"}:
        table.require_positive(name)
    (altitude,), rows = _grid(table, ("altitude",))
    if altitude.size < 2 or density[rows[-1]] > density[rows[0]]:
        raise table.error("give at least two altitudes, with density falling from the lowest")
    if "speed of sound" in table.columns:
        sound = table.columns["speed of sound"][rows]
    elif "temperature" in table.columns:
        sound = speed_of_sound(table.columns["temperature"][rows])
    else:
        sound = np.interp(altitude, us76().altitude, us76().speed_of_sound)
    return Profile(altitude, np.log(density[rows]), sound)


def _grid(table: Table, names: tuple[str, ...]) -> tuple[list[Values], NDArray[np.intp]]:
    """The ascending axes, and the row that holds each grid point. A missing axis has one node."""
    count = len(table.lines)
    found = [np.unique(table.columns.get(n, np.zeros(count)), return_inverse=True) for n in names]
    axes = [axis for axis, _ in found]
    values = np.column_stack(list(table.columns.values()))
    first: dict[tuple[int, ...], int] = {}
    for row, point in enumerate(zip(*(places.tolist() for _, places in found), strict=True)):
        earlier = first.setdefault(point, row)
        if earlier != row and (values[row] != values[earlier]).any():
            raise table.error(f"conflicts with line {table.lines[earlier]}; keep one of them", row)
    shape = tuple(axis.size for axis in axes)
    rows = []
    for point in np.ndindex(shape):
        if point not in first:
            where = ", ".join(
                f"{name} {np.degrees(axis[i]) if name == 'alpha' else axis[i]:g}"
                for name, axis, i in zip(names, axes, point, strict=True)
            )
            raise table.error(f"no row for {where}; add it, so that the grid is full")
        rows.append(first[point])
    return axes, np.reshape(rows, shape)
