"""A grid's results, point by point, for the command line and the report."""

import functools
from typing import Any

import numpy as np
import xarray as xr

from jaxentry.analysis import statistics
from jaxentry.analysis.ellipse import Ellipse, landing_ellipse
from jaxentry.formatting import display
from jaxentry.formatting.labels import flat_name
from jaxentry.formatting.text import number
from jaxentry.reporting import tables
from jaxentry.reporting.tables import Grid

# A table lists this many points, and they alone get an ellipse, which takes some time to fit.
MAX_LISTED = 256

Place = tuple[int, ...]


class Points:
    def __init__(self, sweep: xr.Dataset) -> None:
        self._sweep, self._axes = sweep, statistics.grid_axes(sweep)
        self._figures = statistics.point_statistics(sweep)
        self._values = {str(name): x.values for name, x in self._figures.data_vars.items()}
        self._places = list(np.ndindex(sweep["status"].shape[1:]))
        self._limits = list(statistics.violations(sweep))

    @property
    def note(self) -> str:
        """What the tables leave out, if anything."""
        if len(self._places) <= MAX_LISTED:
            return ""
        return (
            f"These are the first {MAX_LISTED} of {len(self._places):,} points. "
            "`disperse --json` and `point_statistics` give them all."
        )

    def documents(self) -> list[dict[str, Any]]:
        """Each point, as `--json` prints it."""
        sweep, samples = self._sweep, self._sweep.sizes["sample"]
        outputs = [name for name in self._values if "statistic" in self._figures[name].dims]
        names = {name: flat_name(name, sweep[name].attrs["units"]) for name in outputs}
        axes = {flat_name(_key(x), sweep[x].attrs["units"]): sweep[x].values for x in self._axes}

        def row(name: str, place: Place, labels: tuple[str, ...]) -> dict[str, float]:
            return dict(zip(labels, self._values[name][:, *place].tolist(), strict=True))

        def document(place: Place) -> dict[str, Any]:
            chances = {x: row(f"exceeds_{x}", place, statistics.ESTIMATES) for x in self._limits}
            ellipse = self._ellipses.get(place)
            return {
                "values": {k: float(x[i]) for (k, x), i in zip(axes.items(), place, strict=True)},
                "samples": samples,
                "failed": round(samples * self._values["failed"][0, *place]),
                "statistics": {names[x]: row(x, place, statistics.STATISTICS) for x in outputs},
                "violations": {x: round(samples * chances[x]["value"]) for x in chances},
                "violation_probabilities": chances,
                "ellipse": ellipse and ellipse.figures(),
            }

        return [document(place) for place in self._places]

    def chances(self, units: str) -> Grid:
        """For each point, the probability of a failure and of exceeding each limit."""
        events = {"Failed": "failed"}
        events |= {f"Over the {name} limit": f"exceeds_{name}" for name in self._limits}
        has_ellipses = any(self._ellipses.values())
        rows = []
        for place in self._places[:MAX_LISTED]:
            estimates = (map(tables.percent, self._values[x][:, *place]) for x in events.values())
            cells = [f"{value} ({low} to {high})" for value, low, high in estimates]
            ellipse = self._ellipses[place]
            cells += [ellipse.size(units) if ellipse else "–"] * has_ellipses
            rows.append((*self._labels(place, units), *cells))
        return Grid((*self._headings(units), *events, *["99% ellipse"] * has_ellipses), rows)

    def spreads(self, units: str) -> dict[str, Grid]:
        """For each main output, by its title, a table of its statistics at each point."""
        found = {}
        for name in tables.with_limited(self._sweep, tables.RANKED):
            unit = display.unit(name, self._sweep[name].attrs["units"], units)
            rows = []
            for place in self._places[:MAX_LISTED]:
                figures = zip(statistics.STATISTICS, self._values[name][:, *place], strict=True)
                cells = tables.spread_cells(dict(figures), unit.size)
                rows.append((*self._labels(place, units), *cells))
            headings = (*self._headings(units), *tables.SPREAD_HEADINGS)
            found[f"{display.title(name)}, {unit.label}"] = Grid(headings, rows)
        return found

    @functools.cached_property
    def _ellipses(self) -> dict[Place, Ellipse | None]:
        needed = [
            x for x in ("status", "latitude", "longitude", "apoapsis_altitude") if x in self._sweep
        ]
        ends = self._sweep[needed].load()
        return {
            place: landing_ellipse(ends.isel(dict(zip(self._axes, place, strict=True))))
            for place in self._places[:MAX_LISTED]
        }

    def _units(self, system: str) -> list[display.Unit]:
        return [display.unit(_key(x), self._sweep[x].attrs["units"], system) for x in self._axes]

    def _headings(self, system: str) -> list[str]:
        pairs = zip(self._axes, self._units(system), strict=True)
        return [f"{_key(axis)}, {unit.label}".removesuffix(", ") for axis, unit in pairs]

    def _labels(self, place: Place, system: str) -> list[str]:
        triples = zip(self._axes, place, self._units(system), strict=True)
        return [number(self._sweep[axis].values[i].item() / unit.size) for axis, i, unit in triples]


def _key(axis: str) -> str:
    return axis.removeprefix("grid.")
