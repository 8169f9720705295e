"""Plots that set designs beside each other: a comparison, and a front."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxentry.analysis.statistics import finished
from jaxentry.formatting import display
from jaxentry.plot.common import axes, page, shown
from jaxentry.results.relevance import applicable

if TYPE_CHECKING:
    from jaxentry.analysis.comparison import Comparison
    from jaxentry.design.tuning.front import Front

_COMPARED = (
    "objective",
    "miss",
    "delta_v",
    "propellant",
    "peak_heat_rate",
    "heat_load",
    "peak_load",
    "peak_bondline_temperature",
    "peak_dynamic_pressure",
    "reversals",
)
_MAX_DISTRIBUTIONS = 5
_MAX_LINEAR_SPAN = 300  # %. On a wider linear axis, the small changes would all lie on zero.
_TITLE_WIDTH = 90  # Characters. Matplotlib's own wrapping would read a name as mathematics.


def comparison(result: "Comparison", units: str = "si") -> Figure:
    """The changes in the main outputs with their intervals, and those outputs' distributions."""
    names = compared_outputs(result)[:_MAX_DISTRIBUTIONS]
    figure, (first, *panels) = page(1 + len(names))
    draw_changes(result, first)
    for name, ax in zip(names, panels, strict=True):
        draw_distributions(result, name, units, ax)
    if result.names:
        figure.suptitle(textwrap.fill(result.legend(), _TITLE_WIDTH), parse_math=False)
    return figure


def compared_outputs(result: "Comparison") -> list[str]:
    names = applicable(result.sweeps[0], (name for name in _COMPARED if name in result.outputs))
    return [name for name in names if np.isfinite(result.outputs[name].mean)]


def draw_changes(result: "Comparison", ax: Axes) -> None:
    names = [name for name in compared_outputs(result) if result.outputs[name].a]
    for place, name in enumerate(names):
        a, _, mean, _, high = result.outputs[name]
        ax.errorbar(100 * mean / abs(a), place, xerr=100 * (high - mean) / abs(a), fmt="o", c="k")
    if ax.dataLim.width > _MAX_LINEAR_SPAN:
        ax.set_xscale("symlog", linthresh=10)
        ax.set_xlim(left=min(ax.get_xlim()[0], -12))  # So that a small fall has a tick to read by.
    axes(ax).axvline(0, color="tab:grey", linewidth=1)
    ax.set_yticks(range(len(names)), map(display.title, names))
    left_out = result.sweeps[0].sizes["sample"] - result.pairs
    if left_out:
        ax.set_title(f"Not shown: {left_out:,} failed pairs", color="tab:red", size="medium")
    ax.set(xlabel="B − A, % of A's mean", ylim=(max(len(names), 1) - 0.5, -0.5))


def draw_distributions(result: "Comparison", name: str, units: str, ax: Axes) -> None:
    for letter, sweep in zip("AB", result.sweeps, strict=True):
        values, label = shown(sweep, name, units)
        failed = int(np.sum(~finished(sweep)))
        legend = f"{letter}, without {failed:,} failed" if failed else letter
        ax.ecdf(values[finished(sweep) & np.isfinite(values)], label=legend)
        axes(ax).set(xlabel=label, ylabel="Fraction of the flights")
    ax.legend(loc="lower right")


def front(result: "Front", ax: Axes | None = None, units: str = "si") -> Axes:
    """The second objective against the first, with each design's number. A third is the colour."""
    ax = axes(ax)
    (x_label, x), (y_label, y), *third = list(result.columns(units).items())[
        : len(result.objectives)
    ]
    if third:
        label, colour = third[0]
        ax.figure.colorbar(ax.scatter(x, y, c=colour), label=label)
    else:
        ax.plot(x, y, "o-")
    for design, place in enumerate(zip(x, y, strict=True)):
        ax.annotate(str(design), place, (4, 4), textcoords="offset points", fontsize="x-small")
    ax.set(xlabel=x_label, ylabel=y_label)
    return ax
