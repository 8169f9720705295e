"""What a solve costs in flights, and how near `deorbit.range = "auto"` brings a capsule.

Run from a git clone: python benchmarks/aiming.py
"""

import timeit
from pathlib import Path

import jax
import numpy as np
from tables import Table, digits, fixed, main, span

import jaxentry as je

CASES = Path(__file__).parents[1] / "tests" / "cases"
KEYS = ["entry.latitude", "entry.longitude", "entry.flight_path_angle"]
ORBITS, LOADS = 100, 100
SEED = 7141  # The solver was not developed on it.


def random_orbit(rng, number):
    """Every fifth site lies at the orbit's highest latitude, or up to 20 km beyond it."""
    inclination = rng.uniform(0, 130)
    highest = min(inclination, 180 - inclination)
    latitude = rng.uniform(0, highest) if number % 5 else min(highest + rng.uniform(0, 0.18), 90)
    return {
        "deorbit.range": "auto",
        "deorbit.orbit_altitude": f"{rng.uniform(200, 800)} km",
        "deorbit.perigee_altitude": f"{rng.uniform(-50, 50)} km",
        "deorbit.inclination": f"{inclination} deg",
        "deorbit.approach": str(rng.choice(["ascending", "descending"])),
        "target.latitude": f"{latitude * rng.choice([-1, 1])} deg",
        "target.longitude": f"{rng.uniform(-180, 180)} deg",
    }


def seconds(work):
    return min(timeit.repeat(lambda: jax.block_until_ready(work()), number=1, repeat=9))


def probe():
    scenario = je.load(CASES / "probe.toml")
    loads = np.random.default_rng(SEED).uniform(35, 110, LOADS)
    found = [je.solve(scenario, KEYS, {"miss": 0, "peak_load": load}) for load in loads]
    whole = seconds(lambda: je.solve(scenario, KEYS, {"miss": 0, "peak_load": 50}))
    row = (
        sum(bool(each.converged) for each in found),
        span([int(each.jacobians + each.differences) for each in found], str),
        digits(max(float(each.outputs["miss"]) for each in found), 1),
        digits(whole / seconds(lambda: je.fly(scenario)), 2),
    )
    headings = f"Solved, of {LOADS}", "Jacobians", "Max miss, m", "Time of a solve, in flights"
    return Table(headings, [row], labels=0)


def capsules():
    rng, rows = np.random.default_rng(SEED), []
    orbits = [random_orbit(rng, number) for number in range(ORBITS)]
    unguided = {"vehicle.cl": 0, "guidance": {"law": "constant-bank"}}
    # With no lift, only a site under the orbit is in reach.
    under = [orbit | unguided for number, orbit in enumerate(orbits) if number % 5]
    for name, cases in (("L/D 0.2, under FNPEG", orbits), ("Ballistic", under)):
        flights = [je.fly(je.load(CASES / "deorbit_offtrack.toml", case)) for case in cases]
        misses = np.array([flight.summary.miss for flight in flights])
        rows.append((name, len(cases), fixed(misses.mean(), 1), fixed(misses.max(), 1)))
    return Table(("Capsule", "Orbits", "Mean miss, m", "Max miss, m"), rows)


if __name__ == "__main__":
    main(probe, capsules)
