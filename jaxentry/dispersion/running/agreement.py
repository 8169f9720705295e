"""Compare the results of two runs of the same flights."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxentry.sim.setup import Setup

Columns = Mapping[Any, Any]  # A dataset, or a dict of arrays.

OUTPUTS = ("time", "altitude", "speed", "latitude", "longitude", "heat_load", "bank_travel")
# Relative differences that count as rounding, at each precision. They are empirical choices.
_TOLERANCES = {"float64": 1e-6, "float32": 1e-2}
# Another kind of device rounds differently, and a guidance corrector magnifies that. In some
# flights, rounding even moves a bank reversal. The values are empirical choices.
ACROSS_DEVICES = 1e-4
MAX_FRACTION_ACROSS_DEVICES = 0.25


def differing(
    one: Columns, other: Columns, scenario: Setup, min_tolerance: float = 0.0
) -> np.ndarray:
    """For each flight, whether its `status` or `OUTPUTS` differ by more than rounding."""
    tolerance = max(_TOLERANCES[scenario.simulation.precision], min_tolerance)
    differs = np.asarray(one["status"]).astype(str) != np.asarray(other["status"]).astype(str)
    for name in OUTPUTS:
        old, new = np.asarray(one[name]), np.asarray(other[name])
        differs |= ~np.isclose(old, new, rtol=tolerance, atol=10 * tolerance, equal_nan=True)
    return differs
