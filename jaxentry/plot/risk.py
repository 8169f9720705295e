"""The plot of a risk."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxentry.analysis.risk.result import Risk
from jaxentry.formatting import display
from jaxentry.plot.common import LIMIT_LINE, axes, grid, shown

_MAX_INPUTS = 10


def risk_panels(risk: Risk, units: str = "si") -> Figure:
    """The probability of each level or failure mode, beside the most likely failure."""
    figure, (left, right) = grid(1, 2)
    figure.set_size_inches(11, 4)
    figure.suptitle(risk.answer + ("" if risk.trusted else " Not to be trusted."), size="medium")
    if risk.has_levels:
        _levels(axes(left), risk, units)
    else:
        axes(left).barh(list(risk.ways), list(risk.ways.values()))
        left.set(xlabel="Probability", xlim=(0, None))
    sigmas = dict(list(risk.worst_sigmas.items())[:_MAX_INPUTS])
    axes(right).barh(list(sigmas)[::-1], list(sigmas.values())[::-1])
    right.set_xlabel("The most likely failure, in standard deviations")
    right.set_visible(bool(sigmas))
    return figure


def _levels(ax: Axes, risk: Risk, units: str) -> None:
    curve = risk.to_xarray()
    name = curve.attrs["figure"]
    levels, label = shown(curve.rename(level=name), name, units)
    limit = curve.attrs["threshold"] / display.unit(name, curve["level"].attrs["units"], units).size
    ax.semilogy(levels, curve["chance"])
    ax.axvline(limit, **LIMIT_LINE)
    if risk.probability:
        errors = [[risk.probability - risk.lower], [risk.upper - risk.probability]]
        ax.errorbar(limit, risk.probability, errors, fmt="ko", markersize=4, capsize=3)
    ax.set(xlabel=label, ylabel="Probability of exceeding it")
