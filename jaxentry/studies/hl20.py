"""Putnam et al., "Variable Angle-of-Attack Profile Entry Guidance for a Crewed Lifting Body"."""

import functools
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from jaxentry.analysis import statistics
from jaxentry.analysis.maps import corridor, footprint
from jaxentry.dispersion.sampling import sample
from jaxentry.dispersion.sweep import disperse
from jaxentry.flight.result import Summary
from jaxentry.numerics.constants import BTU_PER_SQUARE_FOOT, FOOT, NAUTICAL_MILE
from jaxentry.numerics.types import Scalar
from jaxentry.plot import common, design, history
from jaxentry.results.flight import Flight, fly
from jaxentry.scenario.load import load
from jaxentry.scenario.scenario import Scenario
from jaxentry.studies.report import Report, Row, Say

SAMPLES = 1000

T = TypeVar("T")


class Published(NamedTuple, Generic[T]):
    """Something for each output that the paper gives: a value, a title or a row."""

    lift_to_drag: T
    load: T  # g
    heat_rate: T  # BTU/ft²/s
    heat_load: T  # 10⁴ BTU/ft²
    miss: T  # nmi
    altitude: T  # kft


TABLE_4: dict[str, Published[float | None]] = {
    "hl20-ascending": Published(1.05, 2.29, 74.0, 7.18, 2.78, None),
    "hl20-max-ld": Published(1.14, 2.42, 76.6, 8.39, 1.38, None),
    "hl20-min-ld": Published(0.97, 2.20, 71.0, 6.33, 1.18, None),
}

# Mean, standard deviation, min and max. The paper prints the ascending altitude's σ as 0.791.
TABLE_5: dict[str, Published[tuple[float, ...]]] = {
    "hl20-ascending": Published(
        (1.05, 0.0382, 0.956, 1.17),
        (2.33, 0.177, 1.94, 3.62),
        (74.3, 1.78, 69.7, 80.5),
        (7.21, 0.417, 6.24, 8.48),
        (2.25, 0.889, 0.0838, 5.63),
        (71.2, 7.91, 50.9, 90.8),
    ),
    "hl20-descending": Published(
        (1.05, 0.0382, 0.956, 1.17),
        (2.11, 0.193, 1.60, 3.92),
        (73.1, 2.74, 65.7, 80.3),
        (7.28, 0.417, 6.29, 8.63),
        (2.46, 1.12, 0.155, 6.75),
        (72.6, 8.08, 53.8, 92.6),
    ),
}
_OVER_FIVE_MILES = {"hl20-ascending": 4, "hl20-descending": 17}  # In 1,000 samples.

_NAMES = Published(
    "L/D at Mach 25",
    "Peak load, g",
    "Peak heat rate, BTU/ft²/s",
    "Heat load, 10⁴ BTU/ft²",
    "Miss, nmi",
    "Final altitude, kft",
)
_TRIM_MACH = (2.5, 5, 10, 25)

NOTE = (
    "The aerodynamics are a stand-in. Its L/D at Mach 25 is calibrated to the paper; everything "
    "else is predicted. Load and final altitude depend on a supersonic trim that is not published."
)


def reproduce(samples: int, seed: int, say: Say) -> Report:
    """Tables 4 and 5, the trim curves of Fig. 2(a), and the footprint of Fig. 13."""
    cases = {name: load(name) for name in TABLE_4}
    flights = {name: fly(scenario) for name, scenario in cases.items()}
    tables = {f"Table 4: {name}": single_rows(name, cases[name], flights[name]) for name in cases}
    trims = _trim_rows(cases)
    tables["Fig. 2(a): trim angle of attack with the body flaps undeflected, deg"] = trims
    for name in TABLE_5:
        say(name)
        scenario = load(name)
        sweep = disperse(scenario, samples, seed)
        tables[f"Table 5: {name}, {samples:,} samples"] = dispersed_rows(name, scenario, sweep)
    say("Footprint")
    reach = footprint(cases["hl20-ascending"])
    tables["Fig. 13: guided range capability, hl20-ascending"] = [
        Row("Length, nmi", 1900, reach.attrs["length"] / NAUTICAL_MILE),
        Row("Half-width, nmi", 660, reach.attrs["width"] / 2 / NAUTICAL_MILE),
    ]
    return Report(tables, NOTE, functools.partial(_figure, cases, flights, reach))


def trim_lift_to_drag(scenario: Scenario) -> Scalar:
    """The trimmed L/D at Mach 25."""
    mach, vehicle = jnp.asarray(25.0), scenario.vehicle
    lift, drag = vehicle.coefficients(mach, vehicle.trim()(mach))
    return lift / drag


def _in_paper_units(lift_to_drag: jax.Array, result: Summary | xr.Dataset) -> Published[np.ndarray]:
    return Published(
        np.asarray(lift_to_drag),
        np.asarray(result.peak_load),
        np.asarray(result.peak_heat_rate) / BTU_PER_SQUARE_FOOT,
        np.asarray(result.heat_load) / (1e4 * BTU_PER_SQUARE_FOOT),
        np.asarray(result.miss) / NAUTICAL_MILE,
        np.asarray(result.altitude) / (1e3 * FOOT),
    )


def single_rows(name: str, scenario: Scenario, flight: Flight) -> list[Row]:
    ours = _in_paper_units(jax.jit(trim_lift_to_drag)(scenario), flight.summary)
    row = Published(*map(Row, _NAMES, TABLE_4[name], map(float, ours)))
    return [
        row.lift_to_drag,
        row.load.at_most(4),
        row.heat_rate.at_most(80),
        row.heat_load.at_most(10),
        row.miss.at_most(5),
    ]


def dispersed_rows(name: str, scenario: Scenario, sweep: xr.Dataset) -> list[Row]:
    count, seed = sweep.sizes["sample"], sweep.attrs["seed"]
    trimmed = jax.jit(jax.vmap(lambda i: trim_lift_to_drag(sample(scenario, i, seed))))
    ours = _in_paper_units(trimmed(sweep["sample"].values), sweep)

    def statistic(index: int, label: str) -> Published[Row]:
        values = (statistics.of_values(column)[label] for column in ours)
        papers = (published[index] for published in TABLE_5[name])
        return Published(*map(Row, (f"{title}: {label}" for title in _NAMES), papers, values))

    mean, sigma, lowest, highest = map(statistic, range(4), ("mean", "std", "min", "max"))
    paper_miss, *_ = TABLE_5[name].miss
    mean = Published(
        mean.lift_to_drag.within(0.01),
        mean.load.within_fraction(0.3),
        mean.heat_rate.within_fraction(0.04),
        mean.heat_load.within_fraction(0.08),
        mean.miss.at_most(paper_miss),
        mean.altitude.within_fraction(0.15),
    )
    sigma = sigma._replace(lift_to_drag=sigma.lift_to_drag.within(0.005))
    highest = highest._replace(load=highest.load.at_most(4))
    far = _OVER_FIVE_MILES[name] / 10
    hot = 0.1 if name == "hl20-ascending" else None
    too_hot = 100 * int(np.sum(ours.heat_rate > 80)) / count
    too_far = 100 * int(np.sum(ours.miss > 5)) / count
    return [
        *(row for rows in zip(mean, sigma, lowest, highest, strict=True) for row in rows),
        Row("Over 80 BTU/ft²/s, %", hot, too_hot).at_most(2),
        Row("Over 5 nmi, %", far, too_far).at_most(far),
        Row("Reversals: mean", None, float(sweep["reversals"].mean())),
        Row("Failed samples", 0, sum(statistics.failures(sweep).values())).at_most(0),
    ]


def _trim_rows(cases: dict[str, Scenario]) -> list[Row]:
    trims = {name: scenario.vehicle.trim() for name, scenario in cases.items()}
    rows = []
    for mach in _TRIM_MACH:
        for name, trim in trims.items():
            angle = np.interp(mach, trim.mach, trim.angle)
            rows.append(Row(f"Mach {mach:g}: {name}", None, float(np.degrees(angle))))
    return rows


def _figure(cases: dict[str, Scenario], flights: dict[str, Flight], reach: xr.Dataset) -> Figure:
    """The paper's Figs. 2(a), 10, 13 and 14."""
    figure, (trim_ax, ratio, reach_ax, load_ax, heat, entries) = common.grid(2, 3)
    for name, scenario in cases.items():
        trim, flight = scenario.vehicle.trim(), flights[name].to_xarray()
        common.axes(trim_ax).plot(trim.mach, np.degrees(trim.angle), label=name)
        history(flight, "lift_to_drag", "mach", ratio)
        history(flight, "load", "speed", load_ax, "us")
        history(flight, "heat_rate", "speed", heat, "us")
    trim_ax.set(xlabel="Mach", ylabel="Trim angle of attack, deg")
    trim_ax.legend()
    design.footprint(reach, reach_ax, "us")
    design.corridor(corridor(cases["hl20-ascending"]), entries, "us")
    return figure
