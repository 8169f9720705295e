"""Scenarios that many tests share, so that they also share a compiled program."""

import contextlib
import os
import re
from pathlib import Path

import jax.numpy as jnp
import pytest

import jaxentry as je
from jaxentry.compiled import machine, options, program
from jaxentry.scenario.derivation import changed

CASES = Path(__file__).parent / "cases"
USERS_CHUNK = machine.CPU_CHUNK  # Before `conftest.py` shrinks it.

# A point mass with constant coefficients at constant bank, with every kind of stop.
POINT_MASS = {
    "vehicle": "none",
    "vehicle.mass": "5000 kg",
    "vehicle.area": "12 m^2",
    "vehicle.cl": 0.6,
    "vehicle.cd": 1.1,
    "atmosphere.wind": {"altitude": ["0 m", "1 km"], "east": ["0 m/s", "0 m/s"]},
    "guidance.law": "constant-bank",
    "guidance.bank": "40 deg",
    "stop.altitude": "0 m",
    "stop.time": "3900 s",
    "dispersions": "none",
}


def point_mass(**tables):
    overrides = {f"{t}.{key}": value for t, keys in tables.items() for key, value in keys.items()}
    return je.load("hl20-ascending", POINT_MASS | overrides)


def replaced(scenario, values):
    """The scenario with new leaves at some dotted keys."""
    return changed(scenario, {key: jnp.asarray(x, float) for key, x in values.items()})


# About a third of these entries skip out.
MARGINAL = point_mass(
    entry={"speed": "9 km/s", "flight_path_angle": "-4 deg"},
    guidance={"bank": "90 deg"},
    dispersions={"entry.flight_path_angle": {"uniform": "1.5 deg"}, "vehicle.cd": {"normal": 0.05}},
)


def as_a_new_process():
    """Forget the programs in memory, and trust the cache on disk again after `jax.clear_caches`."""
    program.forget_all()
    program._caches_cleared.clear()


@contextlib.contextmanager
def optimised():
    """Compile with the LLVM levels and the chunks that users get, which `conftest.py` lowers."""
    chosen, xla_default = options.chosen, {options.LLVM_LEVEL: 3}
    for kind in ("alias_scope", "noalias", "invariant_load"):
        xla_default[f"xla_llvm_enable_{kind}_metadata"] = True
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(
            "XLA_FLAGS", re.sub(rf"--{options.LLVM_LEVEL}=\d", "", os.environ["XLA_FLAGS"])
        )
        patch.setattr(options, "chosen", lambda *given: xla_default | chosen(*given))
        patch.setattr(machine, "CPU_CHUNK", USERS_CHUNK)
        program.forget_all()
        try:
            yield
        finally:
            program.forget_all()
