"""Parachutes, in still air and in wind."""

import numpy as np
import pytest
from scipy import integrate
from support import replaced

import jaxentry as je
from jaxentry.scenario.building import build

DENSITY, HEIGHT, GRAVITY = 1.2, 8000, 9.8
NEVER = {"mach": 1e-3, "speed": "0.1 m/s", "dynamic_pressure": "1e-3 Pa", "time": "3000 s"}
NEVER |= {"load": "1e-3 g", "altitude": "-1 km", "range_to_target": "-900 km"}
CAPSULE = build(
    {
        "planet": {"model": "sphere", "gravity": f"{GRAVITY} m/s^2"},
        "atmosphere": {
            "model": "exponential",
            "density": f"{DENSITY} kg/m^3",
            "scale_height": f"{HEIGHT} m",
            "wind": {"altitude": ["0 m", "1 km"], "east": ["0 m/s", "0 m/s"]},
        },
        "vehicle": {"mass": "5000 kg", "area": "12 m^2", "cd": 1.0, "cl": 0.0},
        "entry": {
            "altitude": "30 km",
            "latitude": "0 deg",
            "longitude": "0 deg",
            "speed": "1200 m/s",
            "flight_path_angle": "-15 deg",
            "heading": "90 deg",
        },
        "target": {"latitude": "0.1 deg", "longitude": "1 deg"},
        "parachutes": {
            "drogue": {"diameter": "7 m", "cd": 0.6, "deploy": NEVER | {"altitude": "7 km"}},
            "chute": {
                "diameter": "40 m",
                "cd": 0.9,
                "deploy": {"altitude": "2.5 km"},
                "inflation_time": "5 s",
                "mass_drop": "200 kg",
            },
        },
        "stop": {"altitude": "0 m"},
        "simulation": {"max_time": "1000 s"},
    }
)
AREAS = 12 + np.pi / 4 * np.array([0, 0.6 * 7**2, 0.9 * 40**2])


def test_the_descent_speed_is_the_closed_forms():
    flight = je.fly(CAPSULE)
    assert flight.warnings == []
    np.testing.assert_allclose(
        [flight.summary.speed, flight.summary.sink_rate],
        np.sqrt(2 * 4800 * GRAVITY / (DENSITY * AREAS[2])),
        2e-3,
    )
    np.testing.assert_allclose(flight.summary.chute_opening_altitude, 2500, atol=1e-5)


def test_the_openings_and_their_loads_match_scipy():
    def drag(time, y, stage, opened):
        area = 12 + (AREAS[stage] - 12) * (min((time - opened) / 5, 1) ** 2 if stage == 2 else 1)
        return (
            0.5 * DENSITY * np.exp(-y[0] / HEIGHT) * y[1] ** 2 * area / (5000 - 200 * (stage == 2))
        )

    def rates(time, y, *stage):
        turn = (y[1] / (6371008.8 + y[0]) - GRAVITY / y[1]) * np.cos(y[2])
        return y[1] * np.sin(y[2]), -drag(time, y, *stage) - GRAVITY * np.sin(y[2]), turn

    time, state, loads = 0, [30e3, 1200, np.radians(-15)], []
    for stage, floor in enumerate((7e3, 2500, 0)):
        event = lambda _, y, *__, floor=floor: y[0] - floor  # noqa: E731
        event.terminal = True
        options = {"events": event, "args": (stage, time), "rtol": 1e-9, "dense_output": True}
        flown = integrate.solve_ivp(rates, (time, 1e3), state, **options)
        loads.append(max(drag(t, flown.sol(t), stage, time) for t in time + np.arange(0, 8, 0.01)))
        time, state = flown.t[-1], flown.y[:, -1]
    end = je.fly(CAPSULE).summary
    np.testing.assert_allclose(end.time, time, 2e-4)
    ours = 9.80665 * np.array([end.drogue_opening_load, end.chute_opening_load])
    np.testing.assert_allclose(ours, loads[1:], 0.01)
    assert end.peak_load >= end.chute_opening_load


@pytest.mark.parametrize(
    ("trigger", "value"),
    [("mach", 0.9), ("speed", 300.0), ("dynamic_pressure", 6000.0), ("time", 60.5)],
)
def test_each_trigger_opens_where_it_says(trigger, value):
    end = je.fly(je.replace(CAPSULE, {f"parachutes.drogue.deploy.{trigger}": value})).summary
    np.testing.assert_allclose(getattr(end, f"drogue_opening_{trigger}"), value, 1e-8)


def test_a_range_trigger_counts_along_the_track():
    end = je.fly(je.replace(CAPSULE, {"parachutes.drogue.deploy.range_to_target": 90e3})).summary
    along = 6371008.8 * (np.radians(1) - end.drogue_opening_longitude)
    np.testing.assert_allclose(along, 90e3, atol=5)


def test_it_drifts_with_the_wind_and_has_no_lift():
    lifting = je.replace(CAPSULE, {"vehicle.cl": 0.3, "atmosphere.wind.north": 6.0})
    flight = je.fly(lifting)
    end = flight.summary
    np.testing.assert_allclose(
        [end.speed * np.cos(end.flight_path_angle), np.cos(end.heading)], [6, 1], 1e-3
    )
    assert flight.history.lift_to_drag[-1] == 0


def test_a_parachute_that_never_opens_is_named():
    flight = je.fly(je.replace(CAPSULE, {"stop.altitude": 4e3}))
    assert flight.warnings == ["the parachute chute never opened"]
    assert np.isnan(flight.summary.chute_opening_time)
    assert flight.summary.status == je.Status.FINISHED  # It stopped before the parachute was due.


@pytest.mark.parametrize(
    "changes",
    [
        {"parachutes.chute.deploy.altitude": -500.0},
        # It starts below the main's altitude, so never falls through it; the site is high.
        {"parachutes.chute.deploy.altitude": 40e3, "stop.altitude": 1300.0},
        # A dispersion puts the trigger below a high site.
        {"parachutes.chute.deploy.altitude": 1200.0, "stop.altitude": 1300.0},
    ],
)
def test_coming_down_with_a_parachute_unopened_is_a_failure(changes):
    flight = je.fly(replaced(CAPSULE, changes))
    assert flight.summary.status == je.Status.CHUTE_UNOPENED
    assert "the parachute chute never opened" in flight.warnings


def test_a_flight_may_start_or_stop_on_a_trigger():
    start = je.fly(je.replace(CAPSULE, {"parachutes.drogue.deploy.altitude": 30e3})).summary
    assert start.drogue_opening_time == 0
    stop = je.fly(je.replace(CAPSULE, {"stop.altitude": 2500.0})).summary
    assert stop.status == je.Status.FINISHED
    assert stop.chute_opening_time == pytest.approx(stop.time)


def test_a_parachute_that_is_already_due_opens_with_the_one_before_and_says_so():
    flight = je.fly(je.replace(CAPSULE, {"parachutes.chute.deploy.altitude": 9e3}))
    assert flight.summary.chute_opening_time == flight.summary.drogue_opening_time
    (warning,) = flight.warnings
    assert "at the same instant as drogue" in warning


def test_a_canopy_too_stiff_for_the_step_fails_and_says_so():
    flight = je.fly(je.replace(CAPSULE, {"parachutes.chute.diameter": 4e4}))
    assert flight.summary.status == je.Status.TOO_MANY_STEPS
    assert "shorten simulation.step" in flight.warnings[0]


def test_reefing_is_saved_and_dispersed(tmp_path):
    stages = [{"share": "10 %", "time": "4 s"}, {"share": 0.4, "time": "3 s"}]
    spread = {"parachutes.main.reefing.time": {"normal": "10 %"}}
    reefed = je.load("msl", {"parachutes.main.reefing": stages, "dispersions": spread})
    je.save(je.replace(reefed, {"parachutes.main.reefing.share": [0.2, 0.5]}), tmp_path / "a.toml")
    saved = je.load(tmp_path / "a.toml")
    np.testing.assert_allclose(saved.parachutes.main.reefing.share, [0.2, 0.5])
    first, second = je.sample(saved, 1).parachutes.main.reefing.time
    assert first != 4
    assert first / second == pytest.approx(4 / 3)


SPARE = {"diameter": "5 m", "cd": 0.5, "deploy": {"mach": 2.2}}


@pytest.mark.parametrize(
    ("overrides", "order"),
    [
        ({"parachutes.a": SPARE}, "drogue main a"),
        ({"parachutes.a": SPARE, "parachutes.main.cd": 0.7}, "drogue a main"),
        ({"parachutes": {"a": SPARE, "b": SPARE, "drogue": {}, "c": SPARE}}, "a b drogue main c"),
        ({"parachutes": {"main": {"cd": 0.7}, "drogue": {"cd": 0.4}}}, "drogue main"),
        ({"parachutes.a": SPARE, "parachutes.main": "none"}, "drogue a"),
    ],
)
def test_an_added_parachute_goes_before_the_next_one_written(overrides, order):
    assert [name for name, _ in je.load("osiris-rex", overrides).parachutes] == order.split()


def test_what_an_override_keeps_of_a_trigger():
    def drogue(overrides):
        keys = {f"parachutes.drogue.deploy.{key}": x for key, x in overrides.items()}
        return je.load("osiris-rex", keys).parachutes.drogue.deploy

    assert drogue({"load": "4 g"}).wait == 14
    assert (drogue({"mach": 1.4}).conditions, drogue({"mach": 1.4}).wait) == (["mach"], None)
    both = drogue({"all.load": "2 g", "all.altitude": "40 km"})
    assert (both.conditions, both.all.load, both.all.altitude) == (["all"], 2, 40e3)


def test_keys_override_save_and_disperse(tmp_path):
    ranged = je.load("msl", {"parachutes.main.deploy.range_to_target": "8 km"})
    assert ranged.parachutes.main.deploy.mach is None
    je.save(je.replace(ranged, {"parachutes.main.cd": 0.5}), tmp_path / "saved.toml")
    saved = je.load(tmp_path / "saved.toml")
    assert saved.parachutes.main.cd == saved.onboard.parachutes.main.cd == 0.5
    drawn = je.sample(saved, 1)
    assert drawn.parachutes.main.cd != drawn.onboard.parachutes.main.cd
    assert je.load("msl", {"parachutes.main": "none"}).parachutes is None


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"parachutes.main.deploy.mach": "none"}, r"parachutes\.main\.deploy: nothing opens it"),
        ({"parachutes.main.mass_drop": "4 t"}, "whole mass"),
        ({"parachutes.main.diametre": "4 m"}, "diameter"),
        ({"parachutes.cd": 0.5}, "a table for each parachute"),
        ({"parachutes.main.deploy": {"mach": "none", "wait": "3 s"}}, "nothing opens it"),
        ({"parachutes.main.deploy.all": {}}, r"deploy\.all: nothing opens it"),
        ({"parachutes.main.reefing": [{"share": 12, "time": "3 s"}]}, "share: .* at most 1"),
        ({"parachutes.main.reefing": [{"share": x, "time": "3 s"} for x in (1, 0.1)]}, "in order"),
        ({"separations.shield": {"when": {"mach": 0.8}}}, "changes nothing"),
        ({"separations.shield": {"when": {"mach": 0.8}, "mass": "3.1 t"}}, "whole mass"),
        ({"separations.a": {"when": {"delay": "1 s"}, "cd": 1}, "parachutes": "none"}, "`time`"),
    ],
)
def test_bad_parachutes_are_refused(keys, message):
    with pytest.raises(je.InputError, match=message):
        je.load("msl", keys)
