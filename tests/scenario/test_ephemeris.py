"""Entry states from CCSDS ephemerides, and flights written as them."""

import re
from pathlib import Path

import jax
import numpy as np
import pytest
from support import point_mass

import jaxentry as je
from jaxentry.environment.epochs import terrestrial, utc_text
from jaxentry.environment.frames import to_fixed_axes

BASE = Path(__file__).parents[1] / "cases" / "base.toml"
MU, RADIUS = 3.986004418e14, 6371008.8
SEGMENT = """META_START
OBJECT_NAME = CAPSULE
OBJECT_ID = 1
CENTER_NAME = {centre}
REF_FRAME = {frame}
TIME_SYSTEM = UTC
START_TIME = 2030-001T00:00:00
STOP_TIME = 2031-01-01T00:00:00
META_STOP
"""
HEADER = "CCSDS_OEM_VERS = 2.0\nCREATION_DATE = 2030-01-01T00:00:00\nORIGINATOR = TEST\n"


def ellipse(anomalies, periapsis=RADIUS + 40e3, e=0.3):
    """An equatorial Kepler orbit's lines, by eccentric anomaly."""
    a = periapsis / (1 - e)
    rate, b = np.sqrt(MU / a**3), a * np.sqrt(1 - e**2)
    for x in anomalies:
        turning = rate / (1 - e * np.cos(x))
        position = [a * (np.cos(x) - e), b * np.sin(x), 0]
        velocity = [-a * np.sin(x) * turning, b * np.cos(x) * turning, 0]
        time = terrestrial(["2030-06-01T00:00:00"], "UTC").item() + (x - e * np.sin(x)) / rate
        yield " ".join([utc_text(time), *(f"{v / 1e3:.9f}" for v in position + velocity)]) + "\n"


def entry(tmp_path, *segments, centre="EARTH", frame="TEME", **keys):
    meta = SEGMENT.format(centre=centre, frame=frame)
    (tmp_path / "a.oem").write_text(HEADER + "".join(meta + "".join(s) for s in segments))
    state = {"file": str(tmp_path / "a.oem"), "altitude": "120 km"} | keys
    return je.load(BASE, {"planet": "sphere", "entry_state": state}).entry


@pytest.mark.parametrize("anomalies", [[[-1, -0.6]], [[-1, -0.5, -0.1]], [[-1, -0.5], [-0.1, 0]]])
def test_a_kepler_orbit_arrives_as_its_integrals_say(tmp_path, anomalies):
    found = entry(tmp_path, *map(ellipse, anomalies))
    periapsis, radius = RADIUS + 40e3, RADIUS + 120e3
    speed = np.sqrt(MU * (2 / radius - 0.7 / periapsis))
    climb = -np.arccos(np.sqrt(MU * periapsis * 1.3) / (radius * speed))
    np.testing.assert_allclose(
        [found.altitude, found.speed, found.flight_path_angle], [120e3, speed, climb], rtol=1e-6
    )


@pytest.mark.parametrize(
    ("lines", "keys", "message"),
    [
        (ellipse([-1], RADIUS + 200e3), {}, "no lower than 200.0 km"),
        (ellipse([-0.1, 0]), {}, "lower entry_state.altitude"),
        (ellipse([-1, -0.1]), {"crossing": 2}, "lower entry_state.crossing"),
        (ellipse([-1]), {"centre": "MOON"}, "CENTER_NAME is MOON"),
        (ellipse([-1]), {"frame": "RTN"}, "unknown REF_FRAME RTN"),
        (["2030-06-01T00:00:00 1 2 three\n"], {}, "cannot read it as a CCSDS OEM"),
    ],
)
def test_an_unusable_ephemeris_is_refused(tmp_path, lines, keys, message):
    with pytest.raises(je.InputError, match=message):
        entry(tmp_path, lines, **keys)


@pytest.mark.every_version
def test_frames_agree_with_vallados_example():
    """Fundamentals of Astrodynamics and Applications, example 3-15; in km."""
    time = terrestrial(["2004-04-06T07:52:00.386009"], "TAI").item()
    assert utc_text(time) == "2004-04-06T07:51:28.386009"
    for frame, position in {
        "GCRF": [5102.508958, 6123.011401, 6378.136928],
        "MOD": [5094.0283745, 6127.8708164, 6380.2485164],
        "TOD": [5094.5162030, 6127.3652784, 6380.3445327],
        "TEME": [5094.18016210, 6127.64465950, 6380.34453270],
    }.items():
        found = to_fixed_axes(frame, "EARTH", time - 0.4399619) @ position  # At UT1.
        np.testing.assert_allclose(found, [-1033.479383, 7901.295275, 6380.356596], atol=0.02)


@pytest.mark.every_version
def test_a_flight_written_as_an_ephemeris_gives_its_states_back(tmp_path):
    scenario, path = point_mass(), tmp_path / "flight.oem"
    flight = je.fly(scenario)
    dated = je.load(BASE, {"epoch": "2031-02-03T05:05:06+01:00"})
    je.save(flight, path, dated)
    assert "\n2031-02-03T04:05:06.000000 " in path.read_text()
    history = flight.to_xarray()
    low = history.isel(time=-5)
    for row in (history.isel(time=0), low):
        state = {"file": str(path), "altitude": f"{row.altitude.item() - 0.2} m", "crossing": 1}
        found = je.load(BASE, {"entry_state": state}).entry
        assert found.speed == pytest.approx(row.speed.item(), abs=0.05)
        for name in ("latitude", "flight_path_angle", "heading"):
            assert np.degrees(getattr(found, name)) == pytest.approx(row[name].item(), abs=2e-3)
    je.save(flight, path)
    assert "the date is arbitrary" in path.read_text()


def test_a_saved_flight_names_its_own_planet(tmp_path):
    mars, path = {"radius": "3396.19 km", "mu": "4.282837e13 m^3/s^2"}, tmp_path / "flight.oem"
    flight = je.fly(point_mass(planet=mars, entry={"speed": "3 km/s"}))
    je.save(flight, path)
    assert re.search(r"CENTER_NAME *= MARS\nREF_FRAME *= IAU_MARS", path.read_text())
    assert flight.to_xarray().planet == "mars"
    with pytest.warns(UserWarning, match="no longer knows its planet"):
        je.save(jax.tree.map(lambda x: x, flight), path)


def test_a_flight_over_a_planet_that_does_not_turn_reads_back(tmp_path):
    still, path = {"rotation_rate": "0 rad/s"}, tmp_path / "flight.oem"
    scenario = point_mass(planet=still)
    je.save(je.fly(scenario), path)
    state = {"file": str(path), "altitude": "400000 ft"}
    found = je.load(BASE, {"entry_state": state, "planet": still}).entry
    assert found.speed == pytest.approx(float(scenario.entry.speed), abs=0.01)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("2030-01-01T00:00:00\nORIG", "1 Jan 2030\nORIG"),
        ("ORIGINATOR = TEST\n", ""),
        ("ORIGINATOR = TEST\n", "ORIGINATOR =\nCOMMENT late\nMESSAGE_ID = 7\n"),
        ("OBJECT_ID", "COMMENT misplaced\nOBJECT_ID"),
        ("$", "COVARIANCE_START\nEPOCH = soon\n1.0\nCOVARIANCE_STOP\n"),
    ],
)
def test_a_field_that_is_not_used_does_not_matter(tmp_path, old, new):
    expected, path = entry(tmp_path, ellipse([-1, -0.6])), tmp_path / "a.oem"
    text = path.read_text()
    path.write_text(text + new if old == "$" else text.replace(old, new))
    state = {"file": str(path), "altitude": "120 km"}
    assert je.load(BASE, {"planet": "sphere", "entry_state": state}).entry.speed == expected.speed
