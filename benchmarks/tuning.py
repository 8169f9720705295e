"""`tune` beside CMA-ES against wall time, on 3, 25 and 417 parameters; and two gradient checks.

Run: python benchmarks/tuning.py [gains] [schedule] [network] [directions] [budget]
Each method runs in a process of its own: cold, with an empty cache, and then warm.
"""

import json
import multiprocessing
import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from tables import Table, digits, fixed, main

import jaxentry as je
from jaxentry.design.tuning.objective import DEFAULT_OBJECTIVE
from jaxentry.design.tuning.problem import Problem

NEAR = 1.005  # A method has arrived once its objective is within this factor of the best.
# CMA-ES runs for this many times as long as `tune` took to arrive from cold,
PATIENCE = 5.5
AFTER_ARRIVAL = 2  # or for this many times as long as it took to match `tune` itself.
CMA_BATCH = 32
GAINS = {
    "guidance.dead_band.first_width": np.radians([3, 25]),
    "guidance.gains.drag": (0.3, 3),
    "guidance.gains.climb_rate": (0.3, 3),
}


def gains_problem():
    return je.load("smv-high-inclination"), GAINS, DEFAULT_OBJECTIVE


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
    notebook = json.loads((Path(__file__).parents[1] / "notebooks/1-write-a-law.ipynb").read_text())
    names = {"__name__": "notebook"}
    sources = ["".join(cell["source"]) for cell in notebook["cells"]]
    exec(sources[1].partition("\nclass ")[0], names)  # Only its imports.
    exec(next(source for source in sources if "class Network" in source), names)
    return names["scenario"], {"guidance.network": None}, {"miss": 1, "violations": 100}


def by_tune(case):
    """The seconds at each step, and the best objective so far on the selection flights."""
    arguments, curve = case(), []
    began = time.perf_counter()

    def note(_, best):
        curve.append((time.perf_counter() - began, best))

    tuned = je.tune(*arguments, progress=note)
    return np.array(curve), tuned.after.objective, 2 * (128 if tuned.gradient == "sampled" else 64)


def by_cma(case, checks, seconds, goal):
    """The same for CMA-ES, on the same selection flights; its checks are not timed."""
    import cma

    problem = Problem(*case())
    options = {"bounds": [problem.gains.lower, problem.gains.upper], "seed": 1, "verbose": -9}
    start = np.clip(problem.start, problem.gains.lower + 0.01, problem.gains.upper - 0.01)
    strategy, spent, best, curve = cma.CMAEvolutionStrategy(start, 0.1, options), 0, (np.inf,), []
    while spent <= seconds:
        began, points = time.perf_counter(), strategy.ask()
        # A generation shares its samples, and flies as one batch.
        numbers = np.tile(CMA_BATCH * strategy.countiter + np.arange(CMA_BATCH), len(points))
        costs = problem.costs(problem.fly(np.repeat(points, CMA_BATCH, axis=0), numbers, 0))
        strategy.tell(points, np.reshape(costs, (len(points), -1)).mean(axis=1).tolist())
        spent += time.perf_counter() - began
        if strategy.countiter % 2 == 1:
            mean = np.asarray(strategy.result.xfavorite)
            found = float(problem.costs(problem.fly(mean, np.arange(checks), 1)).mean())
            best = min(best, (found, mean), key=lambda pair: pair[0])
            curve.append((spent, best[0]))
            seconds = min(seconds, AFTER_ARRIVAL * spent) if found <= goal else seconds
    return np.array(curve), float(problem.costs(problem.fly(best[1], np.arange(1000), 2)).mean())


def in_a_process(cache, method, *arguments):
    os.environ["JAXENTRY_CACHE"] = cache
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(method, *arguments).result()


def arrival(curve, best):
    return next((seconds for seconds, found in curve if found <= NEAR * best), np.inf)


def compare(case):
    curves = {}
    with tempfile.TemporaryDirectory() as cache:
        for start in ("cold", "warm"):
            curves["tune", start], our_score, checks = in_a_process(cache, by_tune, case)
    ours = curves["tune", "cold"][-1, 1]
    seconds = PATIENCE * arrival(curves["tune", "cold"], ours)
    with tempfile.TemporaryDirectory() as cache:
        # It takes the same steps either way, so a cold run need only show its first generation.
        first, _ = in_a_process(cache, by_cma, case, checks, 0, 0)
        warm, their_score = in_a_process(cache, by_cma, case, checks, seconds, NEAR * ours)
    curves["CMA-ES", "cold"] = np.add(warm, [first[0, 0] - warm[0, 0], 0])
    curves["CMA-ES", "warm"] = warm

    best, rows = min(ours, warm[-1, 1]), []
    for method, score in (("tune", our_score), ("CMA-ES", their_score)):
        times = (arrival(curves[method, start], best) for start in ("cold", "warm"))
        arrived = (digits(x, 2) if np.isfinite(x) else "never" for x in times)
        stopped = digits(curves[method, "warm"][-1, 0], 2)
        rows.append(("`tune`" if method == "tune" else method, *arrived, stopped, digits(score, 4)))
    times = "Arrives from cold, s", "Arrives from warm, s", "Stops from warm, s"
    return Table(("Method", *times, "Objective on fresh samples"), rows)


def gains():
    return compare(gains_problem)


def schedule():
    return compare(schedule_problem)


def network():
    return compare(network_problem)


def cosine(problem, gradient, numbers, radius):
    def objective(point):
        return float(problem.costs(problem.fly(point, numbers, 0)).mean())

    steps = [
        (np.clip(problem.start + h, 0, 1), np.clip(problem.start - h, 0, 1))
        for h in radius * np.eye(gradient.size)
    ]
    wide = np.array([(objective(a) - objective(b)) / (a - b).sum() for a, b in steps])
    return gradient @ wide / np.linalg.norm(gradient) / np.linalg.norm(wide)


def directions():
    """The sampled gradient of the drag-profile gains, beside central differences."""
    problem, numbers, rows = Problem(*gains_problem()), np.arange(1024), []
    for radius in (0.03, 0.1):
        gradient = problem.sampled_gradient(problem.start, numbers, 0, radius)
        rows.append((f"±{radius:.0%}", fixed(cosine(problem, gradient, numbers, radius), 2)))
    return Table(("Perturbation", "Cosine with central differences"), rows)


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
    main(gains, schedule, network, directions, budget)
