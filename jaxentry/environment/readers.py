"""Atmospheres from files."""

from pathlib import Path

import numpy as np

from jaxentry.environment.standard import Profile, speed_of_sound, us76
from jaxentry.inputs.cells import Field
from jaxentry.inputs.columns import ALTITUDE, Values, on_grid
from jaxentry.inputs.table import Table, read_table

# The implied units are those of Earth-GRAM's output.
_DENSITY = Field("kg/m^3", ("density", "rho", "ρ"), (("densmean", "kg/m^3"),))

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


def read_atmosphere(path: Path) -> Profile:
    """A mean profile. Without a speed of sound or a temperature, that of US76 is used."""
    table = read_table(path, _ATMOSPHERE)
    table.require("altitude", "altitude_km")
    density = table.require("density", "density_kg_m3")
    for name in table.columns.keys() - {"altitude"}:
        table.require_positive(name)
    (altitude,), rows = on_grid(table, ("altitude",))
    if altitude.size < 2 or density[rows[-1]] > density[rows[0]]:
        raise table.error("give at least two altitudes, with density falling from the lowest")
    if "speed of sound" in table.columns:
        sound = table.columns["speed of sound"][rows]
    elif "temperature" in table.columns:
        sound = speed_of_sound(table.columns["temperature"][rows])
    else:
        sound = np.interp(altitude, us76().altitude, us76().speed_of_sound)
    return Profile(altitude, np.log(density[rows]), sound)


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
        (nodes,), rows = on_grid(part, ("altitude",))
        profiles.append(np.interp(altitudes, nodes, ratio[run][rows]))
    return profiles
