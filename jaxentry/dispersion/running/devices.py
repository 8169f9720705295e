"""Run a vmapped program on every core or device, with as many lanes as fit in memory.

A lane is one position along the `vmap` axis, and holds one flight.
"""

import functools
import math
import queue
import threading
import warnings
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxentry.compiled import machine
from jaxentry.compiled.program import Executable, Program, split
from jaxentry.compiled.threads import ThreadPool
from jaxentry.dispersion.sampling import Values
from jaxentry.inputs.errors import InputError

# The range of chunk sizes on an accelerator, in flights. A GPU needs a large batch to be fully
# used. Neither value has been tuned on a GPU.
_MAX_ACCELERATOR_CHUNK = 16384
_MIN_ACCELERATOR_CHUNK = 32
_USABLE_FRACTION = 0.8  # The fraction of memory that chunks may take, to leave a safety margin.


def fitted_size(flights: int) -> int:
    """The default number of flights in a chunk, for a job of this many flights.

    On accelerators, the job is divided evenly between the devices.
    """
    if not machine.on_accelerator():
        return machine.CPU_CHUNK
    devices = len(machine.devices())
    chunks = devices * math.ceil(flights / devices / _MAX_ACCELERATOR_CHUNK)
    size = max(math.ceil(flights / chunks), _MIN_ACCELERATOR_CHUNK)
    # Round up to four significant bits. Jobs of similar size then share a compiled program.
    grain = 1 << (size.bit_length() - 4)
    return math.ceil(size / grain) * grain


def too_large(subject: str, needed: float, limit: float, what: str, fix: str) -> InputError:
    return InputError(
        f"{subject}: this needs {needed / 1e9:,.1f} GB of {what}, "
        f"and the limit is {limit / 1e9:,.1f} GB; {fix}"
    )


class Devices:
    """Runs `program(shared, values, lanes)` on whichever core or device is free.

    `shared` is the same for all flights. `values` has an array for each key that varies, with one
    row for each flight, and `example` is one such row. No more than `max_calls` calls run at once.
    """

    def __init__(
        self, program: Program, shared: Any, example: Values, lanes: int, max_calls: int
    ) -> None:
        devices = machine.devices()[:max_calls]
        # One call keeps one core or device busy, and releases the GIL.
        calls = len(devices) if machine.on_accelerator() else max(machine.cores(), len(devices))
        calls = min(calls, max_calls)

        def runner(device: Any) -> _Runner:
            # On a CPU, half of the host's memory is left for the results.
            memory_limit = (
                machine.device_memory(device)
                if machine.on_accelerator()
                else machine.host_memory() / (2 * calls)
            )
            return _Runner(program, shared, example, device, lanes, _USABLE_FRACTION * memory_limit)

        with ThreadPool(machine.cores()) as pool:
            runners = list(pool.map(runner, devices))
        # A user's law may call LAPACK. jaxlib's batched LAPACK calls queue work on their own thread
        # pool and wait for it, so they deadlock unless one thread of that pool stays free.
        if any(runner.calls_lapack for runner in runners):
            calls = min(calls, max(machine.cores() - 1, 1))
        self.calls, self._free = calls, queue.SimpleQueue()
        for call in range(calls):
            self._free.put(runners[call % len(runners)])

    def fly(self, values: Values, count: int) -> Any:
        runner = self._free.get()
        try:
            return runner.fly(values, count)
        finally:
            self._free.put(runner)


class _Runner:
    """The program on one device. It halves its number of lanes whenever memory runs out."""

    def __init__(
        self,
        program: Program,
        shared: Any,
        example: Values,
        device: Any,
        lanes: int,
        memory_limit: float,
    ) -> None:
        arrays, rest = eqx.partition(shared, eqx.is_array)
        self._shared = eqx.combine(jax.device_put(arrays, device), rest)
        self._shared_arrays = split(self._shared)[0]
        self._program, self._example, self._device = program, example, device
        while (needed := self._compiled(lanes).memory()) > memory_limit:
            if lanes == 1:
                fix = "lower simulation.max_time, or keep no histories"
                raise too_large("one flight", needed, memory_limit, f"memory on {device}", fix)
            lanes = max(lanes >> math.ceil(math.log2(needed / memory_limit)), 1)
        self._lanes, self._halving = lanes, threading.Lock()
        self.calls_lapack = self._compiled(lanes).calls_lapack

    @functools.cached_property
    def _compiled(self) -> Callable[[int], Executable]:
        def compiled(lanes: int) -> Executable:
            values = {
                k: np.broadcast_to(x, (lanes, *x.shape[1:])) for k, x in self._example.items()
            }
            return self._program.compile(self._shared, values, lanes, device=self._device)

        return functools.cache(compiled)

    def fly(self, values: Values, count: int) -> Any:
        parts, done = [], 0
        while done < count:
            lanes = self._lanes
            # Spare lanes repeat the last flight, and their results are dropped below.
            rows = np.minimum(done + np.arange(lanes), count - 1)
            try:
                own = [x[rows] for x in jax.tree.leaves(values)]
                parts.append(jax.device_get(self._compiled(lanes).run(self._shared_arrays + own)))
                done += lanes
            except (jax.errors.JaxRuntimeError, ValueError) as error:
                if "RESOURCE_EXHAUSTED" not in str(error):
                    raise
                self._halve(lanes)
        whole = parts[0] if len(parts) == 1 else join(parts)
        return whole if done == count else jax.tree.map(lambda x: x[:count], whole)

    def _halve(self, lanes: int) -> None:
        if lanes == 1:
            raise InputError(
                f"{self._device}: out of memory for even one flight; is another program using it?"
            )
        with self._halving:
            if self._lanes == lanes:
                self._lanes = half = math.ceil(lanes / 2)
                message = f"{self._device} ran out of memory; going on with chunks of {half:,}"
                warnings.warn(message, stacklevel=2)


def join(chunks: list[Any]) -> Any:
    return jax.tree.map(lambda *parts: np.concatenate(parts), *chunks)
