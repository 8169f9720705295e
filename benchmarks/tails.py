"""The largest misses of each guided scenario, in sweeps large enough to show a rare one.

Run: python benchmarks/tails.py
"""

import numpy as np
from tables import Table, digits, main

import jaxentry as je

SEED = 90444  # No law was developed on it.
AUTODIFF = {"guidance.corrector": "autodiff"}
# Each scenario, its law, its changes and its count of samples.
CASES = [
    ("hl20-ascending", "Autodiff predictor-corrector", AUTODIFF, 100_000),
    ("hl20-descending", "The same", AUTODIFF, 20_000),
    ("x33-aoa", "The same", {}, 20_000),
    ("hl20-ascending", "FNPEG", {"guidance.law": "fnpeg"}, 20_000),
    ("orion-lunar", "FNPEG", {}, 20_000),
    ("artemis-1", "FNPEG", {}, 20_000),
    ("msl", "Apollo", {}, 20_000),
    ("smv-high-inclination", "Drag profile", {}, 20_000),
]


def misses():
    rows = []
    for name, law, keys, samples in CASES:
        sweep = je.disperse(je.load(name, keys), samples, SEED)
        miss, failed = sweep["miss"].values / 1e3, (sweep["status"] != "finished").sum().item()
        values = miss.mean(), np.percentile(miss, 99.9), *np.sort(miss)[-2:]
        rows.append((f"`{name}`", law, f"{samples:,}", failed, *(digits(x, 2) for x in values)))
    statistics = "Mean miss, km", "99.9th percentile", "Second largest", "Max"
    return Table(("Scenario", "Law", "Flights", "Failed", *statistics), rows, labels=2)


if __name__ == "__main__":
    main(misses)
