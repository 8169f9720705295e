"""Run a sweep's chunks on a dask.distributed cluster."""

import collections
import contextlib
import dataclasses
import functools
import math
import socket
import threading
import time
import uuid
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax

from jaxentry.compiled import fingerprint, machine
from jaxentry.compiled.machine import Hardware
from jaxentry.dispersion.running import agreement, shipping
from jaxentry.dispersion.running.batch import Batch, Chunk, Kept, chunk_spans
from jaxentry.dispersion.running.blocks import summary_columns
from jaxentry.dispersion.running.devices import fitted_size
from jaxentry.dispersion.running.job import Job
from jaxentry.dispersion.running.room import Footprint
from jaxentry.inputs.errors import InputError

_CONNECT_SECONDS = 15  # The timeout for connecting to the scheduler.
_POLL_SECONDS = 1  # The time between checks for workers that have joined or left.
_WARN_SECONDS = 3  # The time without any worker before the user is warned.
_GIVE_UP_SECONDS = 1800  # The time without any worker before the sweep stops.
_TASKS_PER_THREAD = 4  # Tasks submitted ahead for each worker thread, so that none is idle.
_USABLE_FRACTION = 0.8  # Of a worker's memory limit. By default, Dask pauses a worker above it.
_OTHER_VERSION = "lacks this version of jaxentry; install the same one on every node"

_CHECKED_FLIGHTS = 16  # Every worker flies these, to compare its results with the client's.

# Used on a worker: the one job that it has compiled, by the job's token.
_batches: dict[str, tuple[Batch, "_Check"]] = {}
_compiling = threading.Lock()


@contextlib.contextmanager
def connect(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "scheduler: dask is not installed; install jaxentry's `cluster` extra"
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"scheduler: cannot reach {address}; check that it is running") from error
    with client:
        yield client


class _Worker(NamedTuple):
    threads: int
    chunk_size: int
    max_flights: int  # In one task, for its results to fit the worker's memory.
    hardware: Hardware
    platform: str  # As `jax.export` names it.


class _Request(NamedTuple):
    """What a worker needs to size its chunks."""

    flights: int  # Its share of the job.
    chunk_size: int | None
    footprint: Footprint


class _Check(NamedTuple):
    """The outputs of the job's first flights on one worker."""

    host: str
    token: str
    outputs: dict[str, Any]


@dataclasses.dataclass
class _Parcel:
    """The job and its settings, as sent to the workers."""

    job: bytes
    token: str
    source: str
    checked_flights: int
    request: _Request
    kept: Kept


class Workers:
    """Flies a job's chunks as `Batch` does, but on the workers of a Dask cluster.

    Workers may join and leave during the run. The scheduler reruns a lost worker's chunks on other
    workers.
    """

    compile_seconds = 0.0  # The workers compile as part of their first task.

    def __init__(self, client: Any, job: Job, chunk_size: int | None, kept: Kept) -> None:
        self._client, self._job, self._chunk_size, self._kept = client, job, chunk_size, kept
        self._token, self._parcel = uuid.uuid4().hex, None
        self._flights = job.samples * job.points
        self._request: _Request | None = None
        self._known: dict[str, _Worker] = {}
        self._present: list[_Worker] = []
        self._trusted: set[str] = set()
        self._local_batch: Batch | None = None  # Used if the code cannot be sent to the workers.

    def hardware(self) -> Hardware:
        if self._local_batch:
            return self._local_batch.hardware()
        each = (worker.hardware for worker in self._known.values())
        return functools.reduce(Hardware.including, each, Hardware(frozenset(), frozenset()))

    def chunks(self, count: int, start: int = 0) -> Iterator[Chunk]:
        try:
            for chunk in () if self._local_batch else self._on_workers(count, start):
                yield chunk
                start += chunk.size
        except shipping.CannotShip as error:
            warnings.warn(
                f"scheduler: this process flies the sweep itself, as {error}; to use the workers, "
                "define your law in a plug-in file, or in a module that is the same on every node",
                stacklevel=2,
            )
            flights = self._job.flown, self._job.draws.source(), self._flights
            self._local_batch = Batch(*flights, self._chunk_size, self._kept)
        if self._local_batch:
            yield from self._local_batch.chunks(count, start)

    def _on_workers(self, count: int, start: int) -> Iterator[Chunk]:
        waiting, looked = collections.deque(), -math.inf
        while waiting or start < count:
            if time.monotonic() - looked > _POLL_SECONDS:
                self._await_workers()
                looked = time.monotonic()
            parcel = self._parcel = self._parcel or self._send()
            # Use the largest chunk size, to keep a GPU full. Other workers split the chunk.
            size = max(worker.chunk_size for worker in self._present)
            size = min(size, *(worker.max_flights for worker in self._present))
            window = _TASKS_PER_THREAD * max(2, sum(worker.threads for worker in self._present))
            while start < count and len(waiting) < window:
                span = next(chunk_spans(start, count, size))
                start = span[1]
                key = f"jaxentry-{self._token}-{span[0]}-{span[1]}"
                waiting.append(self._client.submit(_fly, parcel, *span, key=key))
            # The client compiles its reference flights here, while the workers compile theirs.
            expected = self._expected
            with contextlib.suppress(TimeoutError):
                check, flown = waiting[0].result(timeout=_POLL_SECONDS)
                self._verify(check, expected)
                waiting.popleft()
                yield from flown

    def _send(self) -> Any:
        packed = shipping.pack(self._job, self._kept, {w.platform for w in self._present})
        checked = min(_CHECKED_FLIGHTS, self._flights)
        fields = (
            packed,
            self._token,
            fingerprint.IMPORTED_SOURCE,
            checked,
            self._request,
            self._kept,
        )
        # A task, unlike scattered data, can be recomputed when the worker that holds it dies.
        return self._client.submit(_Parcel, *fields, key=f"jaxentry-job-{self._token}")

    @functools.cached_property
    def _expected(self) -> dict[str, Any]:
        count = min(_CHECKED_FLIGHTS, self._flights)
        size = self._chunk_size and min(self._chunk_size, fitted_size(count))
        batch = Batch(self._job.flown, self._job.draws.source(), count, size)
        return _first_outputs(batch, count)

    def _verify(self, check: _Check, expected: dict[str, Any]) -> None:
        """Compare a worker's first flights with the client's, once for each worker."""
        if check.token in self._trusted:
            return
        scenario = self._job.scenario
        differs = agreement.differing(expected, check.outputs, scenario, agreement.ACROSS_DEVICES)
        found = (
            f"scheduler: {differs.sum()} of the first {differs.size} flights have different "
            f"results on the worker on {check.host} than in this process"
        )
        if differs.mean() > agreement.MAX_FRACTION_ACROSS_DEVICES:
            raise InputError(
                f"{found}, so none of its results was kept; give every node the same libraries, "
                "settings and files"
            )
        if differs.any():
            warnings.warn(f"{found}; another machine's rounding can do that", stacklevel=2)
        self._trusted.add(check.token)

    def _await_workers(self) -> None:
        address, began, said = self._client.scheduler.address, time.monotonic(), False
        while not self._poll_workers():
            waited = time.monotonic() - began
            if waited > _GIVE_UP_SECONDS:
                raise InputError(
                    f"scheduler: {address} had no worker for {waited / 60:.0f} minutes"
                )
            if waited > _WARN_SECONDS and not said:
                advice = f"waiting for one, which `dask worker {address}` would start"
                warnings.warn(f"scheduler: it has no worker; {advice}", stacklevel=2)
                said = True
            time.sleep(_POLL_SECONDS / 5)

    def _poll_workers(self) -> bool:
        """Check the versions of any new workers, and return whether any worker is present."""
        threads = self._client.nthreads()
        new = [address for address in threads if address not in self._known]
        if new:
            if self._request is None:
                share = math.ceil(self._flights / len(threads))
                footprint = Footprint.of(self._job, self._kept)
                self._request = _Request(share, self._chunk_size, footprint)
            answers = self._client.run(_introduce, self._request, workers=new, on_error="return")
            for address, answer in answers.items():
                if not isinstance(answer, OSError):  # An OSError means that the worker has left.
                    self._known[address] = _checked(address, answer)
        self._present = [self._known[address] for address in threads if address in self._known]
        return bool(self._present)


def _versions() -> dict[str, Any]:
    return {
        "source": fingerprint.IMPORTED_SOURCE,
        "jax": jax.__version__,
        "x64": jax.config.values["jax_enable_x64"],
    }


def _introduce(request: _Request, dask_worker: Any) -> dict[str, Any]:
    """Run on a worker: report its versions, its devices and the sizes that suit it."""
    described = _describe(request, dask_worker)
    return _versions() | {"worker": described._asdict(), "warnings": machine.idle_card()}


def _describe(request: _Request, worker: Any) -> _Worker:
    threads = worker.state.nthreads
    # Half of the memory is for the tasks' results, and half for the programs that fly them.
    fitting = request.footprint.flights_in(_free_memory(worker) / 2 / (_TASKS_PER_THREAD * threads))
    # A power of two, so that a small change in the free memory causes no recompilation.
    max_flights = 1 << (max(fitting, 1).bit_length() - 1)
    return _Worker(
        threads=threads,
        chunk_size=min(request.chunk_size or fitted_size(request.flights), max_flights),
        max_flights=max_flights,
        hardware=Hardware.here(),
        platform=jax.export.default_export_platform(),
    )


def _free_memory(worker: Any) -> float:
    """The bytes that a worker may still take. Dask kills one that nears its own limit."""
    limit = min(worker.memory_manager.memory_limit or math.inf, machine.host_memory())
    return max(_USABLE_FRACTION * limit - worker.monitor.get_process_memory(), 1)


def _checked(address: str, answer: Any) -> _Worker:
    """The worker that gave this answer to `_introduce`; raises if its setup is incompatible."""
    ours, worker = _versions(), f"scheduler: the worker {address}"
    if isinstance(answer, Exception):
        raise InputError(f"{worker} {_OTHER_VERSION} ({answer!r})")
    if answer["source"] != ours["source"]:
        raise InputError(f"{worker} {_OTHER_VERSION}")
    if answer["x64"] != ours["x64"]:
        raise InputError(f"{worker} has a different JAX_ENABLE_X64; set the same on every node")
    if answer["jax"] != ours["jax"]:
        versions = f"JAX {answer['jax']}, and this process {ours['jax']}"
        warnings.warn(f"{worker} has {versions}; results may differ by rounding", stacklevel=2)
    for warning in answer["warnings"]:
        warnings.warn(f"{worker}: {warning}", stacklevel=2)
    return _Worker(**answer["worker"])


def _fly(parcel: _Parcel, start: int, stop: int) -> tuple[_Check, list[Chunk]]:
    """Run on a worker: compile the job if it is new, and fly flights `start` to `stop` - 1."""
    from distributed import get_worker

    # A new worker may be given a task before the client has checked its version.
    if parcel.source != fingerprint.IMPORTED_SOURCE:
        raise InputError(f"scheduler: the worker on {socket.gethostname()} {_OTHER_VERSION}")
    with _compiling:
        if parcel.token not in _batches:
            _batches.clear()
            scenario, draws = shipping.unpack(parcel.job)
            worker, request = get_worker(), parcel.request
            size = _describe(request, worker).chunk_size
            memory = _free_memory(worker)
            batch = Batch(scenario, draws.source(), request.flights, size, parcel.kept, memory)
            outputs = _first_outputs(batch, parcel.checked_flights)
            _batches[parcel.token] = batch, _Check(socket.gethostname(), uuid.uuid4().hex, outputs)
        batch, check = _batches[parcel.token]
    return check, [batch.chunk(*span) for span in chunk_spans(start, stop, batch.size)]


def _first_outputs(batch: Batch, count: int) -> dict[str, Any]:
    columns = summary_columns(batch.first_summaries(count))
    return {name: columns[name][0] for name in ("status", *agreement.OUTPUTS)}
