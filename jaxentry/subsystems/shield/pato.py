"""Materials and B′ tables in the layout of NASA's PATO: rows of numbers in SI, with no headings.

A solid's enthalpy is the file's at room temperature, plus the integral of its specific heat.
"""

import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from jaxentry.inputs.errors import InputError
from jaxentry.inputs.text import read_text
from jaxentry.subsystems.shield.chemistry import (
    PRESSURES,
    ROOM_TEMPERATURE,
    TEMPERATURES,
    SurfaceTable,
    curve_temperatures,
)
from jaxentry.subsystems.shield.equilibrium import GAS_CONSTANT, Values
from jaxentry.subsystems.shield.materials import Material, Solid

# Each file's columns, and the min and max of each that a real material could have.
_PRESSURE, _TEMPERATURE = ("p", 1e-9, 1e10), ("T", 1, 2e4)
_ENTHALPY, _ANY = ("h", -1e9, 1e9), (-np.inf, np.inf)
_SOLID = (
    *(_PRESSURE, _TEMPERATURE, ("cp", 10, 1e5), _ENTHALPY, ("ki", 1e-4, 5e3), ("kj", *_ANY)),
    *(("kk", *_ANY), ("emissivity", 0, 1), ("absorptivity", *_ANY)),
)
_GAS = _PRESSURE, _TEMPERATURE, ("M", 1e-3, 1), _ENTHALPY, ("viscosity", *_ANY)
_SURFACE = _PRESSURE, ("B'g", 0, 1e4), ("B'c", 0, np.inf), ("T", 100, 2e4), _ENTHALPY

_FILES = re.compile(
    r"(virgin|char|gasProperties|constantProperties|FourierProperties|bprime\w*)(\.txt|\.dat)?",
    re.I,
)
# Each property of a material that only conducts, by its name in PATO, with its min and max.
_FOURIER = {"cp": (10, 1e5), "k": (1e-4, 5e3), "e": (0, 1), "rho": (1e-3, 25e3)}
_ROOM = int(np.searchsorted(TEMPERATURES, ROOM_TEMPERATURE))
# A B′ curve is cut off at this B′c, beyond which it is almost vertical against temperature.
_MAX_ABLATION = 100.0
# Only one pressure, one direction of conductivity and one emissivity are used. There is a warning
# if the values that are left out differ from them by more than this fraction.
_RELATIVE_TOLERANCE = 0.02


def files_in(folder: Path) -> dict[str, Path]:
    """The recognised files in a material's folder, by lower-case name without the suffix."""
    found = (path for path in sorted(folder.iterdir()) if _FILES.fullmatch(path.name))
    return {path.stem.lower(): path for path in found if path.is_file()}


def surface_table_in(folder: Path, planet: str) -> Path | None:
    files = files_in(folder)
    names = f"bprime_{planet}", f"bprimetable_{planet}", "bprime", "bprimetable"
    return next((files[name] for name in names if name in files), None)


def read_material(folder: Path) -> Material:
    files = files_in(folder)
    if "fourierproperties" in files and "virgin" not in files:
        return _fourier(files["fourierproperties"])
    is_ablator = "char" in files or "gasproperties" in files
    for name in ("virgin", "char", "gasProperties") if is_ablator else ("virgin",):
        if name.lower() not in files:
            raise InputError(f"{folder}: has no file {name} or {name}.txt, as PATO's layout needs")
    constants = files.get("constantproperties")
    density, reactions, scale = _constants(constants) if constants else (None, None, 1.0)
    material = Material(_solid(files["virgin"], scale), density)
    if not is_ablator:
        return material
    char, gas = _solid(files["char"], scale), _gas_enthalpy(files["gasproperties"])
    return material._replace(char=char, gas_enthalpy=gas, reactions=reactions)


def _fourier(path: Path) -> Material:
    """A material whose properties are polynomials in temperature, with the constant term first.

    They are held constant beyond the temperatures at which they are all possible, and the highest
    of those becomes the `max_temperature`.
    """
    number, columns = _entries(path).number, {}
    is_possible = np.ones(TEMPERATURES.size, bool)
    for name, (low, high) in _FOURIER.items():
        columns[name] = polyval(TEMPERATURES, [number(f"{name}_sub_n[{i}]") for i in range(5)])
        is_possible &= (columns[name] >= low) & (columns[name] <= high)
        if not is_possible[_ROOM]:
            raise InputError(f"{path}: at 300 K, {name} is not from {low:g} to {high:g} in SI")
    first = np.flatnonzero(~is_possible[:_ROOM]).max(initial=-1) + 1
    last = _ROOM + np.flatnonzero(~is_possible[_ROOM:]).min(initial=TEMPERATURES.size - _ROOM) - 1
    held = np.clip(np.arange(TEMPERATURES.size), first, last)
    specific_heat, conductivity, emissivity, densities = (x[held] for x in columns.values())
    # Only the product of density and specific heat matters, so the density can be constant.
    density = float(np.interp(ROOM_TEMPERATURE, TEMPERATURES, densities))
    solid = Solid(specific_heat * densities / density, conductivity, emissivity)
    return Material(solid, density, float(TEMPERATURES[last]))


def read_surface_table(path: Path) -> SurfaceTable:
    rows = _rows(path, _SURFACE)
    pressures, blowings = np.unique(rows[:, 0]), np.unique(rows[:, 1])
    if blowings.size < 2:
        raise InputError(f"{path}: has only one value of B'g; give two or more")
    curves = []
    for pressure in pressures:
        for blowing in blowings:
            curve = rows[(rows[:, 0] == pressure) & (rows[:, 1] == blowing)]
            ablation, temperature, enthalpy = curve[np.lexsort((curve[:, 2], curve[:, 3])), 2:].T
            if temperature.max(initial=0) < 1000 or np.unique(temperature).size < 2:
                raise InputError(
                    f"{path}: has no curve that reaches 1,000 K for p = {pressure:g} Pa and "
                    f"B'g = {blowing:g}; give one for every pair, and check that the file is whole"
                )
            top = temperature[ablation >= _MAX_ABLATION].min(initial=temperature[-1])
            nodes = curve_temperatures(np.asarray(max(top, 1000.0)))
            curves.append(
                [nodes, *(np.interp(nodes, temperature, x) for x in (ablation, enthalpy))]
            )
    table = _at_pressures(pressures, np.reshape(curves, (pressures.size, blowings.size, 3, -1)))
    covered = float(pressures[0]), float(pressures[-1])
    return SurfaceTable(blowings, *np.moveaxis(table, 2, 0), pressures=covered)  # pyright: ignore


def _uncommented(path: Path) -> list[str]:
    text = re.sub(r"/\*.*?\*/", lambda x: "\n" * x[0].count("\n"), read_text(path), flags=re.S)
    return [re.split(r"//|#", line)[0].strip() for line in text.split("\n")]


def _rows(path: Path, columns: tuple[tuple[str, float, float], ...], spare: int = 0) -> Values:
    """Up to `spare` further columns are passed over, such as a gas's conductivity."""
    names, low, high = zip(*columns, strict=True)
    rows, numbers = [], []
    for number, line in enumerate(_uncommented(path), 1):
        try:
            row = [float(cell) for cell in re.findall(r"[^\s,]+", line)]
        except ValueError:
            row = [np.nan]
        row = row[: len(names)] if len(row) <= len(names) + spare else row
        if row and (len(row) != len(names) or not np.isfinite(row).all()):
            raise InputError(
                f"{path}, line {number}: expected the {len(names)} numbers {', '.join(names)}; "
                "begin a comment or a heading with //"
            )
        if row:
            rows.append(row)
            numbers.append(number)
    if len(rows) < 2:
        raise InputError(f"{path}: has fewer than two rows of numbers")
    table = np.array(rows)
    for row, column in np.argwhere((table < low) | (table > high))[:1]:
        raise InputError(
            f"{path}, line {numbers[row]}: {names[column]} is {table[row, column]:g}, which is not "
            f"from {low[column]:g} to {high[column]:g}; the columns are {', '.join(names)}, in SI"
        )
    return table


def _by_pressure(path: Path, rows: Values) -> tuple[Values, Values]:
    """The pressures, and for each one every column at `TEMPERATURES`, held beyond its rows."""
    pressures, tables, tops = np.unique(rows[:, 0]), [], set()
    for pressure in pressures:
        own = np.unique(rows[rows[:, 0] == pressure], axis=0)
        if len(own) < 2 or (np.diff(own[:, 1]) == 0).any():
            raise InputError(
                f"{path}: at p = {pressure:g} Pa, give two or more temperatures, each once"
            )
        tables.append([np.interp(TEMPERATURES, own[:, 1], column) for column in own.T])
        tops.add(own[-1, 1])
    if min(tops) < 0.9 * max(tops):
        warnings.warn(
            f"{path}: its rows end at {min(tops):g} K at one pressure and {max(tops):g} K at "
            "another; check that the file is whole",
            stacklevel=2,
        )
    return pressures, np.array(tables)


def _at_pressures(pressures: Values, table: Values) -> Values:
    """The table, interpolated along its first axis to `PRESSURES`, linearly in log pressure."""
    weights = [np.interp(np.log(PRESSURES), np.log(pressures), x) for x in np.eye(pressures.size)]
    return np.tensordot(np.transpose(weights), table, 1)


def _solid(path: Path, conductivity_scale: float) -> Solid:
    rows = _rows(path, _SOLID)
    pressures, tables = _by_pressure(path, rows)
    nearest = np.abs(np.log(pressures / 101325)).argmin()
    _, _, specific_heat, enthalpy, conductivity, *across, emissivity, absorptivity = tables[nearest]
    if not np.allclose(tables[:, [2, 4]], [specific_heat, conductivity], _RELATIVE_TOLERANCE, 0):
        used = f"those at {pressures[nearest]:g} Pa are used"
        warnings.warn(f"{path}: its properties depend on pressure; {used}", stacklevel=2)
    if not np.allclose(across, conductivity, _RELATIVE_TOLERANCE, 0):
        warnings.warn(f"{path}: its conductivities differ; the first, ki, is used", stacklevel=2)
    if not np.allclose(absorptivity, emissivity, _RELATIVE_TOLERANCE, 0):
        warnings.warn(f"{path}: its emissivity is used as its absorptivity too", stacklevel=2)
    # The rows may start above room temperature. The enthalpy is then extrapolated down with the
    # specific heat, as holding it constant would be wrong.
    own = np.unique(rows[rows[:, 0] == pressures[nearest]], axis=0)
    first = max(own[0, 1], ROOM_TEMPERATURE)
    at_first, slope = (np.interp(first, TEMPERATURES, x) for x in (enthalpy, specific_heat))
    at_room = at_first - slope * (first - ROOM_TEMPERATURE)
    solid = Solid.of_rows(own[:, 1], own[:, 2], conductivity_scale * own[:, 4], own[:, 7])
    return solid._replace(enthalpy=at_room)


def _gas_enthalpy(path: Path) -> Values:
    pressures, tables = _by_pressure(path, _rows(path, _GAS, spare=2))
    return _at_pressures(pressures, tables[:, 3])


class _Entries(NamedTuple):
    path: Path
    known: dict[str, str]

    def number(self, name: str) -> float:
        try:
            return float(self.known[name])
        except (KeyError, ValueError):
            raise InputError(f"{self.path}: gives no number for {name}") from None


def _entries(path: Path) -> _Entries:
    """The numbers of a dictionary, from entries like `F[2][1] [0 0 0 0 0 0 0] 0.25;`."""
    entry = r"(\w+(?:\[\d+\])*)\s+(?:[^;\n]*\s)?([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*;"
    return _Entries(path, dict(re.findall(entry, "\n".join(_uncommented(path)))))


def _constants(path: Path) -> tuple[float, list[dict[str, object]], float]:
    """The virgin density, the reactions, and the factor on the tables' conductivity."""
    entries = _entries(path)
    known, number = entries.known, entries.number
    phases = [name.removeprefix("rhoI") for name in known if name.startswith("rhoI[")] or ["[1]"]
    densities = {phase: number(f"rhoI{phase}") * number(f"epsI{phase}") for phase in phases}
    total = sum(densities.values())
    if total <= 0:
        raise InputError(f"{path}: its phases have no mass; check rhoI and epsI")
    reactions: list[dict[str, object]] = []
    for phase, density in densities.items():
        count = int(number(f"nPyroReac{phase}")) if f"nPyroReac{phase}" in known else 0
        for place in (f"{phase}[{i + 1}]" for i in range(count)):
            if number(f"n{place}"):
                raise InputError(f"{path}: n{place} is not 0, and a rate cannot have a power of T")
            reactions.append(
                {
                    "share": number(f"F{place}") * density / total,
                    "rate": f"{number(f'A{place}')} 1/s",
                    "activation_temperature": f"{number(f'E{place}') / GAS_CONSTANT} K",
                    "order": number(f"m{place}"),
                    "onset": f"{number(f'T{place}')} K",
                }
            )
    reactions = [reaction for reaction in reactions if reaction["share"]]
    return total, reactions, number("kiCoef") if "kiCoef" in known else 1.0
