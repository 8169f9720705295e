"""`risk` beside closed forms and brute force, over several seeds.

Run: python benchmarks/risk.py [closed] [capsule] [hl20] [--keep FOLDER]
The brute forces take about twenty minutes on one core; `--keep` saves them for the next run.
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import closed_forms
import numpy as np
from timing import describe_machine

import jaxentry as je
from jaxentry.dispersion.analysis.risk import strategy

FIGURES = ("peak_heat_rate", "peak_load", "miss")
AXES = ("east", "north", "up")

# An open-loop lunar return, aimed at its own nominal end so that it misses both long and short.
CAPSULE = {
    "guidance.law": "constant-bank",
    "guidance.bank": "75 deg",
    "entry.flight_path_angle": "-6.5 deg",
    "target": {"latitude": "25.279 deg", "longitude": "-131.398 deg"},
    "simulation.step": "2 s",
    "simulation.guidance_period": "4 s",
    "simulation.control_period": "2 s",
    "simulation.max_time": "400 s",
    **{f"dispersions.navigation.{axis}{end}": "none" for axis in AXES for end in ("", "_speed")},
}

# The scenario, its count of brute-force flights, and each chance with its count of seeds.
CASES = {
    "capsule": (("orion-lunar", CAPSULE), 3_000_000, {5e-4: 20, 1e-5: 5}),
    "hl20": (("hl20-ascending", {"guidance.corrector": "autodiff"}), 200_000, {5e-4: 5}),
}
SWEEP = 100_000


def brute_force(scenario, count, path):
    """Each figure of plain samples, the largest first."""
    if not path.exists():
        sweeps = (je.disperse(scenario, SWEEP, 1000 + i) for i in range(count // SWEEP))
        np.save(path, np.hstack([[sweep[name].values for name in FIGURES] for sweep in sweeps]))
    return dict(zip(FIGURES, -np.sort(-np.load(path)), strict=True))


def report(name, truth, estimates, doubted):
    ratios = np.array([estimate.probability / truth for estimate in estimates])
    print(
        f"{name}, {truth:.1e}: ratios {ratios.min():.2f} to {ratios.max():.2f}, "
        f"mean {ratios.mean():.2f}; of {ratios.size} seeds, "
        f"{np.sum(np.abs(np.log(np.fmax(ratios, 1e-9))) < np.log(1.5))} within 1.5, "
        f"{sum(e.lower <= truth <= e.upper for e in estimates)} hold it, {doubted} warn; "
        f"{' and '.join(sorted({estimate.method for estimate in estimates}))}",
        flush=True,
    )


def closed():
    for function, truth in closed_forms.CHANCES.items():
        found = [strategy.probability(closed_forms.trials(function, seed)) for seed in range(20)]
        report(function.__name__, truth, found, sum(bool(each.cautions) for each in found))


def flown(name, folder):
    source, count, chances = CASES[name]
    scenario = je.load(*source)
    for figure, values in brute_force(scenario, count, folder / f"{name}.npy").items():
        for chance, seeds in chances.items():
            hits, found, seconds = round(chance * count), [], []
            level = values[hits - 1 : hits + 1].mean()
            for seed in range(seeds):
                began = time.perf_counter()
                found.append(je.risk(scenario, figure, seed=seed, above=level))
                seconds.append(time.perf_counter() - began)
            title = f"{name} {figure} over {level:.5g} ({min(seconds):.1f} s a run)"
            title += f", brute force good to ±{1.96 / hits**0.5:.0%}"
            report(title, chance, found, sum(not each.trusted for each in found))


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("cases", nargs="*", default=["closed", *CASES])
    parser.add_argument("--keep", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(describe_machine())
    with tempfile.TemporaryDirectory() as scratch:
        for case in arguments.cases:
            closed() if case == "closed" else flown(case, arguments.keep or Path(scratch))
