"""Tuning what is not a law's gain: schedules, the vehicle, and whole pytrees."""

import json

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import optimised

import jaxentry as je
from jaxentry.cli import run
from jaxentry.design.tuning.descent import StepSchedule
from jaxentry.design.tuning.gains import Gains
from jaxentry.design.tuning.problem import Problem
from jaxentry.design.tuning.rules import within_rules

ALPHA = {"vehicle.alpha.angle": np.radians([10, 50])}
OPEN_LOOP = {"guidance": {"law": "constant-bank", "bank": "30 deg"}}


def with_nodes(scenario, count=25):
    mach, old = np.linspace(3, 27, count), scenario.vehicle.alpha
    angle = np.interp(mach, old.mach, old.angle)
    return je.replace(scenario, {"vehicle.alpha.mach": mach, "vehicle.alpha.angle": angle})


def test_a_schedule_with_new_nodes_can_be_changed_again():
    scenario = je.replace(with_nodes(je.load("x33-aoa")), {"vehicle.alpha.angle": np.full(25, 0.7)})
    np.testing.assert_allclose(scenario.onboard.vehicle.alpha.angle, np.full(25, 0.7))


def test_a_miss_limit_is_judged_and_needs_a_target():
    keys = OPEN_LOOP | {"limits.miss": "1 km"}
    scenario = je.load("x33-aoa", keys)
    end = je.fly(scenario).summary
    assert end.violations["miss"]
    wide = je.fly(je.replace(scenario, {"limits.miss": 1.001 * end.miss}))
    assert not wide.summary.violations["miss"]
    with pytest.raises(je.InputError, match=r"limits\.miss needs"):
        je.load("x33-aoa", keys | {"target": "none"})


def test_a_schedule_is_brought_within_the_rate_rules():
    rules = {"limits.miss": "1 km", "aoa.rate": "0.1 deg/s", "aoa.acceleration": "0.02 deg/s^2"}
    problem = Problem(je.load("x33-aoa", OPEN_LOOP | rules), ALPHA, {"heat_load": 1})

    def worst(point):
        rate = je.fly(problem.at(point)).to_xarray().alpha.differentiate("time")
        return max(abs(rate).max() / 0.1, abs(rate.differentiate("time")).max() / 0.02)

    jagged = problem.start + 0.1 * (-1) ** np.arange(problem.start.size)
    assert worst(jagged) > 2
    assert 0.5 < worst(within_rules(problem, within_rules(problem, jagged))) < 1


@pytest.mark.parametrize("distance", [0.1, 20])
def test_unbounded_keys_reach_an_optimum_that_is_near_or_far(distance):
    optimum = distance * np.array([1.0, -0.5, 0.8])
    point = best = np.zeros(3)
    descent = StepSchedule(np.full(3, True))

    def error(x):
        return np.linalg.norm(x - optimum)

    for step in range(1, 161):  # Steps of the first length cover only 5.
        point = point + descent.change(point - optimum)
        if step % 8 == 0:
            is_progress = error(point) < error(best)
            best = min(best, point, key=error)
            point = best if descent.halves(is_progress) else point
    assert error(best) < 0.01 * distance


def test_bounds_may_have_units():
    bounds = {"vehicle.mass": ("30 t", 40_000), "vehicle.alpha.angle": ("10 deg", ["50 deg"] * 14)}
    gains = Gains(je.load("x33-aoa"), bounds)
    lower, upper = (gains.at(np.full(15, end)) for end in (0.0, 1.0))
    assert (lower["vehicle.mass"], upper["vehicle.mass"]) == (30_000, 40_000)
    np.testing.assert_allclose(np.degrees(lower["vehicle.alpha.angle"]), 10)
    np.testing.assert_allclose(np.degrees(upper["vehicle.alpha.angle"]), 50)


@pytest.mark.parametrize(
    ("gains", "options", "cause"),
    [
        ({"limits.load": (1, 3)}, {}, "cannot be tuned"),
        ({"guidance.limiter": None}, {}, "is a table"),
        ({"vehicle.mas": (1, 2)}, {}, "did you mean 'vehicle.mass'"),
        ({"vehicle.mass": ("30 t", "40 km")}, {}, "gain vehicle.mass: .*km"),
        ({"vehicle.mass": ("30000", "40 t")}, {}, "has no unit"),
        (ALPHA, {"keep_limits": 99}, "between 0 and 1"),
        (ALPHA, {"keep_limits": 0.999, "validation": 100}, "at least 1,000"),
    ],
)
def test_bad_requests(gains, options, cause):
    with pytest.raises(je.InputError, match=cause):
        je.tune(je.load("x33-aoa"), gains, **options)


@pytest.mark.slow
@optimised()
def test_the_command_keeps_the_limits_or_says_not(tmp_path, monkeypatch, capsys):
    """More bank shortens the flight, until the heat rate binds."""
    monkeypatch.chdir(tmp_path)
    command = ["tune", "x33-aoa", "--set=guidance.law=constant-bank", "--set=guidance.bank=10 deg"]
    command += ["--objective=time", "--keep-limits=90%", "--batch=32", "--json", "--out=best.toml"]
    assert run([*command, "--gain=guidance.bank=0 deg:80 deg"]) == 0
    document = json.loads(capsys.readouterr().out)
    assert document["limits_kept"]
    assert document["after"]["objective"] < document["before"]["objective"]
    fresh = je.disperse(je.load("best.toml"), 512, seed=7)
    assert 0 < fresh.exceeds_heat_rate.mean() < 0.1

    command += ["--set=limits.heat_rate=100 kW/m^2", "--steps=2"]
    assert run([*command, "--gain=guidance.bank=0 deg:80 deg"]) == 1
    assert "only 0.0% of 1,000 fresh flights" in capsys.readouterr().err


class Network(je.AbstractGuidance):
    network: eqx.nn.MLP

    def step(self, memory, onboard, navigation):
        return je.Command(jnp.tanh(self.network(navigation.speed[None] / 7e3)[0]) + 0.5), memory


@pytest.mark.slow
def test_a_network_is_tuned_whole():
    law = Network(eqx.nn.MLP(1, 1, 4, 1, jnp.tanh, key=jax.random.key(0)))
    scenario = je.replace(je.load("x33-aoa"), {"guidance": law})
    tuned = je.tune(scenario, {"guidance": None}, {"heat_load": 1}, steps=6, validation=64)
    assert tuned.after.objective < 0.9 * tuned.before.objective
    assert tuned.scenario.guidance.network.layers[0].weight.shape == (4, 1)


@pytest.fixture(scope="module")
def closed_loop():
    return with_nodes(je.load("x33-aoa", {"limits.miss": "2.5 km"}))


@pytest.mark.slow
@optimised()
def test_the_closed_loop_gradient_by_alpha_points_along_differences(closed_loop):
    problem, numbers = Problem(closed_loop, ALPHA, {"heat_load": 1}, mixed=False), np.arange(32)
    slope, _ = problem.pathwise_gradient(problem.start, numbers, 0)

    def cost(point):
        return problem.costs(problem.fly(point, numbers, 0)).mean()

    wide = np.array([cost(problem.start + h) - cost(problem.start - h) for h in 0.01 * np.eye(25)])
    assert slope @ wide / np.linalg.norm(slope) / np.linalg.norm(wide) > 0.98


@pytest.mark.slow
@pytest.mark.parametrize(
    ("degrees", "failing"),
    [
        (
            {
                "entry.latitude": 90,
                "entry.longitude": 0,
                "entry.heading": 180,
                "target.latitude": 11,
                "target.longitude": 0,
            },
            False,
        ),
        ({"entry.latitude": 11, "entry.heading": 0, "target.latitude": 90}, False),
        (
            {
                "entry.latitude": 0,
                "entry.longitude": 0,
                "entry.heading": 90,
                "target.latitude": 0,
                "target.longitude": 79,
            },
            False,
        ),
        ({"target.latitude": 45, "target.longitude": 0}, False),
        ({"entry.flight_path_angle": -0.7}, True),
    ],
    ids=["from a pole", "to a pole", "no crossrange", "saturated bank", "failed flights"],
)
@optimised()  # To share the program of the test above.
def test_gradients_are_finite(closed_loop, degrees, failing):
    scenario = je.replace(closed_loop, {key: np.radians(x) for key, x in degrees.items()})
    if failing or "target.longitude" in degrees:
        scenario = je.replace(scenario, {"entry.speed": 7700 if failing else 7450})
    problem, numbers = Problem(scenario, ALPHA, {"heat_load": 1}, mixed=False), np.arange(32)
    assert problem.fly(problem.start, numbers, 0).status.any() == failing
    weights = dict.fromkeys(problem.outputs, np.ones(32))
    rows = problem.flight_gradients(problem.pathwise(problem.start, 0), numbers, weights)
    assert np.isfinite(rows).all()
    assert rows.any()
