"""The navigation filter's cost and consistency, aiming off a forecast wind, and MSL's ellipse.

Run: python benchmarks/navigation.py [cost] [consistency] [steadiness] [wind] [msl]
"""

import dataclasses
import itertools

import numpy as np
from tables import Table, digits, fixed, main, span
from timing import sweep_times, use_one_core

import jaxentry as je

SENSORS = {
    "navigation.imu": {"grade": "tactical", "position": "100 m", "velocity": "0.2 m/s"},
    "navigation.gnss": {"position": "5 m", "velocity": "0.1 m/s", "blackout": ["40 km", "80 km"]},
    "navigation.altimeter": {"error": "10 m", "below": "8 km"},
}
TIMED = {
    "capsule-return": ({}, 128),
    "hl20-ascending": ({"guidance.corrector": "autodiff"}, 256),
    "smv-high-inclination": ({}, 512),
    "msl": ({}, 1024),
}
SEED = 3217


def cost():
    """A poor unit also makes more work for guidance, so two grades are timed."""
    use_one_core()
    grades = [SENSORS | {"navigation.imu.grade": grade} for grade in ("navigation", "tactical")]
    rows = []
    for name, (keys, samples) in TIMED.items():
        scenarios = [je.load(name, keys | {"navigation": "none"} | more) for more in ({}, *grades)]
        without, *filtered = sweep_times(scenarios, samples)
        ratios = (fixed(x / without, 2) for x in filtered)
        rows.append((f"`{name}`", digits(1e3 * without, 2), *ratios))
    ratios = (f"Ratio with a {grade}-grade IMU" for grade in ("navigation", "tactical"))
    return Table(("Scenario", "Without the filter, ms a sample", *ratios), rows)


def consistency():
    """The mean NEES of 1,000 flights as they pass each altitude."""
    altitudes, rows = (85, 60, 41, 39, 20, 1), []
    for precision in ("float64", "float32"):
        scenario = je.load("capsule-return", SENSORS | {"simulation.precision": precision})
        sweep = je.disperse(scenario, 1000, SEED, histories=1000)
        altitude, nees = sweep.history_altitude.values, sweep.history_navigation_nees.values
        steps = (np.argmax(altitude < 1e3 * km, axis=1) for km in altitudes)
        means = (nees[np.arange(1000), step].mean() for step in steps)
        rows.append((precision.title(), *(fixed(x, 2) for x in means)))
    return Table(("Precision", *(f"{km} km" for km in altitudes)), rows)


def after_the_fix(flight):
    """In the minute after the blackout: the travel of the bank's magnitude, deg, and reversals."""
    flown = flight.to_xarray()
    start = flown.time.values[np.argmax(flown.altitude.values < 40e3) - 1]
    bank = flown.bank_command.sel(time=slice(start, start + 60)).values
    sides = np.sign(bank[np.abs(bank) > 5])
    return np.abs(np.diff(np.abs(bank))).sum(), np.count_nonzero(np.diff(sides))


def steadiness():
    cases = [
        ("FNPEG", "capsule-return", {}),
        ("Apollo", "capsule-return", {"guidance": "apollo"}),
        ("Autodiff predictor-corrector", "hl20-ascending", {"guidance.corrector": "autodiff"}),
        ("The paper's predictor-corrector", "hl20-ascending", {}),
        ("Drag profile", "smv-high-inclination", {}),
        ("EGuide", "x33-orbital-1", {}),
    ]
    rows = []
    for law, name, keys in cases:
        cells = []
        for grade in ("perfect", "navigation", "tactical"):
            imu = {} if grade == "perfect" else {"navigation.imu.grade": grade}
            scenario = je.load(name, keys | SENSORS | imu)
            if not imu:
                drawn = {k: x for k, x in scenario.dispersions.items() if k not in SENSORS}
                scenario = dataclasses.replace(scenario, dispersions=drawn)
            found = [after_the_fix(je.fly(je.sample(scenario, i, SEED))) for i in range(64)]
            travel, reversals = np.mean(found, axis=0)
            cells.append(f"{travel:.0f}°, {reversals:.1f}")
        rows.append((law, f"`{name}`", *cells))
    return Table(("Law", "Scenario", "No error", "Navigation grade", "Tactical grade"), rows, 2)


def mean_landing(name, keys):
    sweep = je.disperse(je.load(name, keys), 512, SEED)
    return np.array([sweep.downrange_miss.mean(), sweep.crossrange_miss.mean()])


def moved_by(name, law, east, north):
    """How far a wind (m/s) moves the mean landing, km: when it is unknown, and when forecast."""
    landings = []
    for scale, forecast in ((0, False), (1, False), (1, True)):
        blowing = {"east": [f"{scale * east} m/s"], "north": [f"{scale * north} m/s"]}
        table = blowing | {"altitude": ["0 m"], "forecast": forecast}
        landings.append(mean_landing(name, {"guidance.law": law, "atmosphere.wind": table}))
    return [np.linalg.norm(x - landings[0]) / 1e3 for x in landings[1:]]


def wind():
    rows, winds = [], ((20, 0), (0, 20), (-20, 0), (0, -20))
    for law, name in itertools.product(("FNPEG", "Apollo"), ("capsule-return", "msl")):
        unknown, known = np.transpose([moved_by(name, law.lower(), *each) for each in winds])
        remains = span(100 * known / unknown, lambda x: f"{digits(x, 2)}%")
        rows.append((f"`{name}`", law, span(unknown, lambda x: fixed(x, 1)), remains))
    moved = "Moved by an unknown wind, km", "Fraction that remains with a forecast"
    return Table(("Scenario", "Law", *moved), rows, labels=2)


def msl():
    """The requirements are taken as three standard deviations of the whole vector."""
    on_each_axis = 1 / (3 * np.sqrt(3))
    knowledge = {
        "dispersions.navigation.east": "none",
        "dispersions.navigation.north": "none",
        "dispersions.entry.flight_path_angle": {"normal": f"{0.2 / 3} deg"},
        "navigation.imu": {
            "grade": "navigation",
            "position": f"{2.8 * on_each_axis} km",
            "velocity": f"{2 * on_each_axis} m/s",
        },
    }
    tilted = knowledge | {"navigation.imu.attitude": "0.1 deg"}
    wider = {
        "navigation.imu.position": f"{3 * 2.8 * on_each_axis} km",
        "navigation.imu.velocity": f"{3 * 2 * on_each_axis} m/s",
    }
    gusts = {"gauss_markov": {"deviation": "8 m/s"}}
    cases = {
        "The knowledge errors as three standard deviations of the whole vector": knowledge,
        "The same as one standard deviation": knowledge | wider,
        "The first case, with a misalignment of 0.1° in place of 0.01°": tilted,
        "That, with winds of 8 m/s": tilted | {"dispersions.atmosphere.wind.perturbation": gusts},
    }
    rows = []
    for name, keys in cases.items():
        sweep = je.disperse(je.load("msl", keys), 4000, SEED)
        failed = int((sweep.status != "finished").sum())
        rows.append((name, je.landing_ellipse(sweep).size(), failed))
    return Table(("Case", "99% ellipse", "Flights that fail"), rows)


if __name__ == "__main__":
    main(cost, consistency, steadiness, wind, msl)
