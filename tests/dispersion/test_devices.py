"""Sweeps on hosts with accelerators, which are mocked."""

import contextlib
import subprocess
import sys
import types
import warnings

import jax
import numpy as np
import pytest
import xarray as xr
from support import MARGINAL

import jaxentry as je
from jaxentry.compiled import machine
from jaxentry.compiled.threads import ThreadPool
from jaxentry.dispersion.running import batch, devices
from jaxentry.dispersion.running.job import Draws, Job
from jaxentry.flight.fly import as_flown, for_accelerator

pytestmark = pytest.mark.usefixtures("users_chunks")

# Cores, the host's GB, the count of cards, and each card's GB.
HOSTS = {"T4": (2, 13, 1, 16), "RTX 4090": (32, 32, 1, 24), "A100s": (48, 340, 4, 40)}
README = je.load(
    "hl20-ascending", {"guidance.corrector": "autodiff", "simulation.precision": "float64"}
)


class Accepted(Exception):
    """Raised in place of flying; it holds the lanes that each device was given."""


def mock_host(monkeypatch, cores, memory, cards, card_memory, flight_bytes=6e3, in_use=0):
    stats = {"bytes_limit": 0.75 * card_memory * 1e9, "bytes_in_use": in_use * 1e9}
    found = [
        types.SimpleNamespace(id=i, platform="other", memory_stats=lambda: stats)
        for i in range(cards)
    ]
    lanes_of = {}

    def compile(shared, values, lanes, device):
        lanes_of[device.id] = lanes
        return types.SimpleNamespace(memory=lambda: lanes * flight_bytes, calls_lapack=False)

    def chunks(*_):
        raise Accepted(lanes_of)

    monkeypatch.setattr(machine, "cores", lambda: cores)
    monkeypatch.setattr(machine, "host_memory", lambda: memory * 1e9)
    monkeypatch.setattr(machine, "on_accelerator", lambda: True)
    monkeypatch.setattr(machine, "devices", lambda: found)
    monkeypatch.setattr(devices, "jax", types.SimpleNamespace(device_put=lambda x, _: x))
    for program in ("fly_summaries", "_fly_histories"):
        monkeypatch.setattr(batch, program, types.SimpleNamespace(compile=compile))
    monkeypatch.setattr(batch.Batch, "chunks", chunks)
    monkeypatch.setattr(machine, "suited_to", lambda _: contextlib.nullcontext())
    monkeypatch.setattr("jaxentry.dispersion.sweep.check_varied", lambda *_, **__: [])
    monkeypatch.setattr(Draws, "source", lambda _: lambda x: {"vehicle.mass": np.ones(len(x))})


def lanes(*arguments, **keywords):
    with pytest.raises(Accepted) as accepted:
        je.disperse(README, *arguments, **keywords)
    return list(accepted.value.args[0].values())


@pytest.mark.parametrize("name", HOSTS)
def test_a_gpu_host_takes_what_fits_and_refuses_the_rest(name, monkeypatch, tmp_path):
    mock_host(monkeypatch, *HOSTS[name])
    cards = HOSTS[name][2]
    assert lanes(1000) == [1024 // cards] * cards
    assert len(lanes(1000, histories=100)) == cards
    assert lanes(10**6, store=tmp_path / "sweep.zarr") == [65536] * cards
    with pytest.raises(je.InputError, match=r"GB of memory.*stream them"):
        je.disperse(README, 10**6, histories=10**6)
    with pytest.raises(je.InputError, match=r"chunk_size: .* GB of memory"):
        je.disperse(README, 10, chunk_size=2**30)


def test_a_gpu_user_is_told_what_float64_costs_until_a_precision_is_chosen(monkeypatch, recwarn):
    mock_host(monkeypatch, *HOSTS["T4"])
    for keys in ({}, {"simulation.precision": "float64"}, {"simulation.precision": "float32"}):
        with pytest.raises(Accepted):
            je.disperse(je.load("hl20-ascending", keys), 10)
        assert any("--precision" in str(warning.message) for warning in recwarn) == (not keys)
        recwarn.clear()


def test_the_chunk_follows_the_memory_that_is_free(monkeypatch, tmp_path):
    for in_use, expected in ((0, 65536), (11, 32768)):
        mock_host(monkeypatch, *HOSTS["T4"], in_use=in_use)
        assert lanes(10**7, store=tmp_path / "sweep.zarr") == [expected]


def test_a_job_too_small_for_a_gpu_is_moved_to_the_cpu(monkeypatch):
    def default_device(flights):
        with machine.suited_to(flights):
            return jax.config.jax_default_device

    monkeypatch.setattr(machine, "on_accelerator", lambda: True)
    assert default_device(1) == jax.devices("cpu")[0]
    assert default_device(10**5) is None
    assert machine.on_the_host(default_device)(10**5) is None
    with jax.default_device(jax.devices()[0]):
        assert machine.on_the_host(default_device)(10**5) == jax.devices()[0]
    # Results that are tied to the CPU would take a later job there, or be refused by its program.
    results = je.sample(MARGINAL, 0).vehicle.aero.cd, je.fly(MARGINAL).summary.time
    assert not any(x.committed for x in results)


@pytest.mark.parametrize("method", ["random", "sobol"])
def test_draws_reach_the_flights_without_passing_through_the_host(method):
    source = Job(README, 64, 0, method, {}).draws.source()
    values = source(np.arange(64, dtype=np.uint32))
    assert values.keys() == README.dispersions.keys()
    assert all(isinstance(x, jax.Array) for x in values.values())


def test_no_matrix_product_is_left_for_a_gpu_to_round():
    keys = {"simulation.precision": "float32", "navigation.imu.grade": "tactical"}
    scenario = je.load("x33-orbital-1", keys)
    traced = jax.jit(lambda s: je.fly(s).summary).trace(scenario)
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert products
    assert all("precision = [HIGHEST, HIGHEST]" in line for line in products)


def test_lanes_follow_the_programs_own_memory(monkeypatch):
    mock_host(monkeypatch, *HOSTS["T4"], flight_bytes=2e6)
    assert lanes(10**5) == [1024]  # The fitted 65,536 is halved, as 3.2 GB holds 1,600.
    mock_host(monkeypatch, *HOSTS["T4"], flight_bytes=2e10)
    with pytest.raises(je.InputError, match=r"one flight: this needs 20.0 GB"):
        je.disperse(README, 10)


def test_a_device_that_runs_out_of_memory_goes_on_with_half(monkeypatch):
    whole, compile = je.disperse(MARGINAL, 100), batch.fly_summaries.compile

    def compiled(shared, values, lanes, device):
        # The program of 64 lanes stands in for that of 32, which would have to be compiled.
        real = compile(shared, {k: np.resize(x, 64) for k, x in values.items()}, 64, device=device)

        def starved(*arrays):
            if lanes > 32:
                raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
            doubled = [np.tile(x, 2) for x in arrays[-len(values) :]]
            return [x[:32] for x in real.compiled(*arrays[: -len(values)], *doubled)]

        return real._replace(compiled=starved)

    monkeypatch.setattr(batch.fly_summaries, "compile", compiled)
    with pytest.warns(UserWarning, match="going on with chunks of 32"):
        xr.testing.assert_equal(je.disperse(MARGINAL, 100), whole)


def test_the_memory_of_a_real_program_is_known():
    values = {key: np.ones(64) for key in MARGINAL.dispersions}
    assert 64 * 8 * 19 < batch.fly_summaries.compile(as_flown(MARGINAL), values, 64).memory() < 1e7


def test_histories_do_not_change_the_results():
    kept = je.disperse(MARGINAL, 70, histories=3)
    xr.testing.assert_equal(kept.drop_dims(["flight", "row"]), je.disperse(MARGINAL, 70))
    np.testing.assert_allclose(kept.history_heat_load.max("row"), kept.heat_load[:3], 1e-9)
    assert (kept.backend, kept.device) == ("cpu", "cpu")


def test_an_idle_card_is_pointed_out(monkeypatch, tmp_path):
    (tool := tmp_path / "nvidia-smi").write_text("#!/bin/sh\necho 'GPU 0: Tesla T4'\n")
    tool.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setattr(machine, "_has_nvidia_card", machine._has_nvidia_card.__wrapped__)
    if jax.config.jax_platforms or machine.on_accelerator():
        pytest.skip("the backend was chosen")
    with pytest.warns(UserWarning, match="NVIDIA card is present.*cuda12"):
        je.disperse(MARGINAL, 2)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    with warnings.catch_warnings(record=True) as said:
        je.disperse(MARGINAL, 2)
    assert not [warning for warning in said if "NVIDIA" in str(warning.message)]


DEFAULT_DEVICE = """
import jax, jaxentry as je
from jaxentry.compiled.program import Program
jax.config.update("jax_num_cpu_devices", 3)
used, obtain = set(), Program._obtain
def noted(self, arrays, static, signature, device, meanwhile):
    used.add(device.id)
    return obtain(self, arrays, static, signature, device, meanwhile)
Program._obtain = noted
with jax.default_device(jax.devices()[2]):
    law = {"law": "constant-bank", "bank": "1 rad"}
    je.disperse(je.load("hl20-ascending", {"guidance": law}), 200, histories=1)
print(*used)
"""


@pytest.mark.slow
def test_a_sweep_keeps_to_the_default_device():
    assert subprocess.check_output([sys.executable, "-c", DEFAULT_DEVICE], text=True) == "2\n"


def test_threads_keep_their_callers_settings():
    def settings():
        return machine.devices(), jax.numpy.ones(()).dtype, jax.config.jax_default_device

    device = jax.devices()[-1]
    with jax.default_device(device), jax.enable_x64(False), ThreadPool(1) as pool:
        assert pool.submit(settings).result() == ([device], np.float32, device)


def test_grid_points_are_checked_as_scenarios():
    with pytest.raises(je.InputError, match=r"stop.speed = 9000 m/s: .*not below entry.speed"):
        je.disperse(README, 2, grid={"stop.speed": [700, 9000]})
    with pytest.raises(je.InputError, match=r"entry.speed = 2000 m/s, stop.speed = 3000 m/s"):
        je.disperse(README, 2, grid={"entry.speed": [2000, 7000], "stop.speed": [700, 3000]})


@pytest.mark.slow
@pytest.mark.parametrize("law", [{"corrector": "autodiff"}, {"law": "fnpeg"}])
def test_the_accelerators_program_has_fixed_counts_and_flies_the_same(law):
    scenario = as_flown(je.load("hl20-ascending", {f"guidance.{k}": x for k, x in law.items()}))
    shaped = for_accelerator(scenario)
    cycle = str(jax.make_jaxpr(lambda: je.fly(shaped).summary)())
    assert "while[" not in cycle
    usual, same = (je.fly(s).summary for s in (scenario, shaped))
    assert (same.evaluations, same.reversals) == (usual.evaluations, usual.reversals)
    np.testing.assert_allclose([same.heat_load, same.time], [usual.heat_load, usual.time], 1e-7)
