"""How well `reconstruct` finds the truth, and how long it takes.

Run: python benchmarks/reconstruction.py [coverage] [pathfinder] [speed]
"""

import os
import time
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pandas as pd
from tables import Table, digits, fixed, main

import jaxentry as je
from jaxentry.scenario.keys import leaf

RECORDS = 25  # Of each kind.
ENTRY = {
    "atmosphere.perturbation": {"gauss_markov": {}},
    "entry.flight_path_angle": {"normal": "0.05 deg"},
    "entry.speed": {"normal": "2 m/s"},
    "entry.altitude": {"normal": "300 m"},
    "vehicle.cd_scale": {"normal": "2 %"},
    "vehicle.mass": {"normal": "0.3 %"},
}
# Each mission's scenario and sensors.
MISSIONS = {
    "Ballistic": (("pathfinder", {"dispersions": ENTRY}), {"load": "0.3 %"}),
    "Guided": (("msl", {}), {"load": "0.3 %", "bank": "0.5 deg", "altitude": "200 m"}),
}
# Pathfinder's record counts from before its entry, and its archive's altitudes are too high.
ENTRY_TIME, ALTITUDE_OFFSET = 38.202, 1202.0


def truth(scenario, index, has_wave):
    """A sample, whose atmosphere may be replaced by a wave of 5% and 20 km."""
    sample = je.sample(scenario, index)
    altitude = np.linspace(0, 200e3, sample.atmosphere.perturbation.size)
    wave = 0.05 * np.sin(2 * np.pi * altitude / 20e3 + index)
    return eqx.tree_at(lambda x: x.atmosphere.perturbation, sample, wave) if has_wave else sample


def inside(found, true):
    """Whether each 95% band holds the truth: of the density, the altitude and the keys."""
    air, flight = found.atmosphere, je.fly(true).to_xarray()
    density = jax.jit(lambda x, h: jax.vmap(x.air)(h).density)(true.atmosphere, air.altitude.values)
    flight = flight.sel(time=slice(found.path.time[-1]))
    path = found.path.interp(time=flight.time, method="cubic")
    keys = []
    for key, estimate in found.keys.items():
        value = float(np.ravel(leaf(true, key))[0])
        value = np.degrees(value) if estimate.units.startswith("deg") else value
        keys.append((value - estimate.value) / estimate.deviation)
    errors = (
        (air.density - np.asarray(density)) / air.density_deviation,
        (path.altitude - flight.altitude) / path.altitude_deviation,
        keys,
    )
    return [np.mean(np.abs(np.asarray(x)) < 1.96) for x in errors]


def trials(mission, has_wave, count):
    source, noise = MISSIONS[mission]
    scenario = je.load(*source)
    for index in range(count):
        true = truth(scenario, index + 1000 * has_wave, has_wave)
        found = je.reconstruct(scenario, je.record(true, noise, seed=index), noise=noise)
        yield found.converged and not found.warnings, *inside(found, true)


def coverage():
    rows = []
    for mission in MISSIONS:
        for air, has_wave in (("From the prior", False), ("A wave of 5%", True)):
            clean, *held = np.transpose(list(trials(mission, has_wave, RECORDS)))
            shares = (fixed(100 * x.mean(), 1) for x in held)
            rows.append((mission, air, f"{clean.sum():.0f} of {RECORDS}", *shares))
    headings = "Converged, with no warning", "Density in its band, %", "Altitude, %", "Keys, %"
    return Table(("Flight", "Atmosphere", *headings), rows, labels=2)


def pathfinder_error(record, archive, keys):
    """The rms of the density over the archive's from 20 to 100 km, less 1, from Mars's mean air."""
    scenario = je.load("pathfinder", {"atmosphere": "mars"} | keys)
    found = je.reconstruct(scenario, record, noise={"load": "0.3 %"}, entry_time=ENTRY_TIME)
    archived = pd.read_csv(archive).query("20 <= altitude_km <= 100")
    ours = np.log(found.atmosphere.density).interp(
        altitude=1e3 * archived.altitude_km.values - ALTITUDE_OFFSET
    )
    return float(np.sqrt(np.mean((np.exp(ours.values) / archived.density_kg_m3.values - 1) ** 2)))


def pathfinder():
    folder = Path(os.environ["JAXENTRY_REFERENCE"], "flights")
    files = folder / "pathfinder_accelerometer.csv", folder / "pathfinder_atmosphere.csv"
    cases = {
        "The built-in table": {},
        "A constant 1.7": {"vehicle.aero": "none", "vehicle.cd": 1.7},
    }
    rows = [(name, fixed(100 * pathfinder_error(*files, keys), 1)) for name, keys in cases.items()]
    return Table(("CD", "Density against the archive, % rms"), rows)


def speed():
    source, noise = MISSIONS["Ballistic"]
    scenario, rows = je.load(*source), []
    for count in (500, 10_000, 40_000):
        record = je.record(truth(scenario, 0, False), noise, period=169 / count)
        for _ in ("cold", "warm"):
            began = time.perf_counter()
            je.reconstruct(scenario, record, noise=noise)
        rows.append((f"{count:,}", digits(time.perf_counter() - began, 2)))
    return Table(("Rows", "Time from a warm cache, s"), rows)


if __name__ == "__main__":
    main(coverage, pathfinder, speed)
