"""What the benchmarks share."""

import contextlib
import os
import platform
import time
from pathlib import Path

import jaxentry  # noqa: F401 - sets JAX up before it loads

# isort: split
import jax


def describe_machine():
    device = jax.devices()[0].device_kind
    return (
        f"{platform.machine()}, {device}, Python {platform.python_version()}, jax {jax.__version__}"
    )


@contextlib.contextmanager
def one_core():
    """Confine every thread of this process to one core; Linux only."""
    allowed = os.sched_getaffinity(0)

    def confine(cores):
        for thread in Path("/proc/self/task").iterdir():
            with contextlib.suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread.name), cores)

    confine({min(allowed)})
    try:
        yield
    finally:
        confine(allowed)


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
