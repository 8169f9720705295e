"""Flights on diffrax's solvers, with fixed and adaptive steps."""

import jax
import numpy as np
import pytest
from scipy_entry import cartesian, inertial_entry
from support import CASES, point_mass, replaced

import jaxentry as je


def distance(end, position):
    return np.linalg.norm(cartesian(end.latitude, end.longitude, end.altitude) - position)


@pytest.fixture(scope="module")
def by_scipy():
    return inertial_entry(point_mass(), 1e-13)[1]


@pytest.mark.parametrize("solver", ["dopri8", pytest.param("rk4", marks=pytest.mark.slow)])
@pytest.mark.every_version
def test_an_adaptive_flight_matches_scipy(solver, by_scipy):
    # With so long a step, only the tolerance can give the accuracy.
    coarse = {"solver": solver, "step": "50 s", "guidance_period": "50 s", "control_period": "50 s"}
    end = je.fly(point_mass(simulation=coarse | {"tolerance": 1e-12})).summary
    assert end.status == je.Status.FINISHED
    assert distance(end, by_scipy) < 0.1


def test_a_tolerance_that_a_solver_cannot_meet_is_a_failure():
    flight = je.fly(point_mass(simulation={"solver": "Euler", "tolerance": 1e-13}))
    assert flight.summary.status == je.Status.TOO_MANY_STEPS
    assert "simulation.tolerance" in flight.warnings[0]


@pytest.mark.slow
@pytest.mark.every_version
def test_adaptive_steps_serve_events_and_derivatives():
    fixed = je.load(CASES / "chute_never_opens.toml")
    settings = {"simulation": {"solver": "tsit5", "tolerance": 1e-10}}
    adaptive = je.load(CASES / "chute_never_opens.toml", settings)

    def time(altitude, scenario):
        return je.fly(
            replaced(scenario, {"parachutes.main.deploy.altitude": altitude})
        ).summary.time

    value, slope = jax.jit(jax.value_and_grad(time))(1800.0, adaptive)
    np.testing.assert_allclose(value, time(1800.0, fixed), rtol=1e-5)
    np.testing.assert_allclose(slope, (time(1801.0, fixed) - time(1799.0, fixed)) / 2, rtol=1e-3)


@pytest.mark.slow
def test_a_guided_flight_on_tsit5_gives_rk4s_answer_and_true_derivatives():
    autodiff = {"guidance.corrector": "autodiff"}
    rk4 = je.fly(je.load("hl20-ascending", autodiff)).summary
    scenario = je.load(
        "hl20-ascending", autodiff | {"simulation": {"solver": "tsit5", "moving_switches": False}}
    )
    tsit5 = je.fly(scenario).summary
    assert distance(tsit5, cartesian(rk4.latitude, rk4.longitude, rk4.altitude)) < 1
    np.testing.assert_allclose(tsit5.heat_load, rk4.heat_load, rtol=1e-5)

    keys = "entry.flight_path_angle", "vehicle.mass"
    x = np.array([scenario.entry.flight_path_angle, scenario.vehicle.mass])

    def heat_load(x):
        return je.fly(replaced(scenario, dict(zip(keys, x, strict=True)))).summary.heat_load

    changes = [(heat_load(x + h) - heat_load(x - h)) / 2e-8 for h in np.diag(1e-8 * x)]
    slopes = x * jax.jit(jax.grad(heat_load))(x)
    np.testing.assert_allclose(slopes, changes, rtol=1e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"solver": "kvaerno5"}, "simulation.solver: .*'dopri8'"),
        ({"tolerance": 0}, "simulation.tolerance"),
        ({"tolerance": 1e-9, "precision": "float32"}, "float32 cannot meet it"),
    ],
)
def test_bad_settings_are_refused(keys, message):
    with pytest.raises(je.InputError, match=message):
        point_mass(simulation=keys)
