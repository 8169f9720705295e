"""Li et al., "Angle of Attack Operation Zone Analysis and Design for Lifting Entry"; and Betts's
Shuttle entry, as a check on the optimiser."""

import functools
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from jaxentry.analysis.maps import footprint
from jaxentry.analysis.zone import PATH_LIMITS, aoa_zone, blend_alpha
from jaxentry.design.profile.optimize import optimize
from jaxentry.dispersion.sweep import disperse
from jaxentry.flight.result import Summary
from jaxentry.numerics.constants import BTU_PER_SQUARE_FOOT
from jaxentry.plot import common, history
from jaxentry.results.flight import Flight, fly
from jaxentry.scenario.keys import with_values
from jaxentry.scenario.load import load
from jaxentry.scenario.scenario import Scenario
from jaxentry.studies.report import Report, Row, Say

SAMPLES = 128
BLENDS = (1.0, 0.75, 0.5, 0.25, 0.0)
BETTS = {"shuttle-crossrange": (34.1412, 2008.59), "shuttle-crossrange-heat": (30.6255, 2198.67)}
_FRESH_SAMPLES = 1000

NOTE = (
    "The vehicle is a stand-in, and nothing is calibrated. The paper gives its results only as "
    "plots. No one target lies in every blend's footprint, so each flies to its own middle."
)


class Blend(NamedTuple):
    reach: xr.Dataset
    flight: Flight
    optimised: Flight


def reproduce(samples: int, seed: int, say: Say) -> Report:
    """The zone, the blends of Figs. 6 to 10, and the optimiser beside them."""
    # Low blends ride the heat limit, and need the default phases to shed their energy early.
    scenario = load("x33-aoa", {"guidance.phases": "none"})
    zone, secant = aoa_zone(scenario), aoa_zone(scenario, "secant")
    say("Blends")
    blends = {k: _blend(scenario, zone, k) for k in BLENDS}
    tables = {"The zone": zone_rows(zone, secant)}
    for k, higher in zip(BLENDS, (None, *blends.values()), strict=False):
        tables[f"Blend k = {k:g}"] = _blend_rows(scenario, blends[k], higher)
    robust = _robust_rows(scenario, samples, seed)
    tables[f"Robust design over {samples} samples, flown on fresh ones"] = robust
    tables["Betts's greatest crossrange"] = [row for name in BETTS for row in betts_rows(name)]
    return Report(tables, NOTE, functools.partial(_figure, blends))


def zone_rows(zone: xr.Dataset, secant: xr.Dataset) -> list[Row]:
    names = ("alpha_glide", "alpha_best_lift_to_drag", "alpha_min", "bank_max")
    apart = max(float(np.abs(zone[name] - secant[name]).max()) for name in names)
    return [
        Row("Min angle of attack in the dive, deg", None, zone.attrs["alpha_dive"]),
        Row("Max bank in the dive, deg", None, zone.attrs["bank_dive"]),
        Row("Max difference of secant and Newton, deg", None, apart).at_most(0.01),
    ]


def betts_rows(name: str) -> list[Row]:
    scenario = load(name)
    end, (latitude, time) = optimize(scenario).flight.summary, BETTS[name]
    rows = [
        Row(f"{name}: latitude, deg", latitude, float(np.degrees(end.latitude))).within(0.01),
        Row(f"{name}: time, s", time, float(end.time)),
    ]
    if scenario.limits.heat_rate is not None:
        peak = float(end.peak_heat_rate) / BTU_PER_SQUARE_FOOT
        rows.append(Row(f"{name}: peak heat rate, BTU/ft²/s", 70, peak).at_most(70.35))
    return rows


def _blend(scenario: Scenario, zone: xr.Dataset, k: float) -> Blend:
    blended = blend_alpha(scenario, k, zone)
    reach = footprint(blended)
    inside = np.argwhere(reach["limited_by"].values == "none")
    middle = tuple(inside[np.argmin(np.linalg.norm(inside - inside.mean(axis=0), axis=1))])
    target = {
        key: np.radians(reach[key].values[middle])
        for key in ("target.latitude", "target.longitude")
    }
    flight = fly(with_values(blended, target))
    same_end = target | {"optimize.terminal.altitude": flight.summary.altitude}
    return Blend(reach, flight, optimize(with_values(scenario, same_end)).flight)


def _limit_use(scenario: Scenario, end: Summary) -> float:
    return max(float(getattr(end, f"peak_{n}") / getattr(scenario.limits, n)) for n in PATH_LIMITS)


def _blend_rows(scenario: Scenario, blend: Blend, higher: Blend | None) -> list[Row]:
    def growing(blend: Blend) -> dict[str, float]:
        return {
            "Flight time, s": float(blend.flight.summary.time),
            "Heat load, MJ/m²": float(blend.flight.summary.heat_load) / 1e6,
            "Footprint area, 10⁶ km²": blend.reach.attrs["area"] / 1e12,
        }

    rows = [Row(name, None, value) for name, value in growing(blend).items()]
    if higher is not None:
        rows = [row.at_least(round(growing(higher)[row.name], 2)) for row in rows]
    end, best = blend.flight.summary, blend.optimised.summary
    rate = blend.flight.to_xarray()["alpha"].differentiate("time")
    acceleration = rate.differentiate("time")
    saved = 100 * float(1 - best.heat_load / end.heat_load)
    return [
        *rows,
        Row("Max fraction of any limit", None, _limit_use(scenario, end)).at_most(1),
        Row("α rate, deg/s", None, float(np.abs(rate).max())).at_most(2),
        Row("α acceleration, deg/s²", None, float(np.abs(acceleration).max())).at_most(1),
        Row("Optimised to the same end: heat load saved, %", None, saved).at_least(0),
        Row("Optimised: max fraction of any limit", None, _limit_use(scenario, best)).at_most(1),
        Row("Optimised: open-loop miss, km", None, float(best.miss) / 1e3).at_most(1),
    ]


def _robust_rows(scenario: Scenario, samples: int, seed: int) -> list[Row]:
    rows = []
    for name, count in (("Nominal optimum", 0), ("Robust optimum", samples)):
        optimum = optimize(scenario, samples=count, seed=seed)
        fresh = disperse(optimum.scenario, _FRESH_SAMPLES, (seed + 1) % 2**32)
        over = np.any([fresh[f"exceeds_{limit}"] for limit in PATH_LIMITS], axis=0)
        row = Row(f"{name}: over a limit, %", None, 100 * float(over.mean()))
        rows.append(row.at_most(1) if count else row)
        heat_load = float(optimum.flight.summary.heat_load) / 1e6
        rows.append(Row(f"{name}: heat load, MJ/m²", None, heat_load))
    return rows


def _figure(blends: dict[float, Blend]) -> Figure:
    """The paper's Figs. 6 and 8 to 10."""
    figure, (alpha, altitude, heat, reach) = common.grid(2, 2)
    for i, (k, blend) in enumerate(blends.items()):
        history(blend.flight, "alpha", "speed", alpha).lines[-1].set_label(f"k = {k:g}")
        history(blend.flight, "altitude", "speed", altitude)
        history(blend.flight, "heat_rate", "time", heat)
        along, across = (blend.reach[name] / 1e3 for name in ("downrange", "crossrange"))
        reach.contour(along, across, (blend.reach["limited_by"] == "none").T, [0.5], colors=f"C{i}")
    common.axes(reach).set(xlabel="Downrange, km", ylabel="Crossrange, km")
    alpha.legend(fontsize="small", ncols=2)
    return figure
