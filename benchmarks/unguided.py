"""Unguided flights beside scipy's `solve_ivp`, at equal error.

Run: python benchmarks/unguided.py
"""

import numpy as np
from scipy_entry import cartesian, inertial_entry
from tables import Table, digits, main
from timing import best_times, jax, use_one_core

import jaxentry as je

CAPSULE = {
    "vehicle": "none",
    "vehicle.mass": "5000 kg",
    "vehicle.area": "12 m^2",
    "vehicle.cl": 0.6,
    "vehicle.cd": 1.1,
    "guidance.law": "constant-bank",
    "guidance.bank": "40 deg",
    "dispersions": "none",
    "dispersions.entry.speed": {"normal": "10 m/s"},
}


def beside_scipy():
    use_one_core()
    scenario = je.load("hl20-ascending", CAPSULE)
    summary = jax.jit(lambda s: je.fly(s).summary)
    exact, end = inertial_entry(scenario, 1e-13)[1], summary(scenario)
    ours = np.linalg.norm(cartesian(end.latitude, end.longitude, end.altitude) - exact)
    # scipy gets the loosest tolerance that is as accurate.
    for tolerance in 10 ** np.arange(-6, -13, -0.5):
        if (theirs := np.linalg.norm(inertial_entry(scenario, tolerance)[1] - exact)) <= ours:
            break
    jobs = {
        "`solve_ivp`": (lambda: inertial_entry(scenario, tolerance), 1),
        "`fly`, one at a time": (lambda: summary(scenario), 1),
        "`disperse`": (lambda: je.disperse(scenario, 1024), 1024),
    }
    times = best_times(jobs, repeats=4)
    rows = [
        (name, *(digits(x, 2) for x in (1e3 * seconds, times["`solve_ivp`"] / seconds, error)))
        for (name, seconds), error in zip(times.items(), (theirs, ours, ours), strict=True)
    ]
    return Table(("Flown by", "Time a flight, ms", "Speed-up", "Error of the end point, m"), rows)


if __name__ == "__main__":
    main(beside_scipy)
