"""Zero bank is lift-up, whatever the signs in which the lift is given."""

from pathlib import Path

import numpy as np
import pytest
from support import replaced

import jaxentry as je
from jaxentry.vehicle.faults import trim_faults

CASES = Path(__file__).parents[1] / "cases"
SYMMETRIC = "alpha_deg,CL,CD,Cm\n-30,0.6,1.2,{}\n30,-0.6,1.2,{}\n"


def vehicle(name="base.toml", **keys):
    return je.load(CASES / name, {k.replace("__", "."): v for k, v in keys.items()}).vehicle


def lift(vehicle, alpha=None):
    mach = np.float64(10)
    return vehicle.coefficients(mach, vehicle.trim()(mach) if alpha is None else alpha).lift


@pytest.mark.parametrize(
    ("name", "keys", "expected"),
    [
        ("base.toml", {"vehicle__cl": -0.4}, 0.4),
        ("base.toml", {"vehicle__cl": -0.4, "vehicle__cl_offset": 0.1}, 0.5),
        ("base.toml", {"vehicle__cl": [0, 0.02], "vehicle__alpha": "-20 deg"}, 0.4),
        ("base.toml", {"vehicle__aero": str(CASES / "aero_capsule_negative_LD.csv")}, 0.39),
        ("capsule.toml", {}, 0.5565),
        ("base.toml", {"vehicle__aero": "orbiter-like", "vehicle__alpha": "40 deg"}, 0.87),
    ],
)
def test_lift_points_up(name, keys, expected):
    found = vehicle(name, **keys)
    assert lift(found) == pytest.approx(expected, rel=0.03)
    assert trim_faults(found) == []


def test_a_capsule_trimmed_by_its_moment_or_its_centre_of_gravity(tmp_path):
    (tmp_path / "a.csv").write_text(SYMMETRIC.format(0.1, -0.02))
    assert lift(vehicle(vehicle__aero=str(tmp_path / "a.csv"))) == pytest.approx(0.4)
    (tmp_path / "a.csv").write_text(SYMMETRIC.format(0.06, -0.06))
    for offset in ("0.1 m", "-0.1 m"):
        keys = {"vehicle__length": "5 m", "vehicle__cg_down": offset}
        found = vehicle(vehicle__aero=str(tmp_path / "a.csv"), **keys)
        assert lift(found) == pytest.approx(0.268, abs=1e-3)
        assert trim_faults(found) == []


def test_the_commanded_angle_decides():
    found = vehicle("capsule.toml", vehicle__alpha="none", guidance__alpha="20 deg")
    assert lift(found, np.radians(20)) > 0.5
    assert trim_faults(found, alpha=np.radians(20)) == []
    keys = {"vehicle__aero": "orbiter-like", "vehicle__alpha": "0 deg", "guidance__alpha": "40 deg"}
    assert vehicle(**keys).lift_sign == 1


def test_faults_are_named():
    (fault,) = trim_faults(vehicle("no_stable_trim.toml"))
    assert "no stable trim between Mach 1 and 30" in fault
    (fault,) = trim_faults(vehicle(vehicle__cl=-0.4, vehicle__lift_sign=1))
    assert "Lift points down at zero bank" in fault
    for name in ("hl20-ascending", "x33-aoa", "smv-high-inclination", "orion-lunar"):
        assert trim_faults(je.load(name).vehicle) == []


def test_a_saved_scenario_keeps_its_sign(tmp_path):
    je.save(replaced(je.load(CASES / "base.toml"), {"vehicle.cl": -0.4}), tmp_path / "s.toml")
    assert lift(je.load(tmp_path / "s.toml").vehicle) == pytest.approx(-0.4)


def test_a_law_in_alpha_needs_one():
    with pytest.raises(je.InputError, match=r"vehicle\.alpha: missing; vehicle\.heating"):
        vehicle("heating_without_alpha.toml")
    with pytest.raises(je.InputError, match=r"vehicle\.alpha: missing; vehicle\.rarefied\.cd"):
        vehicle(vehicle__rarefied={"cd": [2, 0.01], "length": "1 m"})
    assert vehicle("heating_without_alpha.toml", vehicle__alpha="40 deg").alpha is not None
