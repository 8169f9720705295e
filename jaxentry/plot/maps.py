"""Landings and footprints, on the ground."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxentry.analysis import ellipse as landings
from jaxentry.analysis.statistics import finished
from jaxentry.formatting import display
from jaxentry.inputs.errors import InputError
from jaxentry.plot.common import axes, grid, near, note_failures
from jaxentry.plot.design import footprint
from jaxentry.plot.land import as_map
from jaxentry.sim.setup import Setup

Projection = Callable[[np.ndarray, np.ndarray], Iterable[np.ndarray]]

_MAX_DOTS, _MAX_TRACKS = 5000, 100
_TARGET: dict[str, Any] = {
    "color": "black",
    "marker": "*",
    "markersize": 10,
    "linestyle": "",
    "label": "target",
}


def landing_scatter(sweep: xr.Dataset, ax: Axes | None = None, units: str = "si") -> Axes:
    """Where finished flights end, with their 99% ellipse, in km or nautical miles.

    Distances are from the target, or from the landings' middle if there is none. Of a large sweep
    it draws the first 5,000 landings; the ellipse is that of all.
    """
    ax = axes(ax)
    latitude, longitude = _landings(sweep)
    target, unit = _target(sweep), display.unit("miss", "m", units)
    name = "the middle" if target is None else "target"
    if latitude.size:
        surface, origin = landings.surface_of(sweep), target or landings.middle(latitude, longitude)
        _draw_landings(
            ax, sweep, lambda *at: landings.offsets(surface, origin, *at) / unit.size, units
        )
    if target is not None:
        ax.plot(0, 0, **_TARGET)
    ax.set(xlabel=f"East of {name}, {unit.label}", ylabel=f"North of {name}, {unit.label}")
    ax.set_aspect("equal", adjustable="datalim")
    return _annotated(ax, sweep)


def landing_map(sweep: xr.Dataset, ax: Axes | None = None, units: str = "si") -> Axes:
    """A sweep's landings, ellipse and any kept ground tracks, in degrees, over Earth's coasts."""
    ax = axes(ax)
    target = _target(sweep)
    latitude, longitude = _landings(sweep)
    _, meridian = landings.middle(latitude, longitude) if latitude.size else target or (0, 0)
    if "flight" in sweep.dims:
        kept = sweep.isel(flight=slice(_MAX_TRACKS))
        tracks = (kept[f"history_{name}"].values for name in ("latitude", "longitude"))
        for north, east in zip(*tracks, strict=True):
            flown = np.isfinite(east)
            if flown.any():
                east = np.unwrap(east[flown], period=360)
                east += near(east[-1], meridian) - east[-1]
                ax.plot(east, north[flown], color="tab:blue", alpha=0.25, linewidth=0.6)
    _draw_landings(ax, sweep, lambda north, east: (near(east, meridian), north), units)
    # A thin cross, so that it does not hide a small ellipse.
    _mark_target(ax, sweep, meridian, _TARGET | {"marker": "+", "zorder": 1})
    ax.update_datalim(ax.dataLim.padded(1) if np.isfinite(ax.dataLim.width) else [(0, 0)])
    ax.autoscale_view()
    as_map(ax, landings.planet_of(sweep))
    return _annotated(ax, sweep)


def footprint_map(result: xr.Dataset, scenario: Setup, ax: Axes | None = None) -> Axes:
    """What `footprint(scenario)` found in reach, in degrees, over the Earth's coasts."""
    if "downrange" not in result.variables:
        raise InputError("result: not a footprint; pass what `footprint` returns")
    ax, reached = axes(ax), result["limited_by"].values == "none"
    prefix = "target." if "target.latitude" in result else ""
    north, east = (result[prefix + name].values for name in ("latitude", "longitude"))
    _, meridian = landings.middle(north[np.isfinite(north)], east[np.isfinite(north)])
    for chosen, color, size, label in (
        (~reached, "0.6", 4, "not feasible"),
        (reached, "tab:green", 14, "feasible"),
    ):
        if chosen.any():
            ax.scatter(near(east[chosen], meridian), north[chosen], size, color, label=label)
    latitude, longitude = np.degrees([scenario.entry.latitude, scenario.entry.longitude])
    ax.plot(near(longitude, meridian), latitude, "o", color="tab:blue", label="entry")
    _mark_target(ax, result, meridian, _TARGET)
    as_map(ax, scenario.planet)
    ax.legend(fontsize="small")
    return ax


def footprint_panels(result: xr.Dataset, scenario: Setup, units: str = "si") -> Figure:
    """A footprint by range, in km or nautical miles, beside the same on a map."""
    figure, (by_range, on_map) = grid(1, 2)
    figure.set_size_inches(11, 4.4)
    footprint(result, by_range, units)
    footprint_map(result, scenario, on_map)
    return figure


def _landings(sweep: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    if landings.ends_in_orbit(sweep):
        raise InputError("sweep: its flights end in orbit, and do not land; use exit_scatter")
    is_finished = finished(sweep)
    return sweep["latitude"].values[is_finished], sweep["longitude"].values[is_finished]


def _target(result: xr.Dataset) -> tuple[float, float] | None:
    known = "target_latitude" in result.attrs
    return (result.attrs["target_latitude"], result.attrs["target_longitude"]) if known else None


def _mark_target(ax: Axes, result: xr.Dataset, meridian: float, style: dict[str, Any]) -> None:
    target = _target(result)
    if target is not None:
        latitude, longitude = target
        ax.plot(near(longitude, meridian), latitude, **style)


def _draw_landings(ax: Axes, sweep: xr.Dataset, place: Projection, units: str) -> None:
    """`place` turns latitudes and longitudes into the axes' x and y."""
    north, east = _landings(sweep)
    label = f"first {_MAX_DOTS:,} of {north.size:,}" if north.size > _MAX_DOTS else None
    x, y = place(north[:_MAX_DOTS], east[:_MAX_DOTS])
    ax.scatter(x, y, s=8 if north.size < 500 else 4, alpha=0.6, linewidths=0, label=label)
    ellipse = landings.landing_ellipse(sweep)
    if ellipse is not None:
        assumed = ", if Gaussian" if np.isnan(ellipse.holds_low) else ""
        label = f"{ellipse.probability:.0%}: {ellipse.size(units)}{assumed}"
        ax.plot(*place(*ellipse.outline()), color="tab:orange", label=label, gid="ellipse")


def _annotated(ax: Axes, sweep: xr.Dataset) -> Axes:
    note_failures(sweep, ax)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", loc="upper left")
    return ax
