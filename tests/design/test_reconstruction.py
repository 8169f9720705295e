"""Reconstruction, from simulated records and from Pathfinder's."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pytest
import reconstruction as checks
import xarray as xr

import jaxentry as je
from jaxentry.cli import run

(_, KEYS), NOISE = checks.MISSIONS["Ballistic"]
PROBE = je.load("pathfinder", KEYS)
EARTH = {"planet": "wgs84", "entry_state.radius": "6510 km"}
TRUE = checks.truth(PROBE, 1, has_wave=True)


@pytest.fixture(scope="module")
def record():
    return je.record(TRUE, NOISE | {"altitude": "50 m"}).to_dataframe().reset_index()


@pytest.fixture(scope="module")
def found(record):
    return je.reconstruct(PROBE, record, noise=NOISE)


@pytest.mark.slow
def test_it_finds_a_wave_and_says_what_it_cannot_tell_apart(found):
    assert (found.converged, found.warnings) == (True, [])
    assert min(checks.inside(found, TRUE)) >= 0.8
    air = found.atmosphere.sel(altitude=slice(20e3, 100e3))
    wave = 0.05 * np.sin(2 * np.pi * air.altitude / 20e3 + 1)
    assert np.std(np.log(air.density / air.prior_density) - wave) < 0.015
    assert found.confounded == [("density", "vehicle.cd_scale", "vehicle.mass")]
    assert found.keys["vehicle.cd_scale"].deviation > 0.01


@pytest.mark.slow
def test_pressure_and_temperature_are_those_of_an_isothermal_atmosphere():
    air = {"model": "exponential", "density": "0.02 kg/m^3", "scale_height": "8 km"}
    scenario = je.load("pathfinder", {"atmosphere": air})
    found = je.reconstruct(scenario, je.record(scenario, {"load": "0.01 %"}), noise=NOISE)
    at = found.atmosphere.sel(altitude=40e3)
    gravity = scenario.planet.mu / (scenario.planet.radius + 48e3) ** 2
    np.testing.assert_allclose(at.pressure, 0.02 * np.exp(-5) * gravity * 8e3, 3e-3)
    np.testing.assert_allclose(at.temperature, gravity * 8e3 * 43.5e-3 / 8.3145, 5e-3)


@pytest.mark.slow
def test_the_result_flies_again_and_its_dispersions_keep_to_the_record(found, record, tmp_path):
    peak = float(je.fly(TRUE).summary.peak_load)
    before, after = (je.disperse(x, 64).peak_load for x in (PROBE, found.scenario))
    assert after.mean() == pytest.approx(peak, rel=0.01)
    assert after.std() < 0.3 * before.std()
    spread = je.sensitivity(found.scenario)["deviation"].sel(output="peak_load")
    assert spread == pytest.approx(after.std().item(), rel=0.4)
    je.save(found.scenario, tmp_path / "found.toml")
    assert je.fly(je.load(tmp_path / "found.toml")).summary.peak_load == pytest.approx(peak, 0.01)


@pytest.mark.slow
def test_gaps_and_wild_points_in_a_file_change_little(found, record, tmp_path, capsys):
    spoilt = record[["time", "load"]].copy()
    spoilt.loc[[30, 77, 120], "load"] *= [3, 1.3, 0.2]
    spoilt.loc[90:95, "load"] = np.nan
    spoilt = spoilt.assign(time=spoilt.time + 500, load=spoilt.load * 9.80665 / 0.3048)
    spoilt.to_csv(tmp_path / "a.csv", index=False, header=["Time (s)", "Deceleration (ft/s^2)"])
    je.save(PROBE, tmp_path / "probe.toml")
    files = [str(tmp_path / name) for name in ("probe.toml", "a.csv", "air.nc", "page.html")]
    options = ["--noise=load=0.3 %", "--entry-time=500 s", "--out", files[2], "--report", files[3]]
    assert run(["reconstruct", *files[:2], *options, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["warnings"] == []
    ratio = xr.load_dataset(files[2]).density / found.atmosphere.density
    assert np.abs(ratio - 1).max() < 0.04
    assert "vehicle.cd_scale" in (tmp_path / "page.html").read_text()
    assert len(je.plot.reconstruction_panels(found).axes) == 5
    plt.close("all")


@pytest.mark.slow
def test_a_record_that_the_model_cannot_explain_says_so(record):
    shaken = record.assign(load=record.load * (1 + 0.05 * (-1) ** np.arange(len(record))))
    warnings = je.reconstruct(PROBE, shaken, noise=NOISE).warnings
    assert "does not explain" in warnings[0]


@pytest.mark.slow
def test_a_guided_flight_is_flown_on_its_recorded_bank():
    ((is_clean, density, altitude, keys),) = checks.trials("Guided", has_wave=True, count=1)
    assert is_clean
    assert min(density, altitude, keys) > 0.7
    with pytest.raises(je.InputError, match="has no bank"):
        je.reconstruct(je.load("msl"), je.record(je.load("msl"), NOISE))


@pytest.mark.slow
def test_pathfinders_atmosphere(reference):
    files = (reference(f"flights/pathfinder_{x}.csv") for x in ("accelerometer", "atmosphere"))
    assert checks.pathfinder_error(*files, {}) < 0.04


@pytest.mark.parametrize(
    ("column", "factor", "offset", "cause"),
    [
        ("load", 9.80665, 0, "may be in m/s², and is headed g"),
        ("load", 1 / 9.80665, 0, "may be in g, and is headed m/s²"),
        ("load", -1, 0, "is negative"),
        ("altitude", 1e-3, 0, "may be in km, and is headed m"),
        ("time", 1e3, 0, "milliseconds"),
        ("time", 1 / 60, 0, "minutes"),
        ("time", 1, 38, "entry_time near 3[78] s"),
        ("time", 1, 8e8, "does not count from entry"),
    ],
)
def test_a_wrong_unit_or_clock_is_named(record, column, factor, offset, cause):
    with pytest.raises(je.InputError, match=cause):
        je.reconstruct(PROBE, record.assign(**{column: factor * record[column] + offset}))


def test_a_wrong_planet_is_named(record):
    at_earth = je.load("pathfinder", {"atmosphere": "us76"} | EARTH)
    with pytest.raises(je.InputError, match="check the scenario's planet"):
        je.reconstruct(at_earth, record)


@pytest.mark.parametrize(
    ("noise", "cause"),
    [
        ({"speed": "1 m/s"}, "no column of speed"),
        ({"lod": "1 %"}, "did you mean 'load'"),
        ({"load": "0 %"}, "above zero"),
        ({"altitude": 50}, "has no unit"),
        ({"altitude": "3 kg"}, "noise.altitude"),
    ],
)
def test_bad_noises(record, noise, cause):
    with pytest.raises(je.InputError, match=cause):
        je.reconstruct(PROBE, record, noise=noise)
