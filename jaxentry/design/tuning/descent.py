"""The gradient descent of `tune`: Adam, on a gradient that is checked against the flights.

The constants are empirical.
"""

import math
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
import optax
from numpy.typing import NDArray

from jaxentry.design.tuning.gains import Point
from jaxentry.design.tuning.pathwise import Numbers
from jaxentry.design.tuning.problem import Problem
from jaxentry.design.tuning.rules import within_rules
from jaxentry.design.tuning.selection import Selection

_FIRST_STEP = 0.03  # As a fraction of each gain's range.
_MOMENTA = 0.8, 0.98  # Adam's β₁ and β₂.
_CHECK_EVERY = 8  # Steps.
_PATIENCE, _HALVINGS = 3, 3  # Checks without progress in a stall, and halvings of the step.

# While successive gradients point the same way, the optimum is still far off, so the steps grow.
# Once the gradient turns by more than about 25°, the growth is dropped for good.
_STRAIGHT_COSINE, _GROWTH, _MAX_GROWTH = 0.9, 1.4, 4.0

# A key with no bounds has no range to set its step length, and a network's best weights can lie far
# from its first ones. So until a check shows no progress, the step of such a key is a fraction of
# the distance travelled, up to `_MAX_STRETCH` first steps. This follows Ivgi et al., "DoG is SGD's
# Best Friend".
_DISTANCE_FRACTION, _MAX_STRETCH = 0.5, 16.0

_AGREEMENT = 3  # The largest factor by which a predicted change may differ from the flown one.
_DISAGREEMENTS = 2  # In a row, after which the descent ends.


def descend(
    problem: Problem, selection: Selection, flights: int, seed: int, *, polishes: bool
) -> Iterator[None]:
    """Descend from the best point so far, differentiating `flights` in a step. Yield after each.

    If the gradient agrees to the end, and moves every key, `problem.trusts_gradient` is set.
    """
    point, recent, doubts = selection.best, [], 0
    schedule = StepSchedule(~problem.gains.has_range, polishes)
    is_seen = dict.fromkeys(problem.gains.places, False)
    while not schedule.ended:
        numbers = problem.fresh_numbers(max(flights, selection.flights_for_limits))
        slope, flown = problem.pathwise_gradient(point, numbers, seed, flights)
        if not recent and not agrees(problem, point, slope, schedule.length, numbers, seed):
            doubts += 1
            if doubts == _DISAGREEMENTS:
                return
            continue
        doubts = 0
        is_seen = {key: is_seen[key] or slope[x].any() for key, x in problem.gains.places.items()}
        selection.steer_penalty(flown, 0.2)
        point = within_rules(problem, problem.gains.clipped(point + schedule.change(slope)))
        selection.step += 1
        recent.append(point)
        if len(recent) == _CHECK_EVERY or selection.is_last:
            # The steps oscillate about a limit or across a valley, so the mean of the recent
            # points is a better candidate than the last one.
            checked = point if schedule.is_straight else np.mean(recent, axis=0)
            if schedule.halves(selection.check(checked)):
                selection.sharpen()
                point = selection.best
            recent = []
        yield
    problem.trusts_gradient = all(is_seen.values())


def agrees(
    problem: Problem, point: Point, slope: Point, length: Point, numbers: Numbers, seed: int
) -> bool:
    """Whether the samples' cost changes as their gradient predicts, over a step or a quarter of it.

    The step is Adam's, which moves each gain by its `length`.
    """
    for fraction in (1, 1 / 4):
        step = fraction * length * np.sign(slope)
        ends = [problem.gains.clipped(point + sign * step) for sign in (1, -1)]
        above, below = (problem.smooth_cost(problem.fly(end, numbers, seed)) for end in ends)
        predicted = slope @ (ends[0] - ends[1])
        if predicted / _AGREEMENT < above - below < predicted * _AGREEMENT:
            return True
    return False


class StepSchedule:
    """Turns gradients into Adam steps, and decides their length and when they end.

    The length halves at each stall, which is several checks in a row without progress. If the steps
    of `unbounded` coordinates have grown, one more stall is allowed for each doubling. A descent
    that `polishes` starts near the optimum, so its steps start short and do not grow.
    """

    def __init__(self, unbounded: NDArray[np.bool_], polishes: bool = False) -> None:
        adam = optax.scale_by_adam(*_MOMENTA, eps=1e-30)
        self._update, self._state = jax.jit(adam.update), adam.init(jnp.zeros(unbounded.size))
        self._step, self._misses, self._halvings = 0, 0, _HALVINGS * polishes
        self.is_straight, self._last_slope = not polishes, None
        self._unbounded, self._stretch = unbounded, 1.0
        self._stretching = bool(unbounded.any()) and not polishes
        self._travelled = np.zeros(unbounded.size)

    @property
    def ended(self) -> bool:
        return self._halvings > _HALVINGS + math.log2(self._stretch)

    @property
    def length(self) -> Point:
        growth = min(_GROWTH**self._step, _MAX_GROWTH) if self.is_straight else 1.0
        return _FIRST_STEP / 2**self._halvings * np.where(self._unbounded, self._stretch, growth)

    def change(self, slope: Point) -> Point:
        """Take one step, and return the change to the point for this gradient."""
        direction, self._state = self._update(jnp.asarray(slope), self._state)
        if self.is_straight and self._last_slope is not None:
            size = np.linalg.norm(slope) * np.linalg.norm(self._last_slope)
            self.is_straight = bool(slope @ self._last_slope > _STRAIGHT_COSINE * size)
        if self._stretching:
            distance = np.sqrt(np.mean(self._travelled[self._unbounded] ** 2))
            self._stretch = np.clip(_DISTANCE_FRACTION * distance / _FIRST_STEP, 1, _MAX_STRETCH)
        change = -self.length * np.asarray(direction)
        self._step, self._last_slope = self._step + 1, slope
        self._travelled += change
        return change

    def halves(self, is_progress: bool) -> bool:
        """Record a check, and return whether the steps have just been halved."""
        self._misses = 0 if is_progress else self._misses + 1
        self._stretching &= is_progress
        if self._misses < _PATIENCE:
            return False
        self._halvings, self._misses = self._halvings + 1, 0
        return True
