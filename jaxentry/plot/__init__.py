"""Plots of flights, sweeps and design studies.

Each function takes a result, and `units` of "si" or "us" where it shows lengths. Those that draw
one panel take an optional Axes and return it; the others return a Figure.
"""

from jaxentry.plot.aerocapture import exit_scatter, feasibility
from jaxentry.plot.attitude import attitude_panels
from jaxentry.plot.carpet import carpet
from jaxentry.plot.design import (
    abort_load,
    abort_success,
    corridor,
    drag_corridor,
    footprint,
    zone_panels,
)
from jaxentry.plot.flight import ground_track, history, panels
from jaxentry.plot.landing import landing_panels
from jaxentry.plot.maps import footprint_map, footprint_panels, landing_map, landing_scatter
from jaxentry.plot.navigation import navigation_panels
from jaxentry.plot.reconstruction import reconstruction_panels
from jaxentry.plot.risk import risk_panels
from jaxentry.plot.shield import shield_panels
from jaxentry.plot.sweep import budget, bundle, sweep_panels
from jaxentry.plot.trades import comparison, front

__all__ = [
    "abort_load",
    "abort_success",
    "attitude_panels",
    "budget",
    "bundle",
    "carpet",
    "comparison",
    "corridor",
    "drag_corridor",
    "exit_scatter",
    "feasibility",
    "footprint",
    "footprint_map",
    "footprint_panels",
    "front",
    "ground_track",
    "history",
    "landing_map",
    "landing_panels",
    "landing_scatter",
    "navigation_panels",
    "panels",
    "reconstruction_panels",
    "risk_panels",
    "shield_panels",
    "sweep_panels",
    "zone_panels",
]
