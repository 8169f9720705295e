"""One process of `gpu.py`. It compiles or times some jobs, and prints a line for each."""

import json
import sys
import time
import warnings
from typing import NamedTuple

import numpy as np
from laws import LAWS
from timing import jax, use_one_core

import jaxentry as je
from jaxentry.design.tuning.problem import Problem
from jaxentry.dispersion.running.batch import Batch
from jaxentry.dispersion.running.job import Job as Sweep

GRADIENT = "gradient"
# A job is left out if a smaller one shows that it would take longer than this, in seconds.
MAX_SECONDS = {"device": 15, "cores": 2, "core": 2}


class Job(NamedTuple):
    law: str  # A name in `LAWS`, or `GRADIENT`.
    precision: str
    flights: int


def prepared(job):
    """Compile a job or load it from the cache, and return a function that times it."""
    if job.law == GRADIENT:
        return gradient(job.flights)
    name, keys = LAWS[job.law]
    scenario = je.load(name, keys | {"simulation.precision": job.precision})
    if job.flights == 1:
        jax.block_until_ready(je.fly(scenario).summary)
        return lambda: timed(lambda: je.fly(scenario).summary)
    Batch(scenario, Sweep(scenario, job.flights, 0, "random", {}).draws.source(), job.flights)
    return lambda: je.disperse(scenario, job.flights).run_s


def gradient(flights):
    from tuning import schedule_problem

    scenario, bounds, _ = schedule_problem()
    problem = Problem(scenario, bounds, {"heat_load": 1}, mixed=False)
    weights = dict.fromkeys(problem.outputs, np.zeros(flights)) | {"heat_load": np.ones(flights)}
    pathwise = problem.pathwise(problem.start, 0)
    problem.flight_gradients(pathwise, np.arange(1), weights)
    return lambda: timed(lambda: problem.flight_gradients(pathwise, np.arange(flights), weights))


def timed(work):
    began = time.perf_counter()
    jax.block_until_ready(work())
    return time.perf_counter() - began


def main(stage, jobs):
    if stage == "core":
        use_one_core()
    warnings.simplefilter("ignore")
    # Naming the device keeps even the smallest job on it.
    jax.config.update("jax_default_device", jax.devices()[0])
    best_rates = {}
    for job in jobs:
        began = time.perf_counter()
        rate = best_rates.get(job[:2])
        if rate and job.flights > MAX_SECONDS[stage] * rate:
            continue
        try:
            measure = prepared(job)
            seconds = time.perf_counter() - began if stage == "compile" else measure()
        except je.InputError as error:  # It does not fit in memory.
            print(f"{job}: {error}", file=sys.stderr)
            continue
        if job.flights > 1:
            best_rates[job[:2]] = max(rate or 0, job.flights / seconds)
        print(json.dumps([job, seconds]), flush=True)


if __name__ == "__main__":
    main(sys.argv[1], [Job(*job) for job in json.loads(sys.argv[2])])
