"""EGuide's two Jacobians over a grid of entry states, and its warm times.

Run: python benchmarks/eguide.py
"""

import itertools

import numpy as np
from timing import best_times, jax, machine, use_one_core

import jaxentry as je
from jaxentry.studies.eguide import moved_entry

GRIDS = {  # nmi along and across the track, and fractions of the speed
    "x33-suborbital-1": ((-60, -30, 0, 30, 60), (-30, 0, 30), (0.92, 0.96, 1, 1.04, 1.08)),
    "x33-orbital-1": ((-400, -200, 0, 200, 400), (-200, 0, 200), (0.995, 1, 1.005)),
}


def main():
    use_one_core()
    print(machine())
    for name, grid in GRIDS.items():
        points = [(1852 * a, 1852 * b, c) for a, b, c in itertools.product(*grid)]
        jobs, plans = {}, {}
        for corrector in ("differences", "autodiff"):
            scenario = je.load(name, {"guidance.corrector": corrector})
            entries = [moved_entry(scenario, *point) for point in points]
            plans[corrector] = [je.plan(entry) for entry in entries]
            jobs[corrector] = lambda es=entries: [je.plan(e).found for e in es], len(entries)
        times = best_times(jobs)
        found = {k: np.array([plan.found for plan in each]) for k, each in plans.items()}
        both = np.logical_and(*found.values())
        for corrector, each in plans.items():
            iterations = np.array([plan.iterations for plan in each])
            print(
                f"{name}, {corrector}: {found[corrector].sum()} of {len(points)} planned;",
                f"{iterations[both].mean():.1f} iterations where both plan;",
                f"{1e3 * times[corrector]:.1f} ms a plan",
            )
    scenario = je.load("x33-orbital-1")
    jobs = {"sweep": (lambda: jax.device_get(je.disperse(scenario, 100).miss.values), 1)}
    print(f"100 dispersed orbital flights: {best_times(jobs, 2)['sweep']:.1f} s")


if __name__ == "__main__":
    main()
