"""Plots of the angle-of-attack zone, footprints, entry corridors and aborts."""

import itertools
from collections.abc import Iterable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from jaxentry.formatting import display
from jaxentry.plot.common import axes, grid, shown

_CAUSE_COLORS = {
    "none": "tab:green",
    "accuracy": "0.8",
    "heat_rate": "tab:red",
    "heat_load": "tab:orange",
    "load": "tab:purple",
    "normal_load": "tab:purple",
    "dynamic_pressure": "tab:brown",
}


def zone_panels(zone: xr.Dataset, units: str = "si") -> Figure:
    """The altitude floor, and the zones of angle of attack and bank (Li et al., Figs. 4 and 5)."""
    figure, (floor, alpha, bank) = grid(1, 3)
    speed, label = shown(zone, "speed", units)
    for name in map(str, zone.data_vars):
        if name.startswith("floor_altitude_"):
            limit = name.removeprefix("floor_altitude_").replace("_", " ")
            altitude, _ = shown(zone, name, units)
            floor.plot(speed, altitude, label=limit)
    _, floor_label = shown(zone, "floor_altitude", units)
    floor.set_ylabel(floor_label)
    alpha.fill_between(speed, zone["alpha_min"], zone["alpha_max"], alpha=0.15, label="zone")
    curves = {
        "glide": "equilibrium glide",
        "best_lift_to_drag": "best L/D",
        "nominal": "nominal",
        "shuttle": "Shuttle",
    }
    for name, title in curves.items():
        alpha.plot(speed, zone[f"alpha_{name}"], label=title)
    alpha.set(ylabel="Angle of attack, deg", ylim=(0, None))
    bank.fill_between(speed, 0, zone["bank_max"], alpha=0.15, label="zone")
    bank.set_ylabel("Bank magnitude, deg")
    for ax in (floor, alpha, bank):
        axes(ax).set_xlabel(label)
        ax.legend(fontsize="x-small", loc="lower right", ncols=2 if ax is alpha else 1)
    return figure


def drag_corridor(corridor: xr.Dataset, ax: Axes | None = None, units: str = "si") -> Axes:
    """The corridor's sides and any reference; add a flight with `history(flight, "drag")`."""
    ax, curves = axes(ax), {}
    speed, label = shown(corridor, "speed", units)
    for name in map(str, corridor.data_vars):
        drag, _ = shown(corridor, name, units)
        curves[name] = drag
        ax.plot(speed, drag, "k-" if name == "reference" else "--", label=name.replace("_", " "))
    floor = curves.pop("equilibrium_glide")
    curves.pop("reference", None)
    ceiling = np.min([4 * floor.max() + 0 * floor, *curves.values()], axis=0)
    ax.fill_between(speed, floor, ceiling, where=ceiling > floor, color="tab:green", alpha=0.1)
    unit = display.unit("drag", "m/s^2", units).label
    ax.set(xlabel=label, ylabel=f"Drag, {unit}", ylim=(0, 1.3 * ceiling.max()))
    ax.legend(fontsize="x-small", ncols=2, loc="upper right")
    return ax


def footprint(result: xr.Dataset, ax: Axes | None = None, units: str = "si") -> Axes:
    """Each target or end point, coloured by what limits it."""
    return _causes(result, "downrange", "crossrange", ax, units)


def corridor(result: xr.Dataset, ax: Axes | None = None, units: str = "si") -> Axes:
    """Each entry state, coloured by what limits it."""
    return _causes(result, "entry_speed", "entry_flight_path_angle", ax, units)


def abort_success(study: xr.Dataset, ax: Axes | None = None, label: str | None = None) -> Axes:
    """The fraction of aborts that succeed, with its 95% confidence interval."""
    curves = (100 * study[f"success_{k}"] for k in ("rate", "low", "high"))
    return _band(study, curves, ax, label, "Success, %")


def abort_load(study: xr.Dataset, ax: Axes | None = None, label: str | None = None) -> Axes:
    """The median peak load, and its range from the 1st to the 99th percentile."""
    curves = np.percentile(study["peak_load"], [50, 1, 99], axis=1)
    return _band(study, curves, ax, label, "Peak load, g")


def _band(
    study: xr.Dataset, curves: Iterable[ArrayLike], ax: Axes | None, label: str | None, title: str
) -> Axes:
    ax = axes(ax)
    middle, low, high = curves
    (line,) = ax.plot(study["abort_time"], middle, label=label)
    ax.fill_between(study["abort_time"], low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    ax.set(xlabel="Abort time, s", ylabel=title)
    if label:
        ax.legend(fontsize="x-small")
    return ax


def _causes(result: xr.Dataset, x: str, y: str, ax: Axes | None, units: str) -> Axes:
    ax, causes = axes(ax), result["limited_by"].values
    (across, x_label), (up, y_label) = shown(result, x, units), shown(result, y, units)
    if causes.ndim == 2:
        across, up = np.meshgrid(across, up, indexing="ij")
    others = itertools.cycle(("black", "tab:blue", "tab:cyan", "tab:pink", "tab:olive"))
    for cause in np.unique(causes):
        color = _CAUSE_COLORS.get(cause) or next(others)
        label = "feasible" if cause == "none" else cause.replace("_", " ")
        ax.scatter(across[causes == cause], up[causes == cause], 30, color, marker="s", label=label)
    ax.set(xlabel=x_label, ylabel=y_label)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, fontsize="small")
    return ax
