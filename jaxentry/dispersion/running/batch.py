"""Fly many variations of one scenario in chunks, under `vmap` or as the threads of a kernel.

A chunk is the set of flights in one call of the compiled program, and a lane is one flight's
position in the chunk.
"""

import collections
import math
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxentry.compiled import machine
from jaxentry.compiled.cuda.kernel import Threaded
from jaxentry.compiled.notice import notice
from jaxentry.compiled.program import Program, program
from jaxentry.compiled.threads import ThreadPool
from jaxentry.dispersion.running.devices import Devices, Flown, fitted_size, join, rows_of
from jaxentry.dispersion.sampling import Source, Values
from jaxentry.flight.fly import (
    as_flown,
    fly_summary,
    for_accelerator,
    prepare_flight,
    summary_in_thread,
)
from jaxentry.flight.result import History, Summary
from jaxentry.results.flight import fly
from jaxentry.scenario.derivation import changed
from jaxentry.sim.setup import Setup

Progress = Callable[[int], object] | None

# A CPU flies up to this many histories one at a time. The program for a single flight compiles
# faster than a batched one, and `fly` uses the same program. The value is an empirical choice.
_MAX_SINGLE_HISTORIES = 256
# The maximum number of histories in one call. Histories are large, so this limits the memory used.
_MAX_HISTORY_LANES = 512
# `fly_each` sizes its chunks for at least this many flights, so that all small jobs share one
# compiled program. An accelerator is expected to be no faster on a smaller batch.
_MIN_PLANNED_FLIGHTS = 4096
QUEUED_PER_THREAD = 3  # Chunks, so that memory use does not grow with the job.


class Kept(NamedTuple):
    """What to keep besides the summaries.

    That is every `thin`th row of the first `histories` flights, and the values of some `keys`.
    """

    histories: int = 0
    thin: int = 1
    keys: tuple[str, ...] = ()


class Chunk(NamedTuple):
    """The results of consecutive flights, as NumPy arrays with one row for each flight.

    `history` covers only the leading flights that keep one, and is padded with NaN.
    """

    values: Values
    summary: Summary
    history: History | None

    @property
    def size(self) -> int:
        return self.summary.status.size


class Programs(NamedTuple):
    """The programs that fly a scenario in batches.

    Each is called with `shared`, the values that vary between flights, and the number of lanes.
    `cycles` is the maximum number of guidance cycles in a flight.
    """

    shared: Any
    summaries: Program
    histories: Program
    cycles: int


class Batch:
    """A compiled program for flights that differ only in the values of some scenario keys.

    `source` returns those values for an array of flight numbers. `flights` is the approximate
    number of flights, and is used to size the chunks. On a CPU every chunk has the same size, so
    that a flight's result does not depend on how many others are flown. Flights that keep a history
    are flown a second time to record it, so that the others avoid that cost.
    """

    def __init__(
        self,
        flown: Setup | Programs,
        source: Source,
        flights: int,
        chunk_size: int | None = None,
        kept: Kept = Kept(),  # noqa: B008
        host_memory: float | None = None,
    ) -> None:
        began = time.perf_counter()
        self.size = chunk_size or fitted_size(flights)
        self._source, self._kept, self._host_memory = source, kept, host_memory
        # Draw a whole chunk, because the draw is also compiled, and another size would recompile.
        example = source(np.zeros(self.size, np.uint32))
        self._varying = tuple(example)
        self._scenario = None
        if isinstance(flown, Setup):
            self._scenario = as_flown(flown, example)
            flown = programs_for(flown, example, machine.on_accelerator())
        self._programs = flown
        with ThreadPool(1) as pool:
            preparing = pool.submit(self._history_runner, example)
            ways = threaded_summaries, flown.summaries
            self._devices = self._running(*ways, example, self.size, flights)
            self._fly_history, self._history_lanes = preparing.result()
        self.compile_seconds = time.perf_counter() - began

    def hardware(self) -> machine.Hardware:
        return machine.Hardware.here()

    def chunks(self, count: int, start: int = 0) -> Iterator[Chunk]:
        """Flights from `start` to count - 1, in order."""
        return in_parallel(self.chunk, chunk_spans(start, count, self.size), self._devices.calls)

    def chunk(self, start: int, stop: int) -> Chunk:
        """Fly flights `start` to `stop` - 1, which must lie within one chunk."""
        with_history = min(stop, self._kept.histories) - start
        keys = self._varying if with_history > 0 else self._kept.keys
        values, summary = self._flown(start, stop, keys)
        histories = [
            self._thinned(*self._fly_history(values, np.arange(*span)))
            for span in chunk_spans(0, with_history, self._history_lanes)
        ]
        # One number is enough for a list whose elements are dispersed together.
        values = {k: values[k].reshape(stop - start, -1)[:, 0].copy() for k in self._kept.keys}
        return Chunk(values, summary, join(histories) if histories else None)

    def first_summaries(self, count: int) -> Summary:
        return join([self._flown(*span).results for span in chunk_spans(0, count, self.size)])

    def _flown(self, start: int, stop: int, keys: Iterable[str] = ()) -> Flown:
        """The summaries of flights `start` to `stop` - 1, and their values at `keys`.

        A flight always takes the same lane, so a resumed sweep matches an unbroken one exactly.
        """
        number, first_lane = divmod(start, self.size)
        flights = np.clip(number * self.size + np.arange(self.size), start, stop - 1)
        flown = self._devices.fly(self._source, flights, keys)
        return _rows(flown, slice(first_lane, first_lane + stop - start))

    def _running(
        self, threaded: Threaded, program: Program, example: Values, lanes: int, flights: int
    ) -> Devices:
        """The devices, with a kernel if there can be one, or else with the vmapped `program`."""
        kernel = self._scenario and threaded.kernel(self._scenario, example)
        runs = (kernel, None) if kernel else (program, self._programs.shared)
        return Devices(*runs, example, lanes, math.ceil(flights / lanes), self._host_memory)

    def _history_runner(self, example: Values) -> tuple[Callable[[Values, NDArray], Any], int]:
        """A function that flies some rows of values for their histories, and its batch size."""
        scenario, wanted = self._programs.shared, self._kept.histories
        can_fly_singly = isinstance(scenario, Setup) and not machine.on_accelerator()
        if wanted > (_MAX_SINGLE_HISTORIES if can_fly_singly else 0):
            lanes = min(self.size, _MAX_HISTORY_LANES, 1 << (wanted - 1).bit_length())
            ways = _threaded_histories, self._programs.histories
            devices = self._running(*ways, example, lanes, wanted)
            return lambda values, rows: devices.fly(rows_of(values), rows).results, lanes

        def singly(values: Values, rows: NDArray) -> Any:
            flight = fly(changed(scenario, _rows(values, rows[0])))
            return _rows(jax.device_get((flight.history, flight.rows)), None)

        if wanted:
            prepare_flight(changed(scenario, _rows(example, 0)))
        return singly, 1

    def _thinned(self, history: History, lengths: NDArray[np.int32]) -> History:
        thin = self._kept.thin
        # Rows after the end of a flight repeat its final state. Keeping the first thinned row at or
        # after the end therefore preserves that state.
        rows = np.arange(0, self._programs.cycles + thin, thin)
        flown = rows < lengths[:, None] + thin - 1
        return jax.tree.map(
            lambda x: np.where(flown, x.take(rows, 1, mode="clip"), np.nan), history
        )


def _rows(tree: Any, which: Any) -> Any:
    return jax.tree.map(lambda x: np.asarray(x)[which], tree)


def chunk_spans(start: int, count: int, size: int) -> Iterator[tuple[int, int]]:
    """The (start, stop) ranges that cover `start` to `count` - 1, cut at multiples of `size`."""
    while start < count:
        stop = min(count, (start // size + 1) * size)
        yield start, stop
        start = stop


def in_parallel(work: Callable[..., Any], spans: Iterable[Any], threads: int) -> Iterator[Any]:
    """Yield `work(*span)` for each span in order, computed on a pool of threads."""
    pool, waiting = ThreadPool(threads), collections.deque()
    try:
        for span in spans:
            waiting.append(pool.submit(work, *span))
            if len(waiting) >= QUEUED_PER_THREAD * threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def fly_each(scenario: Setup, values: Values, progress: Progress = None) -> Summary:
    """Fly one flight for each row of `values`, which has an array for each key that varies."""
    count, summaries, done = len(next(iter(values.values()))), [], 0
    with machine.suited_to(count), notice("Flying", count) as advance:
        batch = Batch(scenario, rows_of(values), max(count, _MIN_PLANNED_FLIGHTS))
        for chunk in batch.chunks(count):
            summaries.append(chunk.summary)
            done += chunk.size
            advance(done)
            if progress is not None:
                progress(done)
    return join(summaries)


def _summary(scenario: Setup, own: Values) -> Summary:
    return summary_in_thread(changed(scenario, own))


def _history(scenario: Setup, own: Values) -> tuple[History, Any]:
    flight = fly(changed(scenario, own))
    return flight.history, flight.rows


threaded_summaries, _threaded_histories = Threaded(_summary), Threaded(_history)


@program("a batch of flights", "batch")
def fly_summaries(scenario: Setup, values: Values, lanes: int) -> Summary:
    return jax.vmap(lambda own: fly_summary(changed(scenario, own)), axis_size=lanes)(values)


def programs_for(scenario: Setup, varying: Iterable[str], accelerator: bool) -> Programs:
    """The batch programs for flights that differ in the `varying` keys."""
    shared = as_flown(scenario, varying)
    shared = for_accelerator(shared, varying) if accelerator else shared
    return Programs(shared, fly_summaries, _fly_histories, scenario.simulation.cycles)


@program("a batch of histories", "batch")
def _fly_histories(scenario: Setup, values: Values, lanes: int) -> Any:
    return jax.vmap(lambda own: _history(scenario, own), axis_size=lanes)(values)
