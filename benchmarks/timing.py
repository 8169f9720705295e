"""What the benchmarks share."""

import os
import platform
import time

import jaxentry  # noqa: F401 - sets JAX up before it loads

# isort: split
import jax

ALL_CORES = os.sched_getaffinity(0)


def describe_machine():
    device = jax.devices()[0].device_kind
    return (
        f"{platform.machine()}, {device}, Python {platform.python_version()}, jax {jax.__version__}"
    )


def use_one_core():
    """Call before JAX runs anything, as it sizes its thread pools then. Linux only."""
    os.sched_setaffinity(0, {min(ALL_CORES)})


def best_times(jobs, rounds=3):
    """Each job's least seconds an item, given {name: (function, items)}.

    The jobs take turns, so that a busy spell on the machine does not favour one.
    """
    best = dict.fromkeys(jobs, float("inf"))
    for _ in range(rounds):
        for name, (job, items) in jobs.items():
            began = time.perf_counter()
            jax.block_until_ready(job())
            best[name] = min(best[name], (time.perf_counter() - began) / items)
    return best
