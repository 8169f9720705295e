"""Fly samples that each have gains of their own, as one batch."""

import functools

import numpy as np
from numpy.typing import NDArray

from jaxentry.design.tuning.gains import Gains, Point
from jaxentry.design.tuning.pathwise import Numbers
from jaxentry.dispersion.running.batch import Batch
from jaxentry.dispersion.running.devices import join
from jaxentry.dispersion.sampling import Sampler, Values
from jaxentry.flight.result import Summary
from jaxentry.scenario.scenario import Scenario

_PLANNED_FLIGHTS = 4096  # In a generation, by which the chunks are sized.


class MixedFlights:
    """A search calls `fly` hundreds of times, so the batch is set up once, on first use."""

    def __init__(self, scenario: Scenario, gains: Gains) -> None:
        self._scenario, self._gains = scenario, gains
        self._drawer = functools.cache(Sampler.of(scenario).drawer)
        self._wanted: tuple[Point, Numbers, int] | None = None

    def fly(self, points: Point, numbers: Numbers, seed: int) -> Summary:
        self._wanted = points, numbers, seed
        return join([chunk.summary for chunk in self._batch.chunks(len(numbers))])

    @functools.cached_property
    def _batch(self) -> Batch:
        return Batch(self._scenario, self._values, _PLANNED_FLIGHTS)

    def _values(self, flights: NDArray[np.uint32]) -> Values:
        assert self._wanted is not None
        points, numbers, seed = self._wanted
        return self._drawer(seed)(numbers[flights], {}, self._gains.at(points[flights]))
