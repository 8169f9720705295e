"""`jaxentry reproduce aoa` also runs the zone-bound and robust problems, which compile slowly."""

import dataclasses
import functools
import json

import jax
import numpy as np
import pytest
from support import optimised, replaced

import jaxentry as je
from jaxentry.cli import run
from jaxentry.design.profile.optimize import _open_loop, _optimize
from jaxentry.design.profile.start import Multipliers
from jaxentry.numerics.constants import BTU_PER_SQUARE_FOOT, FOOT
from jaxentry.scenario.keys import with_values

HEAT = je.load("shuttle-crossrange-heat")


def limited(limit):
    return replaced(HEAT, {"limits.heat_rate": limit * BTU_PER_SQUARE_FOOT})


@functools.cache
def solved(limit):
    return je.optimize(limited(limit))


def final_latitude(optimum):
    return np.degrees(optimum.flight.summary.latitude)


def with_state(optimum, **changes):
    return dataclasses.replace(optimum, solver_state=optimum.solver_state._replace(**changes))


@pytest.mark.parametrize(
    ("limit", "latitude", "time"), [(70, 30.6255, 2198.67), (1000, 34.1412, 2008.59)]
)
def test_betts_optima(limit, latitude, time):
    optimum = solved(limit)
    end = optimum.flight.summary
    assert optimum.status == "converged"
    assert np.degrees(end.latitude) == pytest.approx(latitude, abs=0.01)
    assert end.time == pytest.approx(time, abs=3)
    assert end.altitude / FOOT == pytest.approx(80000, abs=50)
    assert np.degrees(end.flight_path_angle) == pytest.approx(-5, abs=0.05)


def test_other_heat_limits_need_no_retuning():
    limits = np.array([60, 85, 120])
    optima = [solved(limit) for limit in limits]
    assert all(optimum.status == "converged" for optimum in optima)
    peaks = np.array([optimum.flight.summary.peak_heat_rate for optimum in optima])
    np.testing.assert_allclose(peaks / BTU_PER_SQUARE_FOOT, limits, rtol=0.005)
    assert (np.diff([optimum.flight.summary.latitude for optimum in optima]) > 0).all()


@pytest.mark.parametrize(("before", "limit", "latitude"), [(60, 70, 30.6255), (120, 1000, 34.1412)])
def test_a_start_leads_to_betts_optima_sooner_and_compiles_nothing(before, limit, latitude):
    start, programs = solved(before), set(_optimize._slots)
    optimum = je.optimize(limited(limit), start=start)
    assert optimum.status == "converged"
    assert final_latitude(optimum) == pytest.approx(latitude, abs=0.01)
    assert optimum.iterations < solved(limit).iterations
    assert set(_optimize._slots) == programs


def test_a_start_may_come_from_another_entry_and_vehicle():
    other = {"entry.speed": HEAT.entry.speed - 200, "vehicle.mass": 1.1 * HEAT.vehicle.mass}
    optimum = je.optimize(HEAT, start=je.optimize(replaced(HEAT, other)))
    assert final_latitude(optimum) == pytest.approx(30.6255, abs=0.01)
    assert optimum.iterations < solved(70).iterations


def test_a_start_on_other_intervals_is_resampled():
    # Made by resampling, as a solve on 45 intervals would compile another program.
    start = solved(60)
    coarse = dataclasses.replace(start, solver_state=start.solver_state.resampled(45))
    optimum = je.optimize(HEAT, start=coarse)
    assert final_latitude(optimum) == pytest.approx(30.6255, abs=0.01)
    assert optimum.iterations < solved(70).iterations


def test_multipliers_follow_their_constraints():
    kept = Multipliers.of(np.array([0.1, 0.2, 0.3]), np.array([11, 12, 13], np.uint32))
    assert kept.matching(np.array([13, 99, 11], np.uint32)).tolist() == [0.3, 0, 0.1]


def test_a_start_that_leads_nowhere_gives_way_to_the_plain_guess():
    start = solved(60)
    optimum = je.optimize(
        limited(70), start=with_state(start, states=0 * start.solver_state.states)
    )
    assert optimum.status == "converged"
    assert final_latitude(optimum) == final_latitude(solved(70))
    assert optimum.iterations > solved(70).iterations


def test_what_cannot_be_a_start_is_refused():
    optimum = solved(70)
    for start, cause in (
        (optimum.scenario, "start: expected an Optimum from optimize, got Scenario"),
        (dataclasses.replace(optimum, solver_state=None), "start: this Optimum has no"),
        (with_state(optimum, usable=np.ones(2, bool)), "start: is a batch"),
    ):
        with pytest.raises(je.InputError, match=cause):
            je.optimize(HEAT, start=start)


@pytest.mark.slow
def test_a_start_works_under_jit_and_vmap():
    # The start has other intervals and no heat limit.
    start = je.optimize(je.load("shuttle-crossrange", {"optimize.intervals": 40}))

    def latitude(limit, start):
        optimum = je.optimize(with_values(HEAT, {"limits.heat_rate": limit}), start=start)
        return optimum.flight.summary.latitude, optimum.converged

    limits = np.array([70.0, 1000.0]) * BTU_PER_SQUARE_FOOT
    latitudes, converged = jax.jit(jax.vmap(latitude, (0, None)))(limits, start)
    assert converged.all()
    np.testing.assert_allclose(np.degrees(latitudes), [30.6255, 34.1412], atol=0.01)


def test_a_rate_limit_on_alpha_binds():
    flight = je.optimize(replaced(HEAT, {"aoa.rate": np.radians(0.01)})).flight.to_xarray()
    assert np.abs(flight.alpha.differentiate("time")).max() == pytest.approx(0.01, rel=0.01)


def test_a_saved_optimum_flies_the_same(tmp_path):
    assert run(["optimize", "shuttle-crossrange-heat", "--out", str(tmp_path / "best.toml")]) == 0
    end = je.fly(je.load(tmp_path / "best.toml")).summary
    assert np.degrees(end.latitude) == pytest.approx(30.6255, abs=0.01)
    optimum = solved(70)
    again = je.fly(je.load(optimum.scenario, {"description": "The optimum"})).summary
    np.testing.assert_allclose(again.latitude, optimum.flight.summary.latitude, 1e-9)


def test_an_infeasible_problem_names_its_constraint(capsys):
    assert (
        run(
            [
                "optimize",
                "shuttle-crossrange-heat",
                "--json",
                "--set",
                "limits.heat_rate=30 BTU/ft^2/s",
            ]
        )
        == 1
    )
    out, error = capsys.readouterr()
    document = json.loads(out)
    assert document["status"] == "infeasible"
    over = document["flight"]["peak_heat_rate_w_m2"] - 30 * BTU_PER_SQUARE_FOOT
    assert document["failures"] == {
        "limits.heat_rate": {"excess": pytest.approx(over, rel=0.02), "units": "W/m^2"}
    }
    assert "limits.heat_rate fails by" in error


@pytest.mark.parametrize(
    ("overrides", "samples", "cause"),
    [
        ({"vehicle.cl": 0.5, "vehicle.cd": 1}, 0, "no angle of attack"),
        ({"optimize.terminal.on_target": True}, 0, "target: missing"),
        ({}, 32, "dispersions"),
    ],
)
def test_impossible_requests_are_refused(overrides, samples, cause):
    with pytest.raises(je.InputError, match=cause):
        je.optimize(je.load("shuttle-crossrange", overrides), samples=samples)


@pytest.mark.slow
@optimised()
def test_an_optimum_on_a_table_flies_as_it_was_solved():
    # This is the notebook's scenario, so the two share a compiled solver.
    scenario = je.load("x33-aoa", {"limits.miss": "2.5 km"})
    for factor in (1, 1.044, 1.046, 1.052, 1.054):  # The heavier ones can need a second attempt.
        optimum = je.optimize(je.replace(scenario, {"vehicle.mass": 38e3 * factor}))
        assert optimum.status == "converged"
        assert optimum.flight.summary.miss < 300


def test_an_optimum_is_flown_and_saved_with_steps_that_resolve_its_roll(tmp_path):
    schedule = {"law": "scheduled-bank", "time": ["0 s", "900 s"], "bank": ["0 deg", "60 deg"]}
    scenario = je.load("x33-aoa", {"guidance": schedule})
    flown = _open_loop(scenario, scenario.guidance)
    je.save(flown, tmp_path / "optimum.toml")
    assert je.load(tmp_path / "optimum.toml").simulation.step == flown.simulation.step == 0.2
    assert je.load(tmp_path / "optimum.toml").simulation.guidance_period == 0.2
    assert solved(70).scenario.simulation == HEAT.simulation  # It has no roll controller.


def test_a_stop_that_it_would_ignore_is_refused():
    with pytest.raises(je.InputError, match=r"stop\.mach: the optimiser ends at"):
        je.optimize(je.load("shuttle-crossrange", {"stop.mach": 3}))


@pytest.mark.slow
def test_the_profile_begins_with_the_entrys_bank_and_bank_rate():
    rolling = {"entry.bank": "-60 deg", "entry.bank_rate": "0.2 deg/s"}
    limits = {"rate": "5 deg/s", "rcs_acceleration": "2 deg/s^2"}
    optimum = je.optimize(je.load("shuttle-crossrange", rolling | {"vehicle.bank_limits": limits}))
    assert optimum.status == "converged"
    schedule = optimum.scenario.guidance
    slope = (schedule.bank[1] - schedule.bank[0]) / (schedule.time[1] - schedule.time[0])
    assert np.degrees(schedule.bank[0]) == pytest.approx(-60, abs=0.01)
    assert np.degrees(slope) == pytest.approx(0.2, abs=0.02)
