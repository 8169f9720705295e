"""The cost and accuracy of closed-loop derivatives.

Run: python benchmarks/gradients.py [--corrector brent] [--batch 256] [--forward]
"""

import argparse
import resource

import numpy as np
from timing import best_times, jax, machine, use_one_core

import jaxentry as je
from jaxentry.scenario.keys import leaf, with_values

KEYS = (
    "entry.flight_path_angle",
    "entry.speed",
    "vehicle.mass",
    "vehicle.cl_scale",
    "atmosphere.density_scale",
    "guidance.limiter.heat_margin",
)
OUTPUTS = ("heat_load", "miss", "time", "peak_load")


def output(inputs, weights, scenario):
    summary = je.fly(with_values(scenario, dict(zip(KEYS, inputs, strict=True)))).summary
    return sum(w * getattr(summary, name) for w, name in zip(weights, OUTPUTS, strict=True))


def main():
    use_one_core()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--corrector", default="autodiff")
    parser.add_argument("--batch", type=int, default=0, help="dispersed gradients to check for NaN")
    parser.add_argument("--forward", action="store_true", help="also compare with forward mode")
    options = parser.parse_args()
    scenario = je.load(
        "hl20-ascending",
        {"guidance.corrector": options.corrector, "simulation.moving_switches": False},
    )
    x, picks = np.array([leaf(scenario, key) for key in KEYS]), np.eye(len(OUTPUTS))
    value, reverse = jax.jit(output), jax.jit(jax.grad(output))

    print(machine())
    jobs = {f: (lambda f=f: f(x, picks[0], scenario), 1) for f in (value, reverse)}
    flight, gradient = best_times(jobs, repeats=6).values()
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"flight {1e3 * flight:.0f} ms, reverse gradient {gradient / flight:.1f} flights")
    print(f"peak memory, compilation included, {memory:.2f} GB")

    forward = jax.jit(jax.jacfwd(output))
    # Differences are only as smooth as the corrector is converged.
    for tolerance in (scenario.guidance.corrector.tolerance, np.radians(1e-12)):
        tight = with_values(scenario, {"guidance.corrector.tolerance": jax.numpy.array(tolerance)})
        print(f"tolerance {np.degrees(tolerance):g} deg; relative error of the scaled gradient:")
        for name, pick in zip(OUTPUTS, picks, strict=True):
            scaled = x * reverse(x, pick, tight)
            steps = np.diag(1e-8 * x)
            others = {
                "differences": [
                    value(x + h, pick, tight) - value(x - h, pick, tight) for h in steps
                ]
            }
            others["differences"] = np.array(others["differences"]) / 2e-8
            if options.forward:
                others["forward"] = x * forward(x, pick, tight)
            errors = {k: np.linalg.norm(v - scaled) / np.linalg.norm(v) for k, v in others.items()}
            print(f"  {name:10}", *(f"{k} {error:.0e}" for k, error in errors.items()))

    if options.batch:

        def dispersed(index):
            drawn = je.sample(scenario, index)
            return reverse(jax.numpy.array([leaf(drawn, key) for key in KEYS]), picks.sum(0), drawn)

        gradients = jax.jit(jax.vmap(dispersed))(np.arange(options.batch))
        print(
            f"{np.isfinite(gradients).all(1).sum()} of {options.batch} batched gradients are finite"
        )


if __name__ == "__main__":
    main()
