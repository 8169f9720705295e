"""Plots of a Monte Carlo sweep."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxentry.analysis.ellipse import ends_in_orbit
from jaxentry.analysis.statistics import grid_axes
from jaxentry.formatting import display
from jaxentry.inputs.errors import InputError, suggest
from jaxentry.plot.aerocapture import exit_scatter
from jaxentry.plot.carpet import carpet
from jaxentry.plot.common import axes, draw_curves, draw_histogram, history_styles, page
from jaxentry.plot.landing import HISTOGRAMS, has_engine
from jaxentry.plot.maps import landing_scatter
from jaxentry.plot.navigation import POSITIONS, draw_error, has_navigation
from jaxentry.results.datasets import signals_of
from jaxentry.results.relevance import applicable, applicable_histories

HISTORIES = ("altitude", "bank_command", "heat_rate", "load")
# A budget shows the first few of these that vary.
_BUDGETED = (
    "delta_v",
    "apoapsis_altitude",
    "propellant",
    "heat_load",
    "peak_heat_rate",
    "peak_load",
)
_CARPETS = ("miss", "delta_v", "peak_heat_rate", "peak_load")
_MAX_OUTPUTS = 4
_MAX_INPUTS = 10


def bundle(
    sweep: xr.Dataset,
    y: str = "altitude",
    x: str = "speed",
    ax: Axes | None = None,
    units: str = "si",
) -> Axes:
    """The histories that `disperse(..., histories=N)` kept; failed flights are red."""
    if "flight" not in sweep.dims:
        raise InputError("histories: this sweep kept none; run disperse(..., histories=100)")
    ax = axes(ax)
    for chosen, style in history_styles(sweep):
        if chosen.any():
            draw_curves(ax, sweep.isel(flight=chosen), y, x, units, "history_", **style)
    return ax


def budget(
    result: xr.Dataset, outputs: Sequence[str] | None = None, ax: Axes | None = None
) -> Axes:
    """Each input's share of the variance of some outputs of `sensitivity`, largest first.

    Bars are the total shares with their 95% confidence intervals. The linear shares are dots, or
    crosses where they disagree with the samples. A budget without samples has only the linear
    shares, as bars. The default `outputs` are an aerocapture's Δv and apoapsis or a lander's
    propellant, and then the heating and the load.
    """
    known = list(map(str, result["output"].values))
    outputs = outputs or _default_outputs(result)
    for name in set(outputs) - set(known):
        raise InputError(f"outputs: {name!r} is not in this budget; {suggest(name, known)}")
    ax, result = axes(ax), result.sel(output=list(outputs))
    sampled, linear = "total_shares" in result, result["share"]
    if sampled:
        linear = linear.groupby("group").sum().rename(group="input")
        totals = result[["total_shares", "total_shares_lower", "total_shares_upper"]]
        totals = totals.groupby("group").first().rename(group="input")
        shares, lower, upper = (100 * totals[name] for name in totals.data_vars)
    else:
        shares = lower = upper = 100 * linear
    inputs = shares.sortby(shares.max("output").fillna(0))["input"].values[-_MAX_INPUTS:]
    places, height = np.arange(inputs.size), 0.8 / len(outputs)
    marks = set()
    for i, name in enumerate(outputs):
        share, low, high, line = (
            x.sel(output=name, input=inputs).values for x in (shares, lower, upper, 100 * linear)
        )
        holds = all(result[k].sel(output=name) for k in ("agrees", "shares_agree") if k in result)
        label = display.title(name) + ("" if holds or sampled else " (disagrees with Monte Carlo)")
        errors = {"xerr": [share - low, high - share], "ecolor": "gray"} if sampled else {}
        ax.barh(places - i * height, share, height, label=label, **errors)  # pyright: ignore
        if sampled:
            mark, says = ("k.", "Linear") if holds else ("rx", "Linear, where it fails")
            ax.plot(
                line, places - i * height, mark, markersize=5, label=None if says in marks else says
            )
            marks.add(says)
    ax.set_yticks(places - 0.4 + height / 2, [key.replace(" + ", " +\n") for key in inputs])
    ax.set_xlabel(f"{'Total' if sampled else 'Linear'} share of the variance, %")
    ax.legend(fontsize="small", loc="lower right")
    return ax


def sweep_panels(sweep: xr.Dataset, units: str = "si") -> Figure:
    """A sweep on one page: any grid and kept histories, the landings or orbits, and histograms."""
    curves = applicable_histories(sweep, HISTORIES) if "flight" in sweep.dims else []
    histograms = applicable(sweep, ("peak_heat_rate", "peak_load"))[: 5 - len(curves)]
    curves += signals_of(sweep, "history_")
    histograms += HISTOGRAMS if has_engine(sweep) else ()
    errors = POSITIONS if has_navigation(sweep) else ()
    carpets = applicable(sweep, _CARPETS) if len(grid_axes(sweep)) in (1, 2) else []
    figure, panels = page(len(carpets) + len(curves) + 1 + len(histograms) + len(errors))
    places = iter(panels)
    for name in carpets:
        carpet(sweep, name, ax=next(places), units=units)
    for name in curves:
        bundle(sweep, name, "speed", next(places), units)
    (exit_scatter if ends_in_orbit(sweep) else landing_scatter)(sweep, next(places), units)
    for name in histograms:
        draw_histogram(sweep, name, units, next(places))
    for component in errors:
        draw_error(sweep, component, units, next(places))
    return figure


def _default_outputs(budget: xr.Dataset) -> list[str]:
    sigma = budget.get("sampled_deviation", budget["deviation"]).to_series().to_dict()
    return [name for name in _BUDGETED if sigma.get(name, 0) > 0][:_MAX_OUTPUTS] or ["time"]
