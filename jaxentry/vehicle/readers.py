"""Reading aerodynamic tables from files."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxentry.inputs.errors import InputError
from jaxentry.tables import headings
from jaxentry.tables.cells import Field
from jaxentry.tables.columns import ALPHA, ALTITUDE, MACH, words
from jaxentry.tables.grid import on_grid
from jaxentry.tables.opening import open_table
from jaxentry.tables.table import Table, Values


def _coefficient(symbol: str, name: str, hint: str) -> Field:
    spelled = f"{symbol} {name}coefficient {name}coeff {name}coef coefficientof{name} c{name}"
    weak = f"{name} {symbol}trim trim{symbol} {symbol}total {symbol}tot"
    return Field("1", words(spelled), weak=words(weak), hint=hint)


COEFFICIENTS = {
    "CL": _coefficient("cl", "lift", "^cl|lift|l/d|overd|^c[nz]|normal"),
    "CD": _coefficient("cd", "drag", "^cd|drag"),
    "Cm": _coefficient("cm", "pitchingmoment", "^cm(?![qxz]|al|ad)|pitch|^cpm"),
    "L/D": Field(
        "1",
        words("l/d loverd lifttodrag lifttodragratio"),
        weak=words("ld lod cl/cd lift/drag l/dtrim triml/d l/dratio"),
    ),
    "CN": _coefficient("cn", "normalforce", "^c[nz]|normal"),
    "CA": _coefficient("ca", "axialforce", "^c[ax]|axial"),
}
# Only a rigid body reads these.
DAMPING = {
    "Clp": Field("1", words("clp rolldamping")),
    "Cmq": Field("1", words("cmq pitchdamping cmq+cmalphadot cmq+cmadot")),
    "Cnr": Field("1", words("cnr yawdamping")),
}
FIELDS = {"mach": MACH, "alpha": ALPHA} | COEFFICIENTS | DAMPING


def read_aerodynamics(*sources: str | Path) -> dict[str, Any]:
    """The fields of a `TabulatedAerodynamics`, from one file, or from one for each coefficient.

    A table with only one angle of attack for each Mach number is read as a function of Mach alone,
    and those angles are returned under the extra key "trim".
    """
    grids = [_read_grid(source, alone=len(sources) == 1) for source in sources]
    found, names = {}, ", ".join(map(str, sources))
    for source, grid in zip(sources, grids, strict=True):
        for name, values in grid.items():
            known = found.setdefault(name, values)
            if known is not values and name in COEFFICIENTS:
                raise InputError(f"{source}: gives {name} again; keep one file for each")
            if known.shape != values.shape or not np.allclose(known, values, 1e-6, 1e-9):
                raise InputError(f"{source}: its {name} nodes differ from those of {sources[0]}")
    angle = found["trim"][:, None] if "trim" in found else found["alpha"]
    if "CN" in found and "CA" in found:
        sin, cos = np.sin(angle), np.cos(angle)
        found.setdefault("CL", found["CN"] * cos - found["CA"] * sin)
        found.setdefault("CD", found["CN"] * sin + found["CA"] * cos)
    if "CD" not in found or ("CN" in found and "CL" not in found):
        raise InputError(f"{names}: no CD, nor both CN and CA; add the file that is missing")
    if (found["CD"] <= 0).any():
        row, column = np.argwhere(found["CD"] <= 0)[0]
        alpha = np.degrees(np.broadcast_to(angle, found["CD"].shape)[row, column])
        raise InputError(
            f"{names}: CN and CA give no positive drag at Mach {found['mach'][row]:g}, alpha "
            f"{alpha:g}; CA must be positive toward the tail, and CN toward the top"
        )
    return {
        "mach": found["mach"],
        "alpha": found["alpha"],
        "cl": found["CL"] if "CL" in found else found.get("L/D", 0.0) * found["CD"],
        "cd": found["CD"],
        "cm": found.get("Cm") if found["alpha"].size > 1 else None,
    } | ({"trim": found["trim"]} if "trim" in found else {})


def _read_grid(source: str | Path, alone: bool) -> dict[str, Values]:
    """One file's axes, and its coefficients over them."""
    with open_table(source, FIELDS) as table:
        for name in (name for name in DAMPING if table.given.named.get(name)):
            table.if_valid(name)
        _skip_lateral_moments(table)
        mach, alpha = _axes(table)
        values = _coefficients(table, alone)
        angles = np.unique(alpha).size
        # Complex numbers let `np.unique` count the distinct pairs of Mach number and angle.
        pairs = np.unique(mach + 1j * alpha).size
        if angles > 1 and pairs == np.unique(mach).size:
            values.pop("Cm", None)
            table.used.pop("Cm", None)
            (nodes,), rows = on_grid(table, {"mach": mach}, list(values.values()))
            table.notes.append("It is a table in Mach alone, and alpha is its trim schedule.")
            axes = {"mach": nodes, "alpha": alpha[rows[-1:]], "trim": alpha[rows]}
            rows = rows[:, None]
        else:
            nodes, rows = on_grid(table, {"mach": mach, "alpha": alpha}, list(values.values()))
            axes = {"mach": nodes[0], "alpha": nodes[1]}
        table.warn_if_overlooked("mach")
        table.warn_if_overlooked("alpha", by_unit=True)
        if angles > 1 and "trim" not in axes:
            table.warn_if_overlooked("Cm")
    return axes | {name: column[rows] for name, column in values.items()}


def _skip_lateral_moments(table: Table) -> None:
    """Set aside the columns that hold rolling and yawing moments, so they are not read as forces.

    In a table that writes its force coefficients in capitals (CD, CA), Cl and Cn are these moments,
    not lift and normal force.
    """
    names = [headings.symbol(cell) for cell in table.layout.header]
    capitals = {"CD", "CA"} & set(names) and not {"Cd", "Ca"} & set(names)
    lateral = {"CY", "Cy", "Cn", "CN"} & set(names) or "L/D" in table
    moments = {"Cl"} if len(table.candidates("CL")) > 1 else set()
    moments |= {"Cl", "cl"} if capitals and (lateral or "CL" in names) else set()
    moments |= {"Cn", "cn"} if "CN" in names or capitals else set()
    moments |= {"CM"} if "Cm" in names else set()
    for position, name in enumerate(names):
        if name in moments and position not in table.chosen.values():
            table.set_aside.add(position)
    doubtful = capitals and "Cl" in names and "CL" not in table.given.named
    if doubtful and names.index("Cl") not in table.ignored | table.set_aside:
        table.warnings.append(
            'Cl is read as lift. If it is, add columns.CL = "Cl"; '
            'if it is the rolling moment, add columns.ignore = ["Cl"]'
        )


def _axes(table: Table) -> tuple[Values, Values]:
    if "mach" not in table and "alpha" not in table:
        if any(headings.match(cell, ALTITUDE) for cell in table.layout.header):
            raise table.error("altitude is not an axis; give the coefficients by mach or alpha")
        if table.layout.header[0] == "axis 1":
            raise table.error(
                "Tudat's layout does not name its axes; number them 1 and 2, in the order of "
                'the file, as in: columns = { mach = "?", alpha = { column = "?", unit = "rad" } }'
            )
        raise table.missing(*sorted(("mach", "alpha"), key=lambda n: not table.lookalikes(n)))
    mach, alpha = (table[n] if n in table else np.zeros(len(table.rows)) for n in ("mach", "alpha"))
    table.require("mach", (mach >= 0) & (mach <= 1000), "from 0 to 1,000")
    if np.abs(alpha).max() > np.pi + 1e-4:
        raise table.error("alpha goes beyond 180°; check the unit in its heading")
    return mach, alpha


def _coefficients(table: Table, alone: bool) -> dict[str, Values]:
    present = [name for name in COEFFICIENTS if name in table]
    named = [name for name in present if table.given.named.get(name)]
    lift = next((name for name in (*named, *present) if name in ("CL", "L/D")), None)
    if not alone:
        if not present:
            raise table.error(
                "it does not say which coefficient it holds; name each file, as in: "
                'aero = { CL = "lift.dat", CD = "drag.dat" }'
            )
        wanted = present
    elif {"CN", "CA"} <= set(named if lift and "CD" in present else present):
        if "alpha" not in table:
            raise table.missing("alpha")
        wanted = ["CN", "CA"]
    else:
        _check_lift_and_drag(table, present, lift)
        wanted = ["CD", *filter(None, [lift])]
    values = {name: table[name] for name in (*wanted, "Cm") if name in present}
    if "CD" in values:
        table.require("CD", values["CD"] > 0, "positive")
        # An empirical threshold, far above a real vehicle's CD, to catch a wrong column.
        if values["CD"].max() > 20:
            table.warnings.append(f"CD reaches {values['CD'].max():g}; check that column")
    return values


def _check_lift_and_drag(table: Table, present: list[str], lift: str | None) -> None:
    if "CD" not in present:
        if "CN" in present or "CA" in present:
            raise table.missing("CA" if "CN" in present else "CN", "CD")
        if len(table.passed_over()) <= 1:
            raise table.error(
                "no CD column; if it is in a second file, name each by what it holds, as in: "
                'aero = { CL = "lift.dat", CD = "drag.dat" }'
            )
        raise table.missing("CD")
    drag = table["CD"]
    if lift is None and table.given.named.get("CL", True):
        if table.lookalikes("CL"):
            raise InputError(
                f"{table.missing('CL')}; only if it has no lift, add columns.CL = false"
            )
        table.notes.append("There is no lift, so CL is zero.")
        others = [table.layout.header[i] for i in table.passed_over() if i not in table.ignored]
        if set(others) - {"Cm"} or ("alpha" in table and np.ptp(table["alpha"]) > 0):
            table.warnings.append(
                "no column gives lift, so CL is zero. If one does, name it, as in "
                'columns.CL = "its heading"; if none does, add columns.CL = false'
            )
    elif lift == "CL" and "CL" not in table.chosen:
        ratio = table.if_valid("L/D")
        if ratio is None:
            return
        if not np.allclose(np.abs(table["CL"]), np.abs(ratio * drag), rtol=0.1, atol=0.02):
            table.warnings.append(
                "CL is not L/D times CD. CL is used; to use L/D, add columns.CL = false"
            )
        del table.used["L/D"]
