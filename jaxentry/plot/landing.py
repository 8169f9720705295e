"""Plots of a powered descent."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxentry.inputs.errors import InputError
from jaxentry.plot.common import axes, draw_histogram, grid, history_styles, shown
from jaxentry.results.flight import Flight

BURN_TIME = "time_from_ignition"
CURVES = (
    ("height", "sink_rate"),
    ("throttle", BURN_TIME),
    ("propellant", BURN_TIME),
    ("height", BURN_TIME),
    ("horizontal_speed", BURN_TIME),
    ("thrust_tilt", BURN_TIME),
)
HISTOGRAMS = ("propellant", "touchdown_speed", "touchdown_horizontal_speed")


def landing_panels(result: Flight | xr.Dataset, units: str = "si") -> Figure:
    """A powered descent from ignition to touchdown.

    `result` is a flight with `[engine]`, or a sweep of such flights. A sweep shows any histories
    that it kept, with failed flights in red, and the spread of its propellant and touchdown speed.
    """
    dataset = result if isinstance(result, xr.Dataset) else result.to_xarray()
    if not has_engine(dataset):
        raise InputError("result: there is no powered descent to plot, as it has no [engine]")
    is_sweep = "status" in dataset
    curves = CURVES if "flight" in dataset.dims or not is_sweep else ()
    histograms = HISTOGRAMS if is_sweep else ()
    figure, panels = grid((len(curves) + len(histograms)) // 3, 3)
    for ax, (y, x) in zip(panels, curves, strict=False):
        draw_burn(dataset, y, x, units, ax)
    for ax, name in zip(panels[len(curves) :], histograms, strict=True):
        draw_histogram(dataset, name, units, ax)
    return figure


def has_engine(dataset: xr.Dataset) -> bool:
    return "ignition_time" in dataset or "summary_ignition_time" in dataset.attrs


def draw_burn(dataset: xr.Dataset, y: str, x: str, units: str, ax: Axes) -> None:
    """One column of the history against another from ignition, for a flight or a sweep."""
    if "flight" in dataset.dims:
        prefix, kept = "history_", slice(dataset.sizes["flight"])
        ignition = dataset["ignition_time"].values.ravel()[kept, None]
        styles = history_styles(dataset)
    else:
        prefix, ignition, styles = "", dataset.attrs["summary_ignition_time"], [(slice(None), {})]
    time = dataset[f"{prefix}time"].values - ignition
    across, x_label = time, "Time from ignition, s"
    if x != BURN_TIME:
        across, x_label = shown(dataset, x, units, prefix)
    up, y_label = shown(dataset, y, units, prefix)
    # A row at the very instant of ignition is from before the first command.
    up = np.where(time > 0 if y == "throttle" else time >= 0, up, np.nan)
    for chosen, style in styles:
        axes(ax).plot(across[chosen].T, up[chosen].T, **style)
    ax.set(xlabel=x_label, ylabel=y_label)
    if y == "throttle":
        ax.set_ylim(0, 1.05)
    if np.isnan(ignition).all():
        ax.set_title("The engine never lit", color="tab:red", fontsize="medium")
