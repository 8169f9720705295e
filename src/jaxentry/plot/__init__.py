"""Plots of flights and sweeps.

Each function takes a result, and `units` of "si" or "us" where it shows lengths. Those that draw
one panel take an optional Axes and return it; the others return a Figure.
"""

from jaxentry.plot.flight import ground_track, history, panels
from jaxentry.plot.sweep import bundle, landing_scatter, sweep_panels

__all__ = ["bundle", "ground_track", "history", "landing_scatter", "panels", "sweep_panels"]
