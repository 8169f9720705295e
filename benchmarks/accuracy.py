"""The errors of the integration step and of float32, and the autodiff law's dispersed accuracy.

Run: python benchmarks/accuracy.py [step] [precision] [targets]
"""

import sys

import numpy as np
from geographiclib.geodesic import Geodesic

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
    for size in (2, 1, 0.5):
        print(f"step {size} s: ends {apart(fly(size), finest)[0]:.1f} m from the 0.05 s flight")


def precision():
    for name, keys in {"open loop": REVERSING, "autodiff": AUTODIFF}.items():
        double, single = (
            je.disperse(je.load("hl20-ascending", keys | {"simulation.precision": bits}), 256)
            for bits in ("float64", "float32")
        )
        distance, heat = apart(single, double), np.abs(single.heat_load / double.heat_load - 1)
        print(
            f"float32, {name}: end moves {np.median(distance):.0f} m (median),"
            f" {distance.max():.0f} m"
            f" (worst); heat load {heat.max().item():.0e} (worst); mean miss"
            f" {single.miss.mean().item():.0f} m against {double.miss.mean().item():.0f} m;"
            f" {single.unconverged.mean().item():.1f} unconverged cycles a flight"
        )


def targets():
    print("approach, target: miss mean, p99 (nmi); reversals; most g; % over heat limit; failed")
    for name in ("hl20-ascending", "hl20-descending"):
        for bearing in (None, 45, 135, 225, 315):
            aim = Geodesic.WGS84.Direct(28.6, 279.32, bearing or 0, 300 * 1852 * bool(bearing))
            keys = {
                "target.latitude": f"{aim['lat2']} deg",
                "target.longitude": f"{aim['lon2']} deg",
            }
            sweep = je.disperse(je.load(name, AUTODIFF | keys), 1000, seed=1)
            miles = sweep.miss.values / 1852
            print(
                f"{name}, {f'300 nmi at {bearing} deg' if bearing else 'Kennedy'}:",
                f"{miles.mean():.2f}, {np.percentile(miles, 99):.2f};",
                f"{sweep.reversals.mean().item():.1f}; {sweep.peak_load.max().item():.2f};",
                f"{100 * sweep.exceeds_heat_rate.mean().item():.1f};",
                (sweep.status != "finished").sum().item(),
            )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (step, precision, targets)}
    for name in sys.argv[1:] or parts:
        parts[name]()
