"""Each kind of trigger, and separations. One scenario has them all, so they share a program."""

import dataclasses

import descent
import jax
import numpy as np
import pytest

import jaxentry as je
from jaxentry.flight.fly import briefing
from jaxentry.scenario.building import build
from jaxentry.scenario.keys import leaf

UNMET = {"mach": 1e-3, "speed": "0.1 m/s", "dynamic_pressure": "1e-3 Pa", "load": "1e-3 g"}
UNMET |= {"time": "3000 s", "delay": "3000 s", "altitude": "-1 km", "range_to_target": "-900 km"}
UNMET |= {"all": {"speed": "0.1 m/s", "altitude": "28 km"}, "wait": "2.5 s", "below_mach": 30}
CAPSULE = build(
    descent.WORLD
    | {
        "vehicle": {"mass": "5000 kg", "area": "12 m^2", "cd": 1.0},
        "entry": descent.entry("30 km", "1200 m/s", "-15 deg"),
        "target": {"latitude": "0 deg", "longitude": "1 deg"},
        "parachutes": {
            "main": {
                "diameter": "20 m",
                "cd": 0.8,
                "deploy": UNMET,
                "inflation_time": "3 s",
                "reefing": [{"share": "10 %", "time": "4 s"}],
            }
        },
        "separations": {
            "shield": {"when": {"delay": "20 s"}, "mass": "600 kg", "area": "9 m^2"},
            "ballast": {
                "when": {"altitude": "25 km"},
                "mass": "400 kg",
                "area": "11 m^2",
                "cd": 1.3,
            },
        },
        "stop": {"altitude": "0 m", "time": "150 s"},
        "simulation": {"max_time": "160 s"},
    }
)
DEPLOY = "parachutes.main.deploy."
TRIGGERS = {
    "mach": 0.9,
    "speed": 300.0,
    "dynamic_pressure": 6000.0,
    "load": 1.6,
    "altitude": 14e3,
    "time": 60.3,
    "delay": 70.3,
    "range_to_target": 90e3,
    "all.speed": 350.0,
}


def by_scipy_until(until):
    """The flight without its parachute; the ballast goes at 25 km."""
    state = 30e3, 1200 * np.cos(np.radians(15)), -1200 * np.sin(np.radians(15))
    heavy = descent.descend(state, (0, 150), lambda _: 12 / 5000, lambda y: y[0] - 25e3)
    return descent.descend(heavy.y[:, -1], (heavy.t[-1], 150), lambda _: 1.3 * 11 / 4600, until)


@pytest.mark.parametrize(
    ("changes", "until"),
    [
        ({"load": 1.6}, lambda y: descent.drag(y, 1.3 * 11 / 4600) - 1.6 * 9.80665),
        ({"all.speed": 350.0}, lambda y: np.hypot(*y[1:]) - 350),
        ({"all.speed": 350.0, "all.altitude": 9e3}, lambda y: y[0] - 9e3),
        ({"all.speed": 350.0, "speed": 500.0}, lambda y: np.hypot(*y[1:]) - 500),
    ],
    ids=["load", "all, speed last", "all, altitude last", "another condition before all"],
)
def test_the_timer_starts_where_scipy_meets_the_condition(changes, until):
    end = je.fly(je.replace(CAPSULE, {DEPLOY + key: x for key, x in changes.items()})).summary
    assert end.main_opening_time == pytest.approx(by_scipy_until(until).t[-1] + 2.5, abs=1e-3)


def test_below_mach_holds_back_a_timer_that_has_run_out():
    held = {DEPLOY + "time": 10.0, DEPLOY + "below_mach": 1.1}
    assert je.fly(je.replace(CAPSULE, held)).summary.main_opening_mach == pytest.approx(1.1)


def test_the_latest_separation_sets_the_area_and_each_drops_its_mass():
    flight = je.fly(je.replace(CAPSULE, {DEPLOY + "time": 60.3}))
    end, last = flight.summary, jax.tree.map(lambda x: x[-1], flight.history)
    assert end.ballast_separation_altitude == pytest.approx(25e3)
    assert end.shield_separation_time == pytest.approx(60.3 + 2.5 + 20)
    drag_area = 9 * 1.3 + 0.8 * np.pi * 10**2
    assert last.drag == pytest.approx(last.dynamic_pressure * drag_area / 4000)
    assert flight.warnings == []


def test_a_separation_that_never_happens_is_named():
    late = {DEPLOY + "time": 60.3, "separations.shield.when.delay": 500.0}
    assert je.fly(je.replace(CAPSULE, late)).warnings == ["the separation shield never happened"]


@pytest.mark.slow
def test_float32_flies_the_same_events():
    single = dataclasses.replace(CAPSULE.simulation, precision="float32", solver="dopri5")
    scenarios = dataclasses.replace(CAPSULE, simulation=single), CAPSULE

    def altitude(time, scenario):
        return je.fly(je.replace(scenario, {DEPLOY + "time": time})).summary.altitude

    # The timer starts on the very end of a step.
    ours, double = (jax.jvp(lambda t, s=s: altitude(t, s), (60.0,), (1.0,)) for s in scenarios)
    np.testing.assert_allclose(ours, double, rtol=0.01)
    # This canopy sinks by less than float32 can resolve in a substep.
    slow = {DEPLOY + "altitude": 30e3, "parachutes.main.diameter": 300.0}
    ours, double = (je.fly(je.replace(scenario, slow)).summary for scenario in scenarios)
    assert ours.main_opening_time == pytest.approx(2.5, abs=0.01)
    assert ours.altitude == pytest.approx(double.altitude, abs=2)
    assert ours.time == pytest.approx(double.time, abs=1)


@pytest.mark.slow
def test_derivatives_pass_through_each_kind_of_trigger():
    keys = [DEPLOY + key for key in (*TRIGGERS, "wait", "below_mach")]
    keys += ["separations.ballast.when.altitude", "separations.shield.mass", "entry.speed"]
    keys += [f"parachutes.main.{key}" for key in ("reefing.time", "reefing.share", "cd")]

    def outputs(x):
        end = je.fly(je.replace(CAPSULE, dict(zip(keys, x, strict=True)))).summary
        return end.altitude / 1e3 + end.longitude * 1e3 + end.main_opening_load

    reverse, forward = jax.jit(jax.grad(outputs)), jax.jit(jax.jacfwd(outputs))
    cases = [{key: x} for key, x in TRIGGERS.items()] + [{"below_mach": 1.1, "time": 10.0}]
    for case in cases:
        own = {DEPLOY + key: value for key, value in case.items()}
        x = np.array([own.get(key, np.ravel(leaf(CAPSULE, key))[0]) for key in keys])
        changes = [(outputs(x + h) - outputs(x - h)) / 2e-6 for h in np.diag(1e-6 * x)]
        assert abs(changes[keys.index(next(iter(own)))]) > 0.01, case
        for slopes in (reverse(x), forward(x)):
            np.testing.assert_allclose(x * slopes, changes, 1e-3, atol=1e-4, err_msg=str(case))


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"parachutes.main.deploy": {"load": "0.43 g", "wait": "10 s"}},
        {"parachutes.main.reefing": [{"share": "10 %", "time": "10 s"}]},
    ],
    ids=["load and wait", "reefing"],
)
def test_guidance_allows_for_the_trigger_and_the_reefing(keys):
    # Ten seconds unallowed for would be 4 km.
    flight = je.fly(je.load("msl", keys))
    assert flight.summary.miss < 2e3
    assert flight.warnings == []


def test_guidance_does_not_steer_to_a_mere_gate():
    gated = {"parachutes.main.deploy.all": {"dynamic_pressure": "560 Pa", "altitude": "30 km"}}
    scenario = je.load("msl", gated)
    stop = jax.jit(lambda: briefing(scenario)[1].stop)()
    assert (stop.dynamic_pressure, stop.altitude) == (560, -4930)
