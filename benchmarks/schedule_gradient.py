"""The cost of a batch's closed-loop gradient by 25 nodes of α, onboard copy included.

Run: python benchmarks/schedule_gradient.py
"""

import resource

import numpy as np
from tables import Table, digits, fixed, main
from timing import best_times, use_one_core
from tuning import schedule_problem

import jaxentry as je
from jaxentry.design.tuning.problem import Problem


def cosine(problem, gradient, numbers, radius):
    def objective(point):
        return float(problem.costs(problem.fly(point, numbers, 0)).mean())

    steps = radius * np.eye(gradient.size)
    wide = np.array([objective(problem.start + h) - objective(problem.start - h) for h in steps])
    return gradient @ wide / np.linalg.norm(gradient) / np.linalg.norm(wide)


def cost():
    use_one_core()
    scenario, bounds, _ = schedule_problem()
    problem, numbers = Problem(scenario, bounds, {"heat_load": 1}, mixed=False), np.arange(64)
    weights = dict.fromkeys(problem.outputs, np.zeros(64)) | {"heat_load": np.ones(64)}
    pathwise = problem.pathwise(problem.start, 0)
    jobs = {
        "sweep": (lambda: je.disperse(scenario, 256), 256),
        "gradient": (lambda: problem.flight_gradients(pathwise, numbers, weights), 64),
    }
    slope = jobs["gradient"][0]().mean(axis=0)
    flight, gradient = best_times(jobs, repeats=3).values()
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    alignment = cosine(problem, slope, numbers, 0.01)  # 1% of the span of 40°
    rows = [
        ("A flight of a sweep, ms", digits(1e3 * flight, 2)),
        ("Its gradient, in such flights", digits(gradient / flight, 2)),
        ("Peak memory of the process, GB", digits(memory, 2)),
        ("Cosine of the gradient's angle to central differences over ±0.4°", fixed(alignment, 4)),
    ]
    return Table(("Measure", "Value"), rows)


if __name__ == "__main__":
    main(cost)
