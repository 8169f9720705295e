"""`tune` beside CMA-ES against wall time, at 3, 25 and 417 numbers; and two checks of slopes.

Run: python benchmarks/tuning.py [gains] [schedule] [network] [directions] [budget]
Each method runs in a process of its own: cold, with an empty cache, and then warm.
Each case writes its curves to tuning-CASE.png.
"""

import json
import multiprocessing
import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from timing import describe_machine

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


def gains():
    return je.load("smv-high-inclination"), GAINS, DEFAULT_OBJECTIVE


def schedule():
    scenario, mach = je.load("x33-aoa", {"limits.miss": "2.5 km"}), np.linspace(3, 27, 25)
    angle = np.interp(mach, scenario.vehicle.alpha.mach, scenario.vehicle.alpha.angle)
    scenario = je.replace(scenario, {"vehicle.alpha.mach": mach, "vehicle.alpha.angle": angle})
    return (
        scenario,
        {"vehicle.alpha.angle": np.radians([10, 50])},
        {"heat_load": 1, "violations": 500},
    )


def network():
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
    import matplotlib.pyplot as plt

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

    best, (_, ax) = min(ours, warm[-1, 1]), plt.subplots()
    print(f"{case.__name__}: on fresh samples, tune {our_score:.5g} and CMA-ES {their_score:.5g}")
    for (method, start), curve in curves.items():
        after = arrival(curve, best)
        print(
            f"  {method}, {start}: within 0.5% of {best:.5g}",
            f"after {after:.1f} s;" if np.isfinite(after) else "never;",
            f"ends at {curve[-1, 1]:.5g} after {curve[-1, 0]:.0f} s",
            flush=True,
        )
        ax.loglog(*curve.T, drawstyle="steps-post", label=f"{method}, {start}")
    ax.set(xlabel="Wall time, s", ylabel="Best objective on the selection flights")
    ax.legend()
    plt.savefig(f"tuning-{case.__name__}.png", bbox_inches="tight")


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
    name, problem, numbers = "drag-profile gains", Problem(*gains()), np.arange(1024)
    for radius in (0.03, 0.1):
        gradient = problem.sampled_gradient(problem.start, numbers, 0, radius)
        print(f"{name}, ±{radius:.0%}: cosine {cosine(problem, gradient, numbers, radius):.2f}")


def budget():
    cases = (
        ("hl20-ascending", {}),
        ("hl20-ascending", {"guidance.corrector": "autodiff"}),
        ("smv-high-inclination", {}),
    )
    for name, keys in cases:
        heat = je.sensitivity(je.load(name, keys), samples=512).sel(output="heat_load")
        ratio = (heat.deviation / heat.sampled_deviation).item()
        print(f"{name} {keys}: the heat load's linear deviation is {ratio:.2f} of the sampled one")


if __name__ == "__main__":
    print(describe_machine())
    cases = {case.__name__: case for case in (gains, schedule, network)}
    checks = {check.__name__: check for check in (directions, budget)}
    for part in sys.argv[1:] or (*cases, *checks):
        compare(cases[part]) if part in cases else checks[part]()
