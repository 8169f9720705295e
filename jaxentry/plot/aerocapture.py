"""Plots of aerocapture."""

import json

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxentry.analysis.statistics import finished
from jaxentry.formatting import display
from jaxentry.inputs import units as quantities
from jaxentry.inputs.errors import InputError
from jaxentry.plot.common import axes, grid, note_failures, shown

_CHARTED = ("width", "peak_load", "peak_heat_rate", "heat_load")


def exit_scatter(sweep: xr.Dataset, ax: Axes | None = None, units: str = "si") -> Axes:
    """The Δv to the target orbit against the apoapsis, for the flights that were captured.

    Without a target orbit, it shows the periapsis in place of Δv.
    """
    ax, is_finished = axes(ax), finished(sweep)
    target = json.loads(sweep.attrs.get("scenario", "{}")).get("target_orbit")
    across, x_label = shown(sweep, "apoapsis_altitude", units)
    up, y_label = shown(sweep, "delta_v" if target else "periapsis_altitude", units)
    ax.scatter(across[is_finished], up[is_finished], s=8, alpha=0.6)
    ax.set(xlabel=x_label, ylabel=y_label)
    if target:
        wanted = quantities.to_si(target["apoapsis_altitude"], "m")
        unit = display.unit("apoapsis_altitude", "m", units)
        ax.axvline(wanted / unit.size, color="k", linestyle=":")
    note_failures(sweep, ax)
    return ax


def feasibility(chart: xr.Dataset, units: str = "si") -> Figure:
    """An aerocapture `corridor` against arrival speed and L/D, or the jettison ratio.

    Grey marks where no entry angle reaches the target orbit within the limits.
    """
    if "width" not in chart or min(chart["width"].shape) < 2:
        raise InputError("chart: give an aerocapture corridor over several speeds and ratios")
    figure, panels = grid(2, 2)
    (across, x_label), (up, y_label) = (shown(chart, str(n), units) for n in chart["width"].dims)
    closed = ~(chart["width"].values > 0)
    own_speed = chart.attrs["at_speed"] / display.unit("speed", "m/s", units).size
    for ax, name in zip(panels, _CHARTED, strict=True):
        values, label = shown(chart, name, units)
        ax.set(xlabel=x_label, ylabel=y_label, facecolor="0.85")
        ax.set_title(label.replace("Width", "Corridor width"), fontsize="medium")
        if not closed.all():
            figure.colorbar(ax.contourf(across, up, np.ma.array(values, mask=closed).T, 10), ax=ax)
        ax.plot(own_speed, chart.attrs["at_ratio"], "w*", markeredgecolor="k", markersize=11)
    return figure
