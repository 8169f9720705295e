"""Fly samples that each have gains of their own, as one batch."""

import functools

import numpy as np
from numpy.typing import NDArray

from jaxentry.compiled import machine
from jaxentry.design.tuning.gains import Gains, Point
from jaxentry.design.tuning.pathwise import Numbers
from jaxentry.dispersion.running.batch import Batch
from jaxentry.dispersion.running.devices import join
from jaxentry.dispersion.sampling import Sampler, Values, centres, following
from jaxentry.flight.result import Summary
from jaxentry.scenario.scenario import Scenario

_NUDGE = 0.01  # Of each gain's range, to see which dispersed keys follow the gains.
_PLANNED_FLIGHTS = 4096  # In a generation, by which the chunks are sized.


class MixedFlights:
    """A search calls `fly` hundreds of times, so the batch is set up once, on first use."""

    def __init__(self, scenario: Scenario, gains: Gains) -> None:
        self._scenario, self._gains = scenario, gains
        self._drawer = functools.cache(Sampler.of(scenario).drawer)
        self._wanted: tuple[Values, Numbers, int] | None = None
        nudged = gains.start + np.where(gains.start + _NUDGE < gains.upper, _NUDGE, -_NUDGE)
        self._followers = following(scenario, [gains.at(nudged)])

    def fly(self, points: Point, numbers: Numbers, seed: int) -> Summary:
        self._wanted = self._gains.at(points), numbers, seed
        with machine.suited_to(_PLANNED_FLIGHTS):
            return join([chunk.summary for chunk in self._batch.chunks(len(numbers))])

    @functools.cached_property
    def _batch(self) -> Batch:
        return Batch(self._scenario, self._values, _PLANNED_FLIGHTS)

    def _values(self, flights: NDArray[np.uint32]) -> Values:
        assert self._wanted is not None
        values, numbers, seed = self._wanted
        rows = {key: column[flights] for key, column in values.items()}
        rows |= centres(self._scenario, self._followers, rows)
        return self._drawer(seed)(numbers[flights], {}, rows)
