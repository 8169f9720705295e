"""Plots of the navigation error inside the filter's own bounds."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxentry.inputs.errors import InputError
from jaxentry.plot.common import axes, grid, shown
from jaxentry.results.flight import Flight
from jaxentry.subsystems.navigation.outputs import COMPONENTS

POSITIONS = tuple(COMPONENTS)[:3]

_WIDE_RANGE = 20  # Bounds that vary by more than this factor get a logarithmic scale.


def navigation_panels(result: Flight | xr.Dataset, units: str = "si") -> Figure:
    """The errors of position and velocity against time, inside the filter's 3σ bounds.

    `result` is a flight with `[navigation.imu]`, or a sweep of such flights that kept histories.
    """
    dataset = result if isinstance(result, xr.Dataset) else result.to_xarray()
    if not has_navigation(dataset):
        lack = "its scenario has no [navigation.imu]"
        if "navigation_error" in dataset:
            lack = "this sweep kept no histories; run disperse(..., histories=100)"
        raise InputError(f"result: there is no navigation error to plot, as {lack}")
    figure, panels = grid(2, 3)
    for ax, component in zip(panels, COMPONENTS, strict=True):
        draw_error(dataset, component, units, ax)
    return figure


def has_navigation(dataset: xr.Dataset) -> bool:
    return any(f"{prefix}navigation_up_error" in dataset for prefix in ("", "history_"))


def draw_error(dataset: xr.Dataset, component: str, units: str, ax: Axes) -> None:
    """One of the `COMPONENTS`, for a flight or for each history of a sweep."""
    prefix = "history_" if "flight" in dataset.dims else ""
    time, time_label = shown(dataset, "time", units, prefix)
    error, label = shown(dataset, f"navigation_{component}_error", units, prefix)
    deviation, _ = shown(dataset, f"navigation_{component}_deviation", units, prefix)
    bound = 3 * deviation
    thin = {"linewidth": 0.6, "alpha": 0.4} if prefix else {"linewidth": 1.2}
    errors = axes(ax).plot(time.T, error.T, color="tab:blue", **thin)  # pyright: ignore
    bounds = ax.plot(time.T, bound.T, time.T, -bound.T, color="0.25", **thin)  # pyright: ignore
    ax.set(xlabel=time_label, ylabel=label)
    ax.legend([errors[0], bounds[0]], ["error", "±3σ"], fontsize="small", loc="upper left")
    # The first instants are left out, as the error may grow from nothing.
    low, high = np.nanpercentile(bound, [10, 100])
    if high > _WIDE_RANGE * low > 0:
        ax.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(low)))
