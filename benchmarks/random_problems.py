"""Random problems for `optimize` that are feasible, because an open-loop flight has met them."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxentry.design.profile.optimize import Optimum
from jaxentry.flight.result import Summary
from jaxentry.results.flight import fly
from jaxentry.scenario.load import load
from jaxentry.scenario.scenario import Scenario
from jaxentry.subsystems.status import Status

# The ranges from which problems are drawn evenly.
MASSES = {"x33-aoa": (28e3, 50e3), "hl20-ascending": (6e3, 11e3)}  # kg
_SPEED = 7300, 7700  # m/s, planet-relative: returns from low orbits
_FLIGHT_PATH_ANGLE = -2.0, -0.8  # deg
_ALPHA = 20, 45  # deg; the optimiser may use 10° to 50°.
_BANK = -75, 75  # deg; it may use ±85°.

_MARGIN = 1.05  # Each limit over the flight's own peak.
_MAX_MISS = 1e3  # m


class Problem(NamedTuple):
    """A built-in scenario, keys that override it, and the end of the flight that met them."""

    base: str
    keys: dict[str, Any]
    witness: Summary

    def scenario(self) -> Scenario:
        return load(self.base, self.keys)

    def checks(self, optimum: Optimum) -> dict[str, bool]:
        """What a right answer does, and whether this one does it."""
        end = optimum.flight.summary
        return {
            "converged": optimum.status == "converged",
            "less heat load": bool(end.heat_load < self.witness.heat_load),
            "within 1 km": bool(end.miss < _MAX_MISS),
        }


def problems(base: str, seed: int) -> Iterator[Problem]:
    """An endless series of min-heat-load problems, from anywhere and on any heading.

    `base` is a key of `MASSES`, and all its problems share one compiled program. The target and
    the final altitude are where a flight at a constant attitude ended, and the limits are 5% above
    its peaks. A draw is passed over only if that flight does not reach its stop.
    """
    random = np.random.default_rng([seed, list(MASSES).index(base)])
    while True:
        keys = _drawn(base, random)
        end = fly(load(base, keys)).summary
        if end.status == Status.FINISHED:
            yield Problem(base, keys | _met_by(end), end)


def _drawn(base: str, random: np.random.Generator) -> dict[str, Any]:
    return {
        "vehicle.mass": f"{random.uniform(*MASSES[base])} kg",
        "entry.latitude": f"{math.asin(random.uniform(-1, 1))} rad",
        "entry.longitude": f"{random.uniform(-180, 180)} deg",
        "entry.speed": f"{random.uniform(*_SPEED)} m/s",
        "entry.flight_path_angle": f"{random.uniform(*_FLIGHT_PATH_ANGLE)} deg",
        "entry.heading": f"{random.uniform(0, 360)} deg",
        "guidance": {
            "law": "constant-bank",
            "alpha": f"{random.uniform(*_ALPHA)} deg",
            "bank": f"{random.uniform(*_BANK)} deg",
        },
    }


def _met_by(end: Summary) -> dict[str, Any]:
    return {
        "target.latitude": f"{end.latitude} rad",
        "target.longitude": f"{end.longitude} rad",
        "limits.heat_rate": f"{_MARGIN * end.peak_heat_rate} W/m^2",
        "limits.heat_load": "none",
        "limits.load": f"{_MARGIN * end.peak_load} g",
        "limits.dynamic_pressure": f"{_MARGIN * end.peak_dynamic_pressure} Pa",
        "optimize.within_zone": False,
        "optimize.terminal": {"on_target": True, "altitude": f"{end.altitude} m"},
    }
