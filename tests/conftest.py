import gc
import os
import tempfile
from importlib.metadata import version
from pathlib import Path

import pytest

# Compiling is most of the suite's time, so its workers and subprocesses share one cache.
os.environ.setdefault("JAXENTRY_CACHE", tempfile.mkdtemp(prefix="jaxentry-tests-"))
# Most tests fly too few flights to repay LLVM's optimising; `support.optimised` brings it back.
if "xla_backend_optimization_level" not in os.environ.get("XLA_FLAGS", ""):
    QUICK = [
        "--xla_backend_optimization_level=0",
        "--xla_llvm_enable_alias_scope_metadata=false",
        "--xla_llvm_enable_noalias_metadata=false",
        "--xla_llvm_enable_invariant_load_metadata=false",
        "--xla_cpu_parallel_codegen_split_count=1",  # Each worker has only one core.
    ]
    os.environ["XLA_FLAGS"] = " ".join([*QUICK, os.environ.get("XLA_FLAGS", "")])
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
# Our programs ask for XLA's older emitters, which compile sooner, but a test's own `jit` cannot.
# An unknown flag ends the process, so only the version that is known to have it gets it.
if version("jaxlib").startswith("0.10.") and "fusion_emitters" not in os.environ["XLA_FLAGS"]:
    os.environ["XLA_FLAGS"] += " --xla_cpu_use_fusion_emitters=false"
os.environ.setdefault("MPLBACKEND", "agg")
# Otherwise the first of the suite's processes would take most of a GPU's memory.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

import hypothesis
from support import USERS_CHUNK  # Also sets JAX up before any test imports it.

# isort: split
import jax

from jaxentry.compiled import machine, program

# A sweep of eight samples flies a whole chunk, and code that is not optimised pays for each lane.
machine.CPU_CHUNK = 16
# Tracing makes millions of objects that stay alive, so Python need not search them so often.
gc.set_threshold(100_000)

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def survivors_frozen():
    """JAX's caches grow to gigabytes, which each full garbage collection would search again."""
    yield
    gc.collect(1)
    gc.freeze()


@pytest.fixture(autouse=True)
def cache_trusted():
    """One test's `jax.clear_caches` must not make every later test trace its programs."""
    program._caches_cleared.clear()


@pytest.fixture(scope="module")
def users_chunks():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(machine, "CPU_CHUNK", USERS_CHUNK)
        yield


@pytest.fixture
def gpu(monkeypatch):
    """Makes the GPU the default device, so that even a small job runs on it."""
    if jax.default_backend() == "gpu":
        device = jax.devices()[0]
    elif jax.device_count() > 1:
        device = jax.devices()[1]
        monkeypatch.setattr(machine, "on_accelerator", lambda: machine.devices() == [device])
    else:
        pytest.skip("JAX finds no GPU")
    with jax.default_device(device):
        yield device


@pytest.fixture
def reference():
    """Finds a third-party file in the folder $JAXENTRY_REFERENCE, or skips the test."""

    def find(name):
        path = (
            Path(os.environ.get("JAXENTRY_REFERENCE", Path(__file__).parent / "reference")) / name
        )
        if not path.exists():
            pytest.skip(f"{name} is not in $JAXENTRY_REFERENCE")
        return path

    return find
