import json
import subprocess
import sys

import equinox as eqx
import pandas as pd
import pytest
import xarray as xr
from rich.text import Text
from support import POINT_MASS

import jaxentry as je
from jaxentry.cli import options, output, run
from jaxentry.scenario import layers

FLY_KEYS = {
    "time_s", "altitude_m", "latitude_deg", "longitude_deg", "speed_m_s", "miss_m",
    "heading_error_deg", "peak_load_g", "peak_heat_rate_w_m2", "heat_load_j_m2",
    "peak_dynamic_pressure_pa", "reversals",
}  # fmt: skip


@pytest.fixture
def unguided(tmp_path):
    import tomli_w

    path = tmp_path / "unguided.toml"
    path.write_text(tomli_w.dumps(layers.resolve("hl20-ascending", POINT_MASS)))
    return str(path)


def printed_json(capsys):
    return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)


def test_help_imports_nothing_heavy():
    code = (
        "import sys; from jaxentry.cli import run; run(['--help']); "
        "assert not {'jax', 'numpy', 'pint', 'pydantic'} & set(sys.modules)"
    )
    assert "reproduce" in subprocess.check_output([sys.executable, "-c", code], text=True)


@pytest.mark.every_version
def test_list_and_show(capsys, tmp_path):
    assert run(["list", "--json"]) == 0
    assert "hl20-min-ld" in printed_json(capsys)
    assert run(["show", "hl20-min-ld", "--set", "entry.speed=7.5 km/s"]) == 0
    (tmp_path / "shown.toml").write_text(capsys.readouterr().out)
    expected = je.load("hl20-min-ld", {"entry.speed": "7.5 km/s"})
    assert eqx.tree_equal(je.load(tmp_path / "shown.toml"), expected)


@pytest.mark.every_version
def test_fly_prints_json_and_writes_files(capsys, tmp_path, unguided):
    out, plot = tmp_path / "flight.nc", tmp_path / "flight.png"
    assert run(["fly", unguided, "--json", "--out", str(out), "--plot", str(plot)]) == 0
    document = printed_json(capsys)
    assert document.keys() >= FLY_KEYS
    assert document["status"] == "finished"
    assert document["violations"] == ["heat_rate"]
    flight = xr.load_dataset(out)
    assert flight.latitude[-1] == document["latitude_deg"]
    assert flight.attrs["format_version"] == 1
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_fly_prints_a_table_in_us_units(capsys, tmp_path, unguided):
    assert run(["fly", unguided, "--units", "us", "--out", str(tmp_path / "flight.csv")]) == 0
    assert ["Speed", "2500", "ft/s"] in map(str.split, capsys.readouterr().out.splitlines())
    assert pd.read_csv(tmp_path / "flight.csv")["speed_m_s"].iloc[-1] == pytest.approx(762)


def test_a_sample_is_printed_with_its_inputs(capsys, unguided):
    drawn = {'dispersions."vehicle.mass"': {"uniform": "3 %"}}
    mass = je.sample(je.load(unguided, drawn), 7).vehicle.mass
    setting = 'dispersions."vehicle.mass"={uniform="3 %"}'
    assert run(["fly", unguided, "--sample", "7", "--set", setting]) == 0
    printed = capsys.readouterr().out
    assert ["vehicle.mass", f"{mass:.5g}", "kg"] in map(str.split, printed.splitlines())
    assert "sample 7: finished" in printed


def test_a_narrow_terminal_breaks_no_number(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "60")
    numbers = [f"-80.00{digit}1" for digit in range(8)]
    rows = [("Drogue opening dynamic pressure", "kPa", *numbers)]
    output.print_table("", ("Output", "Unit", *["99th percentile"] * 8), rows, range(2, 10))
    lines = Text.from_ansi(capsys.readouterr().out).plain.splitlines()
    assert max(map(len, lines)) <= 60
    assert {*numbers, "percentile", "pressure"} <= set(" ".join(lines).split())


def test_a_level_may_be_in_celsius_but_a_difference_may_not():
    assert options.quantity("--goal", "250 deg C", "K") == pytest.approx(523.15)
    assert options.quantity("--goal", "32 °F", "K") == pytest.approx(273.15)
    with pytest.raises(je.InputError, match="a difference of temperatures is needed"):
        options.quantity("--tolerance", "2 degC", "K", is_difference=True)


def test_a_failed_flight_exits_1(capsys, unguided):
    assert run(["fly", unguided, "--json", "--set", "entry.flight_path_angle=3 deg"]) == 1
    assert printed_json(capsys)["status"] == "skipped out"


def test_disperse_without_a_target(capsys, unguided):
    spread = 'dispersions."vehicle.mass"={uniform="3 %"}'
    arguments = ["disperse", unguided, "-n", "5", "--set", spread, "--set", "target=none"]
    assert run([*arguments, "--json"]) == 0
    document = printed_json(capsys)
    assert (document["samples"], document["failed"]) == (5, 0)
    assert document["statistics"].keys() >= FLY_KEYS
    assert document["statistics"]["heat_load_j_m2"]["std"] > 0
    assert document["statistics"]["miss_m"].items() >= dict.fromkeys(["mean", "std", "p99"]).items()
    assert document["violations"].keys() == {"heat_rate", "heat_load", "load"}
    assert run(arguments) == 0
    assert "5 of 5 samples finished" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["fly", "hl20-acsending"], "did you mean 'hl20-ascending'"),
        (["fly", "hl20-ascending", "--set", "vehicle.mass=0 kg"], "vehicle.mass"),
        (["fly", "hl20-ascending", "--set", "mass"], "KEY=VALUE"),
        (["fly", "hl20-ascending", "--out", "flight.doc"], ".csv"),
        (["fly", "hl20-ascending", "--plot", "absent/flight.png"], "does not exist"),
        (["fly", "hl20-ascending", "--units", "cgs"], "--units"),
        (["disperse", "hl20-ascending", "-n", "0"], "samples"),
        (["reproduce", "hl2"], "did you mean 'hl20'"),
    ],
)
@pytest.mark.every_version
def test_bad_input_exits_2_with_one_line(capsys, arguments, cause):
    assert run(arguments) == 2
    out, error = capsys.readouterr()
    assert (out, error.count("\n")) == ("", 1)
    assert cause in error


def test_a_flight_beyond_its_table_says_so(tmp_path, capsys):
    table = tmp_path / "aero.csv"
    table.write_text("mach,CL,CD\n5,0.5,0.5\n10,0.5,0.5\n")
    keys = [f"vehicle.aero={table}", "guidance.law=constant-bank", "guidance.bank=60 deg"]
    assert run(["fly", "hl20-ascending", "--json", *(f"--set={key}" for key in keys)]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["off_table"] > 100
    assert "mach ran from 2.5" in err
    assert "beyond its table's 5 to 10" in err
