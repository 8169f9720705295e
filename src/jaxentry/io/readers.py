"""Aerodynamics, atmospheres, winds and schedules from files."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from jaxentry.environment.standard import Profile, speed_of_sound, us76
from jaxentry.io.cells import Field, Fields
from jaxentry.io.table import Table, read_table

Values = NDArray[np.float64]

# The implied units are those of Earth-GRAM's output.
MACH = Field("1", ("mach", "machnumber", "machno", "minf"))
ALPHA = Field("rad", ("alpha", "aoa", "α", "angleofattack"))
ALTITUDE = Field("m", ("altitude", "height", "alt", "h"), (("hgtkm", "km"),))
_DENSITY = Field("kg/m^3", ("density", "rho", "ρ"), (("densmean", "kg/m^3"),))

_AERO = {
    "mach": MACH,
    "alpha": ALPHA,
    "CL": Field("1", ("cl",)),
    "CD": Field("1", ("cd",)),
    "Cm": Field("1", ("cm",)),
    "L/D": Field("1", ("l/d", "loverd")),
}
_ATMOSPHERE = {
    "altitude": ALTITUDE,
    "density": _DENSITY,
    "temperature": Field("K", ("temperature", "temp"), (("tmean", "K"),)),
    "speed of sound": Field("m/s", ("speedofsound",), (("sosmean", "m/s"),)),
}
_PROFILES = {
    "altitude": ALTITUDE,
    "density": _DENSITY,
    "perturbed density": Field("kg/m^3", ("perturbeddensity",), (("denspert", "kg/m^3"),)),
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


def read_lists(path: Path, fields: Fields, axes: tuple[str, ...]) -> dict[str, Values]:
    """Columns in ascending order of the one of `axes` that the file has."""
    table = read_table(path, fields)
    present = tuple(axis for axis in axes if axis in table.columns)
    if len(present) != 1:
        raise table.error(f"give one column of {' or '.join(axes)}, with its unit")
    _, rows = _grid(table, present)
    return {name: column[rows] for name, column in table.columns.items()}


def read_perturbations(path: Path, altitudes: Values) -> list[Values]:
    """The log of perturbed over mean density at `altitudes`, for each profile in the file.

    A new profile starts wherever the first altitude comes again.
    """
    table = read_table(path, _PROFILES)
    altitude = table.require("altitude", "altitude_km")
    for name in ("density", "perturbed density"):
        table.require(name, f"{name} (kg/m^3)")
        table.require_positive(name)
    ratio = np.log(table.columns["perturbed density"]) - np.log(table.columns["density"])
    profiles = []
    for run in np.split(np.arange(altitude.size), np.flatnonzero(altitude == altitude[0])[1:]):
        part = Table(
            path, {"altitude": altitude[run], "ratio": ratio[run]}, [table.places[i] for i in run]
        )
        if run.size < 2:
            raise part.error("a profile of one row; list each profile whole, then the next", 0)
        (nodes,), rows = _grid(part, ("altitude",))
        profiles.append(np.interp(altitudes, nodes, ratio[run][rows]))
    return profiles


def _grid(table: Table, names: tuple[str, ...]) -> tuple[list[Values], NDArray[np.intp]]:
    """The ascending axes, and the row that holds each grid point. A missing axis has one node."""
    count = len(table.places)
    found = [np.unique(table.columns.get(n, np.zeros(count)), return_inverse=True) for n in names]
    axes = [axis for axis, _ in found]
    values = np.column_stack(list(table.columns.values()))
    first: dict[tuple[int, ...], int] = {}
    for row, point in enumerate(zip(*(places.tolist() for _, places in found), strict=True)):
        earlier = first.setdefault(point, row)
        if earlier != row and (values[row] != values[earlier]).any():
            raise table.error(f"conflicts with {table.places[earlier]}; keep one of them", row)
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
