"""The truth model against NASA's check-cases, Kepler and an independent integration."""

import jax
import numpy as np
import pytest
from scipy import integrate, optimize
from support import point_mass

import jaxentry as je
from jaxentry.numerics.constants import FOOT

NESC_SPHERE = {"mass": "1 slug", "area": "0.1963495 ft^2", "cl": 0, "cd": 0.1}
DROP = {"altitude": "30000 ft", "speed": "0 ft/s", "flight_path_angle": "0 deg"}
NESC_CASES = {
    "01": {"entry": DROP, "vehicle": NESC_SPHERE | {"cd": 0}},
    "06": {"entry": DROP, "vehicle": NESC_SPHERE},
    "07": {
        "entry": DROP,
        "vehicle": NESC_SPHERE,
        "atmosphere": {"wind.east": ["20 ft/s", "20 ft/s"]},
    },
    "09": {
        "entry": {"altitude": "0 ft", "speed": f"{2e6**0.5} ft/s", "flight_path_angle": "45 deg"},
        "vehicle": NESC_SPHERE,
    },
}


@pytest.mark.parametrize("case", NESC_CASES)
def test_nesc_check_case(case, reference):
    table = np.genfromtxt(reference(f"Atmos_{case}_sim_04.csv"), delimiter=",", names=True)[::20]
    tables = NESC_CASES[case]
    entry = tables["entry"] | {"latitude": "0 deg", "longitude": "0 deg", "heading": "90 deg"}
    flight = je.fly(point_mass(**tables | {"entry": entry, "stop": {"time": "30 s"}})).to_xarray()
    assert flight.attrs["status"] == "finished"
    np.testing.assert_allclose(flight.time, table["time"], atol=1e-6)
    np.testing.assert_allclose(flight.altitude / FOOT, table["altitudeMsl_ft"], rtol=0, atol=1)
    for angle in ("latitude", "longitude"):
        feet = np.radians(flight[angle] - table[f"{angle}_deg"]) * 6378137 / FOOT
        assert np.abs(feet).max() < 1


def test_kepler_orbit_in_vacuum():
    mu, radius, speed, time = 3.986004418e14, 6578137.0, 8100.0, 3777.7
    scenario = point_mass(
        planet={"flattening": 0, "j2": 0, "rotation_rate": "0 rad/s"},
        vehicle={"cl": 0, "cd": 0},
        entry={
            "altitude": "200 km",
            "latitude": "0 deg",
            "longitude": "0 deg",
            "speed": f"{speed} m/s",
            "flight_path_angle": "0 deg",
            "heading": "90 deg",
        },
        stop={"time": f"{time} s"},
    )
    axis = 1 / (2 / radius - speed**2 / mu)
    e = 1 - radius / axis
    anomaly = optimize.brentq(lambda x: x - e * np.sin(x) - time * np.sqrt(mu / axis**3), 0, 7)
    angle = np.arctan2(np.sqrt(1 - e**2) * np.sin(anomaly), np.cos(anomaly) - e)
    end = je.fly(scenario).summary
    assert end.status == je.Status.FINISHED
    assert end.altitude == pytest.approx(axis * (1 - e * np.cos(anomaly)) - 6378137, abs=1e-3)
    assert end.longitude == pytest.approx(angle, abs=1e-9)


A, E2, SPIN = 6378137.0, 6.69437999014e-3, np.array([0, 0, 7.292115e-5])


def frame(latitude, longitude):
    east = np.array([-np.sin(longitude), np.cos(longitude), 0])
    up = np.append(np.cos(latitude) * np.array([east[1], -east[0]]), np.sin(latitude))
    return east, np.cross(up, east), up


def cartesian(latitude, longitude, altitude):
    normal = A / np.sqrt(1 - E2 * np.sin(latitude) ** 2)
    return frame(latitude, longitude)[2] * (normal * np.array([1, 1, 1 - E2]) + altitude)


def geodetic(r):
    axis, latitude = np.hypot(r[0], r[1]), 0.0
    for _ in range(8):
        normal = A / np.sqrt(1 - E2 * np.sin(latitude) ** 2)
        latitude = np.arctan2(r[2] + E2 * normal * np.sin(latitude), axis)
    return latitude, axis * np.cos(latitude) + r[2] * np.sin(latitude) - A**2 / normal


def inertial_entry(scenario):
    """The same flight in an inertial frame: the end time, position and heat load."""
    entry, bank = jax.tree.map(float, scenario.entry), float(scenario.guidance.bank)
    heights, log_density = np.array([scenario.atmosphere.altitude, scenario.atmosphere.log_density])

    def rates(_, y):
        r, distance = y[:3], np.linalg.norm(y[:3])
        air = y[3:6] - np.cross(SPIN, r)
        speed, density = (
            np.linalg.norm(air),
            np.exp(np.interp(geodetic(r)[1], heights, log_density)),
        )
        up = r - air * (r @ air) / speed**2
        up /= np.linalg.norm(up)
        lift = up * np.cos(bank) + np.cross(air / speed, up) * np.sin(bank)
        aero = 0.5 * density * speed**2 * 12 / 5000 * (0.6 * lift - 1.1 * air / speed)
        oblate = 1.5 * 1.08262982e-3 * (A / distance) ** 2
        zonal = 1 + oblate * (np.array([1, 1, 3]) - 5 * (r[2] / distance) ** 2)
        heat = 1.46e-5 * 14.5939029**0.5 / FOOT * np.sqrt(density / FOOT) * speed**3
        return [*y[3:6], *(aero - 3.986004418e14 * r / distance**3 * zonal), heat]

    def stop(_, y):
        return np.linalg.norm(y[3:6] - np.cross(SPIN, y[:3])) - 762

    stop.terminal = True
    east, north, up = frame(entry.latitude, entry.longitude)
    level = north * np.cos(entry.heading) + east * np.sin(entry.heading)
    direction = level * np.cos(entry.flight_path_angle) + up * np.sin(entry.flight_path_angle)
    r = cartesian(entry.latitude, entry.longitude, entry.altitude)
    start = [*r, *(entry.speed * direction + np.cross(SPIN, r)), 0]
    flown = integrate.solve_ivp(rates, (0, 4000), start, events=stop, rtol=1e-10, atol=1e-6)
    time, end = flown.t[-1], flown.y[:, -1]
    latitude, altitude = geodetic(end[:3])
    return time, cartesian(latitude, np.arctan2(end[1], end[0]) - SPIN[2] * time, altitude), end[6]


@pytest.mark.parametrize(
    ("latitude", "longitude", "heading"),
    [(-35, 226, 48), (75, 10, 0), (90, 0, 30), (10, 165, 80)],
    ids=["mid-latitude", "over the pole", "from the pole", "across the date line"],
)
def test_banked_entry_matches_scipy(latitude, longitude, heading):
    place = {
        "latitude": latitude,
        "longitude": longitude,
        "heading": heading,
        "flight_path_angle": -1.7,
    }
    scenario = point_mass(entry={key: f"{value} deg" for key, value in place.items()})
    time, position, heat_load = inertial_entry(scenario)
    end = je.fly(scenario).summary
    assert np.linalg.norm(cartesian(end.latitude, end.longitude, end.altitude) - position) < 10
    assert end.time == pytest.approx(time, abs=0.01)
    assert end.heat_load == pytest.approx(heat_load, rel=1e-5)
    assert end.speed == pytest.approx(762, abs=1e-8)
