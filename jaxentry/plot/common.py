"""What the plots share."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator

from jaxentry.analysis.statistics import failures, finished
from jaxentry.formatting import display
from jaxentry.formatting.labels import limit_of
from jaxentry.inputs.errors import InputError, suggest

_MAX_BINS, _MAX_TICK_INTERVALS = 80, 5
_PANEL_WIDTH, _PANEL_HEIGHT = 4.2, 3.1  # Inches
LIMIT_LINE: dict[str, Any] = {"color": "tab:red", "linestyle": "--", "linewidth": 1}


def axes(ax: Axes | None) -> Axes:
    ax = ax or plt.subplots(layout="constrained")[1]
    ax.grid(alpha=0.3)
    if type(ax.xaxis.get_major_locator()) is AutoLocator:
        # Matplotlib leaves room for labels of about four digits, so longer ones would overlap.
        ax.locator_params("x", nbins=_MAX_TICK_INTERVALS)
    return ax


def grid(rows: int, columns: int) -> tuple[Figure, list[Axes]]:
    size = (_PANEL_WIDTH * columns, _PANEL_HEIGHT * rows)
    figure, panels = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    return figure, list(panels.flat)


def page(count: int) -> tuple[Figure, list[Axes]]:
    """So many panels, in rows of three. The last rows have two wider ones, so no place is blank."""
    pairs = -count % 3 if count > 1 else 0
    rows = [3] * ((count - 2 * pairs) // 3) + [2] * pairs or [1]
    size = (_PANEL_WIDTH * max(rows), _PANEL_HEIGHT * len(rows))
    figure = plt.figure(figsize=size, layout="constrained")
    cells = figure.add_gridspec(len(rows), 6)
    return figure, [
        figure.add_subplot(cells[row, start : start + 6 // length])
        for row, length in enumerate(rows)
        for start in range(0, 6, 6 // length)
    ]


def shown(dataset: xr.Dataset, name: str, units: str, prefix: str = "") -> tuple[np.ndarray, str]:
    """A variable's values in display units, and its axis label."""
    if prefix + name not in dataset.variables:
        known = [
            str(v).removeprefix(prefix) for v in dataset.variables if str(v).startswith(prefix)
        ]
        raise InputError(f"{name}: not in this result; {suggest(name, known)}")
    variable = dataset[prefix + name]
    unit = display.unit(name, variable.attrs["units"], units)
    title = display.title(name, variable.attrs.get("frame"))
    return variable.values / unit.size, ", ".join(filter(None, (title, unit.label)))


def draw_curves(
    ax: Axes, dataset: xr.Dataset, y: str, x: str, units: str, prefix: str = "", **style: Any
) -> None:
    """Draw one variable against another, with its limit if it has one."""
    (across, x_label), (up, y_label) = (shown(dataset, n, units, prefix) for n in (x, y))
    ax.plot(across.T, up.T, **style)
    ax.set(xlabel=x_label, ylabel=y_label)
    limit = limit_of(dataset.attrs, y, dataset[prefix + y].attrs["units"])
    if limit is not None:
        size = display.unit(y, dataset[prefix + y].attrs["units"], units).size
        ax.axhline(limit / size, **LIMIT_LINE)


def draw_histogram(sweep: xr.Dataset, name: str, units: str, ax: Axes) -> None:
    """The spread of one output over a sweep's finished flights, with its limit if it has one."""
    values, label = shown(sweep, name, units)
    values = values[finished(sweep) & np.isfinite(values)]
    axes(ax).set(xlabel=label, ylabel="Flights")
    if not values.size:
        ax.set_title("No flight finished", color="tab:red", fontsize="medium")
    elif np.ptp(values) <= 1e-9 * np.abs(values).max():  # They differ only by rounding.
        ax.hist(values, 1, range=(values[0] - 0.5, values[0] + 0.5))
    else:
        ax.hist(values, min(int(np.sqrt(values.size)), _MAX_BINS))
    limit = limit_of(sweep.attrs, name.removeprefix("peak_"), sweep[name].attrs["units"])
    if limit is not None:
        size = display.unit(name, sweep[name].attrs["units"], units).size
        ax.axvline(limit / size, label="limit", **LIMIT_LINE)
        ax.legend()


def history_styles(sweep: xr.Dataset) -> list[tuple[np.ndarray, dict[str, Any]]]:
    """Which of a sweep's kept flights finished and which failed, each with its style of line."""
    is_finished = finished(sweep).ravel()[: sweep.sizes["flight"]]
    return [
        (is_finished, {"color": "tab:blue", "alpha": 0.25, "linewidth": 0.6}),
        (~is_finished, {"color": "tab:red", "alpha": 0.8, "linewidth": 0.6}),
    ]


def note_failures(sweep: xr.Dataset, ax: Axes) -> None:
    counts = ", ".join(f"{count} {status}" for status, count in failures(sweep).items())
    if counts:
        ax.set_title(f"Not shown: {counts}", color="tab:red", fontsize="medium")


def near(longitude: np.ndarray | float, reference: float) -> Any:
    """Longitudes within 180° of a reference, so that nothing is split by the date line."""
    return longitude - 360 * np.round((longitude - reference) / 360)
