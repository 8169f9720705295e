"""`tune` beside CMA-ES against wall time, at 3, 25 and 417 numbers; and two checks of slopes.

Run: python benchmarks/tuning.py [gains] [schedule] [network] [directions] [budget]
Each case writes its two curves to tuning-CASE.png. Set JAXENTRY_CACHE=off to count compiling.
"""

import json
import os
import sys
import time
from pathlib import Path

import numpy as np
from timing import describe_machine

import jaxentry as je
from jaxentry.design.tuning.objective import DEFAULT_OBJECTIVE
from jaxentry.design.tuning.problem import Problem

CMA_SECONDS = float(os.environ.get("CMA_SECONDS", 1200))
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
    notebook = json.loads((Path(__file__).parents[1] / "notebooks/network.ipynb").read_text())
    names = {"__name__": "notebook"}
    exec("".join(notebook["cells"][1]["source"]), names)
    return names["scenario"], {"guidance.network": None}, {"miss": 1, "violations": 100}


def by_tune(scenario, bounds, objective):
    """The seconds at each step, and the best objective so far on the selection flights."""
    began, curve = time.perf_counter(), []

    def note(_, best):
        curve.append((time.perf_counter() - began, best))

    tuned = je.tune(scenario, bounds, objective, progress=note)
    return curve, tuned.after.objective, 2 * (128 if tuned.gradient == "sampled" else 64)


def by_cma(problem, checks):
    """The same for CMA-ES, on the same selection flights; its checks are not timed."""
    import cma

    options = {"bounds": [problem.gains.least, problem.gains.most], "seed": 1, "verbose": -9}
    start = np.clip(problem.start, problem.gains.least + 0.01, problem.gains.most - 0.01)
    strategy, spent, best, curve = cma.CMAEvolutionStrategy(start, 0.1, options), 0, (np.inf,), []
    while spent < CMA_SECONDS:
        began, points = time.perf_counter(), strategy.ask()
        # A generation shares its samples, and flies as one batch.
        numbers = np.tile(CMA_BATCH * strategy.countiter + np.arange(CMA_BATCH), len(points))
        costs = problem.costs(problem.fly(np.repeat(points, CMA_BATCH, axis=0), numbers, 0))
        strategy.tell(points, np.reshape(costs, (len(points), -1)).mean(axis=1).tolist())
        spent += time.perf_counter() - began
        if strategy.countiter % 4 == 0 or spent >= CMA_SECONDS:
            mean = np.asarray(strategy.result.xfavorite)
            found = float(problem.costs(problem.fly(mean, np.arange(checks), 1)).mean())
            best = min(best, (found, mean), key=lambda pair: pair[0])
            curve.append((spent, best[0]))
    return curve, float(problem.costs(problem.fly(best[1], np.arange(1000), 2)).mean())


def compare(case):
    import matplotlib.pyplot as plt

    ours, our_score, checks = by_tune(*case())
    problem = Problem(*case())
    theirs, their_score = by_cma(problem, checks)
    reached = next((f"after {t:.0f} s" for t, best in ours if best <= theirs[-1][1]), "never")
    print(
        f"{case.__name__}, {problem.start.size} numbers, on fresh samples:",
        f"tune {our_score:.4g} in {ours[-1][0]:.0f} s,",
        f"CMA-ES {their_score:.4g} in {theirs[-1][0]:.0f} s;",
        f"tune reaches CMA-ES's last check {reached}",
    )
    _, ax = plt.subplots()
    for label, curve in (("tune", ours), ("CMA-ES", theirs)):
        ax.semilogy(*np.transpose(curve), drawstyle="steps-post", label=label)
    ax.set(xlabel="Wall time, s", ylabel="Best objective on the selection flights")
    ax.legend()
    plt.savefig(f"tuning-{case.__name__}.png")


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
