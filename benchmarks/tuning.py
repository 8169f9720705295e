"""`tune` beside CMA-ES at equal wall time, and its gradients beside wide differences.

Run: python benchmarks/tuning.py [drag] [npc] [directions] [budget]
"""

import sys
import time

import numpy as np
from timing import describe_machine

import jaxentry as je
from jaxentry.design.tuning.objective import DEFAULT_OBJECTIVE
from jaxentry.design.tuning.problem import Problem
from jaxentry.design.tuning.tune import score

DEGREE = np.pi / 180
CASES = {  # The scenario, the gains' bounds, the steps and the batch.
    "drag": (
        "smv-high-inclination",
        {
            "guidance.dead_band.width": (3 * DEGREE, 25 * DEGREE),
            "guidance.dead_band.first_width": (3 * DEGREE, 25 * DEGREE),
            "guidance.gains.drag": (0.3, 3),
            "guidance.gains.climb_rate": (0.3, 3),
            "guidance.gains.alpha_authority": (0, 5 * DEGREE),
            "guidance.cd_rate_share": (0, 1),
        },
        80,
        128,
    ),
    "npc": (
        "hl20-ascending",
        {
            "guidance.lateral.width": (0.5 * DEGREE, 15 * DEGREE),
            "guidance.lateral.alignment_bank": (20 * DEGREE, 70 * DEGREE),
            "guidance.phases.gate_speed": (7000, 7500),
            "guidance.limiter.heat_margin": (0.04, 0.1),
        },
        20,
        64,
    ),
}


def by_cma(problem, seconds, batch):
    import cma

    options = {"bounds": [0, 1], "seed": 1, "verbose": -9}
    strategy, began = (
        cma.CMAEvolutionStrategy(np.clip(problem.start, 0.01, 0.99), 0.2, options),
        time.perf_counter(),
    )
    while time.perf_counter() - began < seconds:
        points = strategy.ask()
        # A generation shares its samples, and flies as one batch.
        numbers = np.tile(batch * strategy.countiter + np.arange(batch), len(points))
        costs = problem.costs(problem.fly(np.repeat(points, batch, axis=0), numbers, 0))
        strategy.tell(points, np.reshape(costs, (len(points), -1)).mean(axis=1).tolist())
    return strategy.result.xfavorite


def cosine(problem, gradient, numbers, radius):
    def objective(point):
        return float(problem.costs(problem.fly(point, numbers, 0)).mean())

    steps = [
        (np.clip(problem.start + h, 0, 1), np.clip(problem.start - h, 0, 1))
        for h in radius * np.eye(gradient.size)
    ]
    wide = np.array([(objective(a) - objective(b)) / (a - b).sum() for a, b in steps])
    return gradient @ wide / np.linalg.norm(gradient) / np.linalg.norm(wide)


def compare(case):
    name, gains, steps, batch = CASES[case]
    scenario = je.load(name)
    problem = Problem(scenario, gains, DEFAULT_OBJECTIVE)
    print(name)
    stamps = [time.perf_counter()]
    tuned = je.tune(
        scenario,
        gains,
        steps=steps,
        batch=batch,
        progress=lambda *_: stamps.append(time.perf_counter()),
    )
    seconds = stamps[-1] - stamps[0]
    rival = score(problem, by_cma(problem, seconds, batch // 4), 1000, 2)
    for label, result in (
        ("defaults", tuned.before),
        (f"tune, {seconds:.0f} s", tuned.after),
        ("CMA-ES", rival),
    ):
        print(
            f"  {label}: miss {result.miss:.0f} m, {result.violations} over a limit,",
            f"{result.reversals:.1f} reversals",
        )


def directions():
    name, gains, *_ = CASES["drag"]
    problem, numbers = Problem(je.load(name), gains, DEFAULT_OBJECTIVE), np.arange(1024)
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
        heat = je.sensitivity(je.load(name, keys), samples=1000).sel(output="heat_load")
        ratio = (heat.deviation / heat.sampled_deviation).item()
        print(f"{name} {keys}: the heat load's linear deviation is {ratio:.2f} of the sampled one")


if __name__ == "__main__":
    print(describe_machine())
    for part in sys.argv[1:] or (*CASES, "directions", "budget"):
        compare(part) if part in CASES else {"directions": directions, "budget": budget}[part]()
