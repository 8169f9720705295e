"""A rigid body beside NASA's check-cases, closed forms and Fire II, and what it costs.

Run: python benchmarks/rigid_body.py [checks] [dispersed] [cost]
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal
from tables import Table, digits, fixed, main
from timing import sweep_times, use_one_core

import jaxentry as je

POINT_MASS = {"attitude.model": "prescribed"}
AXES = "roll", "pitch", "yaw"
# Seconds from launch, and the frequency that was measured then, rad/s.
FIRE_II = {1644.9: 37.35, 1649.3: 48.33, 1652.6: 45.13, 1662.4: 27.69}
FIRE_II_ENTRY = 1618.25
PROBE = {"mass": 60, "area": 0.5, "length": 0.8, "inertia": 3, "cd": 1.5, "cm": -0.15, "cmq": -0.3}
SCALE_HEIGHT = 7200


def brick(is_damped, **keys):
    """Its span is half of its chord, so the roll and yaw derivatives on the chord are a quarter."""
    damping = {"roll": -0.25, "pitch": -1, "yaw": -0.25, "scale": float(is_damped)}
    inertia = [f"{x} slug ft^2" for x in (0.001894220, 0.006211019, 0.007194665)]
    size = {"mass": "0.155404754 slug", "area": "0.22222 ft^2", "length": "0.66667 ft"}
    start = dict.fromkeys(("latitude", "longitude", "flight_path_angle", "heading"), "0 deg")
    return je.load(
        "fire-2",
        {
            "vehicle": size | {"aero": "none", "cl": 0, "cd": 0, "cg_aft": "0 m"},
            "attitude": {"inertia": inertia, "alpha": "0 deg", "damping": damping},
            "attitude.rates": ["10 deg/s", "20 deg/s", "30 deg/s"],
            "entry": start | {"altitude": "30000 ft", "speed": "0 m/s"},
            "stop.time": "30 s",
            "simulation": {"guidance_period": "1 s", "control_period": "0.1 s"},
        }
        | keys,
    )


def brick_errors(is_damped, path):
    """The max errors in the Euler angles (deg) and in the rates (deg/s), at each second."""
    table, ours = pd.read_csv(path)[::5], je.fly(brick(is_damped)).to_xarray()
    angles, rates = (
        np.array([ours[f"{x}_{own}"].values - table[f"{theirs}_{x.title()}"].values for x in AXES])
        for own, theirs in (("angle", "eulerAngle_deg"), ("rate", "bodyAngularRateWrtEi_deg_s"))
    )
    return np.abs((angles + 180) % 360 - 180).max(), np.abs(rates).max()


def probe(**keys):
    """A capsule that falls straight down, on a planet with no gravity to speak of."""
    return je.load(
        "fire-2",
        {
            "planet": {"model": "sphere", "gravity": "1e-6 m/s^2"},
            "atmosphere": {"model": "exponential", "scale_height": f"{SCALE_HEIGHT} m"},
            "vehicle": {"aero": "none", "cl": 0, "cd": PROBE["cd"], "cg_aft": "0 m"},
            "vehicle.mass": f"{PROBE['mass']} kg",
            "vehicle.area": f"{PROBE['area']} m^2",
            "vehicle.length": f"{PROBE['length']} m",
            "attitude.inertia": 3 * [f"{PROBE['inertia']} kg m^2"],
            "attitude": {"stability": PROBE["cm"], "alpha": "8 deg", "rates": 3 * ["0 deg/s"]},
            "attitude.damping.pitch": PROBE["cmq"],
            "entry": {"speed": "7 km/s", "flight_path_angle": "-90 deg"},
            "stop.time": "18 s",
            "simulation": {"guidance_period": "0.002 s", "control_period": "0.002 s"},
            "simulation.max_time": "19 s",
        }
        | keys,
    )


def closed_form_errors():
    """The max relative errors in the frequency and the envelope, from the third swing on."""
    flight = je.fly(probe()).to_xarray()
    swings = flight.isel(time=signal.find_peaks(np.abs(flight.alpha.values))[0][2:])
    mass, area, length, inertia, cd, cm, cmq = PROBE.values()
    natural = np.sqrt(-cm * flight.dynamic_pressure * area * length / inertia)
    phase = natural.cumulative_integrate("time").sel(time=swings.time).values
    frequency = 4 * np.pi / (phase[4:] - phase[:-4])
    k = cd + cmq * mass * length**2 / (2 * inertia)
    envelope = swings.density**-0.25 * np.exp(k * swings.density * area * SCALE_HEIGHT / (4 * mass))
    ratio = np.abs(swings.alpha.values) / envelope.values
    return np.abs(frequency - 1).max(), np.abs(ratio / ratio[0] - 1).max()


def fire_frequencies():
    flight, tried = je.fly(je.load("fire-2")).to_xarray(), np.arange(-80, 80, 0.05)
    for time in np.array(list(FIRE_II)) - FIRE_II_ENTRY:
        near = flight.sel(time=slice(time - 1, time + 1))
        rates = (near.pitch_rate + 1j * near.yaw_rate).values * np.hanning(near.time.size)
        yield abs(tried[np.abs(np.exp(-1j * np.outer(tried, near.time)) @ rates).argmax()])


def checks():
    folder, rows = Path(os.environ["JAXENTRY_REFERENCE"]), []
    for case, name in ((2, "Tumbling brick"), (3, "Damped brick")):
        angle, rate = brick_errors(case == 3, folder / f"Atmos_0{case}_sim_05.csv")
        rows.append((f"{name}: angles, deg", "0.05", digits(angle, 2)))
        rows.append((f"{name}: rates, deg/s", "0.01", digits(rate, 2)))
    frequency, envelope = closed_form_errors()
    rows.append(("Closed form: frequency, %", "2", digits(100 * frequency, 2)))
    rows.append(("Closed form: envelope, %", "5", digits(100 * envelope, 2)))
    fire = np.array(list(fire_frequencies())) / list(FIRE_II.values()) - 1
    rows.append(("Fire II: four frequencies, %", "10", digits(100 * np.abs(fire).max(), 2)))
    return Table(("Check", "Band", "Max error"), rows)


def dispersed():
    rows = []
    for name, keys in (("Point mass", POINT_MASS), ("Rigid body", {})):
        sweep = je.disperse(je.load("apollo-return", keys), 1000)
        misses = (fixed(x, 2) for x in np.percentile(sweep.miss / 1e3, [50, 99, 100]))
        used = np.percentile(sweep.get("thruster_propellant", np.nan), [50, 99])
        used = ("" if np.isnan(x) else fixed(x, 1) for x in used)
        rows.append((name, str(int((sweep.status == "finished").sum())), *misses, *used))
    headings = (
        "Median miss, km",
        "99th percentile",
        "Max",
        "Median propellant, kg",
        "99th percentile",
    )
    return Table(("Model", "Finished", *headings), rows)


def cost():
    use_one_core()
    open_loop = {"guidance": {"law": "constant-bank", "bank": "60 deg"}}
    rows = []
    for law, keys in (("FNPEG", {}), ("Constant bank", open_loop)):
        scenarios = [je.load("apollo-return", keys | more) for more in (POINT_MASS, {})]
        point, rigid = sweep_times(scenarios, 128, repeats=3)
        rows.append((law, digits(1e3 * point, 2), digits(1e3 * rigid, 2), digits(rigid / point, 2)))
    return Table(("Law", "Point mass, ms a sample", "Rigid body", "Ratio"), rows)


if __name__ == "__main__":
    main(checks, dispersed, cost)
