"""Plots of flights, sweeps and design studies.

Each function takes a result, and `units` of "si" or "us" where it shows lengths. Those that draw
one panel take an optional Axes and return it; the others return a Figure.
"""

from jaxentry.plot.design import (
    abort_load,
    abort_success,
    corridor,
    drag_corridor,
    footprint,
    zone_panels,
)
from jaxentry.plot.flight import ground_track, history, panels
from jaxentry.plot.risk import risk_panels
from jaxentry.plot.sweep import budget, bundle, landing_scatter, sweep_panels

__all__ = [
    "abort_load",
    "abort_success",
    "budget",
    "bundle",
    "corridor",
    "drag_corridor",
    "footprint",
    "ground_track",
    "history",
    "landing_scatter",
    "panels",
    "risk_panels",
    "sweep_panels",
    "zone_panels",
]
