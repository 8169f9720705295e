"""Derive density and the speed of sound from a sounding: a table of pressure and temperature."""

import numpy as np

from jaxentry.environment import frames, sound
from jaxentry.environment.standard import Profile
from jaxentry.inputs import reading
from jaxentry.numerics.constants import STANDARD_GRAVITY
from jaxentry.tables import headings, missing
from jaxentry.tables.cells import Field
from jaxentry.tables.columns import DENSITY, altitude_of, words
from jaxentry.tables.formats.soundings import NUMBER_HEADING
from jaxentry.tables.grid import times_of
from jaxentry.tables.table import Table, Values

HUMIDITY = {
    "dew_point": Field("K", words("dewpoint dewpointtemperature dwpt dewpt"), weak=("td",)),
    "relative_humidity": Field("1", words("relativehumidity relh rh"), (("relh", "%"),)),
}
HEIGHT_NAMES = ("altitude", "geopotential_altitude")

_HEIGHT_TOLERANCE = 100.0  # m; interpolated heights can be out of order by some metres.
# Runs of heights count as separate soundings only if they average this many levels. Shorter runs
# are taken to be rows out of order.
_MIN_RUN = 4
_VAPOUR_MASS_DEFICIT = 1 - 18.015 / 28.9644  # From the molar masses of water and dry air.
_MAX_SATURATION = 1.5  # The max relative humidity accepted; sensors read a little over 1 in cloud.
_HOMOPAUSE = 100e3  # m; above this, the molar mass of the Earth's atmosphere falls.
# The allowed relative error in hydrostatic balance. Weather causes far less, and a wrong unit far
# more.
_HYDROSTATIC_ERROR = 0.15
# A table fades into the model above it over this many scale heights. That is 10 km on Earth, which
# is about the distance over which weather is correlated.
_FADE = 1.5


def is_one(table: Table) -> bool:
    """Whether a table is a sounding: it has pressure but, unlike a model's output, no density."""
    has_pressure, has_density = (
        any(headings.match(cell, field) for cell in table.layout.header)
        for field in (sound.FIELDS["pressure"], DENSITY)
    )
    return has_pressure and not has_density


def require_one(table: Table) -> None:
    """Refuse a file of several soundings, unless the scenario has chosen one."""
    count = len(set(table.written(0)))
    if table.layout.header[0] == NUMBER_HEADING and count > 1:
        raise table.error(
            f"it holds {count:,} soundings; choose one from 1 to {count}, as in: "
            f'columns.where = {{ {NUMBER_HEADING} = "?" }}'
        )


def turns_back(table: Table) -> bool:
    """Whether the rows follow a path that both climbs and sinks, as a bursting balloon's does."""
    height = altitude_of(table)
    climb, sink = height - np.minimum.accumulate(height), np.maximum.accumulate(height) - height
    return times_of(table) is not None and min(climb.max(), sink.max()) > _HEIGHT_TOLERANCE


def start_of_another(table: Table) -> int | None:
    """The row at which a second run of levels starts, if there seem to be several soundings."""
    steps = np.diff(altitude_of(table))
    back = np.flatnonzero(steps * np.sign(np.sign(steps).sum()) < -_HEIGHT_TOLERANCE)
    is_in_runs = back.size and steps.size + 1 >= _MIN_RUN * (back.size + 1)
    if is_in_runs and (np.abs(steps[back]) > np.abs(steps).max() / 2).all():
        return int(back[0]) + 1
    return None


def skip_repeated_heights(table: Table) -> None:
    """Keep only the first row at each height; rounding can give two levels the same one."""
    kept = np.zeros(len(table.rows), bool)
    kept[np.unique(altitude_of(table), return_index=True)[1]] = True
    if not kept.all():
        table.notes.append(f"Skipped for repeating a height: {table.places(~kept)}.")
    table.keep(kept)


def _keep_longest_leg(table: Table) -> None:
    height, rows = altitude_of(table), np.arange(len(table.rows))
    first, last = sorted((height.argmin(), height.argmax()))
    table.warnings.append(
        "it both climbs and sinks, so only the leg that spans the most height is used, from "
        f"{table.rows[first].place} to {table.rows[last].place}"
    )
    table.keep((rows >= first) & (rows <= last))


def read(table: Table, gas: sound.Gas) -> Profile:
    """The profile, by the ideal gas law with any humidity, in the order of the table's rows."""
    missing.skip_rows_without(table, (*HEIGHT_NAMES, "pressure", "temperature"), is_usual=True)
    row = start_of_another(table)
    if row is not None:
        raise table.error("the heights start again here; keep one sounding", row)
    if turns_back(table):
        _keep_longest_leg(table)
    skip_repeated_heights(table)
    altitude, pressure = altitude_of(table), table["pressure"]
    table.require("pressure", pressure > 0, "positive")
    temperature = sound.temperature_in(table)
    is_earth = reading.planet_radius() == reading.EARTH_RADIUS
    mass = table.if_valid("molar_mass")
    if mass is None:
        if not is_earth and gas.molar_mass is None:
            raise table.error("it has no density; to derive that, give atmosphere.molar_mass")
        mass = np.asarray(gas.molar_mass or sound.AIR)
        if is_earth and altitude.max() > _HOMOPAUSE:
            table.warnings.append("density above 100 km is too high without a column of molar mass")
    if is_earth:
        mass = mass * (1 - _VAPOUR_MASS_DEFICIT * _vapour_fraction(table, altitude))
        _check_hydrostatic(table, altitude, pressure, temperature / mass)
    density = pressure * mass / (sound.MOLAR_GAS_CONSTANT * temperature)
    if not ((density > 0) & (density < sound.MAX_DENSITY)).all():
        raise table.error(
            "its pressure and temperature give an impossible density; check their units"
        )
    ratio = gas.specific_heat_ratio or sound.specific_heat_ratio(float(np.median(mass)))
    table.notes.append("Density and the speed of sound are from the pressure and the temperature.")
    return Profile(altitude, np.log(density), np.sqrt(ratio * pressure / density))


def own_model() -> str | None:
    """The name of the planet's built-in atmosphere."""
    body = frames.body_of(reading.planet_radius())
    return "us76" if body == "EARTH" else body and body.lower()


def joined(table: Table, measured: Profile, model: Profile, name: str) -> Profile:
    """Extend a measured profile with a model atmosphere, with no jump at either end.

    Above the measurements, the ratio of measured to model density fades smoothly to 1. Below them,
    it keeps its value at the lowest level.
    """
    bottom, top = measured.altitude[[0, -1]]
    below, above = model.altitude < bottom - 1, model.altitude > top + 1
    if not above.any():
        return measured
    first = max(int(above.argmax()), 1)
    scale_height = abs(np.diff(model.altitude)[first - 1] / np.diff(model.log_density)[first - 1])
    fraction = np.clip((model.altitude[above] - top) / (_FADE * scale_height), 0, 1)
    left = 1 - fraction**2 * (3 - 2 * fraction)

    def extended(own: Values, modelled: Values) -> Values:
        low, high = own[[0, -1]] - np.interp([bottom, top], model.altitude, modelled)
        return np.concatenate([modelled[below] + low, own, modelled[above] + left * high])

    ratio = np.exp(measured.log_density[-1] - np.interp(top, model.altitude, model.log_density))
    table.notes.append(
        f"Above {top / 1e3:.1f} km it fades into {name}, from {ratio:.3g} times that."
    )
    if not 1 / 3 < ratio < 3:
        table.warnings.append(
            f"its top has {ratio:.3g} times the density of {name}; check its units"
        )
    return Profile(
        np.concatenate([model.altitude[below], measured.altitude, model.altitude[above]]),
        extended(measured.log_density, model.log_density),
        extended(measured.speed_of_sound, model.speed_of_sound),
    )


def _vapour_fraction(table: Table, altitude: Values) -> Values:
    """The partial pressure of water vapour, as a fraction of the total pressure.

    The fraction is interpolated across missing values, and is zero above the highest known one.
    """
    pressure, temperature = table["pressure"], table["temperature"]
    order, fraction = np.argsort(altitude), np.full(altitude.size, np.nan)
    for name in reversed(HUMIDITY):
        value = table.if_valid(name, missing.missing_in(table, name))
        if value is None:
            continue
        vapour = _saturation(value) if name == "dew_point" else value * _saturation(temperature)
        # This catches a humidity in % that was read as a fraction, as its heading has no unit.
        is_wrong = (vapour < 0) | (vapour > _MAX_SATURATION * _saturation(temperature))
        table.require(name, ~is_wrong, "at most that of saturated air")
        fraction = np.where(np.isnan(value), fraction, vapour / pressure)
    known = order[np.isfinite(fraction[order])]
    if not known.size:
        return np.zeros(altitude.size)
    return np.interp(altitude, altitude[known], fraction[known], right=0)


def _saturation(temperature: Values) -> Values:
    """The saturation vapour pressure of water, Pa, at a temperature, K.

    This is Eq. 10 of Bolton, "The Computation of Equivalent Potential Temperature".
    """
    celsius = np.maximum(temperature, 100) - 273.15
    return 611.2 * np.exp(17.67 * celsius / (celsius + 243.5))


def _check_hydrostatic(table: Table, altitude: Values, pressure: Values, per_mass: Values) -> None:
    """Refuse a sounding whose heights disagree with hydrostatic balance.

    `per_mass` is the temperature divided by the molar mass.
    """
    gravity = STANDARD_GRAVITY / (1 + altitude / reading.EARTH_RADIUS) ** 2
    scale_height = sound.MOLAR_GAS_CONSTANT * per_mass / gravity
    order = np.argsort(altitude)
    implied, given = -np.trapezoid(scale_height[order], np.log(pressure[order])), np.ptp(altitude)
    if abs(implied - given) > _HYDROSTATIC_ERROR * given + _HEIGHT_TOLERANCE:
        raise table.error(
            f"its heights span {given / 1e3:.3g} km, but its pressures and temperatures span "
            f"{implied / 1e3:.3g} km; check their units"
        )
