"""The truth model against NASA's check-cases, Kepler and an independent integration."""

import numpy as np
import pytest
from scipy import optimize
from scipy_entry import cartesian, inertial_entry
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
