"""The report's plots, as images that the page holds."""

import base64
import io
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from jaxentry import plot
from jaxentry.analysis.comparison import Comparison
from jaxentry.analysis.ellipse import ends_in_orbit
from jaxentry.analysis.reconstruction.result import Reconstruction
from jaxentry.analysis.statistics import finished, grid_axes, violations
from jaxentry.formatting import display
from jaxentry.plot import attitude, landing, navigation, shield, trades
from jaxentry.plot.common import draw_histogram
from jaxentry.plot.reconstruction import reconstruction_drawings
from jaxentry.plot.sweep import HISTORIES
from jaxentry.reporting.tables import RANKED, with_limited
from jaxentry.results.datasets import signals_of
from jaxentry.results.relevance import applicable_histories
from jaxentry.subsystems.navigation.outputs import COMPONENTS

MAX_HISTORIES = 100
_HISTOGRAMS = (
    "miss",
    "delta_v",
    "apoapsis_altitude",
    "peak_heat_rate",
    "heat_load",
    "peak_load",
    "navigation_error",
    "peak_radiative_heat_rate",
    "peak_surface_temperature",
    "peak_bondline_temperature",
    "recession",
    *attitude.HISTOGRAMS,
    *landing.HISTOGRAMS,
)

Draw = Callable[[Axes], object]


class Picture(NamedTuple):
    caption: str
    png: str  # In base 64.


def endings(sweep: xr.Dataset, units: str) -> list[Picture]:
    if ends_in_orbit(sweep):
        return [_drawn("The orbits at exit", lambda ax: plot.exit_scatter(sweep, ax, units))]
    site = sweep.drop_dims("flight", errors="ignore")  # Without the tracks, the map is local.
    drawn = [
        _drawn("The landings and their ellipse", lambda ax: plot.landing_scatter(sweep, ax, units)),
        _drawn("The landings on the map", lambda ax: plot.landing_map(site, ax, units)),
    ]
    if sweep.sizes.get("flight"):
        drawn.append(_drawn("The ground tracks", lambda ax: plot.landing_map(sweep, ax, units)))
    return drawn


def histories(sweep: xr.Dataset, units: str) -> list[Picture]:
    if not sweep.sizes.get("flight"):
        return []
    sweep = sweep.isel(flight=slice(MAX_HISTORIES))
    drawings: dict[str, Draw] = {}
    against_speed = [(name, "speed") for name in applicable_histories(sweep, HISTORIES)]
    against_speed += [(name, "speed") for name in signals_of(sweep, "history_")]
    against_time = [(name, "time") for name in ("altitude", "load", *attitude.curves(sweep))]
    for y, x in (*against_speed, *against_time):
        drawings[f"{display.title(y)} against {x}"] = partial(plot.bundle, sweep, y, x, units=units)
    if shield.has_shield(sweep):
        drawings |= _of_shield(sweep, units)
    for y, x in landing.CURVES if landing.has_engine(sweep) else ():
        caption = f"{display.title(y)} against {display.title(x).lower()}, in the powered descent"
        drawings[caption] = partial(landing.draw_burn, sweep, y, x, units)
    for component in COMPONENTS if navigation.has_navigation(sweep) else ():
        caption = f"Navigation error ({component.replace('_', ' ')}), inside the filter's 3σ bounds"
        drawings[caption] = partial(navigation.draw_error, sweep, component, units)
    return [_drawn(caption, draw) for caption, draw in drawings.items()]


def _of_shield(sweep: xr.Dataset, units: str) -> dict[str, Draw]:
    hottest = int(sweep["history_bondline_temperature"].max("row").argmax("flight"))
    which = f"the flight (sample {hottest})" if sweep["status"].ndim == 1 else "the flight"
    field = partial(shield.draw_field, sweep.isel(flight=hottest), units)
    surface = partial(plot.bundle, sweep, "surface_temperature", "time", units=units)

    def bondline(ax: Axes) -> None:
        plot.bundle(sweep, "bondline_temperature", "time", ax, units)
        peaks = sweep["peak_bondline_temperature"]
        label = f"highest peak of all {peaks.size:,}, with the soak"
        shield.mark_bondline_peak(float(peaks.max()), ax, label)

    return {
        "Surface temperature against time": surface,
        "Bondline temperature in flight, and its highest peak in the whole sweep": bondline,
        f"The outer layer's temperature, in {which} whose bondline is hottest above": field,
    }


def histograms(sweep: xr.Dataset, units: str) -> list[Picture]:
    is_finished = finished(sweep)
    return [
        _drawn(f"{display.title(n)}, over the flights", partial(draw_histogram, sweep, n, units))
        for n in with_limited(sweep, _HISTOGRAMS)
        if np.isfinite(sweep[n].values[is_finished]).any()
    ]


def carpets(sweep: xr.Dataset, units: str) -> list[Picture]:
    """The main outputs and each limit's probability, if the grid has one key or two."""
    if len(grid_axes(sweep)) not in (1, 2):
        return []
    captions = {name: f"{display.title(name)}, on average" for name in with_limited(sweep, RANKED)}
    captions |= {f"exceeds_{x}": f"Flights over the {x} limit" for x in violations(sweep)}
    return [
        _drawn(caption, lambda ax, name=name: plot.carpet(sweep, name, ax=ax, units=units))
        for name, caption in captions.items()
    ]


def comparisons(result: Comparison, units: str) -> list[Picture]:
    caption = "The changes in the means, with their intervals"
    return [_drawn(caption, partial(trades.draw_changes, result))] + [
        _drawn(display.title(name), partial(trades.draw_distributions, result, name, units))
        for name in trades.compared_outputs(result)
    ]


def reconstructions(result: Reconstruction, units: str) -> list[Picture]:
    return [_drawn(*item) for item in reconstruction_drawings(result, units).items()]


def _drawn(caption: str, draw: Draw) -> Picture:
    figure = Figure(figsize=(5, 3.7), layout="constrained")  # Unknown to pyplot, so never shown.
    draw(figure.add_subplot())
    full, small = io.BytesIO(), io.BytesIO()
    figure.savefig(full, format="png", dpi=150)
    # A palette makes it a third of the size.
    Image.open(full).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(small, "png")
    return Picture(caption, base64.b64encode(small.getvalue()).decode())
