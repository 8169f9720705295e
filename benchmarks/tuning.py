"""`tune` beside CMA-ES against wall time, on five problems; and checks of the gradient.

Run: python benchmarks/tuning.py [race] [slopes] [budget]
The race takes over half an hour. Each run in it has a process of its own.
"""

import json
import multiprocessing
import os
import runpy
import shutil
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np
from tables import Table, digits, fixed, main

import jaxentry as je
from jaxentry.design.tuning.objective import DEFAULT_OBJECTIVE
from jaxentry.design.tuning.problem import Problem
from jaxentry.design.tuning.selection import Selection

ROOT = Path(__file__).parents[1]
LAWS = ROOT / "tests/cases/tuning"
SEEDS = (0, 1, 2)
NEAR = 1.005  # A method has arrived once it stays within this factor of CMA-ES's final objective.
CMA_SAMPLES, CMA_CHECK_EVERY = 32, 5
GAINS = {
    "guidance.dead_band.first_width": np.radians([3, 25]),
    "guidance.gains.drag": (0.3, 3),
    "guidance.gains.climb_rate": (0.3, 3),
}


def gains_problem():
    return je.load("smv-high-inclination"), GAINS, DEFAULT_OBJECTIVE


def tracking_problem():
    bounds = runpy.run_path(str(LAWS / "track.py"))["BOUNDS"]
    return je.load(LAWS / "track.toml"), bounds, {"miss": 1, "reversals": 0.3}


def capture_problem():
    bounds = runpy.run_path(str(LAWS / "capture.py"))["BOUNDS"]
    return je.load("mars-aerocapture", {"guidance.law": "capture"}), bounds, {"delta_v": 1}


def schedule_problem():
    scenario, mach = je.load("x33-aoa", {"limits.miss": "2.5 km"}), np.linspace(3, 27, 25)
    angle = np.interp(mach, scenario.vehicle.alpha.mach, scenario.vehicle.alpha.angle)
    scenario = je.replace(scenario, {"vehicle.alpha.mach": mach, "vehicle.alpha.angle": angle})
    return (
        scenario,
        {"vehicle.alpha.angle": np.radians([10, 50])},
        {"heat_load": 1, "violations": 500},
    )


def network_problem():
    notebook = json.loads((ROOT / "notebooks/1-write-a-law.ipynb").read_text())
    names = {"__name__": "notebook"}
    sources = ["".join(cell["source"]) for cell in notebook["cells"]]
    exec(sources[1].partition("\nclass ")[0], names)  # Only its imports.
    exec(next(source for source in sources if "class Network" in source), names)
    return names["scenario"], {"guidance.network": None}, {"miss": 1, "violations": 100}


# Each problem, its generations of CMA-ES, and the number of fresh samples that judge it.
PROBLEMS = {
    "Drag profile, 3 gains": (gains_problem, 100, 2000),
    "Tracking law, 3 gains": (tracking_problem, 100, 2000),
    "Aerocapture law, 5 gains": (capture_problem, 100, 2000),
    "Angle of attack, 25 nodes": (schedule_problem, 80, 1000),
    "Network, 417 weights": (network_problem, 200, 2000),
}


def by_tune(case, seed, steps):
    """The seconds at each new best point, and the points. `steps` only cuts a cold run short."""
    arguments, curve = case(), []
    check = Selection.check

    def noted(selection, *given, **named):
        found = check(selection, *given, **named)
        if not curve or selection.best is not curve[-1][1]:
            curve.append((time.perf_counter() - began, selection.best))
        return found

    began = time.perf_counter()
    with mock.patch.object(Selection, "check", noted):
        je.tune(*arguments, seed=seed, steps=steps)
    return curve


def by_cma(case, seed, generations):
    """The same for `cma` with its default population. Its checks are not timed."""
    import cma

    arguments, curve, best = case(), [], np.inf
    began = time.perf_counter()
    problem = Problem(*arguments)
    gains = problem.gains
    options = {"bounds": [gains.lower, gains.upper], "seed": seed + 1, "verbose": -9}
    start = np.clip(problem.start, gains.lower + 0.01, gains.upper - 0.01)
    strategy = cma.CMAEvolutionStrategy(start, 0.1, options)
    for generation in range(generations):
        points = strategy.ask()
        flights = problem.fly_each_at(np.array(points), problem.fresh_numbers(CMA_SAMPLES), seed)
        strategy.tell(
            points, np.reshape(problem.costs(flights), (len(points), -1)).mean(1).tolist()
        )
        if generation == 0 or generation % CMA_CHECK_EVERY == CMA_CHECK_EVERY - 1:
            paused, mean = time.perf_counter(), np.array(strategy.result.xfavorite)
            found = mean_cost(problem, mean, 512, seed + 1)
            if found < best:
                best = found
                curve.append((paused - began, mean))
            began += time.perf_counter() - paused
    return curve


def mean_cost(problem, point, samples, seed):
    return float(problem.costs(problem.fly(point, np.arange(samples), seed)).mean())


def judged(case, samples, seed, curves):
    """For each curve, its final objective on fresh samples and its time of arrival."""
    problem, results = Problem(*case()), []
    finals = [mean_cost(problem, curve[-1][1], samples, seed + 2) for curve in curves]
    for curve, final in zip(curves, finals, strict=True):
        arrival = np.inf
        for seconds, point in reversed(curve):
            if mean_cost(problem, point, samples, seed + 2) > NEAR * finals[-1]:
                break
            arrival = seconds
        results.append((final, arrival))
    return results


def in_a_process(cache, function, *arguments):
    os.environ["JAXENTRY_CACHE"] = str(cache)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def raced(name, folder):
    """A method takes the same steps from cold, so a cold run need only show its first."""
    case, generations, samples = PROBLEMS[name]
    methods = {by_tune: None, by_cma: generations}
    first = {x: in_a_process(folder / x.__name__, x, case, 0, 1)[0][0] for x in methods}
    for seed in SEEDS:
        # The copy holds no gradient, so a run that polishes waits for one to compile.
        caches = {
            x: shutil.copytree(folder / x.__name__, folder / f"{x.__name__}{seed}") for x in methods
        }
        curves = [in_a_process(caches[x], x, case, seed, most) for x, most in methods.items()]
        results = in_a_process(caches[by_cma], judged, case, samples, seed, curves)
        waits = [first[x] - curve[0][0] for x, curve in zip(methods, curves, strict=True)]
        warm = [arrival for _, arrival in results]
        times = (digits(x, 2) if np.isfinite(x) else "never" for x in (*np.add(warm, waits), *warm))
        row = (name if seed == SEEDS[0] else "", *(digits(x, 4) for x, _ in results), *times)
        print(row, file=sys.stderr)
        yield row


def race():
    rows = []
    for name in PROBLEMS:
        with tempfile.TemporaryDirectory() as folder:
            rows += raced(name, Path(folder))
    kinds = ("Objective", "Cold, s", "Warm, s")
    return Table(("Problem", *(f"{x}: {y}" for x in kinds for y in ("`tune`", "CMA-ES"))), rows)


def slopes_beside_differences(problem, point, directions, radius):
    """The ratio of lengths and the cosine, between the mean miss's slopes and its differences."""
    numbers = np.arange(1024)
    weights = {"miss": np.full(numbers.size, 1 / numbers.size)}
    slope = problem.flight_gradients(problem.pathwise(point, 0), numbers, weights).sum(axis=0)
    wide = [
        np.subtract(*(problem.fly(point + x * step, numbers, 0).miss.mean() for x in (1, -1)))
        for step in radius * directions
    ]
    found, wide = directions @ slope, np.array(wide) / (2 * radius)
    lengths = np.linalg.norm(found), np.linalg.norm(wide)
    return fixed(lengths[0] / lengths[1], 2), fixed(found @ wide / np.prod(lengths), 2)


def slopes():
    """The gradient with moving switches, beside wide central differences."""
    rows = []
    cases = (
        ("Drag profile, its dead band", gains_problem, 0),
        ("Tracking law, its dead band", tracking_problem, 2),
    )
    for name, case, axis in cases:
        problem = Problem(*case())
        point = problem.start if case is gains_problem else by_tune(case, 0, None)[-1][1]
        found = slopes_beside_differences(problem, point, np.eye(3)[[axis]], 0.03)
        rows.append((name + ("" if case is gains_problem else ", once tuned"), *found))
    problem = Problem(*network_problem())
    directions = np.random.default_rng(0).normal(size=(12, problem.start.size))
    for steps in (0, 24, 120):
        point = by_tune(network_problem, 0, steps)[-1][1] if steps else problem.start
        found = slopes_beside_differences(problem, point, directions, 0.003)
        rows.append((f"Network, after {steps} steps", *found))
    return Table(("Mean miss by", "Length ÷ that of the differences", "Cosine"), rows)


def budget():
    """The heat load's standard deviation by the linear budget, beside the sampled one."""
    cases = (
        ("hl20-ascending", {}),
        ("hl20-ascending", {"guidance.corrector": "autodiff"}),
        ("smv-high-inclination", {}),
    )
    rows = []
    for name, keys in cases:
        heat = je.sensitivity(je.load(name, keys), samples=512).sel(output="heat_load")
        ratio = (heat.deviation / heat.sampled_deviation).item()
        rows.append((", ".join([f"`{name}`", *keys.values()]), fixed(ratio, 2)))
    return Table(("Scenario", "Linear ÷ sampled standard deviation"), rows)


if __name__ == "__main__":
    main(race, slopes, budget)
