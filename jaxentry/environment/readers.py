"""Atmospheres and perturbed profiles from files."""

from pathlib import Path

import numpy as np

from jaxentry.environment import bodies, sound, sounding, standard
from jaxentry.environment.standard import Profile
from jaxentry.tables.cells import Field
from jaxentry.tables.columns import DENSITY, HEIGHTS, altitude_of, words
from jaxentry.tables.grid import Rows, along_altitude, profile_rows, resampled_profiles
from jaxentry.tables.opening import open_table
from jaxentry.tables.table import Table, Values

_ATMOSPHERE = HEIGHTS | {"density": DENSITY} | sound.FIELDS | sounding.HUMIDITY
_PROFILES = HEIGHTS | {
    "density": DENSITY,
    "perturbed_density": Field(
        "kg/m^3",
        words("perturbeddensity densityperturbed rhopert perturbedrho"),
        (("denspert", "kg/m^3"), ("denstot", "kg/m^3")),
        hint="pert",
    ),
    "density_ratio": Field("1", words("densityratio densp perturbedratio oneperturbedratio")),
    "density_perturbation": Field("1", words("densityperturbation")),
}

# If density rises from one row to the next higher one by these factors, the table gives a warning
# or is refused. Gravity waves can cause a real rise of a few percent.
_WARNED_RISE, _REFUSED_RISE = 1.05, 2.0


def read_atmosphere(
    source: str | Path, gas: sound.Gas | None = None, above: str | None = None
) -> Profile:
    """Read a mean atmosphere from a file.

    The built-in model named by `above` continues the profile above its top. For a sounding, the
    default is the planet's own model.
    """
    gas = gas or sound.Gas()
    with open_table(source, _ATMOSPHERE) as table:
        sounding.require_one(table)
        if _is_sounding(table):
            found, above = sounding.read(table, gas), above or sounding.own_model()
            rows = np.argsort(found.altitude)
        else:
            altitude, density = altitude_of(table), _density(table, "density")
            speed = sound.speed_in(table, altitude, density, gas)
            found = Profile(altitude, np.log(density), speed)
            rows = along_altitude(
                table, altitude, [density, speed], merges=lambda r: (np.diff(density[r]) < 0).all()
            )
        found = Profile(*(column[rows] for column in found))
        _check_falling(table, found.altitude, np.exp(found.log_density), rows, above is None)
        return found if above is None else sounding.joined(table, found, built_in(above), above)


def built_in(model: str) -> Profile:
    """The atmosphere of the Earth or another planet, by its name in a scenario."""
    earthly = {"us76": standard.us76, "us62": standard.us62}
    return earthly[model]() if model in earthly else bodies.profile(model)


def read_perturbations(source: str | Path, altitudes: Values) -> list[Values]:
    """The log of perturbed over mean density at `altitudes`, for each profile in the file."""
    with open_table(source, _PROFILES) as table:
        altitude, ratio = altitude_of(table), _log_ratio(table)
        return resampled_profiles(
            table, altitude, profile_rows(table, altitude), [ratio], altitudes
        )


def _is_sounding(table: Table) -> bool:
    """Whether the table has pressure and temperature, but no column that could be density."""
    if "density" in table or table.lookalikes("density", by_unit=True):
        return False
    for name, other in (("pressure", "temperature"), ("temperature", "pressure")):
        if name in table and other not in table and table.lookalikes(other):
            raise table.missing(other, "density")
    return "pressure" in table and "temperature" in table


def _density(table: Table, name: str) -> Values:
    density = table[name]
    table.require(name, density > 0, "positive")
    table.require(name, density < sound.MAX_DENSITY, f"below {sound.MAX_DENSITY:g} kg/m^3")
    return density


def _log_ratio(table: Table) -> Values:
    ways = ("perturbed_density", "density_ratio", "density_perturbation")
    named = [name for name in ways if table.given.named.get(name)]
    name = next((name for name in (*named, *ways) if name in table), ways[0])
    if name == "perturbed_density":
        ratio = np.log(_density(table, name)) - np.log(_density(table, "density"))
    else:
        factor = table[name] + (name == "density_perturbation")
        table.require(name, factor > 0, "such that density is positive")
        ratio = np.log(factor)
    table.require(name, np.abs(ratio) < np.log(30), "within a factor of 30 of the mean")
    return ratio


def _check_falling(
    table: Table, altitude: Values, density: Values, rows: Rows, is_extrapolated: bool
) -> None:
    """Check that density falls with altitude at a plausible rate.

    The limits on the mean scale height are wide empirical ones, meant to catch a wrong unit.
    """
    if rows.size < 2 or density[-1] > density[0]:
        raise table.error("give at least two altitudes, with density falling from the lowest")
    rise = np.exp(np.minimum(np.diff(np.log(density)), 700))
    worst = int(rise.argmax())
    where = f"from {table.rows[rows[worst]].place} to {table.rows[rows[worst + 1]].place}"
    if rise[worst] > _REFUSED_RISE:
        raise table.error(
            f"density rises {rise[worst]:.3g} times with height, {where}; check those rows"
        )
    if rise[worst] > _WARNED_RISE:
        table.warnings.append(f"density rises {rise[worst] - 1:.0%} with height, {where}")
    elif rise[-1] > 1 and is_extrapolated:
        table.warnings.append("density rises in the top interval, and so it will above the table")
    fall = np.log(density[0]) - np.log(density[-1])
    if fall:
        height = (altitude[-1] - altitude[0]) / fall
        problem = f"density has a scale height of {height / 1e3:.3g} km; check the altitude's unit"
        if not 200 < height < 2000e3:
            raise table.error(problem)
        if not 2.5e3 < height < 300e3:
            table.warnings.append(problem)
