"""Fly many variations of one scenario, in vmapped chunks on every core or device."""

import collections
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from numpy.typing import NDArray

from jaxentry.compiled.notice import notice
from jaxentry.compiled.program import Program
from jaxentry.dispersion.sampling import Values
from jaxentry.flight.fly import as_flown, fly
from jaxentry.flight.result import History, Summary
from jaxentry.flight.setup import Setup
from jaxentry.scenario.keys import with_values
from jaxentry.scenario.scenario import Scenario

Progress = Callable[[int], object] | None

# A CPU chunk must fit the cache, and waits for its slowest flight; a GPU wants to be full.
_CPU_CHUNK, _ACCELERATOR_CHUNK = 64, 16384
_FLIGHT_BYTES, _CYCLE_BYTES = 50_000, 600  # Generous working memory; the second is for histories.


class Chunk(NamedTuple):
    """Flights in NumPy arrays, one a row."""

    values: Values
    summary: Summary
    history: History | None
    rows: NDArray[np.int32]


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def flight_bytes(scenario: Scenario, with_history: bool) -> int:
    """A bound on the working memory of one flight in a chunk."""
    return _FLIGHT_BYTES + with_history * _CYCLE_BYTES * scenario.simulation.cycles


def default_chunk_size(scenario: Scenario, with_history: bool) -> int:
    """By backend; on an accelerator, a power of two that takes at most half its memory."""
    if jax.default_backend() == "cpu":
        return _CPU_CHUNK
    memory = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", 4e9)
    fitting = max(int(memory / 2 / flight_bytes(scenario, with_history)), 1)
    return min(_ACCELERATOR_CHUNK, 1 << (fitting.bit_length() - 1))


class Batch:
    """A compiled program for flights that differ in the leaves at some scenario keys.

    `values_at` gives those leaves for an array of flight numbers. Every chunk has the same size,
    so that a flight's result does not depend on how many others are flown.
    """

    def __init__(
        self,
        scenario: Scenario,
        values_at: Callable[[NDArray[np.uint32]], Values],
        chunk_size: int | None = None,
        with_history: bool = False,
    ) -> None:
        began, on_cpu = time.perf_counter(), jax.default_backend() == "cpu"
        self.size = chunk_size or default_chunk_size(scenario, with_history)
        self._values_at = values_at
        arrays, rest = eqx.partition(as_flown(scenario), eqx.is_array)
        example = values_at(np.zeros(self.size, np.uint32))

        def placed_on(device: Any) -> tuple[Callable[[Values], Any], bool]:
            shared = eqx.combine(jax.device_put(arrays, device), rest)
            run = _CHUNKS[with_history].compile(
                shared, example, self.size, with_history, device=device
            )
            return lambda values: run(shared, jax.device_put(values, device)), run.calls_lapack

        with ThreadPoolExecutor(cores()) as pool:
            self._runners, lapack = zip(*pool.map(placed_on, jax.local_devices()), strict=True)
        # One call keeps one core or device busy, and releases the GIL.
        self._threads = max(cores() if on_cpu else 1, len(self._runners))
        # A user's law may call LAPACK. jaxlib's batched calls wait for work that they queue on
        # their own thread pool, and so deadlock unless one of its threads stays free.
        self._turns = threading.Semaphore(max(cores() - 1, 1) if any(lapack) else self._threads)
        self.compile_seconds = time.perf_counter() - began

    def chunks(self, count: int, start: int = 0) -> Iterator[Chunk]:
        """Flights from `start` to count - 1, in order."""
        pool = ThreadPoolExecutor(self._threads)
        try:
            spans = chunk_spans(start, count, self.size)
            yield from in_order(
                (pool.submit(self.chunk, *span) for span in spans), 3 * self._threads
            )
        finally:
            pool.shutdown(cancel_futures=True)

    def chunk(self, start: int, stop: int) -> Chunk:
        """Flights within one chunk. Each always has the same lane, wherever the run began."""
        number, first_lane = divmod(start, self.size)
        flights = np.clip(number * self.size + np.arange(self.size), start, stop - 1)
        values = self._values_at(flights.astype(np.uint32))
        with self._turns:
            flown = jax.device_get(self._runners[number % len(self._runners)](values))
        return jax.tree.map(
            lambda x: x[first_lane : first_lane + stop - start], Chunk(values, *flown)
        )


def chunk_spans(start: int, count: int, size: int) -> Iterator[tuple[int, int]]:
    while start < count:
        yield start, (start := min(count, (start // size + 1) * size))


def in_order(futures: Iterable[Any], ahead: int) -> Iterator[Any]:
    """The futures' results, with only so many under way, so that memory stays flat."""
    waiting: collections.deque[Any] = collections.deque()
    for future in futures:
        waiting.append(future)
        if len(waiting) >= ahead:
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()


def fly_each(scenario: Scenario, values: Values, progress: Progress = None) -> Summary:
    """One flight for each row of some leaves, given by their keys."""
    batch = Batch(
        scenario,
        lambda numbers: {key: np.asarray(column)[numbers] for key, column in values.items()},
    )
    summaries, done = [], 0
    count = len(next(iter(values.values())))
    with notice("Flying", count) as advance:
        for chunk in batch.chunks(count):
            summaries.append(chunk.summary)
            advance(done := done + chunk.rows.size)
            if progress is not None:
                progress(done)
    return join(summaries)


def join(chunks: list[Any]) -> Any:
    return jax.tree.map(lambda *parts: np.concatenate(parts), *chunks)


def _fly_chunk(scenario: Setup, values: Values, size: int, with_history: bool) -> Any:
    def one(values: Values) -> Any:
        flight = fly(with_values(scenario, values))
        return flight.summary, flight.history if with_history else None, flight.rows

    return jax.vmap(one, axis_size=size)(values)


_CHUNKS = {
    kept: Program(_fly_chunk, "a batch of flights", "batch" if kept else "sweep")
    for kept in (False, True)
}
