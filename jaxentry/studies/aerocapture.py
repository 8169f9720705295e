"""Aerocapture corridors beside AMAT's, and the guided scenarios under dispersions."""

import functools
import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from jaxentry.analysis.capture import bounds, unguided
from jaxentry.analysis.statistics import finished
from jaxentry.dispersion.sweep import disperse
from jaxentry.plot import common, exit_scatter
from jaxentry.scenario.building import build
from jaxentry.scenario.load import load
from jaxentry.scenario.scenario import Scenario
from jaxentry.studies.report import Report, Row, Say

SAMPLES = 1000

# AMAT's examples: entry km and km/s, kg/m², L/D, apoapsis km, and its two bounds in degrees.
AMAT = {
    "venus": (180, 12, 78, 0.35, 407, -9.4396, -7.0519),
    "titan": (1000, 6.5, 90, 0.25, 1700, -37.8310, -34.2888),
    "neptune": (1000, 28, 200, 0.40, 400_000, -13.7081, -12.7393),
    "mars": (150, 5.74, 66.4, 0, 450, -12.4720, -11.7778),
}
_MARS_JETTISON_RATIO = 4.72
_SPHERES = {  # Its planets have their mean radii.
    "titan": {"rotation_rate": "4.545128e-6 rad/s"},
    "neptune": {"radius": "24622 km"},
    "mars": {"radius": "3389.5 km"},
}
_MARS_APOAPSES = (400, 500, 1000, 2000)  # km
_OTHERS = ("venus-aerocapture", "titan-aerocapture", "mars-drag-aerocapture")

NOTE = (
    "'Published' holds AMAT's bounds. They are compared by its convention, which takes the "
    "osculating orbit of the planet-relative velocity; everywhere else ours is inertial, and "
    "coasts under J2. They have a band only on AMAT's own tables, as PLANET_gram_amat.csv in the "
    "folder $JAXENTRY_REFERENCE."
)


def reproduce(samples: int, seed: int, say: Say) -> Report:
    folder = os.environ.get("JAXENTRY_REFERENCE")
    tables = {"Corridors, deg": [row for planet in AMAT for row in corridor_rows(planet, folder)]}
    rows = tables[f"Guided, {samples:,} samples"] = []
    for apoapsis in _MARS_APOAPSES:
        name = f"Mars, to {apoapsis:,} km"
        say(name)
        scenario = load("mars-aerocapture", {"target_orbit.apoapsis_altitude": f"{apoapsis} km"})
        rows += mars_rows(name, disperse(scenario, samples, seed), 1e3 * apoapsis)
    sweeps = {}
    for name in _OTHERS:
        say(name)
        sweep = sweeps[name] = disperse(load(name), samples, seed)
        captured = sweep.isel(sample=finished(sweep))
        percent = 100 * captured.sizes["sample"] / samples
        rows += [
            Row(f"{name}: captured, %", None, percent).at_least(99),
            Row(f"{name}: median Δv, m/s", None, float(captured["delta_v"].median())),
            Row(f"{name}: apoapsis σ, km", None, float(captured["apoapsis_altitude"].std()) / 1e3),
        ]
    return Report(tables, NOTE, functools.partial(_figure, sweeps))


def amat_case(planet: str, table: Path | None) -> Scenario:
    altitude, speed, ballistic, lift, apoapsis, steepest, _ = AMAT[planet]
    vehicle: dict[str, Any] = {"mass": f"{ballistic} kg", "area": "1 m^2", "cl": lift, "cd": 1}
    return build(
        {
            "planet": {"model": planet, "flattening": 0} | _SPHERES.get(planet, {}),
            "atmosphere": {"model": "table", "file": str(table)} if table else planet,
            "vehicle": vehicle | ({} if lift else {"jettison_ratio": _MARS_JETTISON_RATIO}),
            "entry": {
                "altitude": f"{altitude} km",
                "latitude": "0 deg",
                "longitude": "0 deg",
                "speed": f"{speed} km/s",
                "flight_path_angle": f"{steepest} deg",
                "heading": "90 deg",
            },
            "target_orbit": dict.fromkeys(
                ("apoapsis_altitude", "periapsis_altitude"), f"{apoapsis} km"
            ),
            "stop": {"exit_altitude": f"{altitude} km"},
        }
    )


def corridor_rows(planet: str, folder: str | Path | None) -> list[Row]:
    table = Path(folder, f"{planet}_gram_amat.csv") if folder else None
    table = table if table and table.exists() else None
    found = np.degrees(bounds(unguided(amat_case(planet, table)), False)[:2])
    names = (f"{planet.title()}, {bound}" for bound in ("undershoot", "overshoot"))
    rows = [Row(*row) for row in zip(names, AMAT[planet][-2:], map(float, found), strict=True)]
    return [row.within(0.003) for row in rows] if table else rows


def mars_rows(name: str, sweep: xr.Dataset, target: float) -> list[Row]:
    captured = finished(sweep)
    error = 100 * (sweep["apoapsis_altitude"].values[captured] / target - 1)
    return [
        Row(f"{name}: samples that fail", None, int(np.sum(~captured))).at_most(2),
        Row(f"{name}: mean error in apoapsis, %", None, error.mean()).between(-3, 3),
        Row(f"{name}: its σ, %", None, error.std(ddof=1)).at_most(6),
        Row(f"{name}: median Δv, m/s", None, np.median(sweep["delta_v"].values[captured])),
    ]


def _figure(sweeps: dict[str, xr.Dataset]) -> Figure:
    figure, panels = common.grid(1, len(sweeps))
    for ax, (name, sweep) in zip(panels, sweeps.items(), strict=True):
        exit_scatter(sweep, ax).legend([name], fontsize="small")
    return figure
