"""A GPU must give the CPU's answers.

Without one, `JAX_NUM_CPU_DEVICES=2 pytest -m gpu` rehearses these on a second CPU device.
"""

import json
import signal
import subprocess
import sys
import time

import jax
import numpy as np
import pytest
import xarray as xr
from laws import LAWS
from scipy import stats
from support import MARGINAL

import jaxentry as je
from jaxentry.compiled import cache, machine
from jaxentry.compiled.cuda import driver, kernel

pytestmark = [
    pytest.mark.gpu,
    pytest.mark.usefixtures("gpu"),
    pytest.mark.filterwarnings("ignore:this sweep is in float64"),
    pytest.mark.filterwarnings("error:these flights run under vmap"),
]

SAMPLES = 256
# These have no corrector or reversal logic to magnify a difference in rounding.
SMOOTH = {"Scheduled bank", "Constant bank, with parachutes"}
OUTPUTS = ["time", "heat_load", "peak_load", "peak_heat_rate", "latitude", "longitude"]
IMU = {"grade": "tactical", "position": "100 m", "velocity": "0.2 m/s"}
SHIELD = {"shield.layers.outer.material": "tacot", "shield.layers.outer.thickness": "70 mm"}


def on_cpu(function, *arguments, **keywords):
    with jax.default_device(jax.devices("cpu")[0]):
        return function(*arguments, **keywords)


def on_both(function, *arguments, **keywords):
    return function(*arguments, **keywords), on_cpu(function, *arguments, **keywords)


def assert_same_samples(found, expected, names, tolerance=1e-7):
    np.testing.assert_array_equal(found.status.astype(str), expected.status.astype(str))
    xr.testing.assert_allclose(found[names], expected[names], rtol=tolerance, atol=tolerance)


def assert_same_statistics(found, expected, names):
    """Both fly the same draws, so a mean may move by only a part of its standard error."""
    assert (found.status != expected.status).mean() < 0.02
    finished = ((found.status == "finished") & (expected.status == "finished")).values
    assert finished.mean() > 0.5
    for name in names:
        ours, theirs = (x[name].values[finished].astype(float) for x in (found, expected))
        assert ours.mean() == pytest.approx(theirs.mean(), rel=1e-4, abs=stats.sem(theirs)), name
        assert ours.std() == pytest.approx(theirs.std(), rel=0.2, abs=1e-4 * abs(theirs.mean()))


@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.parametrize("law", LAWS)
def test_each_law_flies_as_on_the_cpu(law, precision, gpu):
    name, keys = LAWS[law]
    scenario = je.load(name, keys | {"simulation.precision": precision})
    found, expected = on_both(je.disperse, scenario, SAMPLES)
    assert (found.backend, found.device) == (gpu.platform, gpu.device_kind)
    if law in SMOOTH:
        assert_same_samples(found, expected, OUTPUTS, 1e-7 if precision == "float64" else 2e-3)
    else:
        errors = [x for x in ("miss", "delta_v") if x in found and found[x].notnull().any()]
        assert_same_statistics(found, expected, OUTPUTS + errors)


@pytest.mark.parametrize("method", ["random", "sobol", "latin-hypercube"])
def test_draws_and_histories_are_the_cpus(method):
    found, expected = on_both(je.disperse, MARGINAL, SAMPLES, method=method, histories=5, thin=3)
    histories = [name for name in expected if name.startswith("history_")]
    assert_same_samples(found, expected, [*OUTPUTS, *MARGINAL.dispersions, *histories], 1e-6)


def test_the_navigation_filter_errs_as_on_the_cpu():
    found, expected = on_both(je.disperse, je.load("msl", {"navigation.imu": IMU}), SAMPLES)
    assert_same_statistics(found, expected, ["miss", "navigation_error", "navigation_speed_error"])


def test_a_shield_heats_as_on_the_cpu():
    name, keys = LAWS["Scheduled bank"]
    found, expected = on_both(je.disperse, je.load(name, keys | SHIELD), SAMPLES)
    outputs = ["peak_surface_temperature", "peak_bondline_temperature", "recession"]
    assert_same_samples(found, expected, outputs, 1e-5)


@pytest.mark.parametrize("name", ["apollo-return", "msl-landing"])
def test_a_rigid_body_and_a_powered_landing_fly_as_on_the_cpu(name):
    found, expected = on_both(je.disperse, je.load(name), SAMPLES // 4)
    assert_same_statistics(found, expected, [*OUTPUTS, "miss"])


def test_the_kernel_flies_as_vmap_does_on_the_same_card(monkeypatch):
    scenario = je.load(*LAWS["Drag profile"])
    found = je.disperse(scenario, SAMPLES)
    monkeypatch.setattr(driver, "is_nvidia", lambda _: False)
    assert_same_samples(found, je.disperse(scenario, SAMPLES), [*OUTPUTS, "miss"], 1e-6)


def test_a_sweep_of_many_chunks_is_the_same_as_one_of_few():
    few, many = (je.disperse(MARGINAL, 100_000, chunk_size=size) for size in (None, 1000))
    assert_same_samples(few, many, OUTPUTS, 1e-9)


def test_a_killed_sweep_resumes_exactly(tmp_path):
    store, source, count = tmp_path / "sweep.zarr", tmp_path / "marginal.toml", 100 * SAMPLES
    je.save(MARGINAL, source)
    command = [sys.executable, "-m", "jaxentry", "disperse", source, f"--out={store}"]
    command += [f"--samples={count}", f"--chunk-size={SAMPLES}"]
    with subprocess.Popen(command) as process:
        while not (store / ".zmetadata").exists() and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(signal.SIGKILL)
    assert 0 < xr.open_zarr(store).sizes["sample"] < count
    resumed = je.disperse(je.load(source), count, store=store, chunk_size=SAMPLES)
    unbroken = je.disperse(MARGINAL, count, chunk_size=SAMPLES)
    assert_same_samples(resumed.load(), unbroken, OUTPUTS, 1e-9)


def test_a_store_from_the_cpu_is_extended_on_the_gpu(tmp_path, gpu):
    scenario, store = je.load(*LAWS["Autodiff predictor-corrector"]), tmp_path / "sweep.zarr"
    first = on_cpu(je.disperse, scenario, 64, store=store).load()
    extended = je.disperse(scenario, SAMPLES, store=store)
    np.testing.assert_array_equal(extended.miss[:64], first.miss)
    assert set(extended.backend.split(" and ")) == {"cpu", gpu.platform}


def test_a_cached_program_flies_the_same(monkeypatch):
    first = je.disperse(MARGINAL, SAMPLES)
    jax.clear_caches()
    driver.binary.cache_clear()
    kernel._loaded.cache_clear()
    for module, name in ((cache, "keep"), (driver, "notice")):
        monkeypatch.setattr(module, name, lambda *_, **__: pytest.fail("it was compiled again"))
    xr.testing.assert_equal(je.disperse(MARGINAL, SAMPLES), first)


LAPACK_ON_THE_CPU = """
import jaxentry, jax, numpy
from jaxentry.compiled.program import Program
def factor(matrix):
    return jax.numpy.linalg.cholesky(matrix)
with jax.default_device(jax.devices("cpu")[0]):
    program = Program(factor, "", "scalar").compile(numpy.eye(2))
print(program(4 * numpy.eye(2)).tolist())
"""


def test_a_cached_cpu_program_that_calls_lapack_runs_beside_a_gpu():
    for _ in ("compiled", "loaded"):
        printed = subprocess.check_output([sys.executable, "-c", LAPACK_ON_THE_CPU])
        assert json.loads(printed) == [[2, 0], [0, 2]]


def test_a_small_job_runs_on_the_cpu_unless_a_device_is_named(gpu):
    assert je.fly(MARGINAL).backend == je.disperse(MARGINAL, 2).backend == gpu.platform
    with jax.default_device(None):
        assert je.fly(MARGINAL).backend == je.disperse(MARGINAL, 2).backend == "cpu"


def test_a_sweep_on_the_gpu_takes_the_result_of_a_study_on_the_cpu(gpu):
    with jax.default_device(None):
        solved = je.solve(MARGINAL, {"entry.flight_path_angle": (-0.2, -0.07)}, {"peak_load": 20})
        sweep = je.disperse(solved.scenario, 2 * machine.cores() * machine.CPU_CHUNK)
    assert solved.converged
    assert solved.flight.backend == "cpu"
    assert sweep.backend == jax.default_backend()


@pytest.mark.parametrize("gradient", ["sampled", "pathwise"])
def test_tune_finds_what_it_does_on_the_cpu(gradient):
    def tuned():
        gains, settings = {"guidance.bank": (0.5, 2.0)}, {"batch": 32, "validation": 64}
        found = je.tune(scenario, gains, {"heat_load": 1}, steps=5, gradient=gradient, **settings)
        return float(found.scenario.guidance.bank)

    scenario = je.replace(MARGINAL, {"entry.speed": 7400.0, "guidance.bank": 1.0})
    with jax.default_device(None):
        by_default = tuned()
    found, expected = on_both(tuned)
    assert expected > 1.05  # A steeper bank shortens the pulse.
    assert [found, by_default] == pytest.approx([expected] * 2, rel=1e-3)
