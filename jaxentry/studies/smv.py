"""McNabb, "Investigation of Atmospheric Reentry for the Space Maneuver Vehicle"."""

import math

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from jaxentry.analysis import statistics
from jaxentry.analysis.drag_corridor import drag_corridor
from jaxentry.dispersion.sweep import disperse
from jaxentry.guidance.drag.ranges import linear_range
from jaxentry.numerics.constants import FOOT
from jaxentry.plot import common, design, history
from jaxentry.results.flight import fly
from jaxentry.scenario.load import load
from jaxentry.scenario.scenario import Scenario
from jaxentry.studies.report import Report, Row, Say

SAMPLES = 100
HIGH = "smv-high-inclination"
NOMINAL = {HIGH: (3.8, 28.8), "smv-low-inclination": (4.02, 28.7)}  # Miss and altitude, km.
ENERGY = {"guidance.profile": "energy"}

NOTE = (
    "The reference area is calibrated to the two terminal ranges, and the profile's entry drag to "
    "table 7's range. The gains are the Shuttle's, and everything else is predicted."
)


def reproduce(samples: int, seed: int, say: Say) -> Report:
    """Tables 5 and 6, the error analysis, the deorbit and the terminal ranges."""
    tables = {f"Tables 5 and 6: {name}": nominal_rows(name) for name in NOMINAL}
    say(HIGH)
    sweep = disperse(load(HIGH), samples, seed)
    tables[f"Error analysis, {samples:,} samples"] = dispersed_rows(sweep)
    tables["Deorbit and terminal range"] = boundary_rows()
    tables["The profile linear in energy, beside the three segments"] = _profile_rows(samples, seed)
    return Report(tables, NOTE, _figure)


def nominal_rows(name: str) -> list[Row]:
    end, (miss, altitude) = fly(load(name)).summary, NOMINAL[name]
    return [
        Row("Miss, km", miss, float(end.miss) / 1e3).at_most(miss),
        Row("Altitude, km", altitude, float(end.altitude) / 1e3).between(28.4, 30.4),
        Row("Reversals", 4 if name == HIGH else None, float(end.reversals)),
        Row("Limits exceeded", 0, sum(map(int, end.violations.values()))).at_most(0),
    ]


def dispersed_rows(sweep: xr.Dataset) -> list[Row]:
    miss, altitude = (sweep[name].values / 1e3 for name in ("miss", "altitude"))
    return [
        Row("Miss, km: mean", 3.82, miss.mean()).at_most(3.82),
        Row("Miss, km: std", 1.46, miss.std()),
        Row("Miss, km: max", 10.79, miss.max()).at_most(10.79),
        Row("Altitude, km: mean", 28.98, altitude.mean()),
        Row("Altitude, km: std", 0.32, altitude.std()),
        Row("Limits exceeded", 0, sum(statistics.violations(sweep).values())).at_most(0),
        Row("Failed samples", 0, sum(statistics.failures(sweep).values())).at_most(0),
    ]


def boundary_rows() -> list[Row]:
    scenario = load(HIGH)
    profile_range = drag_corridor(scenario).attrs["reference_range"]
    # The thesis's planet does not turn, so the entry's speed and angle are inertial too.
    descent = load("smv-low-inclination")
    return [
        Row("Deorbit burn, m/s", 121, float(descent.burn.delta_v)).within(0.5),  # pyright: ignore
        Row("Entry speed, km/s", 7.94, float(descent.entry.speed) / 1e3),
        Row("Entry angle, deg", -1.09, math.degrees(descent.entry.flight_path_angle)).within(0.01),
        Row("Range of the profile, km", 7619, profile_range / 1e3).within_fraction(0.01),
        Row("Terminal range by Eq. 25, km", 64, _energy_range(scenario) / 1e3).within(1),
        Row("Terminal range by appendix B, km", 82.6, _glide_range(0) / 1e3).within(0.5),
        Row("The same at 30° of bank, km", None, _glide_range(30) / 1e3),
    ]


def _energy_range(scenario: Scenario) -> float:
    """From the end of entry guidance to a landing at 250 ft/s, m."""
    altitude, speed = np.array([29.4e3, 0]), np.array([764, 250 * FOOT])
    vehicle, air = scenario.vehicle, scenario.atmosphere.mean_air(altitude)  # pyright: ignore[reportArgumentType]
    cd = vehicle.coefficients(air.speed_of_sound, vehicle.trim().angle[0]).drag
    drag = 0.5 * air.density * speed**2 * cd * vehicle.area / vehicle.mass
    energy = speed**2 / 2 + scenario.planet.potential(altitude)  # pyright: ignore[reportArgumentType]
    return float(linear_range(energy[0] - energy[1], drag[0], drag[1]))


def _glide_range(bank: float) -> float:
    """The path over the ground from the end of entry guidance, at 20° angle of attack, m."""
    start = {"altitude": "29.4 km", "speed": "764 m/s", "flight_path_angle": "-15 deg"}
    law = {"law": "constant-bank", "bank": f"{bank} deg", "alpha": "20 deg"}
    keys = {"entry": start, "guidance": law, "stop": {"speed": "none", "altitude": "0 m"}}
    glide = fly(load(HIGH, keys)).to_xarray()
    ground_speed = glide["speed"] * np.cos(np.radians(glide["flight_path_angle"]))
    return float(ground_speed.integrate("time"))


def largest_bank_jump(flight: xr.Dataset) -> float:
    """The largest change of the commanded bank's magnitude in one cycle, deg, once drag is held."""
    gliding = flight["speed"].values < 0.95 * flight["speed"].values[0]
    return float(np.abs(np.diff(np.abs(flight["bank_command"].values[gliding]))).max())


def _profile_rows(samples: int, seed: int) -> list[Row]:
    rows = []
    for name, keys in (("Three segments", {}), ("Linear in energy", ENERGY)):
        scenario = load(HIGH, keys)
        flight, sweep = fly(scenario).to_xarray(), disperse(scenario, samples, seed)
        rows += [
            Row(f"{name}: heat load, MJ/m²", None, flight.attrs["summary_heat_load"] / 1e6),
            Row(f"{name}: largest bank jump, deg", None, largest_bank_jump(flight)),
            Row(f"{name}: mean dispersed miss, km", None, float(sweep["miss"].mean()) / 1e3),
        ]
    return rows


def _figure() -> Figure:
    """The thesis's Figs. 30 and 31, for both profiles."""
    figure, panels = common.grid(2, 2)
    for keys, plane, bank in zip(({}, ENERGY), panels[:2], panels[2:], strict=True):
        scenario = load(HIGH, keys)
        flight = fly(scenario)
        history(flight, "drag", "speed", design.drag_corridor(drag_corridor(scenario), plane))
        history(flight, "bank_command", "speed", bank)
        plane.set_title("Linear in energy" if keys else "Three segments")
    return figure
