"""A statistic of a sweep over its grid."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxentry.analysis.statistics import STATISTICS, grid_axes, point_statistics
from jaxentry.formatting import display
from jaxentry.formatting.labels import limit_of
from jaxentry.inputs.errors import InputError, suggest
from jaxentry.plot.common import LIMIT_LINE, axes

_COLOURS = ("tab:blue", "tab:orange")
_MAX_LINES = 7  # For each key. More would leave no room for their labels.


def carpet(
    sweep: xr.Dataset,
    output: str,
    statistic: str = "mean",
    ax: Axes | None = None,
    units: str = "si",
) -> Axes:
    """An output's `statistic` over a grid of two keys as a carpet plot, or against one key.

    A line of a carpet holds one key fixed. The lines are staggered sideways, so the horizontal axis
    has no scale. `output` may also be "failed" or "exceeds_<limit>", for that probability.
    """
    keys = grid_axes(sweep)
    if len(keys) not in (1, 2):
        raise InputError(
            "sweep: a carpet needs a grid of one key or two; fix any others with `sel`"
        )
    values, label, limit = _figures(sweep, output, statistic, units)
    ax, ticks = axes(ax), [_ticks(sweep, key, units) for key in keys]
    if len(keys) == 1:
        ax.plot(ticks[0][0], values, marker=".")
        ax.set_xlabel(ticks[0][1])
    else:
        _weave(ax, values, ticks)
    if limit is not None:
        ax.axhline(limit, **LIMIT_LINE)
    ax.set_ylabel(label)
    return ax


def _figures(
    sweep: xr.Dataset, output: str, statistic: str, units: str
) -> tuple[np.ndarray, str, float | None]:
    """The values to draw, their label, and any limit on them."""
    if statistic not in STATISTICS:
        raise InputError(f"statistic: unknown name {statistic!r}; {suggest(statistic, STATISTICS)}")
    figures = point_statistics(sweep[[x for x in ("status", output) if x in sweep]])
    if output not in figures.data_vars:
        raise InputError(f"{output}: not in this result; {suggest(output, map(str, sweep))}")
    if "estimate" in figures[output].dims:
        return 100 * figures[output].sel(estimate="value").values, "Probability, %", None
    unit = display.unit(output, sweep[output].attrs["units"], units)
    label = ", ".join(filter(None, (f"{display.title(output)} ({statistic})", unit.label)))
    name = output.removeprefix("peak_")
    is_fixed = f"grid.limits.{name}" not in sweep.dims and statistic != "std"
    limit = limit_of(sweep.attrs, name, sweep[output].attrs["units"]) if is_fixed else None
    return (
        figures[output].sel(statistic=statistic).values / unit.size,
        label,
        limit and limit / unit.size,
    )


def _ticks(sweep: xr.Dataset, axis: str, units: str) -> tuple[np.ndarray, str]:
    key = axis.removeprefix("grid.")
    unit = display.unit(key, sweep[axis].attrs["units"], units)
    return sweep[axis].values / unit.size, ", ".join(filter(None, (key, unit.label)))


def _weave(ax: Axes, values: np.ndarray, ticks: list[tuple[np.ndarray, str]]) -> None:
    first, second = ((x - x.min()) / (np.ptp(x) or 1) for x, _ in ticks)
    # Keys that move the output alike must move the lines oppositely, or the carpet would fold.
    known = np.nan_to_num(values - np.mean(values, where=np.isfinite(values)))
    are_alike = (first @ known.sum(axis=1)) * (second @ known.sum(axis=0)) > 0
    across = first[:, None] + (-1 if are_alike else 1) * second
    for (numbers, label), colour in zip(ticks, _COLOURS, strict=True):
        shown = np.unique(np.linspace(0, numbers.size - 1, _MAX_LINES).round().astype(int))
        for i in shown:
            ax.plot(across[i], values[i], color=colour, label=None if i else label)
            # One key's labels are at the left ends of its lines, and the other's at the right.
            is_left = colour == _COLOURS[0]
            end = across[i].argmin() if is_left else across[i].argmax()
            ax.annotate(
                f"{numbers[i]:.4g}",
                (across[i, end], values[i, end]),
                (-4 if is_left else 4, 0),
                textcoords="offset points",
                ha="right" if is_left else "left",
                va="center",
                color=colour,
                fontsize="small",
            )
        across, values = across.T, values.T
    ax.set_xticks([])
    ax.margins(x=0.12)
    ax.legend(fontsize="small", loc="upper center", bbox_to_anchor=(0.5, 0), frameon=False)
