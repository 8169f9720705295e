"""Plots of a heat shield's temperatures against depth and time."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxentry.analysis.shield_response import shield_response
from jaxentry.formatting import display
from jaxentry.inputs.errors import InputError
from jaxentry.plot.common import axes, draw_curves, grid, shown
from jaxentry.results.flight import Flight
from jaxentry.subsystems.shield.system import STATIONS

_PROFILES = 6
_PAST_THE_PEAK = 1.5  # A soak is shown to this many times the time of the bondline's peak.


def shield_panels(result: Flight | xr.Dataset, units: str = "si") -> Figure:
    """A shield's temperatures against depth and time, to the bondline's peak after the flight.

    `result` is a flight with `[shield]`, or what `shield_response` returned. A flight that has been
    saved and opened again has only its own history, which stops before the soak.
    """
    dataset = through_the_soak(result)
    figure, (surface, bondline, field, profiles) = grid(2, 2)
    draw_curves(axes(surface), dataset, "surface_temperature", "time", units)
    draw_bondline(dataset, units, bondline)
    draw_field(dataset, units, field)
    _draw_profiles(dataset, units, profiles)
    return figure


def through_the_soak(result: Flight | xr.Dataset) -> xr.Dataset:
    """The shield's temperatures until past the bondline's peak, or as far as they are known."""
    scenario = getattr(result, "_scenario", None)
    if isinstance(result, Flight) and scenario is not None and getattr(scenario, "shield", None):
        limits = {k: x for k, x in result.to_xarray().attrs.items() if k.startswith("limit_")}
        result = shield_response(scenario, result).assign_attrs(limits)
    dataset = result if isinstance(result, xr.Dataset) else result.to_xarray()
    if "bondline_temperature" not in dataset:
        raise InputError("result: give one flight with a [shield], or a shield_response")
    peak = float(dataset["bondline_temperature"].idxmax())
    end = max(dataset.attrs.get("heating_end", np.inf), _PAST_THE_PEAK * peak)
    return dataset.sel(time=slice(end))


def draw_bondline(dataset: xr.Dataset, units: str, ax: Axes) -> None:
    """With the start of the soak marked, or with its peak if the dataset stops before it."""
    draw_curves(axes(ax), dataset, "bondline_temperature", "time", units)
    peak = dataset.attrs.get("summary_peak_bondline_temperature")
    start = dataset.attrs.get("heating_end", np.inf)
    if peak is not None:
        mark_bondline_peak(peak, ax)
    elif start < dataset["time"][-1]:
        ax.axvline(start, color="0.3", linestyle=":", label="start of the soak")
        ax.legend(fontsize="small")


def has_shield(dataset: xr.Dataset) -> bool:
    return any(f"{prefix}bondline_temperature" in dataset for prefix in ("", "history_"))


def mark_bondline_peak(peak: float, ax: Axes, label: str = "peak, with the soak") -> None:
    """A history stops before the soak, so alone it would show more margin than there is."""
    ax.axhline(peak, color="0.3", linestyle=":", label=label)
    low, high = ax.get_ylim()
    ax.set_ylim(top=max(high, peak + 0.1 * (peak - low)))  # Keep the line clear of the frame.
    ax.legend(fontsize="small")


def draw_field(dataset: xr.Dataset, units: str, ax: Axes) -> None:
    """Temperature as a colour, for a response, a flight or one history of a sweep."""
    time, depth, temperature, label = _field(dataset, units)
    times = np.broadcast_to(time[:, None], depth.shape)
    colours = ax.contourf(times, depth, temperature, levels=24, cmap="inferno")
    ax.figure.colorbar(colours, ax=ax, label="Temperature, K")
    ax.set(xlabel="Time, s", ylabel=label, ylim=(depth.max(), 0))


def _draw_profiles(dataset: xr.Dataset, units: str, ax: Axes) -> None:
    time, depth, temperature, label = _field(dataset, units)
    # From the surface's peak to the bondline's, at times that spread out as the heat does.
    first, last = (
        float(dataset[f"{name}_temperature"].idxmax()) - time[0] for name in ("surface", "bondline")
    )
    chosen = time[0] + np.geomspace(max(first, last / 100, 1e-3), max(last, 1e-3), _PROFILES)
    for row in np.unique(np.abs(time - chosen[:, None]).argmin(axis=1)):
        axes(ax).plot(depth[row], temperature[row], label=f"{time[row]:,.0f} s")
    ax.set(xlabel=label, ylabel="Temperature, K")
    ax.legend(fontsize="small")


def _field(dataset: xr.Dataset, units: str) -> tuple[np.ndarray, np.ndarray, np.ndarray, str]:
    """The times, then depths and temperatures with a row for each, and the depth's label."""
    prefix = "history_" if "history_time" in dataset else ""
    recession = dataset[prefix + "recession"].values[:, None]
    if "temperature" in dataset:
        depth = np.hstack([recession, dataset["depth"].values])
        temperature = np.column_stack([dataset["surface_temperature"], dataset["temperature"]])
    else:
        left = dataset[prefix + "remaining_thickness"].values
        depth = recession + np.outer(left, list(STATIONS.values()))
        temperature = np.column_stack([dataset[prefix + name] for name in STATIONS])
    time, _ = shown(dataset, "time", units, prefix)
    unit = display.unit("depth", "m", units)
    rows = np.isfinite(time)
    return time[rows], depth[rows] / unit.size, temperature[rows], f"Depth, {unit.label}"
