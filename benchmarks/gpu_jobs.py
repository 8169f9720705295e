"""One process of `gpu.py`. It compiles or times some jobs, and prints a line for each.

The line has the seconds to compile the job, or the seconds for each of its flights.
"""

import functools
import json
import sys
import time
import warnings
from typing import NamedTuple

import numpy as np
from laws import LAWS
from timing import jax, use_one_core

import jaxentry as je
from jaxentry.compiled import machine
from jaxentry.design.tuning.problem import Problem
from jaxentry.dispersion.effect import check_varied
from jaxentry.dispersion.running.batch import Batch
from jaxentry.dispersion.running.job import Job as Sweep

GRADIENT = "gradient"
# In place of a number of flights: as many as keep a CPU's cores busy for `BUSY_SECONDS`. Its speed
# is the same for any more.
BUSY, BUSY_SECONDS = 0, 0.5
# A job is left out if a smaller one shows that it would take longer than this, in seconds.
MAX_SECONDS = 30
REPEATED_UNDER = 0.2  # Seconds. Such a job is timed twice, as a first call has costs of its own.


class Job(NamedTuple):
    law: str  # A name in `LAWS`, or `GRADIENT`.
    precision: str
    flights: int


def prepared(job):
    """Compile a job or load it from the cache, and return a function that times it."""
    if job.law == GRADIENT:
        return gradient(job.flights)
    scenario = loaded(job.law, job.precision)
    if job.flights == 1 and jax.default_backend() == "cpu":
        jax.block_until_ready(je.fly(scenario).summary)
        return lambda: timed(lambda: je.fly(scenario).summary)
    sweep = Sweep(scenario, job.flights, 0, "random", {})
    check_varied(sweep.flown, "grid", {}, dispersed=True)
    Batch(sweep.flown, sweep.draws.source(), job.flights)
    return lambda: je.disperse(scenario, job.flights).run_s


@functools.cache
def loaded(law, precision):
    name, keys = LAWS[law]
    return je.load(name, keys | {"simulation.precision": precision})


def gradient(flights):
    from tuning import schedule_problem

    scenario, bounds, _ = schedule_problem()
    problem = Problem(scenario, bounds, {"heat_load": 1}, mixed=False)
    weights = dict.fromkeys(problem.outputs, np.zeros(flights)) | {"heat_load": np.ones(flights)}
    pathwise = problem.pathwise(problem.start, 0)
    pathwise.compile(meanwhile=lambda: None)
    if machine.cores() == 1:  # There a program is loaded only when it is first called.
        problem.flight_gradients(pathwise, np.arange(1), weights)
    return lambda: timed(lambda: problem.flight_gradients(pathwise, np.arange(flights), weights))


def timed(work):
    began = time.perf_counter()
    jax.block_until_ready(work())
    return time.perf_counter() - began


def seconds_a_flight(job):
    if job.flights == BUSY:
        return when_busy(job._replace(flights=machine.cores() * machine.CPU_CHUNK))
    measure = prepared(job)
    seconds = measure()
    return (min(seconds, measure()) if seconds < REPEATED_UNDER else seconds) / job.flights


def when_busy(job):
    first = prepared(job)()
    if first > BUSY_SECONDS / 2:
        return first / job.flights
    return seconds_a_flight(job._replace(flights=job.flights * round(BUSY_SECONDS / first)))


def main(stage, jobs):
    if stage == "core":
        use_one_core()
    warnings.simplefilter("ignore")
    # Naming the device keeps even the smallest job on it.
    jax.config.update("jax_default_device", jax.devices()[0])
    quickest = {}
    for job in jobs:
        if job.flights * quickest.get(job[:2], 0) > MAX_SECONDS:
            continue
        try:
            if stage == "compile":
                seconds = timed(lambda job=job: prepared(job._replace(flights=job.flights or 2)))
            else:
                seconds = seconds_a_flight(job)
                quickest[job[:2]] = min(seconds, quickest.get(job[:2], seconds))
        except je.InputError as error:  # It does not fit in memory.
            print(f"{job}: {error}", file=sys.stderr)
            continue
        print(json.dumps([job, seconds]), flush=True)


if __name__ == "__main__":
    main(sys.argv[1], [Job(*job) for job in json.loads(sys.argv[2])])
