"""A guided Mars sample beside an HL-20 one, and a 20 by 20 chart beside scipy, on one core.

Run: python benchmarks/aerocapture.py
scipy is timed on a few of the chart's points, at the loosest tolerance that agrees to 0.003°.
"""

import time

import numpy as np
from scipy_planet import Oracle
from timing import best_times, describe_machine, use_one_core

import jaxentry as je

SAMPLES = 256
SPEEDS, RATIOS = np.linspace(5300, 7200, 20), np.linspace(0.1, 0.6, 20)
CHECKED = ((0, 0), (6, 13), (13, 6), (19, 19))


def samples():
    scenarios = {
        "mars-aerocapture": je.load("mars-aerocapture"),
        "autodiff HL-20": je.load("hl20-ascending", {"guidance.corrector": "autodiff"}),
    }
    jobs = {k: (lambda s=s: je.disperse(s, SAMPLES), SAMPLES) for k, s in scenarios.items()}
    mars, earth = best_times(jobs, rounds=4).values()
    print(f"ms a sample: Mars {1e3 * mars:.1f}, HL-20 {1e3 * earth:.1f}; ratio {mars / earth:.2f}")


def chart():
    scenario, charts = je.load("mars-aerocapture"), []
    job = lambda: charts.append(je.corridor(scenario, SPEEDS, ratios=RATIOS))  # noqa: E731
    (ours,) = best_times({"ours": (job, 1)}, rounds=2).values()
    for tolerance in (1e-5, 1e-6, 1e-7, 1e-8):
        began, errors = time.perf_counter(), []
        for i, j in CHECKED:
            keys = {"entry.speed": SPEEDS[i], "vehicle.cl": RATIOS[j] * scenario.vehicle.aero.cd}
            oracle = Oracle(je.replace(scenario, keys))
            for name, lift in (("steepest", 1), ("shallowest", -1)):
                angle = oracle.bound(500e3, lift, np.radians([-35, -5]), tolerance)
                errors.append(abs(np.degrees(angle) - charts[0][name].values[i, j]))
        if max(errors) < 0.003:
            break
    theirs = (time.perf_counter() - began) / len(CHECKED) * SPEEDS.size * RATIOS.size
    print(f"chart: ours {ours:.1f} s, scipy {theirs:.0f} s by scaling; ratio {theirs / ours:.0f}")
    print(f"they agree to {max(errors):.4f}° at scipy's tolerance of {tolerance:g}")


if __name__ == "__main__":
    use_one_core()
    print(describe_machine())
    samples()
    chart()
