"""Run a sweep's chunks on a dask.distributed cluster."""

import contextlib
import dataclasses
import pickle
import threading
import uuid
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax

from jaxentry.dispersion.batch import Batch, Chunk, chunk_spans, in_order
from jaxentry.dispersion.job import Job
from jaxentry.inputs.errors import InputError

_CONNECT_SECONDS = 15

# On a worker: the one job that it has compiled.
_batches: dict[str, Batch] = {}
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


def chunks(
    client: Any, job: Job, chunk_size: int, with_history: bool, count: int, start: int = 0
) -> Iterator[Chunk]:
    """As `Batch.chunks`. The scheduler flies a lost worker's chunks again elsewhere."""
    from jaxentry.dispersion import shipping

    arrays, rest = eqx.partition(job.scenario, eqx.is_array)
    scenario = eqx.combine(jax.device_get(arrays), rest)
    portable = shipping.dumps(dataclasses.replace(job, scenario=scenario))
    token = uuid.uuid4().hex
    # A task, unlike scattered data, can be recomputed when the worker that holds it dies.
    shared = client.submit(_Parcel, portable, key=f"jaxentry-job-{token}")
    futures = (
        client.submit(
            _fly, shared, token, chunk_size, with_history, *span, key=f"jaxentry-{token}-{span[0]}"
        )
        for span in chunk_spans(start, count, chunk_size)
    )
    return in_order(futures, 4 * max(2, sum(client.nthreads().values())))


@dataclasses.dataclass
class _Parcel:
    job: bytes


def _fly(
    parcel: _Parcel, token: str, chunk_size: int, with_history: bool, start: int, stop: int
) -> Chunk:
    with _compiling:
        if token not in _batches:
            _batches.clear()
            job = pickle.loads(parcel.job)
            _batches[token] = Batch(job.scenario, job.values_at, chunk_size, with_history)
        batch = _batches[token]
    return batch.chunk(start, stop)
