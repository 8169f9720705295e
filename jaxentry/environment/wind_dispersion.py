"""Read a wind's dispersion from a table, as standard deviations or as whole profiles."""

from pathlib import Path

import numpy as np

from jaxentry.environment import sounding, wind_table
from jaxentry.tables.cells import Field
from jaxentry.tables.columns import ALTITUDE, altitude_of, in_full, words
from jaxentry.tables.grid import Rows, profile_rows, resampled_profiles, times_of
from jaxentry.tables.opening import open_table
from jaxentry.tables.table import Table, Values

_SIDES = {"east": ("ew", "u"), "north": ("ns", "v")}  # With their other names in headings.
_SIGMA = words("deviation standarddeviation sigma sd std stddev")
_MAX_DEPARTURE = 500.0  # m/s; GRAM's standard deviations reach about 90 m/s in the thermosphere.
# Each profile must span this fraction of the table's altitudes. A shorter run of rows is more
# likely to be out of order than to be a profile. The value is an empirical choice.
_MIN_SPAN = 0.25


def _deviation(*names: str, implied: tuple[tuple[str, str], ...] = ()) -> Field:
    names = (*names, *(f"{name}wind" for name in names))
    spelled = [x for name in names for sigma in _SIGMA for x in (name + sigma, sigma + name)]
    return Field("m/s", tuple(dict.fromkeys(spelled)), implied)


DEVIATIONS = {"deviation": _deviation("wind", "")} | {
    f"{side}_deviation": _deviation(side, axis, letter, implied=((f"sd{letter}wnd", "m/s"),))
    for side, (axis, letter) in _SIDES.items()
}

_PROFILES = {"altitude": ALTITUDE} | wind_table.WIND
for _side, (_axis, _) in _SIDES.items():
    _PROFILES[f"{_side}_perturbation"] = Field(
        "m/s", tuple(f"{x}{wind}perturbation" for x in (_side, _axis) for wind in ("", "wind"))
    )
    # Earth-GRAM 2016's EWpert is the mean and the perturbation together.
    _PROFILES[f"perturbed_{_side}"] = Field(
        "m/s",
        tuple(f"perturbed{x}{wind}" for x in (_side, _axis) for wind in ("", "wind")),
        ((f"{_axis}pert", "m/s"), (f"{_axis}tot", "m/s")),
    )


def read_deviations(table: Table) -> dict[str, Values]:
    """One standard deviation for both components, or one for each."""
    sides = [f"{side}_deviation" for side in _SIDES]
    has_sides = any(name in table for name in sides) and not table.given.named.get("deviation")
    found = {name: table[name] for name in (sides if has_sides else ["deviation"])}
    for name, values in found.items():
        table.require(name, (values >= 0) & (values < _MAX_DEPARTURE), "from 0 to 500 m/s")
    return found


def read_departures(source: str | Path, nodes: Values) -> list[Values]:
    """Each profile of a file, as a `Wind.perturbation` at the altitudes `nodes`.

    If the file has perturbations, or both mean and perturbed winds, each profile is a departure
    that is added to the scenario's mean wind. Otherwise each profile is a total wind that replaces
    the mean wind.
    """
    with open_table(source, in_full(_PROFILES)) as table:
        if any(f"{x}_perturbation" in table or f"perturbed_{x}" in table for x in _SIDES):
            altitude, departures = altitude_of(table), [_departure(table, x) for x in _SIDES]
            found = resampled_profiles(table, altitude, _runs(table, altitude), departures, nodes)
            return [np.append(x, 0) for x in found]
        wind_table.prepare(table)
        altitude = altitude_of(table)
        runs = [np.arange(altitude.size)] if sounding.is_one(table) else _runs(table, altitude)
        wind = wind_table.read(table, altitude, list(_SIDES), runs)
        columns = [wind.get(side, np.zeros_like(altitude)) for side in _SIDES]
        table.notes.append("Each is a whole wind, and takes the place of the scenario's.")
        return [np.append(x, 1) for x in resampled_profiles(table, altitude, runs, columns, nodes)]


def _runs(table: Table, altitude: Values) -> list[Rows]:
    """Split the rows into profiles.

    Measured profiles seldom have the same altitudes, so unless the table has times, a new profile
    starts wherever the altitude reverses direction.
    """
    if times_of(table) is not None:
        return profile_rows(table, altitude)
    steps = np.sign(np.diff(altitude))
    runs = np.split(np.arange(altitude.size), 1 + np.flatnonzero(steps * steps.sum() < 0))
    if not steps.sum():
        runs = profile_rows(table, altitude)
    for run in runs:
        if np.ptp(altitude[run]) < _MIN_SPAN * np.ptp(altitude):
            problem = "this profile is far shorter than the others; list each whole, and in order"
            raise table.error(problem, int(run[0]))
    return runs


def _departure(table: Table, side: str) -> Values:
    name, whole = f"{side}_perturbation", f"perturbed_{side}"
    if whole in table and (name not in table or table.given.named.get(whole)):
        name, departure = whole, table[whole] - table[side]
    else:
        departure = table[name]
    table.require(name, np.abs(departure) < _MAX_DEPARTURE, "within 500 m/s of the mean")
    return departure
