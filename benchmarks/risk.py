"""`risk` beside closed forms and brute force, over several seeds.

Run: python benchmarks/risk.py [closed] [capsule] [hl20]
The brute-force flights take about twenty minutes on one core.
"""

import warnings

import closed_forms
import numpy as np
from tables import Table, fixed, main, span

import jaxentry as je
from jaxentry.analysis.risk import strategy

OUTPUTS = {"peak_heat_rate": "Heat rate", "peak_load": "Load", "miss": "Miss"}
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
SWEEP = 100_000
HEADINGS = ("Estimate ÷ reference", "Seeds", "Interval contains the reference", "Warned")


def brute_force(scenario, count):
    """Each output of `count` plain samples, the largest first."""
    sweeps = (je.disperse(scenario, SWEEP, 1000 + i) for i in range(count // SWEEP))
    values = np.hstack([[sweep[name].values for name in OUTPUTS] for sweep in sweeps])
    return dict(zip(OUTPUTS, -np.sort(-values), strict=True))


def cells(reference, estimates, warned):
    return (
        span([each.probability / reference for each in estimates], lambda x: fixed(x, 2)),
        len(estimates),
        sum(each.lower <= reference <= each.upper for each in estimates),
        warned,
    )


def scientific(probability):
    return f"{probability:.0e}".replace("e-0", "e-")


def closed():
    rows = []
    for name, (function, exact) in closed_forms.CASES.items():
        found = [strategy.probability(closed_forms.trials(function, seed)) for seed in range(20)]
        warned = sum(bool(each.cautions) for each in found)
        rows.append((name, scientific(exact), *cells(exact, found, warned)))
    return Table(("Function", "Exact probability", *HEADINGS), rows)


def flown(scenario, count, seeds_by_probability):
    warnings.simplefilter("ignore")
    rows, ranked = [], brute_force(scenario, count)
    for probability, seeds in seeds_by_probability.items():
        hits = round(probability * count)
        reference = scientific(probability), f"{1.96 / hits**0.5:.0%}"
        for output, name in OUTPUTS.items():
            level = ranked[output][hits - 1 : hits + 1].mean()
            found = [je.risk(scenario, output, seed=seed, above=level) for seed in range(seeds)]
            warned = sum(not each.trusted for each in found)
            rows.append((name, *reference, *cells(probability, found, warned)))
    return Table(("Output", "Reference probability", "Its 95% error", *HEADINGS), rows)


def capsule():
    return flown(je.load("orion-lunar", CAPSULE), 3_000_000, {5e-4: 20, 1e-5: 5})


def hl20():
    return flown(je.load("hl20-ascending", {"guidance.corrector": "autodiff"}), 200_000, {5e-4: 20})


if __name__ == "__main__":
    main(closed, capsule, hl20)
