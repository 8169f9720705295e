"""Whole flights, stores and clusters follow an edit to a user's law."""

import json
import os
import random
import subprocess
import sys
import types
import warnings
from pathlib import Path
from unittest import mock

import jax
import numpy as np
import pytest
import xarray as xr

import jaxentry as je
from jaxentry.cli import run
from jaxentry.guidance import registry
from jaxentry.guidance.plugins import import_plugin

HOLD = """
import jax, jax.numpy as jnp, jaxentry as je
BANK = {bank}
class Hold(je.AbstractGuidance):
    gain: float = {gain}
    def step(self, memory, onboard, navigation):
        return je.Command({command}), memory
je.register_law("hold", Hold)
"""
SWEEP = [
    "disperse",
    "hl20-ascending",
    "--plugin=hold.py",
    "--set=guidance.law=hold",
    "--out=a.zarr",
]
CALLBACK = "jax.pure_callback(lambda _: BANK, navigation.time, 0, vmap_method='sequential')"


def hold(bank=0.8, gain=1.0, command="self.gain * BANK"):
    return HOLD.format(bank=bank, gain=gain, command=command)


def constant_bank(bank):
    return je.load("hl20-ascending", {"guidance": {"law": "constant-bank", "bank": f"{bank} rad"}})


def loaded(name):
    return je.load("hl20-ascending", {"guidance.law": name})


def contents(store):
    return {path: path.read_bytes() for path in Path(store).rglob("*") if path.is_file()}


@pytest.fixture(autouse=True)
def cell(tmp_path, monkeypatch):
    """Runs text as a notebook does, in a module that no other process can import."""
    monkeypatch.setattr(registry, "_registered", {})
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "notebook", module := types.ModuleType("notebook"))
    return lambda text: exec(text, vars(module)) or module


@pytest.fixture(scope="module")
def scheduler():
    distributed = pytest.importorskip("distributed")
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, silence_logs=50, **options) as cluster:
        yield cluster.scheduler_address


def test_a_changed_constant_changes_the_flight(cell):
    cell(hold(0.8))
    scenario = loaded("hold")
    assert je.fly(scenario).summary.miss == pytest.approx(1824e3, abs=1e3)
    cell("BANK = 0.2")
    expected = float(je.fly(constant_bank(0.2)).summary.miss)
    assert je.fly(scenario).summary.miss == pytest.approx(expected) == pytest.approx(5587e3, 1e-3)


@pytest.mark.slow
def test_a_store_refuses_an_edited_plugin_and_stays_whole(capsys):
    def swept(text, samples=4):
        Path("hold.py").write_text(text)
        return run([*SWEEP, f"-n{samples}"]), capsys.readouterr().err

    with mock.patch("jaxentry.dispersion.storage.store.Store.append", side_effect=KeyError):
        Path("hold.py").write_text(hold(0.7))
        with pytest.raises(KeyError):
            import_plugin(Path("hold.py")), je.disperse(loaded("hold"), 4, store="a.zarr")
    assert swept(hold())[0] == 0  # It held no sample of the earlier law.
    before = contents("a.zarr")
    rare = "jnp.where(navigation.speed > 9e3, 0, self.gain * BANK)"  # No sample meets it.
    for edited, samples in ((hold(bank=0.2), 4), (hold(gain=2.0), 8), (hold(command=rare), 8)):
        status, said = swept(edited, samples)
        assert status == 2
        assert "your law or model has been edited since it flew these samples" in said
    assert contents("a.zarr") == before
    with pytest.warns(UserWarning, match="has been edited.*may differ from the stored one"):
        je.stored_sample("a.zarr", 0)

    renamed = "# The same law.\n" + hold().replace("BANK", "ANGLE")
    status, said = swept(renamed, 8)
    assert (status, "changed" in said) == (0, False)
    expected = je.disperse(constant_bank(0.8), 8).miss
    np.testing.assert_allclose(xr.open_zarr("a.zarr").miss, expected, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("age", ["no record", "another release"])
def test_a_store_that_cannot_be_sure_flies_its_first_samples_again(age, cell, monkeypatch):
    cell(hold())
    stored = je.disperse(loaded("hold"), 4, store="a.zarr").miss.load()
    manifest = json.loads((file := Path("a.zarr/jaxentry.json")).read_text())
    manifest["identity"]["own code"] |= {"program": "other", "toolchain": "other"}
    if age == "no record":
        del manifest["identity"]["own code"]
    file.write_text(json.dumps(manifest))
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert je.disperse(loaded("hold"), 4, store="a.zarr").miss.equals(stored)

    cell("BANK = 0.2")
    with pytest.warns(UserWarning, match="4 of its first 4 flights give other results"):
        again = je.disperse(loaded("hold"), 4, store="a.zarr")
    assert again.miss.equals(stored)
    assert "flown by an earlier law" in again.attrs["warnings"][0]
    with pytest.raises(je.InputError, match="the store is left whole"):
        je.disperse(loaded("hold"), 8, store="a.zarr")


@pytest.mark.slow
def test_a_store_that_is_extended_in_doubt_stays_in_doubt(cell):
    def swept(samples):
        return je.disperse(loaded("hold"), samples, store="a.zarr", chunk_size=2)

    cell("LIMIT = 9e3\n" + hold(command=f"jnp.where(navigation.speed > LIMIT, 0, {CALLBACK})"))
    swept(2)
    for limit in (1e4, 9e3):  # No sample meets either, and a callback hides the traced program.
        cell(f"LIMIT = {limit}")
        with pytest.warns(UserWarning, match="may have changed since.*the rest were not checked"):
            assert "may have been flown by an earlier law" in swept(4).attrs["warnings"][0]


@pytest.mark.slow
def test_a_store_notices_a_file_that_a_law_reads(cell):
    Path("bank.txt").write_text("0.8")
    cell("import numpy\n" + hold(command="self.gain * float(numpy.loadtxt('bank.txt'))"))
    je.disperse(loaded("hold"), 4, store="a.zarr")
    Path("bank.txt").write_text("0.2")
    jax.clear_caches()
    with pytest.warns(UserWarning, match="the law or a model has changed"):
        je.disperse(loaded("hold"), 4, store="a.zarr")


HELPER_MODULES = """
import equinox as eqx, jax.numpy as jnp, jaxentry as je
class Angle(eqx.Module):
    value: float = eqx.field(converter=jnp.radians)
class Filter(eqx.Module):
    speed: float
class Remembers(je.AbstractGuidance):
    degrees: float = 20.0
    def init(self, onboard, navigation):
        return Filter(navigation.speed)
    def step(self, memory, onboard, navigation):
        one = jnp.linalg.solve(jnp.eye(2) * memory.speed, jnp.ones(2) * memory.speed)[0]
        return je.Command(Angle(value=self.degrees).value * one), Filter(navigation.speed)
je.register_law("remembers", Remembers)
"""


@pytest.mark.slow
@pytest.mark.every_version
def test_a_worker_flies_a_notebooks_converters_memory_grid_and_histories(cell, scheduler):
    cell(HELPER_MODULES)
    options = {"grid": {"guidance.degrees": [20.0, 30.0]}, "histories": 2}
    with warnings.catch_warnings(action="error", category=UserWarning):
        there = je.disperse(loaded("remembers"), 4, scheduler=scheduler, **options)
    expected = je.disperse(constant_bank(np.radians(20)), 4, histories=1)
    np.testing.assert_allclose(there.miss[:, 0], expected.miss, rtol=1e-9)
    speeds = (sweep.history_speed[0].dropna("row") for sweep in (there, expected))
    np.testing.assert_allclose(*speeds, rtol=1e-9)


@pytest.mark.slow
def test_a_law_with_a_callback_goes_as_source_or_stays_at_home(cell, scheduler):
    def check(bank):
        there = je.disperse(loaded("hold"), 2, scheduler=scheduler, chunk_size=2).miss
        np.testing.assert_allclose(there, je.disperse(constant_bank(bank), 2).miss, rtol=1e-9)

    Path("hold.py").write_text(hold(command=CALLBACK))
    import_plugin(Path("hold.py"))
    with warnings.catch_warnings(action="error", category=UserWarning):
        check(0.8)
    sys.modules[type(loaded("hold").guidance).__module__].BANK = 0.5
    with pytest.warns(UserWarning, match="flies the sweep itself.*another version of the code"):
        check(0.5)
    registry._registered.clear()
    cell(hold(0.5, command=CALLBACK))
    with pytest.warns(UserWarning, match="flies the sweep itself.*cannot import"):
        check(0.5)


LAW = """
class Sum(je.AbstractGuidance):
    default: float = {}
    static: float = eqx.field(static=True, default=0.05)
    def method(self):
        return 0.05
    def step(self, memory, onboard, navigation):
        parts = CONSTANT, helper(), closure(), self.default, self.static, self.method()
        return je.Command(sum(parts) + (TABLE * navigation.speed).mean() / 7e3), memory
je.register_law("sum", Sum)
"""
FIRST_CELL = """
import equinox as eqx, jax, numpy as np, jaxentry as je
CONSTANT, TABLE, KEYS = 0.05, np.full(500, 0.05), {"guidance.law": "sum"}
@jax.jit
def helper():
    return 0.05
def make(value):
    def put(new):
        nonlocal value
        value = new
    return lambda: value, put
closure, put = make(0.05)
def misses():
    scenario = je.load("hl20-ascending", KEYS)
    return [float(je.fly(je.sample(scenario, i)).summary.miss) for i in range(2)]
""" + LAW.format(0.05)
EDITS = {
    "constant": "CONSTANT = {}",
    "table": "TABLE[:250] = {}",
    "helper": "helper = jax.jit(lambda: {})",
    "closure": "put({})",
    "default": LAW,
    "static field": "KEYS['guidance.static'] = {}",
    "method": "Sum.method = lambda self: {}",
}
NEXT_PROCESS = """
import json, sys, warnings
warnings.simplefilter("error", UserWarning)
def opens(store):
    try:
        return je.disperse(je.load("hl20-ascending", KEYS), 2, store=store).miss.values.tolist()
    except je.InputError:
        return None
print(json.dumps([misses(), *map(opens, sys.argv[1:])]))
"""


@pytest.mark.slow
def test_after_random_edits_every_answer_is_that_of_a_fresh_process(cell, scheduler):
    def in_another_process(*stores, **environment):
        Path("script.py").write_text(text + NEXT_PROCESS)
        command = [sys.executable, "script.py", *stores]
        return json.loads(subprocess.check_output(command, env=os.environ | environment))

    def swept(**options):
        return je.disperse(je.load("hl20-ascending", notebook.KEYS), 2, **options).miss.values

    chance = random.Random(int(os.environ.get("JAXENTRY_TEST_SEED", 0)))
    notebook, old_store = cell(text := FIRST_CELL), "first.zarr"
    before = notebook.misses()
    swept(store=old_store)
    # Each edit takes about a minute, so all are made only when a seed is given.
    count = len(EDITS) if "JAXENTRY_TEST_SEED" in os.environ else 2
    for kind in chance.sample(list(EDITS), len(EDITS))[:count]:
        cell(edit := EDITS[kind].format(chance.uniform(0.06, 0.2)))
        text, new_store, held = f"{text}\n{edit}\n", f"{kind}.zarr", contents(old_store)
        (fresh,) = in_another_process(JAXENTRY_CACHE="off")
        assert fresh != pytest.approx(before, rel=1e-6), kind

        with pytest.raises(je.InputError, match=r"has been edited|another scenario"):
            swept(store=old_store)
        here = notebook.misses(), swept(store=new_store), swept(scheduler=scheduler)
        flown, refused, resumed = in_another_process(old_store, new_store)
        for answer in (*here, flown, resumed):
            np.testing.assert_allclose(answer, fresh, rtol=1e-9, err_msg=kind)
        assert refused is None
        assert contents(old_store) == held
        before, old_store = fresh, new_store
