"""The manual's tables from `jaxentry reproduce`. A cell with a slash reads *published* / ours.

Run: python benchmarks/studies.py [TABLE ...]
To reuse a run of `jaxentry reproduce all --json`, name its file in JAXENTRY_REPRODUCED.
"""

import functools
import json
import os
import subprocess
import sys
from pathlib import Path

from tables import Table, digits, fixed, main

SEEDS = {"missions": 5209}  # The laws were developed on the missions of seed 0.


@functools.cache
def study(name):
    """Its tables by title, each with its rows by name. A missed band is an error."""
    if (saved := os.environ.get("JAXENTRY_REPRODUCED")) and name not in SEEDS:
        found = json.loads(Path(saved).read_text("utf-8"))["studies"][name]
    else:
        seed = f"--seed={SEEDS.get(name, 0)}"
        command = [sys.executable, "-m", "jaxentry", "reproduce", name, seed, "--json"]
        found = json.loads(subprocess.check_output(command))
    assert found["passed"], f"{name} misses a band"
    # Where two rows share a name, the last is kept.
    return {title: {row["name"]: row for row in rows} for title, rows in found["tables"].items()}


def table(name, *words):
    """The one table of a study whose title holds all these words."""
    (rows,) = (rows for title, rows in study(name).items() if all(x in title for x in words))
    return rows


def ours(row, decimals=None, scale=1):
    """Our value, to so many decimals or else to three digits; blank if there is no such row."""
    if row is None:
        return ""
    return digits(scale * row["ours"]) if decimals is None else fixed(scale * row["ours"], decimals)


def published(row, scale=1):
    return f"{scale * row['paper']:,g}".replace("-", "−")


def both(row, decimals=None, scale=1):
    if row is None or row["paper"] is None:
        return ours(row, decimals, scale)
    return f"*{published(row, scale)}* / {ours(row, decimals, scale)}"


def with_band(row):
    return row["name"], "" if row["paper"] is None else published(row), ours(row), row["band"]


def hl20():
    singles = [table("hl20", "Table 4", name) for name in ("ascending", "max-ld", "min-ld")]
    sweeps = [table("hl20", "Table 5", name) for name in ("ascending", "descending")]
    names = {name: f"{name}: mean" for name in (*singles[0], "Final altitude, kft")}
    names |= {"Max miss, nmi": "Miss, nmi: max"}
    rows = [
        (name, *(both(x.get(name), 2) for x in singles), *(both(x[own], 2) for x in sweeps))
        for name, own in names.items()
    ]
    for name in ("Over 80 BTU/ft²/s, %", "Over 5 nmi, %"):
        rows.append((name, "", "", "", *(both(x[name], 1) for x in sweeps)))
    dispersed = "Ascending, 1,000 samples", "Descending, 1,000 samples"
    return Table(("", "Nominal", "Max L/D", "Min L/D", *dispersed), rows)


def eguide():
    missions = ["suborbital-1", "suborbital-2", *(f"orbital-{number}" for number in range(1, 7))]
    rows = []
    for mission in missions:
        own, autodiff = (
            table("eguide", f"x33-{mission}, {x}") for x in ("differences", "autodiff")
        )
        rows.append(
            (
                mission.replace("-", " ").title(),
                both(own["Range, nmi: mean"], 1),
                both(own["Altitude, ft: mean"], 1, scale=1e-3),
                both(own.get("Peak heat rate, BTU/ft²/s: mean"), 1),
                both(own["Planner iterations: mean"], 1),
                ours(autodiff["Planner iterations: mean"], 1),
                ", ".join(ours(x["In the box, %"], 0) for x in (own, autodiff)),
            )
        )
    outputs = "Range, nmi", "Altitude, kft", "Peak heat rate, BTU/ft²/s", "Planner iterations"
    return Table(("Mission", *outputs, "Iterations with autodiff", "In the box, %"), rows)


def blends():
    columns = {title: rows for title, rows in study("aoa").items() if title.startswith("Blend")}
    outputs = {
        "Time, s": ("Flight time, s", 0),
        "Heat load, MJ/m²": ("Heat load, MJ/m²", 0),
        "Footprint, 10⁶ km²": ("Footprint area, 10⁶ km²", 1),
        "Max fraction of a limit": ("Max fraction of any limit", 3),
        "Heat load saved by `optimize`, at equal range and limits, %": (
            "Optimised to the same end: heat load saved, %",
            0,
        ),
        "The optimum's open-loop miss, m": ("Optimised: open-loop miss, km", 0, 1e3),
    }
    rows = [
        (label, *(ours(column[name], *form) for column in columns.values()))
        for label, (name, *form) in outputs.items()
    ]
    return Table(("k", *(title.split()[-1] for title in columns)), rows)


def robust():
    own = table("aoa", "Robust design")
    rows = [
        (name, ours(own[f"{name}: heat load, MJ/m²"]), ours(own[f"{name}: over a limit, %"], 1))
        for name in ("Nominal optimum", "Robust optimum")
    ]
    return Table(("Design", "Heat load, MJ/m²", "Fresh flights over a limit, %"), rows)


def betts():
    own = table("aoa", "Betts")
    cases = {"None": "shuttle-crossrange", "70 BTU/ft²/s": "shuttle-crossrange-heat"}
    rows = [
        (limit, both(own[f"{name}: latitude, deg"], 3), both(own[f"{name}: time, s"], 0))
        for limit, name in cases.items()
    ]
    return Table(("Heat-rate limit", "Max final latitude, deg", "Time, s"), rows)


def smv():
    nominal = [table("smv", "Tables 5 and 6", name) for name in ("high", "low")]
    dispersed = table("smv", "Error analysis")
    rows = [
        ("Nominal miss, km", *(both(x["Miss, km"], 2) for x in nominal)),
        ("Final altitude, km", *(both(x["Altitude, km"]) for x in nominal)),
        ("Mean miss of 100 samples, km", both(dispersed["Miss, km: mean"]), ""),
        ("Max miss of 100 samples, km", both(dispersed["Miss, km: max"]), ""),
    ]
    return Table(("", "75° orbit", "28.6° orbit"), rows)


def downmodes():
    success, load, angle = (table("orion", x) for x in ("Aborts from", "Peak load", "Shallowest"))
    names = {
        "Clutch": "Clutch",
        "Clutch, without relief": "Clutch, no relief",
        "Clutch, gain in SI": "Clutch, gain 100 in SI",
        "Clutch, lift-up once captured": "Clutch, lift-up once captured",
        "Smart Ballistic, 5°/s": "smart, 5°/s",
        "Smart Ballistic, 15°/s": "smart, 15°/s",
        "Clockwise, 15°/s": "clockwise",
    }
    rows = [
        (label, ours(success[f"Success, %: {x}"], 1), ours(load[x], 1), ours(angle.get(x), 2))
        for label, x in names.items()
    ]
    return Table(("Downmode", "Success, %", "Peak load, g", "Shallowest entry, deg"), rows)


def clutch_navigation():
    own = table("orion", "under navigation error")
    chosen = {name.partition(":")[0]: row for name, row in own.items() if "success" in name}
    errors = (name.removeprefix("1σ of ") for name in chosen)
    row = "Clutch's success, %", *(ours(row, 0) for row in chosen.values())
    return Table(("Navigation error, 1σ", *errors), [row])


def missions():
    laws = ("FNPEG", "autodiff NPC")
    perfect, dispersed = (
        [table("missions", f"{law}:", kind) for law in laws]
        for kind in ("undispersed", "their dispersed")
    )
    rows = [
        (
            family.capitalize(),
            *(ours(x[family], 0) for x in perfect),
            *(ours(x.get(family), 2) for x in dispersed),
        )
        for family in perfect[0]
    ]
    for place, label in ((-2, "All"), (-1, "All, to the nominal target")):
        totals = (list(x.values())[place] for x in dispersed)
        cells = (f"{ours(row, 2)} of {row['name'].split()[1].rstrip(',')}" for row in totals)
        rows.append((label, "", "", *cells))
    names = ("FNPEG", "Autodiff NPC")
    headings = (f"{name}, {kind}" for kind in ("undispersed", "dispersed") for name in names)
    return Table(("Family", *headings), rows)


def flights():
    chosen = {
        "Pathfinder": table("flights", "Pathfinder").values(),
        "Apollo 10": table("flights", "Apollo 10").values(),
        "Artemis I": table("flights", "Artemis I").values(),
        "MSL": [row for row in table("flights", "MSL").values() if row["paper"] is not None],
        "OSIRIS-REx": table("flights", "OSIRIS-REx").values(),
    }
    rows = [
        ("" if number else flight, *cells)
        for flight, own in chosen.items()
        for number, cells in enumerate(map(with_band, own))
    ]
    return Table(("Flight", "Output", "Flown", "Ours", "Band"), rows, labels=2)


def apollo_gains():
    own = table("flights", "gains")
    speeds = dict.fromkeys(name.split()[2] for name in own)
    rows = [(x, *(both(own[f"F{n} at {x} ft/s"]) for n in (1, 2, 3))) for x in speeds]
    return Table(("Speed, ft/s", "F1, nmi per ft/s²", "F2, nmi per ft/s", "F3, nmi"), rows, 0)


def descent_optima():
    own = table("landing", "optima")
    rows = [
        (
            case,
            both(own[f"{case}: propellant, kg"], 2),
            both(own[f"{case}: time, s"], 1),
            ours(own[f"{case}: miss when flown again, m"], 2),
        )
        for case in dict.fromkeys(name.partition(":")[0] for name in own)
    ]
    return Table(("Problem", "Propellant, kg", "Time, s", "Miss when flown again, m"), rows)


def landings():
    names = ("phoenix", "msl-landing")
    columns = [table("landing", x, "nominal") | table("landing", x, "dispersed") for x in names]
    events = {
        "Parachute, s": ["Parachute, s"],
        "Heat shield off, s": ["Heat shield off, s"],
        "Ignition, s": ["Ignition, s"],
        "Speed at ignition, m/s": ["Speed at ignition, m/s", "Speed there, m/s (unverified)"],
        "Touchdown, s": ["Touchdown, s"],
        "Speed at touchdown, m/s": ["Speed at touchdown, m/s (unverified)"],
        "Propellant, kg": ["Propellant, kg"],
        "Of 1,000 dispersed flights, those under 3 m/s with propellant left, %": [
            "Under 3 m/s with propellant left, %"
        ],
        "Their 99th percentile of propellant, kg": ["Propellant, 99th percentile, kg"],
    }

    def cell(column, names):
        (row,) = (column[name] for name in names if name in column)
        return both(row).replace("* /", "*† /" if "unverified" in row["name"] else "* /")

    rows = [(label, *(cell(x, own) for x in columns)) for label, own in events.items()]
    return Table(("Event", *(f"`{name}`" for name in names)), rows)


def ablation():
    labels = {
        "1": "1, a fixed surface temperature",
        "2.1": "2.1, no recession",
        "2.2": "2.2, low heating",
        "2.3": "2.3, high heating",
    }
    cases = {label: table("shield", f"case {case},") for case, label in labels.items()}
    stardust = table("shield", "Stardust")  # This needs JAXENTRY_REFERENCE.
    surface = {"Surface, K": stardust["Peak surface temperature, K"]}
    cases["PATO's Stardust example, at its peaks"] = stardust | surface
    outputs = {"Surface, K": 0, "Recession, mm": 2, "At 16 mm, K": 0, "At 24 mm, K": 0}
    rows = [
        (label, *(both(own.get(name), decimals) for name, decimals in outputs.items()))
        for label, own in cases.items()
    ]
    return Table(("Case", *outputs), rows)


def apollo_heating():
    own = table("shield", "Apollo 4")
    laws = dict.fromkeys(name.partition(":")[0] for name in own)
    rows = [(x, both(own[f"{x}: convective"]), both(own[f"{x}: radiative"])) for x in laws]
    return Table(("Correlation", "Convective, W/cm²", "Radiative, W/cm²"), rows)


def corridors():
    own = table("aerocapture", "Corridors")
    cases = "Venus, L/D 0.35", "Titan, L/D 0.25", "Neptune, L/D 0.40", "Mars, by drag"
    rows = [
        (case, *(both(own[f"{case.split()[0]} {x}"], 4) for x in ("undershoot", "overshoot")))
        for case in cases
    ]
    return Table(("Case", "Undershoot bound, deg", "Overshoot bound, deg"), rows)


def aerocaptures():
    own, rows = table("aerocapture", "Guided"), []
    for case in dict.fromkeys(name.partition(":")[0] for name in own):
        if case.startswith("Mars, "):
            label, failed = case, ours(own[f"{case}: samples that fail"], 0)
            mean = f"{ours(own[f'{case}: mean error in apoapsis, %'], 1)}%"
            sigma = f"{ours(own[f'{case}: its σ, %'], 1)}%"
        else:
            label, failed = f"`{case}`", round(10 * (100 - own[f"{case}: captured, %"]["ours"]))
            mean, sigma = "", f"{ours(own[f'{case}: apoapsis σ, km'], 0)} km"
        rows.append((label, failed, mean, sigma, ours(own[f"{case}: median Δv, m/s"], 0)))
    apoapsis = "Mean error in apoapsis", "Std. dev. of apoapsis"
    return Table(("Scenario", "Not captured", *apoapsis, "Median Δv, m/s"), rows)


def laws():
    own = table("laws", "hl20")
    outputs = {
        "Mean miss, nmi": ("mean miss, nmi", 2),
        "99th percentile, nmi": ("99th percentile miss, nmi", 2),
        "Over a limit, %": ("over a limit, %", 1),
        "Failed": ("failed", 0),
        "Reversals": ("reversals", 1),
    }
    names = dict.fromkeys(name.partition(":")[0] for name in own)
    rows = [
        (
            ", ".join(f"`{word}`" for word in law.split(", ")),
            *(ours(own[f"{law}: {name}"], decimals) for name, decimals in outputs.values()),
        )
        for law in sorted(names, key=lambda law: own[f"{law}: mean miss, nmi"]["ours"])
    ]
    return Table(("Law", *outputs), rows)


if __name__ == "__main__":
    main(
        *(hl20, eguide, blends, robust, betts, smv, downmodes, clutch_navigation, missions),
        *(flights, apollo_gains, descent_optima, landings, ablation, apollo_heating),
        *(corridors, aerocaptures, laws),
    )
