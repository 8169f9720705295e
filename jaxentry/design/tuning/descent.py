"""Adam's steps, and when to shorten and end them."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxentry.design.tuning.gains import Point

MOST_STEPS = 1000

# In shares of each gain's range.
_FIRST_STEP = {"sampled": 0.08, "pathwise": 0.03}
_FIRST_RADIUS, _LAST_RADIUS = 0.15, 0.04
_MOMENTA = {"sampled": (0.7, 0.9), "pathwise": (0.8, 0.98)}

# While each pathwise slope points the way of the last, the start is far from the optimum, and the
# steps lengthen. Once one turns by more than about 25°, they return to their first length for good.
_STRAIGHT_COSINE, _GROWTH, _MAX_GROWTH = 0.9, 1.4, 4.0

# A key with no bounds has no range to set its step, and a network's best weights can lie far
# from its first ones. So until a check brings no progress, its step is a share of the
# distance travelled, after Ivgi et al., "DoG is SGD's Best Friend".
_DISTANCE_SHARE, _MAX_STRETCH = 0.5, 16.0

_PATIENCE, _HALVINGS = 3, 3
_SWINGING_PATIENCE = {"sampled": 3, "pathwise": 5}  # One lucky check must not cut the steps.
_GAIN = 2e-3  # A share of the best merit; a check that gains less is no progress.
_LEVEL = 0.01  # The same; a check so near the best is level with it.


class Descent:
    """Over a given count of `steps`, they shorten as a cosine.

    Otherwise they halve whenever several checks running bring no progress. They end on the fourth
    such stall, or on the second running in which the checks are level. If the steps of `unbounded`
    coordinates have grown, one more stall is allowed for each doubling.
    """

    def __init__(self, start: Point, kind: str, steps: int | None, unbounded: Any = False) -> None:
        adam = optax.scale_by_adam(*_MOMENTA[kind], eps=1e-30)
        self._update = jax.jit(adam.update)
        self._state, self._first = adam.init(jnp.asarray(start)), _FIRST_STEP[kind]
        self._steps, self._halvings, self._stalls, self._mark = steps, 0, 0, math.inf
        self._patience = _SWINGING_PATIENCE[kind]
        self.step = self._fruitless = 0
        self.straight, self._last_slope = kind == "pathwise", None
        self._unbounded, self._stretch, self._stretching = unbounded, 1.0, bool(np.any(unbounded))
        self._travelled = np.zeros(start.size)

    @property
    def ended(self) -> bool:
        return (
            self.step >= (self._steps or MOST_STEPS)
            or self._halvings > _HALVINGS + math.log2(self._stretch)
            or self._fruitless > 1
        )

    @property
    def radius(self) -> float:
        """The half-width of a sampled gradient's box."""
        done = (self.step + 1) / self._steps if self._steps else min(self._halvings / _HALVINGS, 1)
        return _FIRST_RADIUS * (_LAST_RADIUS / _FIRST_RADIUS) ** done

    def change(self, slope: Point) -> Point:
        direction, self._state = self._update(jnp.asarray(slope), self._state)
        share = 0.5**self._halvings
        if self._steps:
            share = 0.55 + 0.45 * math.cos(math.pi * self.step / self._steps)
        if self.straight and self._last_slope is not None:
            size = np.linalg.norm(slope) * np.linalg.norm(self._last_slope)
            self.straight = bool(slope @ self._last_slope > _STRAIGHT_COSINE * size)
        if self._stretching:
            distance = np.sqrt(np.mean(self._travelled[self._unbounded] ** 2))
            self._stretch = np.clip(_DISTANCE_SHARE * distance / self._first, 1, _MAX_STRETCH)
        growth = min(_GROWTH**self.step, _MAX_GROWTH) if self.straight else 1.0
        length = self._first * share * np.where(self._unbounded, self._stretch, growth)
        self.step, self._last_slope = self.step + 1, slope
        self._travelled += (change := -length * np.asarray(direction))
        return change

    def checked(self, merit: float) -> bool:
        """Whether the steps have just halved; they should then go on from the best point."""
        progress = math.isinf(self._mark) or merit < self._mark - _GAIN * abs(self._mark)
        self._mark, self._stalls = (merit, 0) if progress else (self._mark, self._stalls + 1)
        level = merit < self._mark + _LEVEL * abs(self._mark)
        self._fruitless *= not progress
        self._stretching &= progress
        if self._stalls >= (_PATIENCE if level else self._patience) and not self._steps:
            self._halvings, self._stalls = self._halvings + 1, 0
            # Checks that still swing will gain from shorter steps; level ones will not.
            self._fruitless += level
            return True
        return False
