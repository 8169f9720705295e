"""Check that a sweep fits in the host's memory and on disk. `devices` checks device memory."""

import shutil
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxentry.compiled import machine
from jaxentry.dispersion.running.batch import QUEUED_PER_THREAD, Kept
from jaxentry.dispersion.running.devices import concurrent_calls, too_large
from jaxentry.dispersion.running.job import Job
from jaxentry.flight.outputs import extra_history_units
from jaxentry.flight.result import History
from jaxentry.results.datasets import field_units, output_units
from jaxentry.scenario import keys

_COPIES = 3  # Drawing or concatenating an array makes two more copies of it.
# The memory allowed for each flight of a stored sweep. It is small because statistics read a store
# one column at a time.
_STORED_BYTES = 100


class Footprint(NamedTuple):
    """The host's memory that a job's flights take, in bytes."""

    summary: int
    drawn: int
    history: int
    histories: int  # How many flights keep one.

    @staticmethod
    def of(job: Job, kept: Kept) -> "Footprint":
        # Each number takes 8 bytes, and there are a few spare rows and columns.
        scenario = job.flown
        columns = len(field_units(History) | extra_history_units(scenario))
        varying = (*scenario.dispersions, *job.grid)
        return Footprint(
            summary=8 * (len(output_units(scenario)) + len(scenario.dispersions) + 5),
            drawn=8 * sum(np.size(keys.leaf(scenario, key)) for key in varying),
            history=8 * columns * (scenario.simulation.cycles // kept.thin + 2),
            histories=min(kept.histories, job.samples * job.points),
        )

    def flights_in(self, memory: float) -> int:
        """How many flights can be drawn and kept at once in this many bytes."""
        plain = _COPIES * (self.summary + self.drawn)
        with_history = plain + _COPIES * self.history
        recorded = min(self.histories, memory // with_history)
        if recorded < self.histories:
            return int(recorded)
        return int(recorded + (memory - recorded * with_history) // plain)


def check(job: Job, kept: Kept, store: Any, chunk_size: int) -> None:
    """Raise unless there is space for the results and for the chunks in progress."""
    scenario, flights = job.scenario, job.samples * job.points
    summary, drawn, history, histories = Footprint.of(job, kept)
    results = flights * summary + histories * history

    held = chunk_size * min(QUEUED_PER_THREAD * concurrent_calls(), -(-flights // chunk_size))
    working = held * (summary if machine.on_accelerator() else summary + drawn)
    memory = machine.host_memory()
    if working > memory:
        raise too_large("chunk_size", working, memory, "memory", "lower it")
    if store is None:
        needed = working + _COPIES * results
    else:
        needed = working + _COPIES * min(histories, held) * history + _STORED_BYTES * flights
    if job.method == "latin-hypercube":
        needed += 8 * _COPIES * job.samples * len(scenario.dispersions)
    if needed > memory:
        fix = "ask for fewer" if store else "ask for fewer, or stream them to a .zarr store"
        raise too_large("samples", needed, memory, "memory", fix)
    folder = store and Path(store).expanduser().absolute()
    if folder and folder.parent.is_dir():
        written = sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())
        free = shutil.disk_usage(folder.parent).free + written
        if results > free:
            raise too_large("samples", results, free, "disk", "ask for fewer")
