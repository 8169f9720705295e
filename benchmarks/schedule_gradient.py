"""The cost of a batch's closed-loop gradient by 25 nodes of α, onboard copy included.

Run: python benchmarks/schedule_gradient.py. Set JAXENTRY_CACHE=off to count compiling.
"""

import resource
import time

import numpy as np
from timing import best_times, describe_machine, use_one_core
from tuning import cosine, schedule

from jaxentry.design.tuning.problem import Problem


def main():
    use_one_core()
    print(describe_machine())
    scenario, bounds, _ = schedule()
    problem, numbers = Problem(scenario, bounds, {"heat_load": 1}, mixed=False), np.arange(64)
    weights = dict.fromkeys(problem.figures, np.zeros(64)) | {"heat_load": np.ones(64)}
    jobs = {
        "flights": (lambda: problem.fly(problem.start, numbers, 0), 64),
        "gradient": (lambda: problem.flight_gradients(problem.start, numbers, 0, weights), 64),
    }
    began = time.perf_counter()
    slope = jobs["gradient"][0]().mean(axis=0)
    first = time.perf_counter() - began
    flight, gradient = best_times(jobs, rounds=3).values()
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"flight {1e3 * flight:.1f} ms, gradient {gradient / flight:.1f} flights")
    print(f"first call {first:.0f} s, peak memory {memory:.2f} GB")
    print(f"cosine with differences over ±0.4°: {cosine(problem, slope, numbers, 0.01):.4f}")


if __name__ == "__main__":
    main()
