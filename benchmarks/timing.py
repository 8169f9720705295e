"""What the timed benchmarks share."""

import os
import platform
import re
import time
from pathlib import Path

import jaxentry

# isort: split
import jax
from tables import Table

ALL_CORES = os.sched_getaffinity(0)


def machine():
    described = Path("/proc/cpuinfo").read_text()
    name = re.search(r"model name\s*: (.*)", described)
    vectors = {"avx512f": "AVX-512", "avx2": "AVX2", "asimd": "NEON"}
    widest = next((word for flag, word in vectors.items() if flag in described.split()), "")
    processor = name[1] if name else platform.machine()
    return Table(
        ("Processor", "Vector instructions", "Device", "Cores", "Python", "JAX"),
        [
            (
                *(processor, widest, jax.devices()[0].device_kind),
                *(len(ALL_CORES), platform.python_version(), jax.__version__),
            )
        ],
        labels=3,
    )


def use_one_core():
    """Call before JAX runs anything, as it sizes its thread pools then. Linux only."""
    os.sched_setaffinity(0, {min(ALL_CORES)})


def best_times(jobs, repeats=3):
    """Each job's min seconds an item, given {name: (function, items)}.

    The jobs alternate, so that a busy spell on the machine does not favour one.
    """
    best = dict.fromkeys(jobs, float("inf"))
    for _ in range(repeats):
        for name, (job, items) in jobs.items():
            began = time.perf_counter()
            jax.block_until_ready(job())
            best[name] = min(best[name], (time.perf_counter() - began) / items)
    return best


def sweep_times(scenarios, samples, repeats=5):
    """Each scenario's min seconds a sample of a sweep, without compiling. They alternate too."""
    runs = [[jaxentry.disperse(x, samples).run_s for x in scenarios] for _ in range(repeats)]
    return [min(seconds) / samples for seconds in zip(*runs, strict=True)]
