"""The report's tables. Every cell is plain text."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxentry.analysis import statistics
from jaxentry.analysis.ellipse import Ellipse
from jaxentry.formatting import display
from jaxentry.formatting.labels import LIMIT_UNITS, limit_of
from jaxentry.formatting.settings import words
from jaxentry.formatting.text import number, numbers_to_sigma
from jaxentry.reporting.source import Source
from jaxentry.results.relevance import applicable
from jaxentry.scenario.scenario import Scenario
from jaxentry.subsystems.navigation.sensors import SENSOR_KEYS

_LISTED = 3  # Flights, for each way of being the worst.
RANKED = (
    "miss",
    "delta_v",
    "peak_heat_rate",
    "heat_load",
    "peak_load",
    "peak_dynamic_pressure",
    "peak_bondline_temperature",
    "peak_total_alpha",
    "thruster_propellant",
    "propellant",
    "touchdown_speed",
)
_STATISTICS = {
    "mean": "Mean",
    "std": "Std. dev.",
    "min": "Min",
    "p01": "1st percentile",
    "p99": "99th percentile",
    "max": "Max",
}
SPREAD_HEADINGS = (*_STATISTICS.values(), "95% confidence interval of the 99th")
_CONSTANT = 1e-6  # An output that varies by less than this fraction differs only by rounding.


class Grid(NamedTuple):
    headings: tuple[str, ...]
    rows: list[tuple[str, ...]]


def spread(sweep: xr.Dataset, units: str, table: dict[str, dict[str, float]] | None = None) -> Grid:
    """The statistics of each output that applies. Pass their `table` if it is already known."""
    table, rows = table or statistics.statistics(sweep), []
    for name in (name for name in applicable(sweep, table) if not np.isnan(table[name]["mean"])):
        unit = _unit(sweep, name, units)
        rows.append((display.title(name), unit.label, *spread_cells(table[name], unit.size)))
    return Grid(("Output", "Unit", *SPREAD_HEADINGS), rows)


def spread_cells(figures: dict[str, float], unit_size: float) -> list[str]:
    """One output's statistics, under `SPREAD_HEADINGS`."""
    values = [figures[key] / unit_size for key in (*_STATISTICS, "p99_low", "p99_high")]
    *cells, low, high = numbers_to_sigma(values, figures["std"] / unit_size)
    if figures["std"] < _CONSTANT * abs(figures["mean"]):
        cells[1] = "0"
    return [*cells, f"{low} to {high}"]


def limits(sweep: xr.Dataset, units: str) -> Grid:
    rows = []
    for name in statistics.violations(sweep):
        output = f"peak_{name}" if f"peak_{name}" in sweep else name
        si_units = LIMIT_UNITS.get(name) or sweep[output].attrs["units"]
        unit = display.unit(name, si_units, units)
        level = limit_of(sweep.attrs, name, si_units) or np.nan
        limit = f"{number(level / unit.size)} {unit.label}"
        limit = "on the grid" if f"grid.limits.{name}" in sweep.dims else limit
        rows.append((display.title(name), limit, *_probability(sweep[f"exceeds_{name}"].values)))
    return Grid(
        ("Limit", "Value", "Flights over it", "Probability", "95% confidence interval"), rows
    )


def failures(sweep: xr.Dataset) -> Grid:
    status = sweep["status"].values
    rows = [(name, *_probability(status == name)) for name in statistics.failures(sweep)]
    return Grid(("Ending", "Flights", "Probability", "95% confidence interval"), rows)


def ellipse_rows(ellipse: Ellipse, units: str) -> list[tuple[str, str]]:
    rows = [
        ("Length × width", ellipse.size(units)),
        ("Azimuth of its length", f"{ellipse.azimuth_deg:.1f}°"),
        ("Latitude of its centre", f"{ellipse.latitude_deg:.4f}°"),
        ("Longitude of its centre", f"{ellipse.longitude_deg:.4f}°"),
        ("Landings", f"{ellipse.landings:,}"),
    ]
    holds = (
        "Probability that a new landing is inside it",
        f"{ellipse.holds_low:.2%} to {ellipse.holds_high:.2%}",
    )
    return [*rows, holds] if np.isfinite(ellipse.holds_low) else rows


def worst(source: Source, units: str) -> Grid:
    """The first failures of each kind, then the finished flights with the largest outputs."""
    sweep, rows = source.sweep, []
    status, is_finished = sweep["status"].values.ravel(), statistics.finished(sweep).ravel()
    for ending in statistics.failures(sweep):
        for flight in np.flatnonzero(status == ending)[:_LISTED]:
            rows.append(("Failed", ending, source.replay(int(flight))))
    for name in with_limited(sweep, RANKED):
        values, unit = sweep[name].values.ravel(), _unit(sweep, name, units)
        judged = np.flatnonzero(is_finished & np.isfinite(values))
        badness = values[judged]
        if name == "miss" and source.scenario is not None:  # From where the law means to stop.
            badness = np.abs(badness - np.asarray(source.scenario.guidance.standoff))
        for flight in judged[np.argsort(-badness, kind="stable")[:_LISTED]]:
            value = f"{number(values[flight].item() / unit.size)} {unit.label}"
            rows.append((display.title(name), value, source.replay(int(flight))))
    return Grid(("Worst in", "Value", "Command"), rows)


def with_limited(sweep: xr.Dataset, names: tuple[str, ...]) -> list[str]:
    """These outputs and any that the scenario limits, where they apply."""
    limited = (x for name in statistics.violations(sweep) for x in (f"peak_{name}", name))
    return applicable(sweep, dict.fromkeys((*names, *limited)))


def dispersions(table: dict[str, Any], scenario: Scenario | None) -> list[tuple[str, str]]:
    given = dict(table.get("dispersions", {}))
    given |= dict.fromkeys(table.get("covariance", {}).get("keys", ()), "normal, by [covariance]")
    if "covariance" not in table and scenario is not None and scenario.correlation is not None:
        given |= dict.fromkeys(scenario.correlation.keys, "normal, by the entry state's file")
    drawn = (key for key in SENSOR_KEYS if scenario is not None and key in scenario.dispersions)
    given |= {key: words(table["navigation"][key.partition(".")[2]]) for key in drawn}
    return [(key, words(spread)) for key, spread in given.items()]


def _unit(sweep: xr.Dataset, name: str, units: str) -> display.Unit:
    return display.unit(name, sweep[name].attrs["units"], units)


def percent(fraction: float) -> str:
    return f"{100 * fraction:.3g}%" if fraction > 1e-15 else "0%"


def _probability(happened: np.ndarray) -> tuple[str, str, str]:
    hits, count = statistics.worst_count(happened), len(happened)
    low, high = map(percent, statistics.wilson_interval(hits, count))
    return f"{hits:,}", percent(hits / count), f"{low} to {high}"
