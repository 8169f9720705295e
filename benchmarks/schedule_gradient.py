"""The cost of a batch's closed-loop gradient by 25 nodes of α, onboard copy included.

Run: python benchmarks/schedule_gradient.py
"""

import resource

import numpy as np
from timing import best_times, describe_machine, use_one_core
from tuning import cosine, schedule

import jaxentry as je
from jaxentry.design.tuning.problem import Problem


def main():
    use_one_core()
    print(describe_machine())
    scenario, bounds, _ = schedule()
    problem, numbers = Problem(scenario, bounds, {"heat_load": 1}, mixed=False), np.arange(64)
    weights = dict.fromkeys(problem.outputs, np.zeros(64)) | {"heat_load": np.ones(64)}
    pathwise = problem.pathwise(problem.start, 0)
    jobs = {
        "sweep": (lambda: je.disperse(scenario, 256), 256),
        "gradient": (lambda: problem.flight_gradients(pathwise, numbers, weights), 64),
    }
    slope = jobs["gradient"][0]().mean(axis=0)
    flight, gradient = best_times(jobs, rounds=3).values()
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"a sweep's flight {1e3 * flight:.1f} ms, gradient {gradient / flight:.1f} flights")
    print(f"peak memory {memory:.2f} GB")
    print(f"cosine with differences over ±0.4°: {cosine(problem, slope, numbers, 0.01):.4f}")


if __name__ == "__main__":
    main()
