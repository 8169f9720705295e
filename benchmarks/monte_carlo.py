"""The guided HL-20 Monte Carlo beside a compiled scalar port, and where the gain comes from.

Run: python benchmarks/monte_carlo.py
"""

import jax
import scalar_port
from tables import Table, digits, main
from timing import best_times, use_one_core

import jaxentry as je

AUTODIFF = {"guidance.corrector": "autodiff"}
NEWTON_ALONE = {
    "guidance.corrector": {"model": "autodiff", "tolerance": "0.1 deg"},
    "guidance.predictor": "planar",
    "guidance.lateral": "corridor",
}
SINGLES = 8


def one_at_a_time(keys):
    scenario = je.load("hl20-ascending", keys)
    draws = [je.sample(scenario, index) for index in range(SINGLES)]
    summary = jax.jit(lambda s: je.fly(s).summary)
    return lambda: [jax.block_until_ready(summary(draw)) for draw in draws], SINGLES


def sweep(keys, samples):
    scenario = je.load("hl20-ascending", keys)
    return lambda: je.disperse(scenario, samples), samples


def beside_the_port():
    use_one_core()
    ported = scalar_port.prepare(je.load("hl20-ascending"), SINGLES)
    port = "The paper's law", "The scalar port"
    # A fast law needs more samples to outweigh the fixed cost of a call.
    jobs = {
        port: (lambda: [scalar_port.fly(*flight) for flight in ported], SINGLES),
        ("The paper's law", "`fly`, one at a time"): one_at_a_time({}),
        ("The paper's law", "`disperse`"): sweep({}, 128),
        ("The same, with Newton's method on autodiff", "`disperse`"): sweep(NEWTON_ALONE, 128),
        ("The autodiff law", "`fly`, one at a time"): one_at_a_time(AUTODIFF),
        ("The autodiff law", "`disperse`"): sweep(AUTODIFF, 1024),
        ("The autodiff law", "`disperse`, in float32"): sweep(
            AUTODIFF | {"simulation.precision": "float32"}, 1024
        ),
    }
    times = best_times(jobs, repeats=4)  # The first repeat compiles.
    rows = [(*job, digits(1e3 * x, 2), digits(times[port] / x, 2)) for job, x in times.items()]
    return Table(("Law", "Flown by", "Time a flight, ms", "Speed-up"), rows, labels=2)


if __name__ == "__main__":
    main(beside_the_port)
