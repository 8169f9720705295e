"""What four histories add to a sweep of 16,384 unguided flights, whose own cost is the least.

Run: python benchmarks/histories.py
"""

from timing import best_times, describe_machine, use_one_core

import jaxentry as je

SAMPLES = 16384

if __name__ == "__main__":
    use_one_core()
    print(describe_machine())
    scenario = je.load("hl20-ascending", {"guidance": {"law": "constant-bank", "bank": "50 deg"}})
    je.disperse(scenario, 64, histories=4)
    jobs = {n: (lambda n=n: je.disperse(scenario, SAMPLES, histories=n), 1) for n in (0, 4)}
    without, kept = best_times(jobs, rounds=2).values()
    print(f"{without:.1f} s without, and {kept:.1f} s with: {kept / without - 1:+.0%}")
