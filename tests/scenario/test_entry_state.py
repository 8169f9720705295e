import numpy as np
import pytest

import jaxentry as je

RADIUS, FLATTENING, SPIN = 6378137, 1 / 298.257223563, 7.292115e-5
EASTWARD = {
    "longitude": "30 deg",
    "speed": "7800 m/s",
    "flight_path_angle": "0 deg",
    "heading": "90 deg",
}


def entry(**state):
    return je.load("hl20-ascending", {"entry_state": state}).entry


def test_an_inertial_state_loses_the_earths_turning():
    angular = entry(frame="inertial", altitude="120 km", latitude="0 deg", **EASTWARD)
    cartesian = entry(
        coordinates="cartesian",
        frame="inertial",
        rotation_angle="60 deg",
        position=["0 m", f"{RADIUS + 120e3} m", "0 m"],
        velocity=["-7.8 km/s", "0 m/s", "0 m/s"],
    )
    for found in (angular, cartesian):
        assert found.speed == pytest.approx(7800 - SPIN * (RADIUS + 120e3))
        assert found.altitude == pytest.approx(120e3)
        np.testing.assert_allclose(np.degrees([found.longitude, found.heading]), [30, 90])


def test_geocentric_angles_tilt_by_the_closed_form():
    state = EASTWARD | {"coordinates": "geocentric", "frame": "earth-fixed", "heading": "0 deg"}
    found = entry(altitude="26 km", latitude="45 deg", **state)
    squared = FLATTENING * (2 - FLATTENING)
    normal = RADIUS / np.sqrt(1 - squared * np.sin(found.latitude) ** 2)
    assert (1 - squared * normal / (normal + 26e3)) * np.tan(found.latitude) == pytest.approx(1)
    assert found.altitude == pytest.approx(26e3, abs=0.01)
    assert found.flight_path_angle == pytest.approx(found.latitude - np.pi / 4)


def test_the_frame_is_never_guessed():
    with pytest.raises(je.InputError, match=r"entry_state\.frame: missing"):
        entry(altitude="120 km", latitude="0 deg", **EASTWARD)


ARTEMIS_1 = {  # AAS 24-174
    "frame": "inertial",
    "altitude": "400000 ft",
    "latitude": "-25.82847 deg",
    "longitude": "-120.08071 deg",
    "speed": "36062.6568 ft/s",
    "flight_path_angle": "-5.66367 deg",
    "heading": "4.65389 deg",
}


def test_a_geodetic_place_takes_angles_from_the_geocentric_horizon():
    published = entry(**ARTEMIS_1, horizon="geocentric")
    tilted = entry(**ARTEMIS_1 | {"flight_path_angle": "-5.811 deg", "heading": "4.655 deg"})
    assert np.degrees(published.latitude) == pytest.approx(-25.82847)
    for name in ("flight_path_angle", "heading"):
        assert getattr(published, name) == pytest.approx(float(getattr(tilted, name)), abs=1.5e-5)


def test_a_geocentric_place_takes_angles_from_the_geodetic_horizon():
    state = EASTWARD | {"coordinates": "geocentric", "frame": "earth-fixed", "heading": "0 deg"}
    found = entry(altitude="26 km", latitude="45 deg", horizon="geodetic", **state)
    assert found.flight_path_angle == pytest.approx(0, abs=1e-9)


def test_the_artemis_1_ephemeris_arrives_as_published(reference):
    found = entry(file=str(reference("artemis1_last_40_states.oem")), altitude="400000 ft")
    published = entry(**ARTEMIS_1, horizon="geocentric")
    assert abs(found.speed - published.speed) < 1
    bands = {"flight_path_angle": 0.05, "heading": 0.05, "latitude": 0.1, "longitude": 0.1}
    for name, band in bands.items():
        assert np.degrees(abs(getattr(found, name) - getattr(published, name))) < band
