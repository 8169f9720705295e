"""The cache may cost a compile, but never a wrong answer."""

import io
import json
import os
import subprocess
import sys
import time
import types
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxentry as je
from jaxentry.cli import run
from jaxentry.compiled import cache, disk, fingerprint, internals, notice, options, program
from jaxentry.sim.mission import Target

pytestmark = pytest.mark.every_version

TRACES = []


def area(target, factor):
    TRACES.append(1)
    return Target(target.latitude * target.longitude * factor, target.longitude), "text"


def call(factor=1, latitude=3.0):
    """As a new process would make it."""
    cache.forget()
    result, text = program.Program(area, "", "scalar")(
        Target(np.array(latitude), np.array(2.0)), factor
    )
    assert text == "text"
    return float(result.latitude)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXENTRY_CACHE", str(tmp_path / "cache"))
    TRACES.clear()
    cache.forget()
    return disk.folder()


def test_a_second_process_traces_nothing_and_the_files_are_private(folder):
    assert (call(), call(latitude=4.0), len(TRACES)) == (6, 8, 1)
    assert (call(factor=2), len(TRACES)) == (12, 2)
    assert {path.stat().st_mode & 0o077 for path in (folder, *folder.iterdir())} == {0}


@pytest.mark.parametrize("change", ["source", "flags", "processor", "precision", "setting"])
def test_what_decides_a_program_is_in_its_key(change, monkeypatch):
    call()
    if change == "source":
        monkeypatch.setattr(fingerprint, "IMPORTED_SOURCE", "other")
    if change == "flags":
        monkeypatch.setattr(internals, "xla_flags", lambda: b"other")
    if change == "processor":
        monkeypatch.setattr(fingerprint, "_processor", lambda: ["other"])
    matmul = "highest" if change == "setting" else None
    with jax.enable_x64(change != "precision"), jax.default_matmul_precision(matmul):
        assert (call(), len(TRACES)) == (6, 2)


def test_flags_that_xla_never_read_are_not_in_the_key(monkeypatch):
    call()
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true", prepend=" ")
    internals.xla_flags.cache_clear()
    assert (call(), len(TRACES)) == (6, 1)


LATE_IMPORT = """
import sys
if "late" in sys.argv:
    import jax
    jax.devices()
import jaxentry, numpy
from jaxentry.compiled.program import Program
def double(x):
    print("traced")
    return 2 * x
Program(double, "", "scalar")(numpy.ones(2))
"""


def test_a_process_that_imported_jax_first_is_warned_and_keeps_its_programs_apart():
    def ran(*arguments):
        environment = {name: x for name, x in os.environ.items() if name != "XLA_FLAGS"}
        command = [sys.executable, "-c", LATE_IMPORT, *arguments]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        return "traced" in done.stdout, "import jaxentry before" in done.stderr

    assert [ran("late"), ran(), ran()] == [(True, True), (True, False), (False, False)]


def test_only_an_unknown_compile_option_is_dropped():
    lowered, tried = jax.jit(jnp.negative).lower(1.0), []

    def compile(chosen):
        tried.append(chosen)
        return lowered.compile(chosen)

    known = {"xla_backend_optimization_level": 1, "xla_cpu_prefer_vector_width": 512}
    asked = {"xla_cpu_prefer_vector": 1, **known, "xla_backend_optimization_level_2": True}
    assert options.compile_with(types.SimpleNamespace(compile=compile), asked)(1.0) == -1
    assert tried[-1] == known


@pytest.mark.parametrize(
    "lost",
    [
        "jax.extend.core.get_opaque_trace_state",
        "jax.extend.core.jaxprs_in_params",
        "jax.extend.backend.get_compile_options",
        "jax.experimental.serialize_executable.serialize",
        "jax.experimental.serialize_executable.deserialize_and_load",
    ],
)
def test_no_unstable_part_of_jax_is_needed(lost, monkeypatch):
    monkeypatch.setattr(internals, "xla_flags", internals.xla_flags.__wrapped__)
    monkeypatch.delattr(lost)
    assert (call(), call(latitude=4.0)) == (6, 8)
    square = program.Program(lambda x: x * x, "", "scalar")
    assert jax.grad(square)(3.0) == jax.jit(jax.grad(square))(3.0) == 6
    assert jax.jit(lambda: square(np.array(3.0)))() == 9


@pytest.mark.parametrize("harm", ["cut", "flip", "swap", "shared", "foreign", "file"])
def test_a_bad_cache_costs_a_compile(harm, folder, monkeypatch):
    call(), call(factor=2)
    files = sorted(folder.iterdir())
    contents = [file.read_bytes() for file in files]
    for file, own, other in zip(files, contents, contents[::-1], strict=True):
        changed = {"cut": own[:-9], "flip": own[:-1] + bytes([own[-1] ^ 1]), "swap": other}
        file.write_bytes(changed.get(harm, own))
        file.chmod(0o666 if harm == "shared" else 0o600)
    if harm == "foreign":
        monkeypatch.setattr(os, "getuid", lambda: files[0].stat().st_uid + 1)
    if harm == "file":  # Nothing can be written under it, even by root.
        monkeypatch.setenv("JAXENTRY_CACHE", str(files[0]))
    assert (call(), call(factor=2), len(TRACES)) == (6, 12, 4)


def test_it_is_turned_off_cleared_and_bounded(folder, monkeypatch, capsys):
    with monkeypatch.context() as patch:
        patch.setenv("JAXENTRY_CACHE", "off")
        assert (call(), call(), len(TRACES), folder.exists()) == (6, 6, 2, False)
    monkeypatch.setenv("JAXENTRY_CACHE_MB", "1")
    keys = [digit * 64 for digit in "abc"]
    for age, key in enumerate(keys):
        disk.write(key, bytes(400_000))
        os.utime(folder / f"{key}.program", (age, age))
    assert [disk.read(key) is not None for key in keys] == [False, True, True]
    (folder / "notes.txt").write_text("mine")
    assert run(["cache", "--clear", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["bytes"] == 0
    assert [path.name for path in folder.iterdir()] == ["notes.txt"]


def test_writers_and_readers_at_once_see_whole_entries():
    def use(byte):
        disk.write("a" * 64, bytes([byte]) * 100_000)
        return set(disk.read("a" * 64))

    with ThreadPoolExecutor(4) as pool:
        assert {len(seen) for seen in pool.map(use, range(100))} == {1}


def test_programs_that_drop_different_arguments_stay_apart():
    picks = [program.Program(lambda f, *x: f(*x), "", "scalar") for _ in range(2)]
    one, two = np.array(1.0), np.array(2.0)
    assert picks[0](lambda a, b: jnp.exp(a), one, two) == pytest.approx(np.e)
    assert picks[1](lambda a, b: jnp.exp(b), one, two) == pytest.approx(np.e**2)


def test_a_long_wait_is_explained_in_a_terminal_only(monkeypatch):
    monkeypatch.setattr(notice, "DELAY", 0)
    for is_terminal in (True, False):
        screen = io.StringIO()
        screen.isatty = lambda answer=is_terminal: answer
        monkeypatch.setattr(sys, "stderr", screen)
        with notice.notice("Flying", 2000) as advance:
            advance(1000)
            for _ in range(500 * is_terminal):
                time.sleep(0.01 * ("of" not in screen.getvalue()))
        assert ("Flying: 1,000 of 2,000" in screen.getvalue()) == is_terminal


PLUGIN = """
import jax.numpy as jnp
import jaxentry as je

BANK = {}

class Hold(je.AbstractGuidance):
    def step(self, memory, onboard, navigation):
        one = jnp.linalg.solve(jnp.eye(2) * navigation.speed, jnp.ones(2) * navigation.speed)[0]
        return je.Command(BANK * one), memory

je.register_law("hold", Hold)
"""


@pytest.mark.slow
def test_an_edited_plugin_gives_its_new_answer(tmp_path):
    def flown(bank):
        (tmp_path / "hold.py").write_text(PLUGIN.format(bank))
        command = ["fly", "hl20-ascending", "--plugin=hold.py", "--set=guidance.law=hold", "--json"]
        # JAX's own cache may be on too.
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax")}
        printed = subprocess.check_output(
            [sys.executable, "-m", "jaxentry", *command], cwd=tmp_path, env=environment
        )
        return json.loads(printed)["miss_m"]

    def expected(bank):
        keys = {"guidance": {"law": "constant-bank", "bank": f"{bank} rad"}}
        return pytest.approx(float(je.fly(je.load("hl20-ascending", keys)).summary.miss))

    assert flown(0.8) == expected(0.8)
    assert flown(0.9) == expected(0.9)
    je.clear_cache()
    assert flown(0.8) == expected(0.8)
    assert flown(0.8) == expected(0.8)


def test_a_cached_flight_does_not_import_diffrax():
    script = "import sys, jaxentry as je; je.fly(je.load('pathfinder')); print(*sys.modules)"
    je.fly(je.load("pathfinder"))
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "jax" in modules
    assert "diffrax" not in modules
