"""Our flights beside real ones: Pathfinder, Apollo 10, Artemis I, MSL and OSIRIS-REx."""

import functools

import jax
import numpy as np
from matplotlib.figure import Figure

from jaxentry.analysis.statistics import finished
from jaxentry.dispersion.sweep import disperse
from jaxentry.flight.fly import briefing
from jaxentry.guidance.apollo.reference import Reference
from jaxentry.numerics.constants import FOOT, NAUTICAL_MILE, STANDARD_GRAVITY
from jaxentry.plot import common
from jaxentry.results.flight import fly
from jaxentry.scenario.load import load
from jaxentry.scenario.scenario import Scenario
from jaxentry.studies.missions import flown_skip_rows
from jaxentry.studies.report import Report, Row, Say

SAMPLES = 1000

# Seconds: km. From NASA TN D-6725, Fig. 12, as Y. Takahashi digitised it; good to about 1 km.
APOLLO_10 = {
    19.9: 96.0, 50.4: 68.6, 79.7: 57.0, 110.2: 59.3, 139.5: 58.7, 170.0: 57.1, 239.6: 59.1,
    270.1: 54.2, 300.6: 51.6, 329.9: 46.3, 360.4: 39.1, 389.7: 32.8, 409.6: 28.3,
}  # fmt: skip

# Ft/s: F1 in nmi per ft/s², F2 in nmi per ft/s and F3 in nmi. From Apollo 11's flight software.
APOLLO_GAINS = {
    3922: (-0.0903, 0.00704, 43.3),
    8531: (-0.198, 0.0248, 187),
    15951: (-0.360, 0.0768, 465),
    20829: (-0.648, 0.134, 980),
}
# That table's first state and vertical L/D of 0.18, for the vehicle of Apollo 10.
FINAL_PHASE = {
    "entry_state": "none",
    "entry": {
        "altitude": "74 km",
        "latitude": "0 deg",
        "longitude": "0 deg",
        "speed": "23500 ft/s",
        "flight_path_angle": "-2 deg",
        "heading": "90 deg",
    },
    "planet": "sphere",
    "target": {"latitude": "0 deg", "longitude": "10.7 deg"},
    "guidance": {"law": "apollo", "reference_bank": "53.2 deg"},
    "stop": {"time": "none", "speed": "1000 ft/s"},
}
RANGE_TRIGGER = {"parachutes.main.deploy": {"range_to_target": "6 km", "below_mach": 2.2}}

NOTE = (
    "'Published' holds what was flown. Pathfinder's density and CD both come from its own "
    "measured drag, so it tests the dynamics only; the built-in Mars is another place and season. "
    "Apollo 10 flies the recorded bank with constant coefficients on US76, so it tests lift and "
    "not guidance. Artemis I and MSL flew other guidance on the real vehicles, so they test only "
    "that ours finds a similar flight. OSIRIS-REx stands beside its plan, as its drogue did not "
    "open in flight; its drag coefficients and entry state are our estimates. Our dispersions are "
    "not those missions' own."
)


def reproduce(samples: int, seed: int, say: Say) -> Report:
    apollo = fly(load("apollo-10")).history
    time, altitude = np.asarray(apollo.time), np.asarray(apollo.altitude) / 1e3
    errors = np.interp(list(APOLLO_10), time, altitude) - list(APOLLO_10.values())
    tables = {
        "Pathfinder": pathfinder_rows(),
        "Apollo 10": [
            Row("Error in altitude, km rms", None, np.sqrt(np.mean(errors**2))).at_most(4)
        ],
        "Apollo's final-phase gains": gain_rows(),
        "Artemis I": flown_skip_rows(),
        f"MSL, {samples:,} samples": msl_rows(samples, seed, say),
        "OSIRIS-REx, as planned": osiris_rex_rows(),
    }
    return Report(tables, NOTE, functools.partial(_figure, time, altitude))


def pathfinder_rows() -> list[Row]:
    def rows(air: str, overrides: dict[str, str]) -> list[Row]:
        end = fly(load("pathfinder", overrides)).summary
        return [
            Row(f"{air}: peak deceleration, m/s²", 155.38, float(end.peak_load) * STANDARD_GRAVITY),
            Row(f"{air}: speed at the mortar, m/s", 387.7, float(end.speed)),
        ]

    peak, speed = rows("Measured air", {})
    built_in = rows("Built-in Mars", {"atmosphere": "mars"})
    return [peak.within_fraction(0.01), speed.within_fraction(0.02), *built_in]


def reference_of(scenario: Scenario) -> Reference:
    return jax.jit(lambda: briefing(scenario)[0].reference)()  # pyright: ignore[reportAttributeAccessIssue]


def gain_rows() -> list[Row]:
    table, rows = reference_of(load("apollo-10", FINAL_PHASE)), []
    columns = table.by_drag * FOOT, table.by_climb_rate * FOOT, table.by_lift_up
    for number, column in enumerate(columns):
        for speed, flown in APOLLO_GAINS.items():
            ours = float(np.interp(speed * FOOT, table.speed, column)) / NAUTICAL_MILE
            row = Row(f"F{number + 1} at {speed:,} ft/s", flown[number], ours)
            rows.append(row._replace(band="same sign", passed=ours * flown[number] > 0))
    return rows


def msl_rows(samples: int, seed: int, say: Say) -> list[Row]:
    nominal, scatters = fly(load("msl")).summary, []
    rows = [
        Row("Nominal opening: time, s", 259, float(nominal.main_opening_time)),
        Row("Nominal opening: speed, m/s", 406, float(nominal.main_opening_speed)),
        Row("Its height, km", 12.1, float(nominal.main_opening_altitude - nominal.altitude) / 1e3),
    ]
    for name, keys in (("Mach trigger", {}), ("Range trigger", RANGE_TRIGGER)):
        say(name)
        sweep = disperse(load("msl", keys), samples, seed)
        mach, pressure = sweep["main_opening_mach"], sweep["main_opening_dynamic_pressure"]
        boxed = (mach >= 1.4) & (mach <= 2.2 + 1e-3) & (pressure >= 300) & (pressure <= 800)
        good = 100 * float((boxed & (sweep["miss"] <= 10e3)).mean())
        failed = int(np.sum(~finished(sweep)))
        along = sweep["longitude"].std() * np.radians(1) * float(load("msl").planet.radius)
        scatters.append(Row(f"{name}: σ along the track, km", None, float(along) / 1e3))
        rows += [
            Row(f"{name}: % within 10 km and the box", None, good).at_least(99),
            Row(f"{name}: samples that fail", None, failed).at_most(0),
        ]
    by_mach, by_range = scatters
    return [*rows, by_mach, by_range.at_most(round(by_mach.ours, 2))]


def osiris_rex_rows() -> list[Row]:
    end = fly(load("osiris-rex")).summary
    # Only the peak comes at hypersonic speed, where the capsule's one drag coefficient holds.
    return [
        Row("Peak load, g", 32, float(end.peak_load)).within_fraction(0.1),
        Row("Drogue: time, s", 120, float(end.drogue_opening_time)),
        Row("Drogue: altitude, km", 30.5, float(end.drogue_opening_altitude) / 1e3),
        Row("Touchdown: time, min", 13, float(end.time) / 60),
        Row("Touchdown: sink rate, m/s", 4.9, float(end.sink_rate)),
    ]


def _figure(time: np.ndarray, altitude: np.ndarray) -> Figure:
    figure, (ax,) = common.grid(1, 1)
    common.axes(ax).plot(time, altitude, label="ours")
    ax.plot(list(APOLLO_10), list(APOLLO_10.values()), "ko", markersize=3, label="Apollo 10")
    ax.set(xlabel="Time, s", ylabel="Altitude, km")
    ax.legend()
    return figure
