"""Run a vmapped program or a kernel on every core or device, with as many lanes as fit in memory.

A lane is one position along the `vmap` axis or one thread of a kernel, and holds one flight.
"""

import functools
import math
import queue
import threading
import warnings
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from numpy.typing import NDArray

from jaxentry.compiled import machine
from jaxentry.compiled.cuda.kernel import Kernel, Launch
from jaxentry.compiled.program import Executable, Program, split
from jaxentry.compiled.threads import ThreadPool
from jaxentry.dispersion.sampling import Source, Values
from jaxentry.inputs.errors import InputError

# Chunk sizes on an accelerator, in flights. An H100 is no faster on larger chunks, and with many
# chunks the store is written while later ones fly.
_MIN_CHUNK, _MAX_CHUNK = 32, 2**16
# An accelerator flies some calls while others are drawn and their results are fetched.
_CALLS_PER_ACCELERATOR = 3
# What a flight is expected to take before its program is compiled. Most laws take under this.
_FLIGHT_BYTES = 8000
_USABLE_FRACTION = 0.8  # The fraction of memory that chunks may take, to leave a safety margin.


def fitted_size(flights: int) -> int:
    """The default number of flights in a chunk, for a job of this many flights.

    On accelerators, the job is divided evenly between the devices, in chunks that fit the free
    memory of each.
    """
    if not machine.on_accelerator():
        return machine.CPU_CHUNK
    devices = machine.devices()
    share = math.ceil(flights / len(devices))
    fitting = max(min(map(_memory_for_a_call, devices)) / _FLIGHT_BYTES, _MIN_CHUNK)
    # A power of two, so that jobs of similar size share the program that draws their samples.
    largest = min(2 ** math.floor(math.log2(fitting)), _MAX_CHUNK)
    return min(max(1 << (share - 1).bit_length(), _MIN_CHUNK), largest)


def concurrent_calls() -> int:
    """How many calls keep this machine busy. A call releases the GIL."""
    devices = len(machine.devices())
    if machine.on_accelerator():
        return _CALLS_PER_ACCELERATOR * devices
    return max(machine.cores(), devices)


def _memory_for_a_call(accelerator: Any) -> float:
    return _USABLE_FRACTION * machine.free_memory(accelerator) / _CALLS_PER_ACCELERATOR


def too_large(subject: str, needed: float, limit: float, what: str, fix: str) -> InputError:
    return InputError(
        f"{subject}: this needs {needed / 1e9:,.1f} GB of {what}, "
        f"and the limit is {limit / 1e9:,.1f} GB; {fix}"
    )


class Flown(NamedTuple):
    """NumPy arrays, with one row for each flight."""

    values: Values  # Only the keys that were asked for.
    results: Any


class Devices:
    """Runs `program(shared, values, lanes)` on whichever core or device is free.

    `shared` is the same for all flights. `values` has an array for each key that varies, with one
    row for each flight, as `example` has. No more than `max_calls` calls run at once. The calls on
    a CPU share `host_memory` bytes, which is by default all that the machine has.
    """

    def __init__(
        self,
        program: Program | Kernel,
        shared: Any,
        example: Values,
        lanes: int,
        max_calls: int,
        host_memory: float | None = None,
    ) -> None:
        devices = machine.devices()[:max_calls]
        calls = min(concurrent_calls(), max_calls)

        def runner(device: Any) -> _Runner:
            if machine.on_accelerator():
                memory = _memory_for_a_call(device)
            else:
                # Half of the host's memory is left for the results.
                memory = _USABLE_FRACTION * (host_memory or machine.host_memory()) / (2 * calls)
            return _Runner(program, shared, example, device, lanes, memory)

        with ThreadPool(machine.cores()) as pool:
            runners = list(pool.map(runner, devices))
        # A user's law may call LAPACK. jaxlib's batched LAPACK calls queue work on their own thread
        # pool and wait for it, so they deadlock unless one thread of that pool stays free.
        if any(runner.calls_lapack for runner in runners):
            calls = min(calls, max(machine.cores() - 1, 1))
        self.calls, self._free = calls, queue.SimpleQueue()
        for call in range(calls):
            self._free.put(runners[call % len(runners)])

    def fly(self, source: Source, flights: NDArray[np.integer], keys: Iterable[str] = ()) -> Flown:
        """Draw and fly these flights. Of their values, only those of `keys` leave the device."""
        runner = self._free.get()
        try:
            return runner.fly(source, flights.astype(np.uint32), keys)
        finally:
            self._free.put(runner)


class _Runner:
    """The program on one device. It halves its number of lanes whenever memory runs out."""

    def __init__(
        self,
        program: Program | Kernel,
        shared: Any,
        example: Values,
        device: Any,
        lanes: int,
        memory_limit: float,
    ) -> None:
        arrays, rest = eqx.partition(shared, eqx.is_array)
        self._shared = eqx.combine(jax.device_put(arrays, device), rest)
        self._shared_arrays = split(self._shared)[0]
        self._program, self._device = program, device
        self._rows = {key: np.zeros(x.shape[1:], x.dtype) for key, x in example.items()}
        needed = self._compiled(lanes).memory()
        while needed > memory_limit:
            if lanes == 1:
                fix = "lower simulation.max_time, or keep no histories"
                raise too_large("one flight", needed, memory_limit, f"memory on {device}", fix)
            lanes = max(lanes >> math.ceil(math.log2(needed / memory_limit)), 1)
            needed = self._compiled(lanes).memory()
        self._lanes, self._halving = lanes, threading.Lock()
        self.calls_lapack = self._compiled(lanes).calls_lapack

    @functools.cached_property
    def _compiled(self) -> Callable[[int], Executable | Launch]:
        def compiled(lanes: int) -> Executable | Launch:
            values = {key: np.broadcast_to(x, (lanes, *x.shape)) for key, x in self._rows.items()}
            return self._program.compile(self._shared, values, lanes, device=self._device)

        return functools.cache(compiled)

    def fly(self, source: Source, flights: NDArray[np.uint32], keys: Iterable[str]) -> Flown:
        parts, done, count = [], 0, len(flights)
        while done < count:
            lanes = self._lanes
            # Spare lanes repeat the last flight, and their results are dropped below.
            rows = np.minimum(done + np.arange(lanes), count - 1)
            try:
                with jax.default_device(self._device):
                    values = source(flights[rows])
                results = self._compiled(lanes).run(self._shared_arrays + jax.tree.leaves(values))
                parts.append(jax.device_get(Flown({key: values[key] for key in keys}, results)))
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


def rows_of(values: Values) -> Source:
    """The source whose flight number i has row i of these values."""
    return lambda flights: {key: np.asarray(x)[flights] for key, x in values.items()}


def join(chunks: list[Any]) -> Any:
    return jax.tree.map(lambda *parts: np.concatenate(parts), *chunks)
