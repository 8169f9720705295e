"""The report's tables. Every cell is plain text."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxentry.analysis import statistics
from jaxentry.analysis.ellipse import Ellipse
from jaxentry.formatting import display
from jaxentry.formatting.labels import LIMIT_UNITS
from jaxentry.formatting.text import number, numbers_to_sigma
from jaxentry.reporting.source import Source
from jaxentry.results.relevance import applicable
from jaxentry.scenario.scenario import Scenario
from jaxentry.subsystems.navigation.sensors import SENSOR_KEYS
from jaxentry.subsystems.shield.limits import SHIELD_LIMITS

_LISTED = 3  # Flights, for each way of being the worst.
_RANKED = (
    "miss",
    "delta_v",
    "peak_heat_rate",
    "heat_load",
    "peak_load",
    "peak_dynamic_pressure",
    "peak_bondline_temperature",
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
_CONSTANT = 1e-6  # An output that varies by less than this fraction differs only by rounding.


class Grid(NamedTuple):
    headings: tuple[str, ...]
    rows: list[tuple[str, ...]]


def spread(sweep: xr.Dataset, units: str) -> Grid:
    """The statistics of each output that applies, over the finished flights."""
    table, rows = statistics.statistics(sweep), []
    for name in (name for name in applicable(sweep, table) if not np.isnan(table[name]["mean"])):
        unit, own = _unit(sweep, name, units), table[name]
        values = [own[key] / unit.size for key in (*_STATISTICS, "p99_low", "p99_high")]
        *cells, low, high = numbers_to_sigma(values, own["std"] / unit.size)
        if own["std"] < _CONSTANT * abs(own["mean"]):
            cells[1] = "0"
        rows.append((display.title(name), unit.label, *cells, f"{low} to {high}"))
    interval = "95% confidence interval of the 99th"
    return Grid(("Output", "Unit", *_STATISTICS.values(), interval), rows)


def limits(sweep: xr.Dataset, units: str) -> Grid:
    rows, count = [], sweep["status"].size
    for name, hits in statistics.violations(sweep).items():
        si_units = (LIMIT_UNITS | SHIELD_LIMITS).get(name) or sweep[name].attrs["units"]
        unit = display.unit(name, si_units, units)
        limit = number(sweep.attrs.get(f"limit_{name}", np.nan) / unit.size)
        rows.append((display.title(name), f"{limit} {unit.label}", *_probability(hits, count)))
    return Grid(
        ("Limit", "Value", "Flights over it", "Probability", "95% confidence interval"), rows
    )


def failures(sweep: xr.Dataset) -> Grid:
    count = sweep["status"].size
    rows = [(name, *_probability(hits, count)) for name, hits in statistics.failures(sweep).items()]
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
    for name in with_limited(sweep, _RANKED):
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
    def words(value: object) -> str:
        if isinstance(value, dict):
            return ", ".join(f"{name} {words(x)}".rstrip() for name, x in value.items())
        if isinstance(value, list):
            return ", ".join(map(words, value)) if len(value) < 5 else f"({len(value)} values)"
        return str(value)

    given = dict(table.get("dispersions", {}))
    given |= dict.fromkeys(table.get("covariance", {}).get("keys", ()), "normal, by [covariance]")
    if "covariance" not in table and scenario is not None and scenario.correlation is not None:
        given |= dict.fromkeys(scenario.correlation.keys, "normal, by the entry state's file")
    drawn = (key for key in SENSOR_KEYS if scenario is not None and key in scenario.dispersions)
    given |= {key: words(table["navigation"][key.partition(".")[2]]) for key in drawn}
    return [(key, words(spread)) for key, spread in given.items()]


def _unit(sweep: xr.Dataset, name: str, units: str) -> display.Unit:
    return display.unit(name, sweep[name].attrs["units"], units)


def _probability(hits: int, count: int) -> tuple[str, str, str]:
    low, high = statistics.wilson_interval(hits, count)
    fraction, low, high = (
        f"{100 * x:.3g}%" if x > 1e-15 else "0%" for x in (hits / count, low, high)
    )
    return f"{hits:,}", fraction, f"{low} to {high}"
