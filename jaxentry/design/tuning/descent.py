"""The Adam steps of `tune`, and the rules that shorten them and end the search.

The constants are empirical.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxentry.design.tuning.gains import Point

MAX_STEPS = 1000  # When the caller gives no number of steps.

# The first step length, and the first and last half-width of the sampled gradient's perturbation,
# as fractions of each gain's range.
_FIRST_STEP = {"sampled": 0.08, "pathwise": 0.03}
_FIRST_RADIUS, _LAST_RADIUS = 0.15, 0.04
_MOMENTA = {"sampled": (0.7, 0.9), "pathwise": (0.8, 0.98)}  # Adam's β₁ and β₂.

# While successive pathwise gradients point the same way, the optimum is still far off, so the steps
# grow. Once the gradient turns by more than about 25°, the growth is dropped for good.
_STRAIGHT_COSINE, _GROWTH, _MAX_GROWTH = 0.9, 1.4, 4.0

# A key with no bounds has no range to set its step length, and a network's best weights can lie far
# from its first ones. So until a check shows no progress, the step of such a key is a fraction of
# the distance travelled, up to `_MAX_STRETCH` first steps. This follows Ivgi et al., "DoG is SGD's
# Best Friend".
_DISTANCE_FRACTION, _MAX_STRETCH = 0.5, 16.0

# How many checks without progress make a stall, and how many halvings of the step are allowed.
_PATIENCE, _HALVINGS = 3, 3
# The patience while the checks still oscillate, so that one lucky check does not halve the steps.
_SWINGING_PATIENCE = {"sampled": 3, "pathwise": 5}
# A check makes progress only if it improves on the best merit by this fraction.
_MIN_IMPROVEMENT = 2e-3
# A check within this fraction of the best merit is level with it.
_LEVEL = 0.01


class StepSchedule:
    """Turns gradients into Adam steps, and decides their length and when they end.

    Given a number of `steps`, the length follows a cosine decay. Otherwise it halves at each stall,
    which is several checks in a row without progress. The search ends at the fourth stall, or at
    the second stall in a row whose checks are level. If the steps of `unbounded` coordinates have
    grown, one more stall is allowed for each doubling.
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
            self.step >= (self._steps or MAX_STEPS)
            or self._halvings > _HALVINGS + math.log2(self._stretch)
            or self._fruitless > 1
        )

    @property
    def radius(self) -> float:
        """The half-width of the sampled gradient's perturbation, as a fraction of each range."""
        done = (self.step + 1) / self._steps if self._steps else min(self._halvings / _HALVINGS, 1)
        return _FIRST_RADIUS * (_LAST_RADIUS / _FIRST_RADIUS) ** done

    def change(self, slope: Point) -> Point:
        """Take one step, and return the change to the point for this gradient."""
        direction, self._state = self._update(jnp.asarray(slope), self._state)
        decay = 0.5**self._halvings
        if self._steps:
            decay = 0.55 + 0.45 * math.cos(math.pi * self.step / self._steps)
        if self.straight and self._last_slope is not None:
            size = np.linalg.norm(slope) * np.linalg.norm(self._last_slope)
            self.straight = bool(slope @ self._last_slope > _STRAIGHT_COSINE * size)
        if self._stretching:
            distance = np.sqrt(np.mean(self._travelled[self._unbounded] ** 2))
            self._stretch = np.clip(_DISTANCE_FRACTION * distance / self._first, 1, _MAX_STRETCH)
        growth = min(_GROWTH**self.step, _MAX_GROWTH) if self.straight else 1.0
        length = self._first * decay * np.where(self._unbounded, self._stretch, growth)
        self.step, self._last_slope = self.step + 1, slope
        change = -length * np.asarray(direction)
        self._travelled += change
        return change

    def checked(self, merit: float) -> bool:
        """Record a check's merit, and return whether the steps have just been halved.

        If so, the search should restart from its best point.
        """
        progress = math.isinf(self._mark) or merit < self._mark - _MIN_IMPROVEMENT * abs(self._mark)
        self._mark, self._stalls = (merit, 0) if progress else (self._mark, self._stalls + 1)
        level = merit < self._mark + _LEVEL * abs(self._mark)
        self._fruitless *= not progress
        self._stretching &= progress
        if self._stalls >= (_PATIENCE if level else self._patience) and not self._steps:
            self._halvings, self._stalls = self._halvings + 1, 0
            # Shorter steps help if the checks still oscillate, but not if they are level.
            self._fruitless += level
            return True
        return False
