"""Unguided flights beside scipy's `solve_ivp`, at equal error.

Run: python benchmarks/unguided.py
"""

import numpy as np
from scipy_entry import cartesian, inertial_entry
from timing import best_times, describe_machine, jax, use_one_core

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


def main():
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
        "solve_ivp": (lambda: inertial_entry(scenario, tolerance), 1),
        "jaxentry, one": (lambda: summary(scenario), 1),
        "jaxentry, batched": (lambda: je.disperse(scenario, 1024), 1024),
    }
    print(describe_machine())
    print(f"end point error: ours {ours:.2f} m, RK45 at rtol {tolerance:.0e} {theirs:.2f} m")
    times = best_times(jobs, rounds=4)
    for name, seconds in times.items():
        print(f"{name:20}{1e3 * seconds:8.2f} ms a flight{times['solve_ivp'] / seconds:7.0f}x")


if __name__ == "__main__":
    main()
