"""Fly many variations of one scenario, in vmapped chunks on every core."""

import functools
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from numpy.typing import NDArray

from jaxentry.dispersion.sampling import with_values
from jaxentry.flight.fly import as_flown, fly
from jaxentry.flight.result import History, Summary
from jaxentry.flight.scenario import Scenario

Values = dict[str, Any]
Progress = Callable[[int], object] | None

# A CPU chunk must fit the cache, and waits for its slowest flight; a GPU wants to be full.
_CPU_CHUNK, _ACCELERATOR_CHUNK = 64, 4096


class Chunk(NamedTuple):
    """Flights in NumPy arrays, one a row."""

    values: Values
    summary: Summary
    history: History | None
    rows: NDArray[np.int32]


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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
        began = time.perf_counter()
        self._on_cpu = jax.default_backend() == "cpu"
        self._size = chunk_size or (_CPU_CHUNK if self._on_cpu else _ACCELERATOR_CHUNK)
        self._values_at = values_at
        self._arrays, structure = eqx.partition(as_flown(scenario), eqx.is_array)
        leaves, tree = jax.tree.flatten(structure)
        program = _program((tuple(leaves), tree), self._size, with_history, self._on_cpu)
        example = values_at(np.zeros(self._size, np.uint32))
        self._run = program.lower(self._arrays, example).compile()
        self.compile_seconds = time.perf_counter() - began

    def chunks(self, count: int) -> Iterator[Chunk]:
        """Flights 0 to count - 1, in order."""
        # One call keeps one core busy, and releases the GIL.
        pool = ThreadPoolExecutor(cores() if self._on_cpu else 1)
        try:
            yield from pool.map(
                lambda first: self._chunk(first, count), range(0, count, self._size)
            )
        finally:
            pool.shutdown(cancel_futures=True)

    def _chunk(self, first: int, count: int) -> Chunk:
        numbers = np.minimum(np.arange(first, first + self._size), count - 1).astype(np.uint32)
        values = jax.device_get(self._values_at(numbers))
        chunk = Chunk(values, *jax.device_get(self._run(self._arrays, values)))
        return jax.tree.map(lambda column: column[: count - first], chunk)


def fly_each(scenario: Scenario, values: Values, progress: Progress = None) -> Summary:
    """One flight for each row of some leaves, given by their keys."""
    batch = Batch(
        scenario, lambda numbers: {key: column[numbers] for key, column in values.items()}
    )
    summaries, done = [], 0
    for chunk in batch.chunks(len(next(iter(values.values())))):
        summaries.append(chunk.summary)
        done += chunk.rows.size
        if progress is not None:
            progress(done)
    return join(summaries)


def join(chunks: list[Any]) -> Any:
    return jax.tree.map(lambda *parts: np.concatenate(parts), *chunks)


@functools.lru_cache(maxsize=64)
def _program(structure: Any, size: int, with_history: bool, on_cpu: bool) -> Any:
    leaves, tree = structure

    def fly_chunk(arrays: Scenario, values: Values) -> Any:
        scenario = eqx.combine(arrays, tree.unflatten(leaves))

        def one(values: Values) -> Any:
            flight = fly(with_values(scenario, values))
            return flight.summary, flight.history if with_history else None, flight.rows

        return jax.vmap(one, axis_size=size)(values)

    options = {"xla_cpu_prefer_vector_width": 512} if on_cpu else None
    return jax.jit(fly_chunk, compiler_options=options)
