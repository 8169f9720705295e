import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg
from support import replaced

import jaxentry as je
from jaxentry.cli import run
from jaxentry.flight.fly import briefing
from jaxentry.guidance.eguide.heat import LongitudinalState, heat_derivatives
from jaxentry.numerics.constants import NAUTICAL_MILE
from jaxentry.numerics.roots.shooting import DifferenceShooting
from jaxentry.studies import eguide as study

AUTODIFF = {"guidance.corrector": "autodiff"}


def test_heat_derivatives_match_autodiff_along_eq_4():
    mu, beta, gamma_rate = 3.986e14, 1 / 7000, 3e-4

    def drag(y):
        return 4e-3 * jnp.exp(-beta * (y[0] - 6.378e6)) * y[1] ** 2

    def heat(y):
        return 1e-4 * jnp.exp(-beta * (y[0] - 6.378e6) / 2) * y[1] ** 3.15

    def rate_of(f):
        def motion(y):
            return jnp.array(
                [y[1] * jnp.sin(y[2]), -drag(y) - mu / y[0] ** 2 * jnp.sin(y[2]), gamma_rate]
            )

        return lambda y: jax.jvp(f, (y,), (motion(y),))[1]

    y = jnp.array([6.45e6, 7000.0, -0.02])
    state = LongitudinalState(
        y[0], y[1], jnp.sin(y[2]), mu / y[0] ** 2, drag(y), beta, heat(y), 0.5, 3.15
    )
    slope, a, b = heat_derivatives(state)
    np.testing.assert_allclose(
        [slope, a + b * gamma_rate], [rate_of(heat)(y), rate_of(rate_of(heat))(y)]
    )


@pytest.mark.parametrize("name", study.MISSIONS)
def test_nominal_missions_end_in_the_box(name):
    # One Jacobian for each kind of mission keeps the suite short; `reproduce eguide` flies both.
    assert study.flies_into_box(je.load(name, AUTODIFF if "sub" in name else {}))


@pytest.mark.parametrize("name", ["x33-orbital-1", "x33-orbital-4"])
@pytest.mark.parametrize(("along", "across"), [(200, 0), (-200, 0), (0, 200), (0, -200)])
def test_moved_entries_need_no_retuning(name, along, across):
    assert study.flies_into_box(
        study.moved_entry(je.load(name), along * NAUTICAL_MILE, across * NAUTICAL_MILE)
    )


def test_the_heat_rate_is_tracked_until_point_a():
    scenario = je.load("x33-orbital-1")
    plan, flight = je.plan(scenario), je.fly(scenario).to_xarray()
    assert 21 < plan.switch_mach < 23  # The paper's is near 21.5.
    assert flight.time[flight.phase == 1][0] == plan.switch_time
    settled = flight.heat_rate.sel(time=slice(150, float(plan.switch_time)))
    np.testing.assert_allclose(settled, float(plan.heat_rate), rtol=0.01)
    bank = np.abs(plan.to_xarray().bank.sel(time=slice(150, float(plan.switch_time))))
    assert bank[-1] <= bank[:-1].min() + 0.01


@pytest.mark.slow
def test_dispersed_flights_with_winds_and_navigation_error():
    scenario = je.load("x33-suborbital-2", AUTODIFF)
    sweep = je.disperse(scenario, 100, histories=100)
    assert sweep["navigation.up"].std() > 50
    assert study.dispersed_rows(study.MISSIONS["x33-suborbital-2"], scenario, sweep)[0].passed


def test_navigation_error_misleads_the_law_but_not_the_report():
    scenario = je.load("x33-suborbital-1", AUTODIFF)
    true = je.fly(scenario)
    misled = je.fly(replaced(scenario, {"navigation.east": 4000, "navigation.north": 6000}))
    assert misled.history.latitude[0] == true.history.latitude[0]
    assert misled.summary.miss - true.summary.miss == pytest.approx(7200, abs=1000)


def test_an_unreachable_target_has_no_plan(capsys):
    far = [
        "x33-suborbital-1",
        "--json",
        "--set",
        "guidance.corrector=autodiff",
        "--set",
        "target.latitude=50 deg",
    ]
    assert run(["plan", *far]) == 1
    planned = json.loads(capsys.readouterr().out)
    assert run(["fly", *far]) == 1
    flown = json.loads(capsys.readouterr().out)
    assert planned["status"] == flown["status"] == "no plan"
    assert planned["range_error_m"] + 30 * NAUTICAL_MILE == pytest.approx(flown["miss_m"], rel=0.05)


@pytest.mark.slow
def test_the_autodiff_jacobian_matches_differences_and_gains_match_scipy():
    @jax.jit
    def parts(scenario):
        law, onboard, navigation = briefing(scenario)
        planner = law.assembled_planner()
        simulation = planner.simulation(onboard, law.glide)
        start = simulation.start(navigation.position, navigation.velocity, jnp.array(1.0))

        def errors(x):
            return planner._errors(
                simulation, simulation.run(start, planner.linear_law(0.0, x), True)
            )

        x = jnp.array([0.7, 0.6])
        differences = DifferenceShooting(jnp.array(0.0), jnp.array(1e-6))
        jacobians = [method.linearise(errors, x)[1] for method in (law.corrector, differences)]
        node = jnp.array(2000.0), jnp.array([2e5, 4e4, -0.05]), jnp.array([0.6, 0.6])
        linear = law.follower.linearise(onboard, law.glide, *node)
        return jacobians, linear, law.follower._gain(onboard, law.glide, *node)

    jacobians, (a, b), gain = parts(je.load("x33-suborbital-1", AUTODIFF))
    np.testing.assert_allclose(*jacobians, rtol=1e-4)
    q, r = (
        np.diag(np.array([5e3, 1e3, np.radians(1)]) ** -2),
        np.diag(np.array([0.25, np.radians(2)]) ** -2),
    )
    riccati = linalg.solve_continuous_are(np.array(a), np.array(b), q, r)
    np.testing.assert_allclose(gain, np.linalg.solve(r, b.T @ riccati), rtol=1e-6)


@pytest.mark.slow
def test_planning_batches_and_differentiates():
    scenario = je.load("x33-suborbital-1", AUTODIFF | {"guidance.corrector.tolerance": 1e-9})

    def bank(speed):
        return je.plan(replaced(scenario, {"entry.speed": speed})).initial_bank

    speeds = np.array([2800.0, 2850.0])
    expected = [(bank(v + 1e-3) - bank(v - 1e-3)) / 2e-3 for v in speeds]
    np.testing.assert_allclose(jax.jit(jax.vmap(jax.grad(bank)))(speeds), expected, rtol=1e-3)
