"""Compare the results of two runs of the same flights."""

from typing import Any

import numpy as np

from jaxentry.flight.setup import Setup

OUTPUTS = ("time", "altitude", "speed", "latitude", "longitude", "heat_load", "bank_travel")
# Relative differences that count as rounding, at each precision. They are empirical choices.
_TOLERANCES = {"float64": 1e-6, "float32": 1e-2}


def differing(one: Any, other: Any, scenario: Setup, min_tolerance: float = 0.0) -> np.ndarray:
    """For each flight, whether its `status` or `OUTPUTS` differ by more than rounding."""
    tolerance = max(_TOLERANCES[scenario.simulation.precision], min_tolerance)
    differs = np.asarray(one["status"]).astype(str) != np.asarray(other["status"]).astype(str)
    for name in OUTPUTS:
        old, new = np.asarray(one[name]), np.asarray(other[name])
        differs |= ~np.isclose(old, new, rtol=tolerance, atol=10 * tolerance, equal_nan=True)
    return differs
