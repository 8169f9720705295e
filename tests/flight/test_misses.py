"""A miss's two components, and the cause that its warning names."""

import functools
import math

import equinox as eqx
import numpy as np
import pytest
from support import CASES, point_mass, replaced

import jaxentry as je
from jaxentry.scenario.building import build

RADIUS = 6378137.0  # m
STILL = {"altitude": ["0 km", "60 km"], "east": ["0 m/s", "0 m/s"]}
# L/D, the stop's speed, and the longitude that a bank of about 60° reaches along the equator.
VEHICLES = {"capsule": (0.3, 400, 32), "lifting body": (1.0, 760, 62)}


@functools.cache
def mission(vehicle):
    """Eastward along the equator, so south is to the right. Both vehicles share one program."""
    lift_to_drag, stop, longitude = VEHICLES[vehicle]
    limits = {"rate": "15 deg/s", "rcs_acceleration": "5 deg/s^2"}
    return build(
        {
            "vehicle": {"mass": "3500 kg", "area": "10 m^2", "cl": lift_to_drag, "cd": 1.0}
            | {"bank_limits": limits},
            "atmosphere": {"wind": STILL},
            "entry": {"altitude": "120 km", "latitude": "0 deg", "longitude": "0 deg"}
            | {"speed": "7450 m/s", "flight_path_angle": "-1.5 deg", "heading": "90 deg"},
            "target": {"latitude": "0 deg", "longitude": f"{longitude} deg"},
            "guidance": {"law": "npc", "corrector": "autodiff"},
            "stop": {"speed": f"{stop} m/s"},
            "limits": {"load": "1000 g"},
            "navigation": {"drift": 1},
        }
    )


def moved(vehicle, farther=1.0, south=0.0):
    scenario = mission(vehicle)
    place = {"target.longitude": scenario.target.longitude * farther}
    return replaced(scenario, place | {"target.latitude": -math.radians(south)})


def explained(scenario):
    flight = je.fly(scenario)
    (warning,) = (text for text in flight.warnings if text.startswith("it missed"))
    return je.MissCause(int(flight.summary.miss_cause)).label, warning, flight.summary


each_vehicle = pytest.mark.parametrize("vehicle", VEHICLES)


@each_vehicle
def test_the_undisturbed_mission_arrives(vehicle):
    assert je.fly(mission(vehicle)).warnings == []


@each_vehicle
@pytest.mark.parametrize(("farther", "way"), [(2.2, "short"), (0.3, "long")])
def test_a_target_beyond_the_range(vehicle, farther, way):
    cause, warning, end = explained(moved(vehicle, farther))
    assert cause == "out of reach"
    assert f"km {way} and" in warning
    assert "probably out of reach" in warning
    assert end.downrange_miss == pytest.approx(float(end.miss) * np.sign(1 - farther), rel=0.05)


@each_vehicle
@pytest.mark.parametrize(("side", "way"), [(1, "left"), (-1, "right")])
def test_a_target_too_far_to_a_side(vehicle, side, way):
    for south in {"capsule": (1.5, 3), "lifting body": (12, 16)}[vehicle]:
        cause, warning, _ = explained(moved(vehicle, south=side * south))
        assert cause == "out of reach"
        assert f"km {way}:" in warning


@each_vehicle
def test_a_limit_that_keeps_the_bank_from_a_near_target(vehicle):
    near = moved(vehicle, {"capsule": 0.88, "lifting body": 0.6}[vehicle])
    free = je.fly(near)
    assert free.warnings == []
    cause, warning, end = explained(replaced(near, {"limits.load": 0.6 * free.summary.peak_load}))
    assert (cause, end.downrange_miss > 0) == ("path limit", True)
    assert "a path limit held the bank back" in warning


@each_vehicle
@pytest.mark.parametrize("wind", [-180, 180])
def test_wind(vehicle, wind):
    # It is low, as guidance has time to allow for a wind at every height.
    profile = {"atmosphere.wind.east": [wind, 0], "atmosphere.wind.altitude": [33e3, 36e3]}
    cause, warning, end = explained(replaced(mission(vehicle), profile))
    assert (cause, np.sign(end.downrange_miss)) == ("wind", np.sign(wind))
    assert "wind probably carried it there" in warning


@each_vehicle
@pytest.mark.parametrize("error", [{"navigation.north": 6e3}, {"navigation.north_speed": 8.0}])
def test_navigation(vehicle, error):
    cause, warning, end = explained(replaced(mission(vehicle), error))
    assert (cause, end.crossrange_miss > 0.9 * end.miss) == ("navigation", True)
    assert "navigation error" in warning


@pytest.mark.slow
def test_trouble_that_guidance_recovered_from_is_not_blamed():
    """The heat limit binds early on, and the miss comes from thin air at the very end."""
    scenario = je.load("hl20-ascending", {"guidance.corrector": "autodiff"})
    thin = np.where(np.arange(201) < 33, -0.8, 0)
    cause, warning, end = explained(replaced(scenario, {"atmosphere.perturbation": thin}))
    assert end.limited > 10
    assert cause == "unknown"
    assert "the cause is not known" in warning


@pytest.mark.parametrize("speed", [7000, 7300])  # The faster goes over half way round.
def test_the_components_lie_along_and_across_the_track(speed):
    entry = {"latitude": "0 deg", "heading": "90 deg", "flight_path_angle": "-1.36 deg"}
    scenario = point_mass(entry=entry | {"speed": f"{speed} m/s"}, guidance={"bank": "0 deg"})
    scenario = replaced(scenario, {"vehicle.cl": 3.5 if speed > 7000 else 0.6})
    end = je.fly(scenario).summary
    target = {"target.latitude": 3e3 / RADIUS, "target.longitude": end.longitude + 4e3 / RADIUS}
    straight = je.fly(replaced(scenario, target)).summary
    np.testing.assert_allclose(
        [straight.downrange_miss, straight.crossrange_miss], [-4e3, 3e3], 0.01
    )
    assert (np.degrees(end.longitude - scenario.entry.longitude) % 360 > 180) == (speed > 7000)


def test_the_components_do_not_turn_with_the_last_heading():
    entry = {"latitude": "0 deg", "heading": "90 deg"}
    scenario = point_mass(entry=entry | {"speed": "7000 m/s"}, guidance={"bank": "60 deg"})
    end = je.fly(scenario).summary
    target = {"target.latitude": end.latitude, "target.longitude": end.longitude + 4e3 / RADIUS}
    turned = je.fly(replaced(scenario, target)).summary
    assert abs(math.cos(turned.heading_error)) < 0.7
    assert turned.downrange_miss == pytest.approx(-float(turned.miss), rel=0.01)
    np.testing.assert_allclose(np.hypot(turned.downrange_miss, turned.crossrange_miss), turned.miss)


@pytest.mark.slow
def test_a_track_that_the_earth_turned_under():
    cause, _, end = explained(je.load(CASES / "deorbit_offtrack.toml"))
    assert cause == "out of reach"
    np.testing.assert_allclose([end.downrange_miss, end.crossrange_miss], [26e3, -62e3], atol=2e3)


@pytest.mark.slow
def test_drift_under_a_parachute_is_told_from_guidance_error():
    scenario = je.load(CASES / "wind_blamed_on_law.toml")
    cause, warning, end = explained(scenario)
    assert (cause, end.drogue_opening_range_to_target < 1e3) == ("parachute drift", True)
    assert "guidance had stopped; the parachute drogue opened 0." in warning
    aside = eqx.tree_at(lambda x: x.target.latitude, scenario, scenario.target.latitude - 0.03)
    assert explained(aside)[0] == "out of reach"
