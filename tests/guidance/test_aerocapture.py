"""Aerocapture: exit orbits, corridors and the two laws."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy_planet import Oracle, coasted_altitude

import jaxentry as je
from jaxentry.analysis.capture import capture_bounds
from jaxentry.cli import run
from jaxentry.flight.fly import with_fixed_switches
from jaxentry.plot import aerocapture as plots
from jaxentry.studies import aerocapture as study

MARS = je.load("mars-aerocapture")
ICE_GIANTS = Path(__file__).parent / "ice_giants"


def vis_viva_burns(far, near, wanted):
    """At Mars, from those altitudes to a periapsis at `wanted` and an apoapsis at 500 km."""
    mu, radius = 4.282837e13, 3396.19e3

    def speed(here, other):
        return np.sqrt(mu * (2 / (radius + here) - 2 / (2 * radius + here + other)))

    return speed(far, wanted) - speed(far, near) + abs(speed(wanted, 500e3) - speed(wanted, far))


def at_angle(degrees):
    return je.replace(MARS, {"entry.flight_path_angle": np.radians(degrees)})


def test_fnpag_reaches_the_orbit_and_the_burns_are_vis_vivas():
    flight = je.fly(MARS)
    end = flight.summary
    assert flight.warnings == []
    np.testing.assert_allclose(end.apoapsis_altitude, 500e3, 0.005)
    np.testing.assert_allclose(end.apoapsis_altitude, coasted_altitude(MARS, end), 3e-4)
    assert set(np.unique(flight.history.phase)) == {0, 1, 2}
    far, near = float(end.apoapsis_altitude), float(end.periapsis_altitude)
    np.testing.assert_allclose(end.delta_v, vis_viva_burns(far, near, 300e3), 1e-9)


@pytest.mark.parametrize(("angle", "status"), [(-7, "ESCAPED"), (-25, "NO_EXIT")])
def test_failures_have_statuses_and_finite_figures(angle, status):
    end = je.fly(at_angle(angle)).summary
    assert end.status == je.Status[status]
    assert np.isfinite(jax.tree.leaves(end.extras)).all()


def test_drag_modulation_reaches_the_orbit():
    scenario = je.load("mars-drag-aerocapture")
    end = je.fly(scenario).summary
    np.testing.assert_allclose(end.apoapsis_altitude, 2000e3, 0.005)
    np.testing.assert_allclose(end.apoapsis_altitude, coasted_altitude(scenario, end), 3e-4)


def test_with_no_share_of_j2_a_law_steers_the_osculating_apoapsis():
    end = je.fly(je.replace(MARS, {"guidance.j2_share": 0})).summary
    np.testing.assert_allclose(end.osculating_apoapsis_altitude, 500e3, 0.005)
    assert abs(end.apoapsis_altitude / 500e3 - 1) > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("planet", ["neptune", "uranus"])
def test_a_coast_from_an_ice_giant_reaches_the_target(planet):
    scenario = je.load(ICE_GIANTS / f"{planet}.toml")
    end = je.fly(scenario).summary
    reached = coasted_altitude(scenario, end)
    np.testing.assert_allclose(end.apoapsis_altitude, reached, 1e-5)
    np.testing.assert_allclose(reached, scenario.target_orbit.apoapsis_altitude, 0.01)
    assert abs(end.osculating_apoapsis_altitude / reached - 1) > 0.02


@pytest.mark.slow
def test_the_inertial_corridor_matches_scipy(capsys):
    assert run(["corridor", "mars-aerocapture", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    for name, lift in (("steepest_deg", 1), ("shallowest_deg", -1)):
        bracket = np.radians(found[name] + np.array([-0.01, 0.01]))
        expected = Oracle(MARS).bound(500e3, lift, bracket, 1e-8)
        assert found[name] == pytest.approx(np.degrees(expected), abs=5e-4)
        # The entry is on the equator, where the vertical is along the radius.
        up, forward = (x / np.linalg.norm(x) for x in np.split(Oracle(MARS).start(expected), 2))
        inertial = found[name.replace("_deg", "_inertial_deg")]
        assert inertial == pytest.approx(np.degrees(np.arcsin(up @ forward)), abs=5e-4)
    assert found["frame"] == "planet-relative"
    assert run(["corridor", "mars-aerocapture"]) == 0
    text = capsys.readouterr().out
    assert "Steepest (planet-relative)" in text
    assert "Shallowest (inertial)" in text


@pytest.mark.slow
@pytest.mark.parametrize("planet", study.AMAT)
def test_corridors_match_amats(planet, reference):
    folder = reference(f"{planet}_gram_amat.csv").parent
    assert [row.passed for row in study.corridor_rows(planet, folder)] == [True, True]


@pytest.mark.parametrize(("name", "value"), [("angles", [-0.2]), ("accuracy", 1e3)])
def test_a_corridor_refuses_what_only_an_entry_uses(name, value):
    with pytest.raises(je.InputError, match=f"{name}: an aerocapture corridor"):
        je.corridor(MARS, **{name: value})


@pytest.mark.slow
def test_a_chart_keeps_a_load_limit():
    chart = je.corridor(je.replace(MARS, {"limits.load": 3.5}), [5400, 5687.16], ratios=[0.2, 0.3])
    np.testing.assert_allclose(chart.peak_load[1, 1], 3.5, 1e-5)
    assert chart.attrs["steepest"] == pytest.approx(chart.steepest[1, 1].item(), abs=1e-6)
    assert chart.attrs["steepest"] > np.degrees(capture_bounds(MARS).steepest) + 0.1
    assert len(plots.feasibility(chart).axes) == 8


@pytest.mark.slow
def test_a_bounds_derivative_by_lift_matches_differences():
    def bounds(cl):
        return jax.numpy.array(capture_bounds(je.replace(MARS, {"vehicle.cl": cl}))[:2])

    expected = (bounds(0.421) - bounds(0.419)) / 0.002
    np.testing.assert_allclose(jax.jit(jax.jacfwd(bounds))(0.42), expected, 5e-3)


@pytest.mark.slow
def test_the_derivative_of_delta_v_by_a_gain_matches_differences():
    def delta_v(bank, scenario):
        return je.fly(je.replace(scenario, {"guidance.first_bank": bank})).summary.delta_v

    slope, bank = jax.jit(jax.grad(delta_v)), np.radians(15)
    fixed = with_fixed_switches(MARS)  # So small a difference moves no switch.
    expected = (delta_v(bank + 1e-5, fixed) - delta_v(bank - 1e-5, fixed)) / 2e-5
    np.testing.assert_allclose(slope(bank, fixed), expected, 0.01)
    assert np.isfinite([slope(bank, with_fixed_switches(at_angle(x))) for x in (-7, -25)]).all()


@pytest.mark.slow
def test_dispersed_captures_and_their_studies():
    sweep = je.disperse(MARS, 256, seed=4)
    assert [row for row in study.mars_rows("", sweep, 500e3) if row.passed is False] == []
    assert len(plots.exit_scatter(sweep).collections[0].get_offsets()) == 256
    assert sweep.inclination.std() < 0.5
    level = float(sweep.delta_v.quantile(0.9))
    chance = je.risk(MARS, "delta_v", above=level, method="subset", flights=1000)
    assert 0.05 < chance.probability < 0.2


@pytest.mark.slow
def test_a_store_of_osculating_orbits_is_extended_with_each_flights_own(tmp_path):
    path, grid = tmp_path / "old.zarr", {"target_orbit.periapsis_altitude": [250e3, 300e3]}
    je.disperse(MARS, 1, grid=grid, store=path)
    index = json.loads((path / ".zmetadata").read_text())
    index["metadata"] = {k: x for k, x in index["metadata"].items() if "osculating" not in k}
    (path / ".zmetadata").write_text(json.dumps(index))
    with pytest.warns(UserWarning, match="osculating orbit"):
        added = je.disperse(MARS, 3, grid=grid, store=path).isel(sample=[1, 2])
    today = je.disperse(MARS, 3, grid=grid).isel(sample=[1, 2])
    np.testing.assert_allclose(added.apoapsis_altitude, today.osculating_apoapsis_altitude, 1e-6)
    far, near = added.apoapsis_altitude.values, added.periapsis_altitude.values
    expected = vis_viva_burns(far, near, np.array([250e3, 300e3]))
    np.testing.assert_allclose(added.delta_v, expected, 1e-5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"target_orbit": "none"}, "target_orbit: missing"),
        ({"stop": {"exit_altitude": "none", "time": "9 s"}}, r"stop\.exit_altitude: missing"),
        ({"target_orbit.periapsis_altitude": "600 km"}, "above apoapsis_altitude"),
        ({"guidance.law": "drag-modulation"}, "jettison_ratio: missing"),
    ],
)
def test_bad_captures_are_refused(keys, message):
    with pytest.raises(je.InputError, match=message):
        je.load("mars-aerocapture", keys)
