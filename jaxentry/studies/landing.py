"""Powered descent: Açıkmeşe and Ploen's optima, random diverts, and two landings on Mars."""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from jaxentry.analysis.statistics import finished
from jaxentry.design.profile.optimize import Optimum, optimize
from jaxentry.dispersion.sweep import disperse
from jaxentry.flight.result import Summary
from jaxentry.plot import common
from jaxentry.results.flight import fly
from jaxentry.scenario.load import load
from jaxentry.scenario.replace import replace
from jaxentry.scenario.scenario import Scenario
from jaxentry.studies.report import Report, Row, Say
from jaxentry.subsystems.status import Status

SAMPLES = 1000
_STARTS = 200

# The paper's three problems: our keys for each, and its propellant (kg) and duration (s). The
# first passes under the site, but never comes near its negative glide slope or the lowered ground.
OPTIMA = {
    "No constraint": ({"optimize.glide_slope": "-45 deg", "stop.ground": "-1 km"}, 387.9, 72),
    "Above the ground": ({"optimize.glide_slope": "0 deg", "stop.ground": "-1 km"}, 390.4, 75),
    "Glide slope of 4°": ({"optimize.glide_slope": "4 deg", "stop.ground": "-1 km"}, 399.5, 81),
}

# Ours, in m and m/s. Each is uniform over a range that holds the paper's, Phoenix's and MSL's.
_HEIGHT, _DISTANCE = (300, 3000), (0, 4000)
_SINK_RATE, _HORIZONTAL_SPEED = (20, 110), (0, 120)
_TANK_RATIO = 1.2  # The law's tank, over the optimum's propellant.

# Each row's name, our output, and the published value. "Unverified" marks one whose source we have
# not seen. Phoenix's times are NASA's plan from before the landing, and MSL's are NASA's examples.
_TIMELINES = {
    "phoenix": (
        ("Parachute, s", "main_opening_time", 222),
        ("Heat shield off, s", "heat_shield_separation_time", 237),
        ("Ignition, s", "ignition_time", 396),
        ("Speed at ignition, m/s", "ignition_speed", 56),
        ("Touchdown, s", "time", 439),
        ("Speed at touchdown, m/s (unverified)", "touchdown_speed", 2.4),
        ("Propellant, kg", "propellant", None),
    ),
    "msl-landing": (
        ("Parachute, s", "main_opening_time", 254),
        ("Speed there, m/s", "main_opening_speed", 405),
        ("Heat shield off, s", "heat_shield_separation_time", 282),
        ("Speed there, m/s", "heat_shield_separation_speed", 160),
        ("Ignition, s", "ignition_time", None),
        ("Speed there, m/s (unverified)", "ignition_speed", 80),
        ("Touchdown, s", "time", 403),
        ("Speed at touchdown, m/s (unverified)", "touchdown_speed", 0.75),
        ("Propellant, kg", "propellant", None),
    ),
}

NOTE = (
    "The paper ends each descent with vertical thrust, and we do not, so our third optimum is a "
    "little cheaper and shorter. The timelines have no bands: the published values are plans and "
    "not flight records, and our masses, engines and dispersions are estimates. The speed at "
    "touchdown is a setting of each law, and the ignition altitude is a setting of each scenario."
)


class Divert(NamedTuple):
    """The polynomial law's flight from one start, and the `optimum` propellant from there, kg."""

    flown: Summary
    optimum: float

    @property
    def landed(self) -> bool:
        end = self.flown
        return bool(end.status == Status.FINISHED and end.miss < 10 and end.touchdown_speed < 1.5)


def reproduce(samples: int, seed: int, say: Say) -> Report:
    say("The three optima")
    best = optima()
    count = min(samples, _STARTS)
    say("Random starts")
    flown = diverts(count, seed)
    tables = {
        "Açıkmeşe and Ploen's optima": optimum_rows(best),
        f"The polynomial law from {count} random starts": divert_rows(flown),
    }
    sweeps = {}
    for name in _TIMELINES:
        say(name)
        sweeps[name] = disperse(load(name), samples, seed)
        tables[f"{name}: the nominal flight"] = timeline_rows(name)
        tables[f"{name}: {samples:,} dispersed flights"] = sweep_rows(sweeps[name])
    return Report(tables, NOTE, functools.partial(_figure, best, flown, sweeps))


def optima() -> dict[str, Optimum]:
    return {name: optimize(load("mars-divert", keys)) for name, (keys, *_) in OPTIMA.items()}


def optimum_rows(best: dict[str, Optimum]) -> list[Row]:
    rows = []
    for name, (_, propellant, time) in OPTIMA.items():
        end = best[name].flight.summary
        used = float(end.propellant) if best[name].status == "converged" else np.nan
        rows += [
            Row(f"{name}: propellant, kg", propellant, used).within_fraction(0.01),
            Row(f"{name}: time, s", time, float(end.time)),
            Row(f"{name}: miss when flown again, m", None, float(end.miss)).at_most(5),
        ]
    return rows


def random_starts(scenario: Scenario, seed: int) -> Iterator[Scenario]:
    """Without end, around a target at zero latitude and longitude, moving in any direction."""
    generator, ranges = np.random.default_rng(seed), (_HEIGHT, _DISTANCE, _SINK_RATE)
    while True:
        height, distance, sink_rate = (generator.uniform(*x) for x in ranges)
        horizontal = generator.uniform(*_HORIZONTAL_SPEED)
        bearing, heading = generator.uniform(0, 2 * np.pi, 2)
        arc = distance / float(scenario.planet.radius)
        entry = {
            "altitude": height,
            "latitude": arc * np.cos(bearing),
            "longitude": arc * np.sin(bearing),
            "speed": np.hypot(sink_rate, horizontal),
            "flight_path_angle": -np.arctan2(sink_rate, horizontal),
            "heading": heading,
        }
        yield replace(scenario, {f"entry.{key}": float(x) for key, x in entry.items()})


def diverts(count: int, seed: int) -> list[Divert]:
    """From the first `count` random starts that the optimiser can land on the target."""
    keys, *_ = OPTIMA["Above the ground"]
    starts = random_starts(load("mars-divert", keys), seed)
    solved = ((start, optimize(start)) for start in starts)
    feasible = ((start, best) for start, best in solved if best.status == "converged")
    found = []
    for start, best in itertools.islice(feasible, count):
        needed = float(best.flight.summary.propellant)
        flight = fly(replace(start, {"engine.propellant": _TANK_RATIO * needed}))
        found.append(Divert(flight.summary, needed))
    return found


def divert_rows(flown: list[Divert]) -> list[Row]:
    median, high = np.percentile(_ratios(flown), [50, 99])
    landed = 100 * float(np.mean([x.landed for x in flown]))
    return [
        Row("Within 10 m and under 1.5 m/s, %", None, landed).at_least(99),
        Row("Propellant over the optimum's: median", None, median),
        Row("Propellant over the optimum's: 99th percentile", None, high),
    ]


def timeline_rows(name: str) -> list[Row]:
    end = fly(load(name)).summary
    return [Row(title, known, float(getattr(end, key))) for title, key, known in _TIMELINES[name]]


def sweep_rows(sweep: xr.Dataset) -> list[Row]:
    soft = finished(sweep) & (sweep["touchdown_speed"] < 3) & (sweep["propellant_left"] > 0)
    return [
        Row("Under 3 m/s with propellant left, %", None, 100 * float(soft.mean())).at_least(99),
        Row("Max touchdown speed, m/s", None, float(sweep["touchdown_speed"].max())),
        Row("Propellant, 99th percentile, kg", None, float(sweep["propellant"].quantile(0.99))),
        Row("Min propellant left, kg", None, float(sweep["propellant_left"].min())),
    ]


def _ratios(flown: list[Divert]) -> list[float]:
    return [float(x.flown.propellant) / x.optimum for x in flown]


def _figure(best: dict[str, Optimum], flown: list[Divert], sweeps: dict[str, xr.Dataset]) -> Figure:
    figure, (paths, throttles, ratios, *histograms, last) = common.grid(2, 3)
    for name, optimum in best.items():
        history = optimum.flight.to_xarray()
        common.axes(paths).plot(history["range_to_target"], history["altitude"], label=name)
        common.axes(throttles).plot(history["time"][1:], history["throttle"][1:])
    paths.set(xlabel="Distance to the target, m", ylabel="Height, m")
    paths.legend(fontsize="small")
    throttles.set(xlabel="Time, s", ylabel="Throttle", ylim=(0, 1))
    common.axes(ratios).hist(_ratios(flown), bins="sqrt")
    ratios.set(xlabel="Propellant, polynomial law over optimum", ylabel="Starts")
    for ax, (name, sweep) in zip(histograms, sweeps.items(), strict=True):
        common.draw_histogram(sweep, "propellant", "si", ax)
        ax.set_title(name, fontsize="medium")
    common.axes(last).scatter(
        [x.optimum for x in flown], [float(x.flown.propellant) for x in flown], s=8
    )
    last.set(xlabel="The optimum's propellant, kg", ylabel="The polynomial law's, kg")
    return figure
