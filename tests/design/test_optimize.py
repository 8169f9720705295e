"""`jaxentry reproduce aoa` also runs the zone-bound and robust problems, which compile slowly."""

import json

import numpy as np
import pytest
from support import replaced

import jaxentry as je
from jaxentry.cli import run
from jaxentry.numerics.constants import BTU_PER_SQUARE_FOOT, FOOT

HEAT = je.load("shuttle-crossrange-heat")


def solved(limit):
    return je.optimize(replaced(HEAT, {"limits.heat_rate": limit * BTU_PER_SQUARE_FOOT}))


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


def test_a_rate_limit_on_alpha_binds():
    flight = je.optimize(replaced(HEAT, {"aoa.rate": np.radians(0.01)})).flight.to_xarray()
    assert np.abs(flight.alpha.differentiate("time")).max() == pytest.approx(0.01, rel=0.01)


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
def test_an_optimum_on_a_table_flies_as_it_was_solved():
    optimum = je.optimize(je.load("x33-aoa"))
    assert optimum.status == "converged"
    assert optimum.flight.summary.miss < 1000


def test_a_stop_that_it_would_ignore_is_refused():
    with pytest.raises(je.InputError, match=r"stop\.mach: the optimiser ends at"):
        je.optimize(je.load("shuttle-crossrange", {"stop.mach": 3}))
