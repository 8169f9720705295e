"""Zimmerman et al., "Automated Method to Compute Orbital Reentry Trajectories with Heating
Constraints"."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from jaxentry.analysis.eguide_plan import plan
from jaxentry.dispersion.sweep import disperse
from jaxentry.guidance.eguide.law import EGuide
from jaxentry.numerics.constants import BTU_PER_SQUARE_FOOT, FOOT, NAUTICAL_MILE
from jaxentry.plot import common, ground_track, history
from jaxentry.results.flight import fly
from jaxentry.scenario.keys import with_values
from jaxentry.scenario.load import load
from jaxentry.scenario.scenario import Scenario
from jaxentry.studies.report import Report, Row, Say
from jaxentry.subsystems.status import Status

SAMPLES = 100
CORRECTORS = ("differences", "autodiff")

MeanAndSigma = tuple[float, float]  # Mean and standard deviation.


class Published(NamedTuple):
    table: int
    range: MeanAndSigma  # nmi
    heading: MeanAndSigma  # deg
    altitude: MeanAndSigma  # ft
    iterations: MeanAndSigma
    updates: MeanAndSigma | None = None
    heat_rate: MeanAndSigma | None = None  # BTU/ft²/s
    heat_band: float | None = None


MISSIONS = {
    "x33-suborbital-1": Published(2, (30.24, 1.14), (3.72, 1.70), (95837, 943), (2.8, 0.42)),
    "x33-suborbital-2": Published(2, (30.86, 0.56), (2.27, 2.30), (98099, 1878), (4.47, 1.87)),
    "x33-orbital-1": Published(
        5, (29.9, 0.4), (-9.1, 0.8), (95480, 1006), (24.1, 2.5), (2.4, 0.7), (67.7, 1.6), 75
    ),
    "x33-orbital-2": Published(
        5, (28.2, 1.2), (-3.3, 6.6), (97959, 1969), (25.5, 0.9), (2.3, 0.7), (69.4, 1.7), 75
    ),
    "x33-orbital-3": Published(
        5, (28.5, 1.6), (-5.5, 5.5), (99396, 2472), (90.5, 11.6), (2.6, 0.9), (66.9, 1.4), 75
    ),
    "x33-orbital-4": Published(
        6, (30.7, 0.7), (7.7, 4.2), (99372, 1128), (19.9, 1.4), (2.5, 0.6), (62.2, 1.6), 63
    ),
    "x33-orbital-5": Published(
        6, (28.6, 1.3), (-4.0, 5.7), (100889, 2177), (23.2, 1.2), (2.4, 0.7), (60.5, 1.3), 63
    ),
    "x33-orbital-6": Published(
        6, (29.3, 1.2), (-7.0, 3.4), (99252, 1894), (22.6, 0.6), (2.3, 0.5), (61.5, 1.7), 63
    ),
}

# Table 3's ascent failures give no entry states. A weak ascent leaves the vehicle slower and
# further out, a strong one faster and closer: (nmi along the track, fraction of the speed).
OFF_NOMINAL = ((-30, 1.0), (0, 0.95), (-15, 0.97), (30, 1.0), (0, 1.05), (15, 1.03))

NOTE = (
    "The vehicle is a stand-in, and the sizes of the dispersions are ours; nothing is calibrated. "
    "Table 2 was flown in six degrees of freedom from launch, and ours in three from table 1."
)


def reproduce(samples: int, seed: int, say: Say) -> Report:
    """Tables 2, 5 and 6 with both Jacobians, and a stand-in for table 3."""
    tables = {}
    for corrector in CORRECTORS:
        for name, published in MISSIONS.items():
            scenario = load(name, {"guidance.corrector": corrector})
            say(f"{name}, {corrector}")
            sweep = disperse(scenario, samples, seed, histories=samples)
            nominal = Row("Nominal flight in the box", 1, float(flies_into_box(scenario)))
            title = f"Table {published.table}: {name}, {corrector}, {samples:,} samples"
            tables[title] = [nominal.at_least(1), *dispersed_rows(published, scenario, sweep)]
    tables["Stand-in for table 3: x33-suborbital-1 off nominal"] = _off_nominal_rows()
    return Report(tables, NOTE, _figure)


def moved_entry(
    scenario: Scenario, along: float, across: float, speed_factor: float = 1
) -> Scenario:
    """The scenario with its entry moved along its heading and to the right, by about so many m."""
    entry, radius = scenario.entry, scenario.planet.radius
    sin, cos = np.sin(entry.heading), np.cos(entry.heading)
    north, east = (along * cos - across * sin) / radius, (along * sin + across * cos) / radius
    return with_values(
        scenario,
        {
            "entry.latitude": entry.latitude + north,
            "entry.longitude": entry.longitude + east / np.cos(entry.latitude),
            "entry.speed": entry.speed * speed_factor,
        },
    )


def in_box(scenario: Scenario, miss: Any, altitude: Any, heading_error: Any) -> Any:
    """Whether end points, in SI and radians, meet the terminal conditions."""
    assert isinstance(scenario.guidance, EGuide)
    box = scenario.guidance.box
    errors = np.abs(np.asarray(box.errors(miss, altitude)))
    return (errors <= 1).all(axis=0) & (np.abs(heading_error) <= np.asarray(box.heading_tolerance))


def flies_into_box(scenario: Scenario) -> bool:
    end = fly(scenario).summary
    finished = int(end.status) == Status.FINISHED
    return finished and bool(in_box(scenario, end.miss, end.altitude, end.heading_error))


def dispersed_rows(published: Published, scenario: Scenario, sweep: xr.Dataset) -> list[Row]:
    miss, altitude, heading = (sweep[k].values for k in ("miss", "altitude", "heading_error"))
    inside = in_box(scenario, miss, altitude, np.radians(heading))
    inside &= sweep["status"].values == Status.FINISHED.label
    planning = sweep["history_evaluations"].values[:, 0]
    outputs = {
        "Range, nmi": (published.range, miss / NAUTICAL_MILE),
        "Heading, deg": (published.heading, heading),
        "Altitude, ft": (published.altitude, altitude / FOOT),
        "Planner iterations": (published.iterations, planning),
        "Update iterations": (published.updates, sweep["evaluations"].values - planning),
        "Peak heat rate, BTU/ft²/s": (
            published.heat_rate,
            sweep["peak_heat_rate"].values / BTU_PER_SQUARE_FOOT,
        ),
    }
    rows = [Row("In the box, %", None, 100 * float(inside.mean())).at_least(95)]
    for name, (paper, ours) in outputs.items():
        if paper is not None:
            paper_mean, paper_sigma = paper
            mean = Row(f"{name}: mean", paper_mean, float(ours.mean()))
            banded = paper is published.heat_rate and published.heat_band
            rows += [
                mean.at_most(banded) if banded else mean,
                Row(f"{name}: std", paper_sigma, float(ours.std())),
            ]
    return rows


def _off_nominal_rows() -> list[Row]:
    rows, nominal = [], load("x33-suborbital-1")
    for along, fraction in OFF_NOMINAL:
        end = fly(moved_entry(nominal, along * NAUTICAL_MILE, 0, fraction)).summary
        case = f"{along:+} nmi, {fraction - 1:+.0%} speed"
        heading = float(np.degrees(end.heading_error))
        rows += [
            Row(f"{case}: range, nmi", None, float(end.miss) / NAUTICAL_MILE).between(24, 36),
            Row(f"{case}: altitude, kft", None, float(end.altitude) / FOOT / 1e3).between(90, 102),
            Row(f"{case}: heading, deg", None, heading).between(-10, 10),
            Row(f"{case}: iterations", None, float(end.evaluations)),
        ]
    return rows


def _figure() -> Figure:
    """The paper's Figs. 8 to 11."""
    figure, (track, altitude, bank, heat) = common.grid(2, 2)
    for mission in range(1, 7):
        flight = fly(load(f"x33-orbital-{mission}"))
        ground_track(flight, track).legend().remove()
        history(flight, "altitude", "time", altitude, "us")
    first = load("x33-orbital-1")
    for label, result in (("planned", plan(first)), ("flown", fly(first))):
        history(result, "bank", "time", bank).lines[-1].set_label(f"mission 1, {label}")
        history(result, "heat_rate", "time", heat, "us")
    bank.legend(loc="upper left", fontsize="x-small")
    return figure
