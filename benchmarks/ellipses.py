"""How steady the 99% ellipse is from sweep to sweep, and how many fresh landings it contains.

Run: python benchmarks/ellipses.py
"""

import numpy as np
from tables import Table, digits, fixed, main, span

import jaxentry as je

SWEEPS, SAMPLES = 24, 1000
CASES = {
    "smv-high-inclination": {},
    "hl20-ascending": {"guidance.corrector": "autodiff"},
    "msl": {},
    "capsule-return": {},
    "orion-lunar": {},
}


def cells(flights):
    parts = np.arange(SWEEPS * SAMPLES).reshape(SWEEPS, SAMPLES)
    ellipses = [je.landing_ellipse(flights.isel(sample=part)) for part in parts]
    inside = [x.contains(flights.latitude, flights.longitude) for x in ellipses]
    held = [np.delete(flags, part).mean() for flags, part in zip(inside, parts, strict=True)]
    lengths, widths = np.array([(x.length_m, x.width_m) for x in ellipses]).T / 1e3
    size = " × ".join(digits(np.median(x), 3) for x in (lengths, widths))
    return size, span(lengths / np.median(lengths), lambda x: fixed(x, 2)), f"{np.mean(held):.2%}"


def flown(name, keys):
    return je.disperse(je.load(name, keys), SWEEPS * SAMPLES, seed=1000)


def coverage():
    rows = [
        (", ".join([f"`{name}`", *keys.values()]), *cells(flown(name, keys)))
        for name, keys in CASES.items()
    ]
    headings = "Median size, km", "Length ÷ its median", "Fresh landings inside, on average"
    return Table(("Scenario", *headings), rows)


if __name__ == "__main__":
    main(coverage)
