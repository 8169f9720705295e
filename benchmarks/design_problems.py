"""How many random, feasible design problems `optimize` solves, on each lifting vehicle.

Run: python benchmarks/design_problems.py
"""

import itertools
import sys

import numpy as np
from random_problems import MASSES, problems
from tables import Table, digits, fixed, main

import jaxentry as je
from jaxentry.flight.result import limit_usage

COUNT = 50
SEED = 90212  # The optimiser was not developed on it.


def outcome(problem):
    scenario = problem.scenario()
    optimum = je.optimize(scenario)
    end, checks = optimum.flight.summary, problem.checks(optimum)
    if not all(checks.values()):
        print(f"{checks}, with the keys {problem.keys}", file=sys.stderr)
    return (
        all(checks.values()),
        any(end.violations.values()),
        optimum.iterations,
        100 * (1 - end.heat_load / problem.witness.heat_load),
        end.miss,
        max(limit_usage(end, scenario.limits, 0.0).values()),
    )


def solved():
    columns = []
    for base in MASSES:
        found = [outcome(problem) for problem in itertools.islice(problems(base, SEED), COUNT)]
        passed, over, iterations, saved, miss, usage = np.array(found, float).T
        columns.append(
            {
                f"Problems solved, of {COUNT}": fixed(passed.sum(), 0),
                "Median iterations": fixed(np.median(iterations), 0),
                "Min heat load saved, %": digits(saved.min(), 2),
                "Median heat load saved, %": digits(np.median(saved), 2),
                "Max miss when flown again, m": fixed(miss.max(), 0),
                "Optima that exceed a limit when flown again": fixed(over.sum(), 0),
                "Max fraction of a limit": fixed(usage.max(), 3),
            }
        )
    rows = [(name, *(column[name] for column in columns)) for name in columns[0]]
    return Table(("", *(f"`{base}`" for base in MASSES)), rows)


def masses():
    """The same problem at many masses, from the default guess and from the last mass's optimum."""
    nominal, found, last = je.load("x33-aoa"), {"The default guess": [], "A neighbour": []}, None
    for mass in nominal.vehicle.mass * np.linspace(0.9, 1.1, 51):
        scenario = je.replace(nominal, {"vehicle.mass": mass})
        last = je.optimize(scenario, start=last)
        for optima, optimum in zip(found.values(), (je.optimize(scenario), last), strict=True):
            solved = optimum.status == "converged"
            optima.append((solved, optimum.iterations, optimum.flight.summary.heat_load))
    best, rows = np.min([np.array(x, float)[:, 2] for x in found.values()], axis=0), []
    for start, optima in found.items():
        solved, iterations, heat = np.array(optima, float).T
        excess = (fixed(x, 1) for x in np.percentile(100 * (heat / best - 1), [50, 100]))
        rows.append((start, fixed(solved.sum(), 0), fixed(np.median(iterations), 0), *excess))
    headings = "Converged, of 51", "Median iterations", "Median excess over the better, %", "Max"
    return Table(("Start", *headings), rows)


if __name__ == "__main__":
    main(solved, masses)
