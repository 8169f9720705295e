"""The population search of `tune`: Hansen's CMA-ES, with each generation flown as one batch.

All the candidates of a generation fly the same few samples, so their ranks hold little noise. While
the optimum is far off, that makes many candidates worth more than many samples. Each stall then
doubles the samples, and narrows the search. The constants are empirical.
"""

import warnings
from collections.abc import Iterator

import numpy as np

from jaxentry.design.tuning.gains import Gains, Point
from jaxentry.design.tuning.pathwise import Numbers
from jaxentry.design.tuning.problem import Problem
from jaxentry.design.tuning.rules import within_rules
from jaxentry.design.tuning.selection import Selection

with warnings.catch_warnings(action="ignore"):  # It warns of plotting, which is not used.
    import cma

_MIN_CANDIDATES, _MAX_CANDIDATES, _CANDIDATES_PER_GAIN = 16, 64, 4
_MIN_SAMPLES, _MIN_TAIL_SAMPLES = 2, 16
# The first standard deviation, as a fraction of a gain's range; or of its size, without bounds.
_BOUNDED_SPREAD, _UNBOUNDED_SPREAD = 0.25, 0.4
_MAX_CORRELATED = 10  # With more gains, the search learns only the scale of each.
_CHECK_EVERY = 6  # Generations.
_PATIENCE, _STALLS = 2, 4  # Checks without progress in a stall, and stalls in a search.


def search(problem: Problem, selection: Selection, flights: int, seed: int) -> Iterator[None]:
    """Search from the best point so far, with `flights` in a first generation. Yield after each."""
    strategy = _strategy(problem.gains, selection.best, seed)
    fewest = _MIN_TAIL_SAMPLES if problem.has_tail or selection.flights_for_limits else _MIN_SAMPLES
    samples = max(flights // strategy.popsize, fewest)
    stalls, misses, means = 0, 0, []
    while stalls < _STALLS:
        _generation(problem, selection, strategy, samples, seed)
        selection.step += 1
        means.append(np.array(strategy.result.xfavorite))
        if len(means) == _CHECK_EVERY or selection.is_last:
            # Once the mean only wanders, its average is a better point than its latest place.
            point = np.mean(means, axis=0) if stalls or misses else means[-1]
            is_progress = selection.check(within_rules(problem, point), penalty_rate=1.0)
            misses, means = (0 if is_progress else misses + 1), []
        if misses == _PATIENCE:
            stalls, misses, samples = stalls + 1, 0, 2 * samples
            strategy.sigma /= 2 if stalls > 1 else 1  # The first stall is often only noise.
            selection.sharpen()
        yield


def _strategy(gains: Gains, start: Point, seed: int) -> cma.CMAEvolutionStrategy:
    is_bounded = np.isfinite(gains.upper)
    options = {
        "popsize": np.clip(_CANDIDATES_PER_GAIN * start.size, _MIN_CANDIDATES, _MAX_CANDIDATES),
        "CMA_stds": np.where(is_bounded, _BOUNDED_SPREAD, _UNBOUNDED_SPREAD),
        "CMA_diagonal": start.size > _MAX_CORRELATED,
        "randn": lambda *shape: random.standard_normal(shape),
        "seed": np.nan,  # Any other would reseed NumPy's global generator.
        "verbose": -9,
    }
    if is_bounded.any():
        options["bounds"] = [list(gains.lower), list(gains.upper)]
    random = np.random.default_rng(seed)
    return cma.CMAEvolutionStrategy(gains.clipped(start), 1.0, options)


def _generation(
    problem: Problem,
    selection: Selection,
    strategy: cma.CMAEvolutionStrategy,
    samples: int,
    seed: int,
) -> None:
    asked = strategy.ask()
    mean = np.array(strategy.result.xfavorite)
    candidates = within_rules(problem, np.array(asked), about=mean)
    numbers = problem.fresh_numbers(max(samples, selection.flights_for_limits))
    numbers, weights = _stratified(problem, mean, numbers, samples, seed)
    flights = problem.fly_each_at(candidates, numbers, seed)
    costs = np.reshape(problem.search_costs(flights), (len(asked), -1))
    strategy.tell(asked, (costs @ weights).tolist())


def _stratified(
    problem: Problem, point: Point, numbers: Numbers, count: int, seed: int
) -> tuple[Numbers, Point]:
    """So many of the samples, and their weights in the mean over all of them.

    Half are those nearest to a limit at this point, which are rare but decide the penalty.
    """
    if count == len(numbers):
        return numbers, np.full(count, 1 / count)
    excess = np.asarray(problem.limit_excess(problem.fly(point, numbers, seed)))
    rare = np.argsort(-excess, kind="stable")[: count // 2]
    others = np.delete(np.arange(len(numbers)), rare)
    common = others[: count - rare.size]
    weights = np.repeat([1, others.size / common.size], [rare.size, common.size])
    return numbers[np.concatenate([rare, common])], weights / len(numbers)
