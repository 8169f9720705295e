"""Plots of a reconstruction: the fit, its residuals, and the prior beside the posterior."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxentry.analysis.reconstruction.result import Reconstruction
from jaxentry.formatting import display
from jaxentry.plot.common import axes, page, shown

_BAND = 1.96  # Standard deviations that hold 95%.


def reconstruction_panels(result: Reconstruction, units: str = "si") -> Figure:
    """The fit and the residuals of each column, the atmosphere and the keys, with 95% bands."""
    drawings = reconstruction_drawings(result, units)
    figure, panels = page(len(drawings))
    for ax, draw in zip(panels, drawings.values(), strict=True):
        draw(ax)
    return figure


def reconstruction_drawings(
    result: Reconstruction, units: str
) -> dict[str, Callable[[Axes], None]]:
    """What draws each panel, by its caption."""
    found = {}
    for name in result.measured:
        title = display.title(name)
        found[f"{title}: the record and the fit"] = partial(_fit, result, name, units)
        found[f"{title}: the residuals"] = partial(_residuals, result, name)
    found["Density, against the scenario's"] = partial(_density, result, units)
    found["Temperature"] = partial(_temperature, result, units)
    if result.keys:
        found["The keys, in standard deviations of the prior"] = partial(_keys, result)
    return found


def _fit(result: Reconstruction, name: str, units: str, ax: Axes) -> None:
    (values, label), time = shown(result.fit, name, units), result.fit["time"].values
    size = display.unit(name, result.fit[name].attrs["units"], units).size
    wild = result.fit[f"{name}_wild"].values
    axes(ax).plot(time[~wild], values[~wild], ".", color="0.6", markersize=3, label="record")
    ax.plot(time, result.fit[f"{name}_fitted"].values / size, linewidth=1, label="fit")
    ax.set(xlabel="Time, s", ylabel=label)
    ax.legend()


def _residuals(result: Reconstruction, name: str, ax: Axes) -> None:
    time, residuals = result.fit["time"].values, result.fit[f"{name}_residual"].values
    wild = result.fit[f"{name}_wild"].values
    axes(ax).axhspan(-_BAND, _BAND, color="0.9")
    ax.plot(time[~wild], residuals[~wild], ".", markersize=3)
    if wild.any():
        edge = 1.1 * np.nanmax(np.abs(residuals[~wild]), initial=_BAND)
        ax.plot(time[wild], np.clip(residuals[wild], -edge, edge), "rx", label="wild, left out")
        ax.legend()
    ax.set(xlabel="Time, s", ylabel=f"{display.title(name)} residual ÷ noise")


def _density(result: Reconstruction, units: str, ax: Axes) -> None:
    air = result.atmosphere
    altitude, label = shown(air, "altitude", units)
    for name, color, legend in (("prior_density", "0.6", "prior"), ("density", "C0", "posterior")):
        ratio = (air[name] / air["prior_density"]).values
        width = np.exp(_BAND * air[f"{name}_deviation"].values / air[name].values)
        axes(ax).fill_betweenx(altitude, ratio / width, ratio * width, color=color, alpha=0.3, lw=0)
        ax.plot(ratio, altitude, color=color, linewidth=1, label=legend)
    ax.set(xlabel="Density ÷ the scenario's", ylabel=label)
    ax.legend()


def _temperature(result: Reconstruction, units: str, ax: Axes) -> None:
    altitude, y_label = shown(result.atmosphere, "altitude", units)
    values, x_label = shown(result.atmosphere, "temperature", units)
    width = _BAND * result.atmosphere["temperature_deviation"].values
    axes(ax).fill_betweenx(altitude, values - width, values + width, alpha=0.3, lw=0)
    ax.plot(values, altitude, linewidth=1)
    ax.set(xlabel=x_label, ylabel=y_label)


def _keys(result: Reconstruction, ax: Axes) -> None:
    keys = {key: x for key, x in result.keys.items() if x.prior_deviation > 0}
    moves = [(x.value - x.prior) / x.prior_deviation for x in keys.values()]
    widths = [_BAND * x.deviation / x.prior_deviation for x in keys.values()]
    axes(ax).axvspan(-_BAND, _BAND, color="0.9")
    ax.errorbar(moves, list(keys), xerr=widths, fmt="o", markersize=4)
    ax.set(xlabel="Posterior, in the prior's σ", ylim=(len(keys) - 0.5, -0.5))
