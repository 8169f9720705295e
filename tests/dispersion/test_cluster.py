"""Sweeps on a Dask cluster of this machine."""

import threading

import numpy as np
import pytest
import xarray as xr
from support import MARGINAL

import jaxentry as je
from jaxentry.dispersion.running import cluster

pytestmark = pytest.mark.usefixtures("users_chunks")

distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")
LOCAL = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}


@pytest.fixture
def empty():
    with distributed.LocalCluster(n_workers=0, processes=False, protocol="tcp", **LOCAL) as local:
        yield local


def test_workers_that_join_late_get_work(empty, monkeypatch):
    monkeypatch.setattr(cluster, "_WARN_SECONDS", 0)
    monkeypatch.setattr(cluster, "_POLL_SECONDS", 0.05)
    threading.Timer(1, empty.scale, [1]).start()
    most_tasks = []

    def grow(done):
        if done == 64:
            empty.scale(4)
            empty.wait_for_workers(4)
        most_tasks.append(len(empty.scheduler.tasks))

    with pytest.warns(UserWarning, match="it has no worker"):
        sweep = je.disperse(MARGINAL, 3000, scheduler=empty.scheduler_address, progress=grow)
    assert all(worker.state.executed_count for worker in empty.workers.values())
    assert max(most_tasks) > 12  # The first worker's window held 8.
    assert sweep.backend == "cpu"
    xr.testing.assert_equal(sweep.isel(sample=slice(200)), je.disperse(MARGINAL, 200))


def test_a_cluster_that_stays_empty_is_given_up(empty, monkeypatch):
    monkeypatch.setattr(cluster, "_GIVE_UP_SECONDS", 0.1)
    with pytest.raises(je.InputError, match="had no worker"):
        je.disperse(MARGINAL, 10, scheduler=empty.scheduler_address)


@pytest.mark.parametrize("flights", [1, 16])
def test_a_worker_that_flies_otherwise_is_found_out(flights, empty, monkeypatch, tmp_path):
    def on_worker(*arguments):
        check, chunks = fly(*arguments)
        time = check.outputs["time"] + (np.arange(16) < flights)
        return check._replace(outputs=check.outputs | {"time": time}), chunks

    def submit(client, work, *arguments, **keywords):
        return send(client, altered if work is fly else work, *arguments, **keywords)

    fly, send = cluster._fly, distributed.Client.submit
    monkeypatch.setattr(cluster, "_on_worker", on_worker, raising=False)
    altered = lambda *arguments: cluster._on_worker(*arguments)  # noqa: E731
    monkeypatch.setattr(distributed.Client, "submit", submit)
    empty.scale(1)
    found = f"{flights} of the first 16 flights have different results"
    path = tmp_path / "sweep.zarr"
    expected = pytest.raises(je.InputError, match=found)
    with expected if flights > 1 else pytest.warns(UserWarning, match=found):
        je.disperse(MARGINAL, 100, scheduler=empty.scheduler_address, store=path)
    assert (path / "miss").exists() == (flights == 1)


def test_chunks_fit_a_workers_memory_limit():
    limit = psutil.Process().memory_info().rss / 0.8 + 600e6
    settings = {"n_workers": 1, "processes": False, "protocol": "tcp", "memory_limit": limit}
    done = []

    def stop(flights):
        done.append(flights)
        raise InterruptedError

    with distributed.LocalCluster(**settings, **LOCAL) as local, pytest.raises(InterruptedError):
        # One chunk of these histories would take 1.6 GB.
        wanted = {"histories": 4096, "chunk_size": 4096, "progress": stop}
        je.disperse(MARGINAL, 4096, scheduler=local.scheduler_address, **wanted)
    assert done[0] <= 64


def test_other_versions_are_named():
    ours = cluster._versions() | {"warnings": [], "worker": dict.fromkeys(cluster._Worker._fields)}
    for answer in (ours | {"source": "other"}, ModuleNotFoundError("jaxentry")):
        with pytest.raises(je.InputError, match="worker A lacks this version of jaxentry"):
            cluster._checked("A", answer)
    with pytest.warns(UserWarning, match="has JAX 0.1, and this process"):
        cluster._checked("A", ours | {"jax": "0.1"})
