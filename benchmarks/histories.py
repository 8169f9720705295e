"""What four histories add to a sweep of 16,384 unguided flights, which are the cheapest to fly.

Run: python benchmarks/histories.py
"""

from tables import Table, digits, main
from timing import best_times, use_one_core

import jaxentry as je

SAMPLES = 16384


def cost():
    use_one_core()
    scenario = je.load("hl20-ascending", {"guidance": {"law": "constant-bank", "bank": "50 deg"}})
    je.disperse(scenario, 64, histories=4)
    jobs = {n: (lambda n=n: je.disperse(scenario, SAMPLES, histories=n), 1) for n in (0, 4)}
    without, kept = best_times(jobs, repeats=2).values()
    row = digits(without), digits(kept), digits(kept / without)
    return Table(("Without histories, s", "With four, s", "Ratio"), [row], labels=0)


if __name__ == "__main__":
    main(cost)
