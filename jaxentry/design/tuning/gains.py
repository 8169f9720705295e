"""The keys that `tune` changes, as one scaled vector."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxentry.design.tank import with_dry_mass_kept
from jaxentry.dispersion.sampling import Values
from jaxentry.formatting.labels import labelled
from jaxentry.inputs.errors import InputError, suggest
from jaxentry.scenario import keys
from jaxentry.scenario.origin import bounds_of, nominal, units_of
from jaxentry.scenario.scenario import Scenario

Point = NDArray[np.float64]
Bounds = tuple[Any, Any] | None

_NEAR_BOUND = 0.01  # As a fraction of the range.
# Limits that are set on a part rather than under [limits]. Like those, they cannot be tuned.
_OWN_LIMIT = re.compile(
    r"(parachutes|shield\.layers)\.[^.]+\.max_|(engine|attitude)\.max_(touchdown|total|final)"
)
# The parts of a scenario whose numbers may be tuned.
_FLOWN = (
    "planet",
    "atmosphere",
    "vehicle",
    "entry",
    "entry_state",
    "deorbit",
    "target",
    "guidance",
    "abort",
    "stop",
    "navigation",
    "parachutes",
    "separations",
    "shield",
    "engine",
    "landing",
    "attitude",
    "thrusters",
)


class Gains:
    """Each element of each key is one coordinate: 0 at its lower bound, and 1 at its upper.

    The coordinates of a key with no bounds start at 0, and their unit is the root mean square of
    the key's starting values. `lower` and `upper` also keep each key within its possible values.
    """

    def __init__(self, scenario: Scenario, bounds: Mapping[str, Bounds]) -> None:
        if not bounds:
            raise InputError("gains: name at least one, with its bounds")
        self._scenario = scenario
        self.places: dict[str, slice] = {}
        self._shapes, columns, used = {}, [], 0
        quantities = dict(scenario.origin.quantities)
        for key, ends in bounds.items():
            value = _present_value(scenario, key, [other for other in bounds if other != key])
            self.places[key] = slice(used, used + value.size)
            self._shapes[key] = value.shape
            used += value.size
            start, origin, span, lower, upper = _axis(scenario, key, value, ends)
            low, high = quantities[key].possible if key in quantities else (-np.inf, np.inf)
            lower = np.minimum(np.maximum(lower, (low - origin) / span), start)
            upper = np.maximum(np.minimum(upper, (high - origin) / span), start)
            axis = start, origin, span, lower, upper, ends is not None
            columns.append([np.broadcast_to(x, value.shape).ravel() for x in axis])
        *axes, has_range = np.concatenate(columns, axis=1)
        self.start, self.origin, self.span, self.lower, self.upper = axes
        self.has_range = has_range.astype(bool)

    def at(self, points: Point) -> Values:
        """The keys' values at a point, or at each row of points."""
        flat = self.origin + self.span * points
        values = {
            key: flat[..., place].reshape(flat.shape[:-1] + self._shapes[key])
            for key, place in self.places.items()
        }
        return with_dry_mass_kept(self._scenario, values)

    def on_bounds(self, point: Point) -> tuple[str, ...]:
        """The keys that have an element at, or nearly at, an end of its range."""
        near = self.has_range & (np.minimum(point - self.lower, self.upper - point) < _NEAR_BOUND)
        return tuple(key for key, place in self.places.items() if near[place].any())

    def clipped(self, points: Point) -> Point:
        return np.clip(points, self.lower, self.upper)


def _present_value(scenario: Scenario, key: str, others: list[str]) -> Point:
    known = keys.leaves_under(scenario, _FLOWN)
    path = keys.path_of(key)
    if key.startswith(("limits.", "aoa.", "optimize.", "simulation.")) or _OWN_LIMIT.match(key):
        raise InputError(f"gain {key}: is a rule of the problem, and cannot be tuned")
    under = [name for name in known if name == path or name.startswith((f"{path}.", f"{path}["))]
    if not under:
        raise InputError(
            f"gain {key}: the scenario has no such number; {suggest(key, known, listed=False)}"
        )
    node = keys.node(scenario, key)
    if type(node).__module__.startswith("jaxentry."):
        raise InputError(f"gain {key}: is a table; name a number in it, such as {under[0]}")
    if any(f"{keys.path_of(other)}.".startswith(f"{path}.") for other in others):
        raise InputError(f"gain {key}: contains another of the gains; name only one of the two")
    value = np.asarray(nominal(scenario, key))
    if value.dtype.kind != "f" or not value.size:
        raise InputError(
            f"gain {key}: is not a real number; write its default as a float, like 1.0"
        )
    return value.astype(float)


def _axis(scenario: Scenario, key: str, value: Point, ends: Bounds) -> tuple[Any, ...]:
    """The start, origin and span of a key's coordinates, and their minimum and maximum."""
    if ends is None:
        return 0.0, value, np.sqrt(np.mean(value**2)) or 1.0, -np.inf, np.inf
    lower, upper = bounds_of(scenario, key, ends, value.shape, "gain")
    slack = 1e-9 * np.abs(upper - lower)
    includes = (lower - slack <= value) & (value <= upper + slack)
    if not ((lower < upper) & np.isfinite(slack)).all():
        raise InputError(f"gain {key}: give finite bounds, with the lower one first")
    if not includes.all():
        units = units_of(scenario, key, "gain").units
        present, low, high = (_shown(x[~includes][0], units) for x in (value, lower, upper))
        raise InputError(
            f"gain {key}: its present value of {present} is outside its bounds, which were read as "
            f"{low} to {high}; widen them, or change the value"
        )
    return (value - lower) / (upper - lower), lower, upper - lower, 0.0, 1.0


def _shown(value: float, si_units: str) -> str:
    number, labels = labelled(value, si_units)
    return f"{float(number):.6g} {labels['units']}".removesuffix(" 1")
