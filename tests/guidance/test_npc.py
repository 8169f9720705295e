"""The paper's predictor-corrector, in closed loop."""

import numpy as np
import pytest
import scalar_port
from geographiclib.geodesic import Geodesic
from support import replaced

import jaxentry as je
from jaxentry.numerics.constants import BTU_PER_SQUARE_FOOT, FOOT, NAUTICAL_MILE
from jaxentry.studies import hl20

NAMES = ["hl20-ascending", "hl20-descending", "hl20-max-ld", "hl20-min-ld"]


def assert_arrives(scenario, miles=5):
    end = je.fly(scenario).summary
    assert end.status == je.Status.FINISHED
    assert not any(end.violations.values())
    assert end.miss < miles * NAUTICAL_MILE
    assert end.unconverged == 0


@pytest.mark.parametrize("name", NAMES)
def test_keeps_every_limit_to_the_target_and_to_moved_ones(name):
    scenario = je.load(name)
    assert_arrives(scenario)
    for bearing in range(0, 360, 45):
        moved = Geodesic.WGS84.Direct(28.6, 279.32, bearing, 300 * NAUTICAL_MILE)
        target = {"target.latitude": moved["lat2"], "target.longitude": moved["lon2"]}
        assert_arrives(replaced(scenario, {key: np.radians(x) for key, x in target.items()}))


def test_phases_follow_the_paper():
    flight = je.fly(je.load("hl20-max-ld")).to_xarray()
    pull_out, depletion, targeting, alignment = (
        flight.isel(time=flight.phase == i) for i in range(4)
    )
    assert (np.diff(flight.phase) >= 0).all()
    assert (pull_out.bank_command == 0).all()
    assert pull_out.flight_path_angle[-1] < -0.3 < depletion.flight_path_angle[0]
    assert 73 < depletion.heat_rate[-50:].min() / BTU_PER_SQUARE_FOOT < 75
    assert flight.heat_rate.max().item() / BTU_PER_SQUARE_FOOT == pytest.approx(75, abs=0.1)

    # CD is under 0.5 here, so the lower gate holds (Eq. 4), and L/D lengthens the delay (Eq. 5).
    gate = flight.time[flight.speed < 23000 * FOOT][0]
    delay = 250 * (targeting.lift_to_drag[0].item() - 1.05) + 5
    assert targeting.time[0].item() - gate.item() == pytest.approx(delay, abs=2)
    assert targeting.speed[-1] > 3500 * FOOT > alignment.speed[0]
    assert np.abs(alignment.bank_command[4:]).max() < 45.1


def test_a_tight_load_limit_is_held():
    scenario = je.load(
        "hl20-ascending", {"target.latitude": "24 deg", "target.longitude": "275 deg"}
    )
    free = je.fly(scenario).summary.peak_load
    assert je.fly(replaced(scenario, {"limits.load": 0.9 * free})).summary.peak_load < 0.9 * free


def test_the_estimator_is_what_saves_a_stress_case():
    scenario = je.load("hl20-min-ld")
    blind = je.fly(replaced(scenario, {"guidance.estimator.gain": 0})).summary
    assert blind.miss > 3 * je.fly(scenario).summary.miss


def test_guidance_does_not_see_the_truth():
    scenario = je.load("hl20-min-ld", {"vehicle.cl_scale": 1.1, "atmosphere.density_scale": 1.2})
    believed = je.sample(scenario, 3).onboard
    assert believed.vehicle.mass == scenario.vehicle.mass
    assert (believed.vehicle.cg_aft, believed.vehicle.cm_offset) == (0, 0)
    assert (believed.vehicle.cl_scale, believed.atmosphere.density_scale) == (1, 1)
    assert not believed.atmosphere.perturbation.any()


def test_a_failed_guided_flight_ends():
    scenario = je.load("hl20-ascending")
    fast = replaced(scenario, {"entry.speed": 11000, "entry.flight_path_angle": -0.05})
    assert je.fly(fast).summary.status == je.Status.SKIPPED_OUT
    assert (
        je.fly(replaced(scenario, {"vehicle.mass": np.nan})).summary.status == je.Status.NOT_FINITE
    )


@pytest.mark.slow
def test_a_small_sweep_meets_the_papers_means_and_matches_the_scalar_port():
    scenario = je.load("hl20-ascending")
    sweep = je.disperse(scenario, 64)
    rows = hl20.dispersed_rows("hl20-ascending", scenario, sweep)
    # Tails and deviations need the full thousand: `jaxentry reproduce hl20`.
    judged = [row for row in rows if row.band and ("mean" in row.name or "Failed" in row.name)]
    assert len(judged) == 7
    assert [row for row in judged if not row.passed] == []

    ported = [scalar_port.fly(*arguments) for arguments in scalar_port.prepare(scenario, 8)]
    for name, tolerance in {"heat_load": 1e-3, "peak_heat_rate": 1e-3, "evaluations": 0.02}.items():
        np.testing.assert_allclose([getattr(p, name) for p in ported], sweep[name][:8], tolerance)
    # The port reads its tables at every stage, so a reversal may fall a cycle apart.
    np.testing.assert_allclose([p.miss for p in ported], sweep.miss[:8], atol=0.5 * 1852)
