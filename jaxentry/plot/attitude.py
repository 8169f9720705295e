"""Plots of a rigid body's motion, and of its thrusters' propellant."""

import xarray as xr
from matplotlib.figure import Figure

from jaxentry.inputs.errors import InputError
from jaxentry.plot.common import draw_curves, draw_histogram, page
from jaxentry.results.flight import Flight

HISTOGRAMS = "peak_total_alpha", "final_rate", "thruster_propellant"
_CURVES = "total_alpha", "sideslip", "roll_rate", "pitch_rate", "yaw_rate", "thruster_propellant"


def curves(dataset: xr.Dataset) -> list[str]:
    """The columns of a rigid body that a flight, or a sweep's histories, have."""
    prefix = "history_" if "flight" in dataset.dims else ""
    is_rigid = f"{prefix}total_alpha" in dataset
    return [name for name in _CURVES if is_rigid and prefix + name in dataset]


def attitude_panels(result: Flight | xr.Dataset, units: str = "si") -> Figure:
    """The angles, rates and propellant of a rigid body against time.

    For a sweep, these are of the histories that it kept, and it also has histograms.
    """
    dataset = result if isinstance(result, xr.Dataset) else result.to_xarray()
    is_sweep = "sample" in dataset.dims
    names, spreads = curves(dataset), [x for x in HISTOGRAMS if is_sweep and x in dataset]
    if not names and not spreads:
        raise InputError('result: has no rigid body; set attitude.model = "rigid-body"')
    figure, panels = page(len(names) + len(spreads))
    style = {"prefix": "history_", "color": "tab:blue", "linewidth": 0.6, "alpha": 0.4}
    for ax, name in zip(panels, names, strict=False):
        draw_curves(ax, dataset, name, "time", units, **(style if is_sweep else {}))
    for ax, name in zip(panels[len(names) :], spreads, strict=False):
        draw_histogram(dataset, name, units, ax)
    return figure
