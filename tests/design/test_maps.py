import json

import numpy as np
import pytest
import xarray as xr
from geographiclib.geodesic import Geodesic
from support import point_mass, replaced

import jaxentry as je
from jaxentry.cli import run


@pytest.mark.slow
def test_a_guided_footprint_agrees_with_single_flights(capsys, tmp_path):
    files = ["--out", str(tmp_path / "reach.nc"), "--plot", str(tmp_path / "reach.png")]
    assert (
        run(
            [
                "footprint",
                "hl20-ascending",
                "--set",
                "guidance.corrector=autodiff",
                "--points",
                "8",
                "--json",
                *files,
            ]
        )
        == 0
    )
    document, reach = json.loads(capsys.readouterr().out), xr.load_dataset(tmp_path / "reach.nc")
    assert document["limited_by"]["none"] == (reach.limited_by == "none").sum() > 8
    assert (reach.limited_by[[0, -1]] != "none").all()  # The grid holds the whole region.
    assert 0.4 < document["area_m2"] / (document["length_m"] * document["width_m"]) < 1

    point = reach.isel(downrange=4, crossrange=4)
    target = point["target.latitude"].item(), point["target.longitude"].item()
    assert point.limited_by == "none"
    assert (
        Geodesic.WGS84.Inverse(*target, point.latitude.item(), point.longitude.item())["s12"] < 9260
    )
    from_entry = Geodesic.WGS84.Inverse(-35.81, 226.25, *target)["s12"]
    assert from_entry == pytest.approx(np.hypot(point.downrange, point.crossrange).item(), rel=0.01)


def test_an_open_loop_footprint_is_its_range_of_banks():
    reach = je.footprint(replaced(point_mass(), {"limits.heat_rate": 1e7, "limits.load": 20}), 5)
    assert abs(reach.bank[reach.downrange.argmax("bank")]) < 10
    assert reach.crossrange.sel(bank=45) > reach.crossrange.sel(bank=-45, method="nearest") + 3e5
    assert reach.width == np.ptp(reach.crossrange.values)
    assert len(je.plot.footprint(reach).collections) == 1


def test_the_corridor_marks_what_limits_each_side():
    scenario = replaced(point_mass(), {"limits.heat_rate": 1e7, "limits.heat_load": 1e10})
    result = je.corridor(scenario, [7590, 7900], np.radians([-8, -2.5, -0.5]))
    assert list(result.limited_by.values[0, :2]) == ["load", "none"]
    assert result.limited_by.values[1, 2] == "skipped out"
    assert len(je.plot.corridor(result).collections) == 3


@pytest.mark.slow
def test_the_corridor_command(capsys):
    spans = [
        "--speeds",
        "7590 m/s",
        "7600 m/s",
        "--angles",
        "-2.2 deg",
        "-0.8 deg",
        "--points",
        "8",
    ]
    assert (
        run(
            ["corridor", "hl20-ascending", "--set", "guidance.corrector=autodiff", "--json", *spans]
        )
        == 0
    )
    document = json.loads(capsys.readouterr().out)
    assert -2.2 < document["steepest_deg"] < -1.36 < document["shallowest_deg"]
    assert "heat_rate" in document["limited_by"]
