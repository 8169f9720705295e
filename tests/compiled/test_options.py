"""Compile options must suit a user's law as they do ours. Nothing here is timed."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import MARGINAL, optimised

import jaxentry as je
from jaxentry.compiled import carried, internals, options
from jaxentry.compiled.program import Program, split
from jaxentry.dispersion.running.batch import fly_summaries
from jaxentry.flight.fly import as_flown
from jaxentry.numerics import loops

pytestmark = pytest.mark.every_version

ROWS, LANES = 997, 8
VALUES = {key: np.ones(LANES) for key in MARGINAL.dispersions}


def plan(speed):
    """Two long columns, written a row at a time, as EGuide writes its plan."""

    def row(speed, _):
        return 0.999 * speed, (jnp.sqrt(speed), 1 / speed)

    return jax.lax.scan(row, speed, length=ROWS)[1]


class Planner(je.AbstractGuidance):
    def init(self, onboard, navigation):
        return plan(navigation.speed * navigation.flight_path_angle**2)

    def step(self, memory, onboard, navigation):
        row = navigation.time.astype(int) % ROWS
        return je.Command(memory[0][row] * memory[1][row]), memory


def max_carried_size(scenario):
    arguments = split((as_flown(scenario), VALUES, LANES))
    return carried.max_carried_size(fly_summaries._trace(*arguments, None)[0])


def test_a_laws_large_memory_is_seen_and_an_unread_history_is_not():
    assert max_carried_size(MARGINAL) == 1
    assert max_carried_size(je.replace(MARGINAL, {"guidance": Planner()})) == ROWS


def test_a_users_llvm_level_stands(monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", "")
    assert options.chosen("gradient", jax.devices()[0])[options.LLVM_LEVEL] == 1
    monkeypatch.setenv("XLA_FLAGS", f"--{options.LLVM_LEVEL}=2")
    assert options.LLVM_LEVEL not in options.chosen("gradient", jax.devices()[0])


@pytest.mark.slow
def test_optimising_changes_only_the_rounding():
    def misses():
        return [je.fly(MARGINAL).summary.miss, *je.disperse(MARGINAL, 8).miss.values]

    np.testing.assert_allclose(optimised()(misses)(), misses(), rtol=1e-9, equal_nan=False)


def whole_copies(compiled):
    """XLA updates an array in place only in a fusion that has no other output."""
    pattern = rf"= (?:\([^=]*\[{ROWS},\d+\][^=]*\) fusion|\w+\[{ROWS},\d+\]\S* copy)\("
    return len(re.findall(pattern, compiled.as_text()))


def test_no_loop_is_made_to_copy_a_large_array(monkeypatch):
    monkeypatch.setattr(options, "_FUSES_OUTPUTS", True)
    batch, speeds = Program(jax.vmap(plan), "", "batch"), np.ones(LANES)
    device = jax.devices()[0]
    fused = options.chosen("batch", device) | {"xla_disable_hlo_passes": "none"}
    harmed = options.compile_with(batch.lower(speeds, device=device), fused)
    assert whole_copies(batch.compile(speeds).compiled) < whole_copies(harmed)


def test_a_marked_loop_is_one_kernel_whatever_its_size_and_no_other_is():
    def loop(x):
        return jax.lax.fori_loop(0, 100, lambda _, x: jnp.sin(x), x)

    def is_one_kernel(function):
        compiled = Program(function, "", "batch").compile(np.ones(10**6)).compiled
        return "xla_cpu_small_call" in compiled.as_text()

    assert is_one_kernel(lambda x: loops.as_one_kernel(lambda: loop(x)))
    assert not is_one_kernel(loop)


def test_xla_is_silent_until_the_last_compile_ends(monkeypatch):
    levels = []
    monkeypatch.setattr("jaxlib.utils.absl_set_min_log_level", levels.append)
    monkeypatch.setenv("TF_CPP_MIN_LOG_LEVEL", "1")
    with internals.xla_silenced():
        options.compile_with(jax.jit(jnp.sin).lower(1.0), {})
        assert set(levels) == {3}
    assert levels[-1] == 1
    levels.clear()
    monkeypatch.setenv("TF_CPP_MIN_LOG_LEVEL", "0")
    with internals.xla_silenced():
        assert not levels
