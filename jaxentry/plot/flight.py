"""Plots of one flight or plan."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxentry.analysis.eguide_plan import Plan
from jaxentry.plot import attitude
from jaxentry.plot.common import axes, draw_curves, near, page, shown
from jaxentry.plot.land import as_map
from jaxentry.plot.landing import CURVES, draw_burn, has_engine
from jaxentry.plot.navigation import POSITIONS, draw_error, has_navigation
from jaxentry.plot.shield import draw_bondline, draw_field, has_shield, through_the_soak
from jaxentry.results.datasets import signals_of
from jaxentry.results.flight import Flight
from jaxentry.results.relevance import applicable_histories
from jaxentry.sim.setup import Setup
from jaxentry.subsystems.status import Status

Trajectory = Flight | Plan | xr.Dataset

_PANELS = [
    ("altitude", "speed"),
    ("flight_path_angle", "time"),
    ("bank", "time"),
    ("alpha", "mach"),
    ("heat_rate", "time"),
    ("load", "time"),
    ("dynamic_pressure", "time"),
    ("altitude", "time"),
]
_STEADY_ALPHA = 0.01  # deg. An angle of attack that varies by less would be drawn as a flat line.


def history(
    flight: Trajectory,
    y: str = "altitude",
    x: str = "speed",
    ax: Axes | None = None,
    units: str = "si",
) -> Axes:
    """One variable of the history against another; a limit on it is dashed."""
    ax = axes(ax)
    draw_curves(ax, _dataset(flight), y, x, units)
    return ax


def ground_track(
    flight: Trajectory, ax: Axes | None = None, *, scenario: Setup | None = None
) -> Axes:
    """Latitude against longitude in degrees, which runs on unbroken across the date line.

    At the Earth it is drawn over the coastlines. A plan or a saved flight does not know its
    planet, so pass its `scenario` to have them.
    """
    ax, dataset = axes(ax), _dataset(flight)
    longitude = np.unwrap(dataset["longitude"].values, period=360)
    latitude = dataset["latitude"].values
    (line,) = ax.plot(longitude, latitude)
    ax.plot(longitude[0], latitude[0], "o", color=line.get_color(), label="entry")
    if "target_latitude" in dataset.attrs:
        target = near(dataset.attrs["target_longitude"], longitude[-1])
        ax.plot(target, dataset.attrs["target_latitude"], "k*", markersize=10, label="target")
    scenario = scenario or getattr(flight, "_scenario", None)
    as_map(ax, scenario and scenario.planet)
    ax.legend()
    return ax


def panels(flight: Trajectory, units: str = "si") -> Figure:
    """The whole flight on one page, in `units` of "si" or "us". It draws only what applies."""
    dataset = _dataset(flight)
    chosen = _applicable_panels(dataset)
    extra_rows = has_engine(dataset) + has_navigation(dataset) + has_shield(dataset)
    figure, places = page(len(chosen) + 1 + 3 * extra_rows)
    *curves, track = places[: len(chosen) + 1]
    more = iter(places[len(chosen) + 1 :])
    if has_engine(dataset):
        for (y, x), ax in zip(CURVES[:3], more, strict=False):
            draw_burn(dataset, y, x, units, ax)
    if has_navigation(dataset):
        for component, ax in zip(POSITIONS, more, strict=False):
            draw_error(dataset, component, units, ax)
    if has_shield(dataset):
        surface, bondline, field = more
        history(dataset, "surface_temperature", "time", surface, units)
        # Only a finished flight has a soak to compute.
        has_soak = isinstance(flight, Flight) and flight.summary.status == Status.FINISHED
        draw_bondline(through_the_soak(flight if has_soak else dataset), units, bondline)  # pyright: ignore[reportArgumentType]
        draw_field(dataset, units, field)
    for ax, (y, x) in zip(curves, chosen, strict=True):
        if y == "bank" and "bank_command" in dataset:
            draw_curves(ax, dataset, "bank_command", x, units, color="0.7", label="command")
            ax.legend()
        history(dataset, y, x, ax, units)
        if y == "load":
            _mark_opening_loads(dataset, ax)
        if y == "heat_rate" and "radiative_heat_rate" in dataset:
            for kind in ("convective", "radiative"):
                draw_curves(ax, dataset, f"{kind}_heat_rate", x, units, linewidth=1, label=kind)
            _, label = shown(dataset, y, units)
            ax.set_ylabel(label)
            ax.legend()
    ground_track(dataset, track, scenario=getattr(flight, "_scenario", None))
    return figure


def _mark_opening_loads(dataset: xr.Dataset, ax: Axes) -> None:
    """A parachute's peak load is too brief for the history's rows, so it is drawn as a dot."""
    for key, load in dataset.attrs.items():
        if str(key).endswith("_opening_load") and str(key).startswith("summary_") and load > 0:
            name = str(key).removeprefix("summary_").removesuffix("_opening_load")
            opened = dataset.attrs[f"summary_{name}_opening_time"]
            ax.plot(opened, load, "o", markersize=4, label=f"{name}, peak")
            ax.legend(fontsize="small")


def _applicable_panels(dataset: xr.Dataset) -> list[tuple[str, str]]:
    outputs = {str(key).removeprefix("summary_"): value for key, value in dataset.attrs.items()}
    names = applicable_histories(outputs, (y for y, _ in _PANELS))
    alpha_varies = bool(dataset["alpha"].max() - dataset["alpha"].min() > _STEADY_ALPHA)
    usual = [(y, x) for y, x in _PANELS if y in names and (y != "alpha" or alpha_varies)]
    return usual + [(name, "time") for name in (*attitude.curves(dataset), *signals_of(dataset))]


def _dataset(flight: Trajectory) -> xr.Dataset:
    return flight if isinstance(flight, xr.Dataset) else flight.to_xarray()
