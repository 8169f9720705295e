"""Aerodynamics from files."""

from pathlib import Path

import numpy as np

from jaxentry.inputs.cells import Field
from jaxentry.inputs.columns import ALPHA, MACH, Values, on_grid
from jaxentry.inputs.table import read_table

_AERO = {
    "mach": MACH,
    "alpha": ALPHA,
    "CL": Field("1", ("cl",)),
    "CD": Field("1", ("cd",)),
    "Cm": Field("1", ("cm",)),
    "L/D": Field("1", ("l/d", "loverd")),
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
    (mach, alpha), rows = on_grid(table, ("mach", "alpha"))
    if np.abs(alpha).max() > np.pi + 1e-9:
        raise table.error("alpha goes beyond 180°; check the unit in its heading")
    moment = columns["Cm"][rows] if "Cm" in columns and alpha.size > 1 else None
    return {"mach": mach, "alpha": alpha, "cl": columns["CL"][rows], "cd": drag[rows], "cm": moment}
