"""Landings and footprints, on the ground."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxentry.analysis import ellipse as landings
from jaxentry.analysis.statistics import failures, finished
from jaxentry.formatting import display
from jaxentry.inputs.errors import InputError
from jaxentry.plot.common import axes, grid, near
from jaxentry.plot.design import footprint
from jaxentry.plot.land import as_map
from jaxentry.sim.setup import Setup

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
    ax, places = axes(ax), _landings(sweep)
    target, unit = _target(sweep), display.unit("miss", "m", units)
    name = "the middle" if target is None else "target"
    if places[0].size:
        surface, origin = landings.surface_of(sweep), target or landings.middle(*places)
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
    ax, places, target = axes(ax), _landings(sweep), _target(sweep)
    meridian = (landings.middle(*places) if places[0].size else target or (0, 0))[1]
    if "flight" in sweep.dims:
        kept = sweep.isel(flight=slice(_MAX_TRACKS))
        tracks = (kept[f"history_{name}"].values for name in ("latitude", "longitude"))
        for north, east in zip(*tracks, strict=True):
            if (flown := np.isfinite(east)).any():
                east = np.unwrap(east[flown], period=360)
                east += near(east[-1], meridian) - east[-1]
                ax.plot(east, north[flown], color="tab:blue", alpha=0.25, linewidth=0.6)
    _draw_landings(ax, sweep, lambda north, east: (near(east, meridian), north), units)
    if target is not None:  # A thin cross, so that it does not hide a small ellipse.
        cross: dict[str, Any] = _TARGET | {"marker": "+", "zorder": 1}
        ax.plot(near(target[1], meridian), target[0], **cross)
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
    meridian = landings.middle(north[np.isfinite(north)], east[np.isfinite(north)])[1]
    for chosen, color, size, label in (
        (~reached, "0.6", 4, "not feasible"),
        (reached, "tab:green", 14, "feasible"),
    ):
        if chosen.any():
            ax.scatter(near(east[chosen], meridian), north[chosen], size, color, label=label)
    entry = np.degrees([scenario.entry.latitude, scenario.entry.longitude])
    ax.plot(near(entry[1], meridian), entry[0], "o", color="tab:blue", label="entry")
    if (target := _target(result)) is not None:
        ax.plot(near(target[1], meridian), target[0], **_TARGET)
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


def _draw_landings(ax: Axes, sweep: xr.Dataset, place: Any, units: str) -> None:
    """`place` turns latitudes and longitudes into the axes' x and y."""
    north, east = _landings(sweep)
    label = f"first {_MAX_DOTS:,} of {north.size:,}" if north.size > _MAX_DOTS else None
    dots = place(north[:_MAX_DOTS], east[:_MAX_DOTS])
    ax.scatter(*dots, s=8 if north.size < 500 else 4, alpha=0.6, linewidths=0, label=label)
    if (ellipse := landings.landing_ellipse(sweep)) is not None:
        assumed = ", if Gaussian" if np.isnan(ellipse.holds_low) else ""
        label = f"{ellipse.probability:.0%}: {ellipse.size(units)}{assumed}"
        ax.plot(*place(*ellipse.outline()), color="tab:orange", label=label, gid="ellipse")


def _annotated(ax: Axes, sweep: xr.Dataset) -> Axes:
    if failed := failures(sweep):
        counts = ", ".join(f"{count} {status}" for status, count in failed.items())
        ax.set_title(f"Not shown: {counts}", color="tab:red", fontsize="medium")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", loc="upper left")
    return ax
