"""The errors of the integration step and of float32, and the autodiff law's dispersed accuracy.

Run: python benchmarks/accuracy.py [step] [precision] [targets]
"""

import numpy as np
from geographiclib.geodesic import Geodesic
from tables import Table, digits, fixed, main

import jaxentry as je

AUTODIFF = {"guidance.corrector": "autodiff"}
REVERSING = {
    "guidance.law": "scheduled-bank",
    "guidance.time": ["600 s", "602 s", "1200 s", "1202 s"],
    "guidance.bank": ["50 deg", "-50 deg", "-50 deg", "50 deg"],
}


def apart(a, b):
    """Metres between the end points of two sweeps."""
    ends = zip(*(x[k].values for x in (a, b) for k in ("latitude", "longitude")), strict=True)
    return np.array([Geodesic.WGS84.Inverse(*points)["s12"] for points in ends])


def step():
    def fly(step):
        scenario = je.load("hl20-ascending", REVERSING | {"simulation.step": f"{step} s"})
        return je.fly(scenario).to_xarray().isel(time=[-1])

    finest = fly(0.05)
    rows = [(size, fixed(apart(fly(size), finest)[0], 1)) for size in (2, 1, 0.5)]
    return Table(("Step, s", "Distance from the end of the flight at 0.05 s, m"), rows, labels=0)


def precision():
    """How far float32 moves the end points of 256 dispersed flights."""
    rows = []
    for name, keys in {"Scheduled bank": REVERSING, "Autodiff law": AUTODIFF}.items():
        sweeps = [
            je.disperse(je.load("hl20-ascending", keys | {"simulation.precision": bits}), 256)
            for bits in ("float64", "float32")
        ]
        rows.append((name, *(digits(x, 2) for x in np.percentile(apart(*sweeps), [50, 100]))))
    return Table(("Law", "Median distance between end points, m", "Max, m"), rows)


def targets():
    """The autodiff law at Kennedy, and at targets 300 nmi from it."""
    rows = []
    for name in ("hl20-ascending", "hl20-descending"):
        for bearing in (None, 45, 135, 225, 315):
            aim = Geodesic.WGS84.Direct(28.6, 279.32, bearing or 0, 300 * 1852 * bool(bearing))
            keys = {
                "target.latitude": f"{aim['lat2']} deg",
                "target.longitude": f"{aim['lon2']} deg",
            }
            sweep = je.disperse(je.load(name, AUTODIFF | keys), 1000, seed=1)
            miles = sweep.miss.values / 1852
            values = (
                *(miles.mean(), np.percentile(miles, 99), sweep.reversals.mean().item()),
                *(sweep.peak_load.max().item(), 100 * sweep.exceeds_heat_rate.mean().item()),
            )
            target = f"300 nmi at {bearing}°" if bearing else "Kennedy"
            failed = (sweep.status != "finished").sum().item()
            rows.append((f"`{name}`", target, *(fixed(x, 2) for x in values), failed))
    misses = "Mean miss, nmi", "99th percentile"
    others = "Reversals", "Max load, g", "Over the heat limit, %", "Failed"
    return Table(("Scenario", "Target", *misses, *others), rows, labels=2)


if __name__ == "__main__":
    main(step, precision, targets)
