"""A dispersed sweep of each law: its speed, and float32 beside float64.

Run: python benchmarks/laws.py [speed] [precision]
"""

import numpy as np
from tables import Table, digits, main
from timing import sweep_times, use_one_core

import jaxentry as je

# Each has a scenario and its changes. Between them they hold every law and every subsystem.
LAWS = {
    "Autodiff predictor-corrector": ("hl20-ascending", {"guidance.corrector": "autodiff"}),
    "The paper's predictor-corrector": ("hl20-ascending", {}),
    "FNPEG": ("hl20-ascending", {"guidance.law": "fnpeg"}),
    "Drag profile": ("smv-high-inclination", {}),
    "EGuide": ("x33-orbital-1", {}),
    "Apollo, with a parachute": ("msl", {}),
    "FNPAG": ("mars-aerocapture", {}),
    "Drag modulation": ("mars-drag-aerocapture", {}),
    "Spin": ("orion-lunar", {"guidance": {"law": "spin"}}),
    "Clutch": ("orion-lunar", {"guidance": {"law": "clutch"}}),
    "Scheduled bank": (
        "hl20-ascending",
        {
            "guidance.law": "scheduled-bank",
            "guidance.time": ["600 s", "602 s", "1200 s", "1202 s"],
            "guidance.bank": ["50 deg", "-50 deg", "-50 deg", "50 deg"],
        },
    ),
    "Constant bank, with parachutes": ("osiris-rex", {}),
}
SINGLE = {"simulation.precision": "float32"}
SECONDS_A_RUN = 0.5  # Long enough to outweigh the fixed cost of a call.
SAMPLES, RESAMPLES = 2000, 500


def samples_to_time(seconds_a_sample):
    """A whole number of the chunks of 64 in which a CPU flies a sweep."""
    return 64 * max(1, round(SECONDS_A_RUN / seconds_a_sample / 64))


def speed():
    use_one_core()
    rows = []
    for law, (name, keys) in LAWS.items():
        scenarios = [je.load(name, keys | bits) for bits in ({}, SINGLE)]
        samples = samples_to_time(*sweep_times(scenarios[:1], 64, repeats=1))
        times = sweep_times(scenarios, samples)
        rows.append((law, f"`{name}`", *(digits(1e3 * x, 2) for x in times)))
    return Table(("Law", "Scenario", "Float64, ms", "Float32, ms"), rows, labels=2)


def mean_and_p99(values):
    return np.array([np.mean(values, axis=-1), np.percentile(values, 99, axis=-1)])


def standard_errors_apart(sweeps, output):
    """The larger change, of the mean and the 99th percentile, in bootstrap standard errors."""
    double, single = (x[output].values[x.status == "finished"].astype(float) for x in sweeps)
    resampled = np.random.default_rng(0).choice(double, (RESAMPLES, double.size))
    change = mean_and_p99(single) - mean_and_p99(double)
    return np.abs(change / mean_and_p99(resampled).std(axis=1)).max()


def precision():
    found = {}
    for law, (name, keys) in LAWS.items():
        sweeps = [je.disperse(je.load(name, keys | bits), SAMPLES) for bits in ({}, SINGLE)]
        # An aerocapture has no miss, and a probe that is not aimed has only a place.
        error = next(x for x in ("delta_v", "miss", "longitude") if _has(sweeps[0], x))
        found[law] = (
            standard_errors_apart(sweeps, error),
            standard_errors_apart(sweeps, "heat_load"),
            100 * np.abs(sweeps[1].heat_load / sweeps[0].heat_load - 1).max().item(),
        )
    changes = (
        "Mean or 99th percentile of the miss, in standard errors",
        "The same for the heat load",
        "Any one flight's heat load, %",
    )
    rows = []
    for column, change in enumerate(changes):
        size, law = max((sizes[column], law) for law, sizes in found.items())
        rows.append((change, law, digits(size, 2)))
    return Table(("Change in float32", "Law with the largest", "Its size"), rows, labels=2)


def _has(sweep, output):
    return output in sweep and np.isfinite(sweep[output].values).any()


if __name__ == "__main__":
    main(speed, precision)
