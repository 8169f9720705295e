"""Sweeps on disk, on several devices and on a cluster."""

import errno
import json
import os
import re
import signal
import subprocess
import sys
import threading
import time

import filelock
import jax
import numpy as np
import pytest
import xarray as xr
from support import MARGINAL, replaced

import jaxentry as je
from jaxentry.cli import run
from jaxentry.dispersion.storage import store as store_module
from jaxentry.scenario.keys import with_values

pytestmark = pytest.mark.usefixtures("users_chunks")


def assert_same(a, b):
    xr.testing.assert_equal(
        a.assign(status=a.status.astype(str)), b.assign(status=b.status.astype(str))
    )


@pytest.mark.every_version
def test_a_store_extends_and_opens_in_plain_xarray(tmp_path):
    path, kept = tmp_path / "sweep.zarr", {"histories": 80, "thin": 10}
    je.disperse(MARGINAL, 50, store=path, **kept)
    extended = je.disperse(MARGINAL, 150, store=path, **kept)
    assert_same(extended, je.disperse(MARGINAL, 150, **kept))
    np.testing.assert_allclose(extended.history_time.max("row"), extended.time[:80])
    plain = xr.open_zarr(path)
    assert (plain.sizes["sample"], plain.miss.units, plain.format_version, plain.seed) == (
        150,
        "m",
        1,
        0,
    )
    assert json.loads(plain.scenario)["entry"]["speed"] == "9 km/s"
    assert je.disperse(MARGINAL, 20, store=path, **kept).sizes["sample"] == 20
    assert xr.open_zarr(path).sizes["sample"] == 150


@pytest.mark.slow
def test_a_killed_sweep_resumes_exactly(tmp_path):
    path, source, count = tmp_path / "sweep.zarr", tmp_path / "marginal.toml", 4000
    je.save(MARGINAL, source)
    command = ["disperse", str(source), "-n", str(count), "--out", str(path)]
    with subprocess.Popen([sys.executable, "-m", "jaxentry", *command]) as process:
        deadline = time.monotonic() + 200
        while not (path / ".zmetadata").exists() and time.monotonic() < deadline:
            time.sleep(0.01)
        process.send_signal(signal.SIGKILL)
    assert 0 < xr.open_zarr(path).load().sizes["sample"] < count
    assert run(command) == 0
    assert_same(xr.open_zarr(path), je.disperse(MARGINAL, count))


def test_a_full_disk_counts_no_half_chunk(tmp_path, monkeypatch):
    path = tmp_path / "sweep.zarr"
    je.disperse(MARGINAL, 70, store=path)
    with monkeypatch.context() as patch:

        def full(*_):
            raise OSError(errno.ENOSPC, "No space left on device")

        patch.setattr(store_module, "_write_json", full)
        with pytest.raises(OSError, match="No space"):
            je.disperse(MARGINAL, 200, store=path)
    assert xr.open_zarr(path).sizes["sample"] == 70
    assert_same(je.disperse(MARGINAL, 200, store=path), je.disperse(MARGINAL, 200))


def test_other_stores_are_refused_untouched(tmp_path):
    path = tmp_path / "sweep.zarr"
    je.disperse(MARGINAL, 5, store=path)
    before = {
        file: file.read_bytes()
        for file in path.rglob("*")
        if file.is_file() and file.name != ".lock"
    }
    with pytest.raises(je.InputError, match=r"another seed \(0\)"):
        je.disperse(MARGINAL, 9, seed=1, store=path)
    with pytest.raises(je.InputError, match="another scenario"):
        je.disperse(replaced(MARGINAL, {"vehicle.mass": 5001}), 9, store=path)
    with filelock.FileLock(path / ".lock"), pytest.raises(je.InputError, match="another run"):
        je.disperse(MARGINAL, 9, store=path)
    assert before == {file: file.read_bytes() for file in before}
    (tmp_path / "mine.zarr").mkdir()
    (tmp_path / "mine.zarr/notes").touch()
    with pytest.raises(je.InputError, match="not a jaxentry sweep"):
        je.disperse(MARGINAL, 9, store=tmp_path / "mine.zarr")


def test_an_entry_that_another_machine_rounds_differently_is_the_same_sweep(tmp_path):
    level, store = replaced(MARGINAL, {"entry.latitude": 0.0}), tmp_path / "sweep.zarr"
    first = je.disperse(level, 4, store=store).load()
    again = je.disperse(replaced(level, {"entry.latitude": 5e-14}), 8, store=store)
    np.testing.assert_array_equal(again.time[:4], first.time)
    with pytest.raises(je.InputError, match="another scenario"):
        je.disperse(replaced(level, {"entry.latitude": 1e-7}), 12, store=store)


def test_a_sample_flies_again_from_the_store(tmp_path, capsys):
    path, grid = (
        tmp_path / "sweep.zarr",
        {"vehicle.mass": [4000, 6000], "guidance.bank": [1.4, 1.5, 1.6]},
    )
    sweep = je.disperse(
        replaced(MARGINAL, {"entry.speed": 8500}), 30, 7, method="sobol", grid=grid, store=path
    )
    assert run(["fly", str(path), "--sample", "21", "--point", "4", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["heat_load_j_m2"] == pytest.approx(
        sweep.heat_load[21, 1, 1].item()
    )
    again = je.stored_sample(path, 21, 4)
    assert again.vehicle.mass == again.onboard.vehicle.mass == 6000
    with pytest.raises(je.InputError, match="0 to 29"):
        je.stored_sample(path, 30)


def test_a_store_takes_its_own_sweep_of_a_law_that_its_file_does_not_name(tmp_path):
    scenario = je.replace(je.load("msl"), {"guidance": MARGINAL.guidance})
    job = store_module.Job(scenario, 1, 0, "random", {})
    for done in (0, 1):
        with store_module.open_for(tmp_path / "sweep.zarr", job, {}) as (opened, _):
            assert opened.done == done
            opened.append(xr.Dataset(coords={"sample": [done]}))


def test_a_store_keeps_its_tables(tmp_path):
    (aero := tmp_path / "aero.csv").write_text("mach,CL,CD\n1,0.3,1.2\n")
    scenario = je.load("orion-lunar", {"vehicle.aero": str(aero)})
    job = store_module.Job(scenario, 1, 0, "random", {})
    with store_module.open_for(tmp_path / "sweep.zarr", job, {}) as (opened, _):
        opened.append(xr.Dataset(coords={"sample": [0]}))
    aero.unlink()
    assert je.stored_sample(tmp_path / "sweep.zarr", 0).vehicle.aero.cd == 1.2


@pytest.mark.parametrize(("store", "what"), [(None, "memory"), ("huge.zarr", "(memory|disk)")])
def test_a_request_that_cannot_fit_is_refused_at_once(tmp_path, store, what):
    with pytest.raises(je.InputError, match=f"GB of {what}, and the limit is"):
        je.disperse(MARGINAL, 10**9, histories=10**9, store=store and tmp_path / store)
    assert not any(tmp_path.iterdir())


@pytest.mark.slow
def test_samples_agree_across_chunk_sizes_and_devices(tmp_path):
    je.save(MARGINAL, tmp_path / "marginal.toml")
    command = ["disperse", "marginal.toml", "-n", "50", "--chunk-size", "7", "--out", "sweep.nc"]
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    subprocess.run(
        [sys.executable, "-m", "jaxentry", *command], cwd=tmp_path, env=environment, check=True
    )
    xr.testing.assert_allclose(
        xr.load_dataset(tmp_path / "sweep.nc"), je.disperse(MARGINAL, 50), rtol=1e-9
    )


@pytest.mark.slow
def test_a_killed_dask_worker_costs_no_sample():
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**options) as cluster:
        victim, killed = next(iter(cluster.workers.values())).pid, threading.Event()

        def kill_once(_):
            if not killed.is_set():
                killed.set()
                os.kill(victim, signal.SIGKILL)

        sweep = je.disperse(MARGINAL, 1000, scheduler=cluster.scheduler_address, progress=kill_once)
    assert killed.is_set()
    assert_same(sweep, je.disperse(MARGINAL, 1000))


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        (
            "hl20-ascending",
            {"abort": {"time": "9 s", "guidance": {"law": "npc", "corrector": "autodiff"}}},
        ),
        (
            "x33-orbital-1",
            {"abort": {"time": "9 s", "guidance": {"law": "smart-spin", "rate": "5 deg/s"}}},
        ),
        (
            "smv-high-inclination",
            {"abort": {"time": "9 s", "guidance": {"law": "drag-profile", "profile": "energy"}}},
        ),
        ("orion-lunar", {"abort": {"time": "9 s", "guidance": "clutch"}}),
    ],
)
@pytest.mark.slow
def test_every_law_lowers_for_cuda_without_a_callback(name, overrides):
    scenario = je.load(name, overrides)
    batch = jax.jit(
        jax.vmap(lambda v: je.fly(with_values(scenario, {"entry.speed": v})).summary.miss)
    )
    module = jax.export.export(batch, platforms=["cuda"])(np.zeros(4)).mlir_module()
    assert "stablehlo.while" in module
    assert not re.search(r"custom_call @\w*callback", module)
    # Its CPU counterpart, LAPACK, would cost a sweep one core.
    assert not re.search(r"custom_call @cu\w*(solver|blas)", module)
