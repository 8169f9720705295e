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

_FEW_GAINS = 10  # With more, a generation is larger, and the search learns only the scale of each.
_FEW_CANDIDATES, _MANY_CANDIDATES = 32, 64
_MIN_SAMPLES, _MIN_POOLED_SAMPLES, _MAX_SAMPLES = 2, 16, 32  # For each candidate.
# The first standard deviation, as a fraction of a gain's range; or of its size, without a range.
# Within a range it is also the largest, as a wider population gathers at the bounds.
_BOUNDED_SPREAD, _UNBOUNDED_SPREAD = 0.2, 0.4
_CHECK_EVERY = 6  # Generations.
_PATIENCE = 4, 2, 2, 2  # The checks without progress that make each stall. The last ends it.


def search(problem: Problem, selection: Selection, flights: int, seed: int) -> Iterator[None]:
    """Search from the best point so far, with `flights` in a first generation. Yield after each."""
    population = _Population(problem.gains, selection.best, seed)
    needs_many = problem.pools_flights or selection.flights_for_limits
    samples = max(flights // population.size, _MIN_POOLED_SAMPLES if needs_many else _MIN_SAMPLES)
    for stalls, patience in enumerate(_PATIENCE):
        if stalls:
            samples = max(samples, min(2 * samples, _MAX_SAMPLES))
            selection.sharpen()
        if stalls > 1:  # The first stall is often only noise.
            population.narrow()
        misses, means = 0, []
        while misses < patience:
            _generation(problem, selection, population, samples, seed)
            selection.step += 1
            means.append(population.mean)
            if len(means) == _CHECK_EVERY or selection.is_last:
                # The mean wanders, so its recent average is a better point than its latest place.
                point = np.mean(means if stalls or misses else means[-3:], axis=0)
                is_progress = selection.check(within_rules(problem, point), penalty_rate=1.0)
                misses, means = (0 if is_progress else misses + 1), []
            yield


class _Population:
    """The library's search. It needs two dimensions, so a single gain is given an idle second."""

    def __init__(self, gains: Gains, start: Point, seed: int) -> None:
        self._count, random = start.size, np.random.default_rng(seed)
        self.size = _FEW_CANDIDATES if start.size <= _FEW_GAINS else _MANY_CANDIDATES
        places = np.resize(np.arange(start.size), max(start.size, 2))
        has_range, ends = gains.has_range[places], [gains.lower[places], gains.upper[places]]
        # A key's possible values may leave little of its range.
        widest = (ends[1] - ends[0]) / 4
        spread = np.where(has_range, _BOUNDED_SPREAD, _UNBOUNDED_SPREAD)
        options = {
            "popsize": self.size,
            "CMA_stds": np.minimum(spread, widest),
            "CMA_diagonal": start.size > _FEW_GAINS,
            "randn": lambda *shape: random.standard_normal(shape),
            "seed": np.nan,  # Any other would reseed NumPy's global generator.
            "verbose": -9,
        }
        if np.isfinite(ends).any():
            options |= {"bounds": ends, "maxstd": np.where(has_range, _BOUNDED_SPREAD, np.inf)}
        self._strategy = cma.CMAEvolutionStrategy(gains.clipped(start)[places], 1.0, options)
        self._asked: list[Point] = []

    @property
    def mean(self) -> Point:
        return np.array(self._strategy.result.xfavorite)[: self._count]

    def ask(self) -> Point:
        self._asked = self._strategy.ask()
        return np.array(self._asked)[:, : self._count]

    def tell(self, costs: Point) -> None:
        self._strategy.tell(self._asked, costs.tolist())

    def narrow(self) -> None:
        self._strategy.sigma /= 2


def _generation(
    problem: Problem, selection: Selection, population: _Population, samples: int, seed: int
) -> None:
    candidates = within_rules(problem, population.ask(), about=population.mean)
    numbers = problem.fresh_numbers(max(samples, selection.flights_for_limits))
    numbers, weights = _stratified(problem, population.mean, numbers, samples, seed)
    flights = problem.fly_each_at(candidates, numbers, seed)
    population.tell(problem.search_costs(flights, len(candidates)) @ weights)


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
