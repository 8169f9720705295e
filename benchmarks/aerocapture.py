"""Aerocapture beside scipy: the time of a 20 by 20 chart of corridors, and the apoapsis under J2.

Run: python benchmarks/aerocapture.py [chart] [apoapsis]
scipy is timed on a few of the chart's points, at the loosest tolerance that agrees to 0.003°.
"""

import time
from pathlib import Path

import numpy as np
from scipy_planet import Oracle, coasted_altitude
from tables import Table, digits, fixed, main
from timing import best_times, use_one_core

import jaxentry as je

SPEEDS, RATIOS = np.linspace(5300, 7200, 20), np.linspace(0.1, 0.6, 20)
ICE_GIANTS = Path(__file__).parents[1] / "tests" / "guidance" / "ice_giants"
CHECKED = ((0, 0), (6, 13), (13, 6), (19, 19))


def chart():
    use_one_core()
    scenario, charts = je.load("mars-aerocapture"), []
    job = lambda: charts.append(je.corridor(scenario, SPEEDS, ratios=RATIOS))  # noqa: E731
    (ours,) = best_times({"ours": (job, 1)}, repeats=2).values()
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
    rows = [
        (f"scipy, scaled from {len(CHECKED)} points", digits(theirs, 2), "1.0", ""),
        ("`corridor`", *(digits(x, 2) for x in (ours, theirs / ours)), digits(max(errors), 1)),
    ]
    return Table(("Computed by", "Time, s", "Speed-up", "Max difference from scipy, deg"), rows)


def apoapsis():
    cases = {
        "Neptune, inclined 157°": ICE_GIANTS / "neptune.toml",
        "Uranus, inclined 86°": ICE_GIANTS / "uranus.toml",
        "`mars-aerocapture`": "mars-aerocapture",
        "`mars-drag-aerocapture`": "mars-drag-aerocapture",
    }
    rows = []
    for name, source in cases.items():
        end = je.fly(scenario := je.load(source)).summary
        wanted, coasted = scenario.target_orbit.apoapsis_altitude, coasted_altitude(scenario, end)
        altitudes = wanted, coasted, end.apoapsis_altitude, end.osculating_apoapsis_altitude
        rows.append((name, *(fixed(float(x) / 1e3, 1) for x in altitudes)))
    ours = "`apoapsis_altitude`, km", "`osculating_apoapsis_altitude`, km"
    return Table(("Flight", "Target, km", "scipy's coast, km", *ours), rows)


if __name__ == "__main__":
    main(chart, apoapsis)
