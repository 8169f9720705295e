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
from jaxentry.dispersion.running import agreement, shipping
from jaxentry.dispersion.running.batch import Batch, Chunk, Kept, chunk_spans
from jaxentry.dispersion.running.blocks import summary_columns
from jaxentry.dispersion.running.devices import fitted_size
from jaxentry.dispersion.running.job import Job
from jaxentry.inputs.errors import InputError

_CONNECT_SECONDS, _LOOK_SECONDS, _QUIET_SECONDS, _GIVE_UP_SECONDS = 15, 1, 3, 1800
_AHEAD = 4  # Tasks under way for each thread.
_OTHER_VERSION = "lacks this version of jaxentry; install the same one on every node"

# Every worker's first few flights are compared with the client's. Another kind of device rounds
# otherwise, which a corrector magnifies, and which can move a reversal in a rare flight.
_CHECKED_FLIGHTS, _CHECK_TOLERANCE, _MAX_SHARE_DIFFERING = 16, 1e-4, 0.25

# On a worker: the one job that it has compiled.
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
    backend: str
    platform: str  # As `jax.export` names it.


class _Check(NamedTuple):
    """How the job's first flights ended on one worker."""

    host: str
    token: str
    outputs: dict[str, Any]


@dataclasses.dataclass
class _Parcel:
    """The job, and how a worker is to fly it."""

    job: bytes
    token: str
    source: str
    checked_flights: int
    chunk_size: int | None
    histories: int
    thin: int


class Workers:
    """As `Batch`, on whichever workers the cluster has at each moment.

    The scheduler flies a lost worker's chunks again elsewhere.
    """

    def __init__(self, client: Any, job: Job, chunk_size: int | None, kept: Kept) -> None:
        self._client, self._job, self._chunk_size, self._kept = client, job, chunk_size, kept
        self._token, self._parcel = uuid.uuid4().hex, None
        self._flights, self._share = job.samples * job.points, 0
        self._met: dict[str, _Worker] = {}
        self._present: list[_Worker] = []
        self._trusted: set[str] = set()
        self._here: Batch | None = None  # If the workers cannot have the code.

    @property
    def backend(self) -> str:
        if self._here:
            return machine.backend()
        return " and ".join(sorted({worker.backend for worker in self._met.values()}))

    def chunks(self, count: int, start: int = 0) -> Iterator[Chunk]:
        try:
            for chunk in () if self._here else self._on_workers(count, start):
                yield chunk
                start += chunk.size
        except shipping.CannotShip as error:
            warnings.warn(
                f"scheduler: this process flies the sweep itself, as {error}; to use the workers, "
                "define your law in a plug-in file, or in a module that is the same on every node",
                stacklevel=2,
            )
            flights = self._job.scenario, self._job.values_at, self._flights
            self._here = Batch(*flights, self._chunk_size, self._kept)
        if self._here:
            yield from self._here.chunks(count, start)

    def _on_workers(self, count: int, start: int) -> Iterator[Chunk]:
        waiting, looked = collections.deque(), -math.inf
        while waiting or start < count:
            if time.monotonic() - looked > _LOOK_SECONDS:
                self._await_workers()
                looked = time.monotonic()
            parcel = self._parcel = self._parcel or self._send()
            # The largest chunk keeps a GPU full, and any other worker divides it.
            size = max(worker.chunk_size for worker in self._present)
            window = _AHEAD * max(2, sum(worker.threads for worker in self._present))
            while start < count and len(waiting) < window:
                span = _, start = next(chunk_spans(start, count, size))
                key = f"jaxentry-{self._token}-{span[0]}-{span[1]}"
                waiting.append(self._client.submit(_fly, parcel, self._share, *span, key=key))
            expected = self._expected  # It compiles while the workers do.
            with contextlib.suppress(TimeoutError):
                check, flown = waiting[0].result(timeout=_LOOK_SECONDS)
                self._verify(check, expected)
                waiting.popleft()
                yield from flown

    def _send(self) -> Any:
        packed = shipping.pack(self._job, self._kept, {w.platform for w in self._present})
        checked = min(_CHECKED_FLIGHTS, self._flights)
        fields = packed, self._token, fingerprint.IMPORTED_SOURCE, checked, self._chunk_size
        # A task, unlike scattered data, can be recomputed when the worker that holds it dies.
        return self._client.submit(_Parcel, *fields, *self._kept, key=f"jaxentry-job-{self._token}")

    @functools.cached_property
    def _expected(self) -> dict[str, Any]:
        count = min(_CHECKED_FLIGHTS, self._flights)
        size = self._chunk_size and min(self._chunk_size, fitted_size(count))
        return _first_outputs(Batch(self._job.scenario, self._job.values_at, count, size), count)

    def _verify(self, check: _Check, expected: dict[str, Any]) -> None:
        if check.token in self._trusted:
            return
        differs = agreement.differing(expected, check.outputs, self._job.scenario, _CHECK_TOLERANCE)
        found = (
            f"scheduler: {differs.sum()} of the first {differs.size} flights end otherwise on the "
            f"worker on {check.host} than here"
        )
        if differs.mean() > _MAX_SHARE_DIFFERING:
            raise InputError(
                f"{found}, so none of its results was kept; give every node the same libraries, "
                "settings and files"
            )
        if differs.any():
            warnings.warn(f"{found}; another machine's rounding can do that", stacklevel=2)
        self._trusted.add(check.token)

    def _await_workers(self) -> None:
        address, began, said = self._client.scheduler.address, time.monotonic(), False
        while not self._look():
            waited = time.monotonic() - began
            if waited > _GIVE_UP_SECONDS:
                raise InputError(
                    f"scheduler: {address} had no worker for {waited / 60:.0f} minutes"
                )
            if waited > _QUIET_SECONDS and not said:
                advice = f"waiting for one, which `dask worker {address}` would start"
                warnings.warn(f"scheduler: it has no worker; {advice}", stacklevel=2)
                said = True
            time.sleep(_LOOK_SECONDS / 5)

    def _look(self) -> bool:
        """Meet any new workers, and say whether there is one."""
        threads = self._client.nthreads()
        if new := [address for address in threads if address not in self._met]:
            self._share = self._share or math.ceil(self._flights / len(threads))
            answers = self._client.run(_introduce, self._share, workers=new, on_error="return")
            for address, answer in answers.items():
                if not isinstance(answer, OSError):  # It has left again.
                    size, *kinds = _checked(address, answer)
                    self._met[address] = _Worker(threads[address], self._chunk_size or size, *kinds)
        self._present = [self._met[address] for address in threads if address in self._met]
        return bool(self._present)


def _introduce(flights: int) -> dict[str, Any]:
    return {
        "source": fingerprint.IMPORTED_SOURCE,
        "jax": jax.__version__,
        "x64": jax.config.jax_enable_x64,  # pyright: ignore
        "size": fitted_size(flights),
        "backend": machine.backend(),
        "platform": jax.export.default_export_platform(),
        "warnings": machine.idle_card(),
    }


def _checked(address: str, answer: Any) -> tuple[int, str, str]:
    ours, worker = _introduce(1), f"scheduler: the worker {address}"
    if isinstance(answer, Exception):
        raise InputError(f"{worker} {_OTHER_VERSION} ({answer!r})")
    if answer["source"] != ours["source"]:
        raise InputError(f"{worker} {_OTHER_VERSION}")
    if answer["x64"] != ours["x64"]:
        raise InputError(f"{worker} has another JAX_ENABLE_X64; set it alike on every node")
    if answer["jax"] != ours["jax"]:
        versions = f"JAX {answer['jax']}, and this process {ours['jax']}"
        warnings.warn(f"{worker} has {versions}; results may differ by rounding", stacklevel=2)
    for warning in answer["warnings"]:
        warnings.warn(f"{worker}: {warning}", stacklevel=2)
    return answer["size"], answer["backend"], answer["platform"]


def _fly(parcel: _Parcel, flights: int, start: int, stop: int) -> tuple[_Check, list[Chunk]]:
    # A new worker may be handed a task before it has been met.
    if parcel.source != fingerprint.IMPORTED_SOURCE:
        raise InputError(f"scheduler: the worker on {socket.gethostname()} {_OTHER_VERSION}")
    with _compiling:
        if parcel.token not in _batches:
            _batches.clear()
            scenario, draws = shipping.unpack(parcel.job)
            kept = Kept(parcel.histories, parcel.thin)
            batch = Batch(scenario, draws.source(), flights, parcel.chunk_size, kept)
            outputs = _first_outputs(batch, parcel.checked_flights)
            _batches[parcel.token] = batch, _Check(socket.gethostname(), uuid.uuid4().hex, outputs)
        batch, check = _batches[parcel.token]
    return check, [batch.chunk(*span) for span in chunk_spans(start, stop, batch.size)]


def _first_outputs(batch: Batch, count: int) -> dict[str, Any]:
    columns = summary_columns(batch.first_summaries(count))
    return {name: columns[name][0] for name in ("status", *agreement.OUTPUTS)}
