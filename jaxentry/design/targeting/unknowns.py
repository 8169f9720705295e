"""The keys that `solve` varies, as one scaled vector of unknowns."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from jaxentry.dispersion.sampling import Values
from jaxentry.inputs.errors import InputError
from jaxentry.inputs.schema import Quantity
from jaxentry.numerics.least_squares import Point
from jaxentry.numerics.types import ScalarLike
from jaxentry.scenario import keys
from jaxentry.scenario.origin import bounds_of, nominal, units_of
from jaxentry.scenario.scenario import Scenario

Varied = str | Iterable[str] | Mapping[str, tuple[Any, Any] | None]

# The scale of an unbounded key that starts at zero: a change large enough to affect an entry.
_ZERO_SCALES = {"m": 1e4, "m/s": 10.0, "s": 10.0}
# A scaled unknown this close to a bound counts as on it.
_ROUNDING = 1e-12
# How far to each side of an unbounded key to look for a flight that finishes: this fraction of its
# value, but at least the minimum, in scaled units. Both are empirical.
_SCAN_FRACTION, _MIN_SCAN_RANGE = 0.75, 0.05


class Unknowns(eqx.Module):
    """Each element of each key is one unknown: its change from `start`, divided by its `scale`.

    The scale is the span of the key's bounds. Without bounds, it is one radian for an angle, and
    otherwise the size of the starting value. `scan_range` is how far to look, to each side and in
    scaled units, for a flight that finishes.
    """

    start: Point
    scale: Point
    lower: Point
    upper: Point
    scan_range: Point
    shapes: tuple[tuple[str, tuple[int, ...]], ...] = eqx.field(static=True)

    @staticmethod
    def of(scenario: Scenario, vary: Varied) -> "Unknowns":
        named = [vary] if isinstance(vary, str) else vary
        bounds = named if isinstance(named, Mapping) else dict.fromkeys(named)
        if not bounds:
            raise InputError("vary: name at least one key")
        columns = [_coordinates(scenario, key, ends) for key, ends in bounds.items()]
        shapes = tuple((key, np.shape(keys.leaf(scenario, key))) for key in bounds)
        return Unknowns(*jnp.concatenate(columns, axis=1), shapes=shapes)

    @property
    def bounds(self) -> tuple[Point, Point]:
        return (self.lower - self.start) / self.scale, (self.upper - self.start) / self.scale

    def stencil(self, point: Point, step: ScalarLike) -> Array:
        """The point, then one step up each axis, then one step down each; all within the bounds."""
        size = point.size
        steps = step * jnp.concatenate([jnp.zeros((1, size)), jnp.eye(size), -jnp.eye(size)])
        return jnp.clip(point + steps, *self.bounds)

    def bound_side(self, point: Point) -> Point:
        """-1 for each coordinate that is on its lower bound, 1 on its upper, and otherwise 0."""
        lower, upper = self.bounds
        return 1.0 * (point >= upper - _ROUNDING) - 1.0 * (point <= lower + _ROUNDING)

    def values(self, point: Point, held: Bool[Array, "unknowns"] | bool = False) -> Values:
        """Each key's value at a point. Those that are `held` on a bound have no derivative."""
        flat = self.start + self.scale * point
        exact = jax.lax.stop_gradient(jnp.clip(flat, self.lower, self.upper))
        return self.by_key(exact + jnp.where(held, 0, flat - jax.lax.stop_gradient(flat)))

    def by_key(self, flat: Point) -> Values:
        ends = np.cumsum([math.prod(shape) for _, shape in self.shapes])
        parts = zip(self.shapes, jnp.split(flat, ends[:-1]), strict=True)
        return {key: part.reshape(shape) for (key, shape), part in parts}


def _coordinates(scenario: Scenario, key: str, ends: Iterable[object] | None) -> Array:
    """The arrays of `Unknowns` for one key, as rows."""
    quantity = units_of(scenario, key, "vary")
    value = jnp.asarray(nominal(scenario, key))
    if not jnp.issubdtype(value.dtype, jnp.floating) or not value.size:
        raise InputError(
            f"vary {key}: is not a real number; write its default as a float, like 1.0"
        )
    if ends is None:
        lower, upper = quantity.possible
        size, at_zero = jnp.abs(value).max(), _ZERO_SCALES.get(quantity.units, 1.0)
        scale = 1.0 if quantity.units == "rad" else jnp.where(size > 0, size, at_zero)
        scan_range = jnp.maximum(_SCAN_FRACTION * size / scale, _MIN_SCAN_RANGE)
    else:
        lower, upper = bounds_of(scenario, key, ends, value.shape, "vary")
        _check_bounds(key, quantity, lower, upper)
        scale, scan_range = upper - lower, 1.0
    start = jnp.where(value < lower, lower, jnp.where(value > upper, upper, value))
    rows = jnp.broadcast_arrays(start, scale, lower, upper, scan_range)
    return jnp.stack(rows).reshape(len(rows), -1).astype(float)


def _check_bounds(key: str, quantity: Quantity, lower: np.ndarray, upper: np.ndarray) -> None:
    if not (np.isfinite(upper - lower) & (lower < upper)).all():
        raise InputError(f"vary {key}: give finite bounds, with the lower one first")
    bound = quantity.broken_bound(lower.min()) or quantity.broken_bound(upper.max())
    if bound:
        raise InputError(f"vary {key}: its bounds, in SI and radians, must be {bound}")
