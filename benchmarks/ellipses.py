"""How many fresh landings the 99% ellipse of another sweep contains.

Run: python benchmarks/ellipses.py
"""

from tables import Table, main

import jaxentry as je

SAMPLES = 2000
CASES = {
    "smv-high-inclination": {},
    "hl20-ascending": {"guidance.corrector": "autodiff"},
    "msl": {},
}


def coverage():
    rows = []
    for name, keys in CASES.items():
        fitted, fresh = (je.disperse(je.load(name, keys), SAMPLES, seed) for seed in (0, 1))
        ellipse = je.landing_ellipse(fitted)
        inside = ellipse.contains(fresh.latitude, fresh.longitude).mean()
        rows.append((", ".join([f"`{name}`", *keys.values()]), ellipse.size(), f"{inside:.2%}"))
    return Table(("Scenario", "The 99% ellipse", "Fresh landings inside"), rows)


if __name__ == "__main__":
    main(coverage)
