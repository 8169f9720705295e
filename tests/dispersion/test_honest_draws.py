"""A dispersion has an effect, draws only possible values, and has the statistics asked for."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import CASES

import jaxentry as je
from jaxentry.cli import run
from jaxentry.dispersion.sampling import Sampler
from jaxentry.dispersion.truncation import truncation_warnings
from jaxentry.scenario import catalogue

PROBE = CASES / "plain_probe.toml"


def drawn(scenario, count):
    return Sampler.of(scenario).draw(np.arange(count), 0)


def test_a_key_with_no_effect_is_refused_by_name_with_the_reason():
    keys = {"vehicle.length": "1 m", "dispersions.vehicle.cg_down": {"normal": "10 cm"}}
    keys["dispersions.vehicle.cm_offset"] = {"normal": 0.02}
    for study in (je.disperse, je.sensitivity, lambda x: je.risk(x, "load", above=40)):
        with pytest.raises(je.InputError, match=r"vehicle.cg_down.*vehicle.cm_offset.*no Cm"):
            study(je.load(PROBE, keys))
    with pytest.raises(je.InputError, match=r"grid onboard.vehicle.mass: cannot affect"):
        je.disperse(je.load(PROBE), 1, grid={"onboard.vehicle.mass": [40, 50]})
    with pytest.raises(je.InputError, match=r"vary aoa.rate: cannot affect"):
        je.solve(je.load(PROBE), "aoa.rate", {"peak_load": 30.0})
    with pytest.raises(je.InputError, match=r"gain vehicle.cm_offset: cannot affect"):
        je.tune(je.load(PROBE), {"vehicle.cm_offset": (-1, 1)}, {"heat_load": 1})


def test_a_built_in_dispersion_with_no_effect_is_named_in_a_warning():
    spec = {"uniform": "1.5 in"}
    assert catalogue.has_dispersion("vehicle.cg_aft", spec)
    sweep = je.disperse(
        je.load(PROBE, {"vehicle.length": "1 m", "dispersions.vehicle.cg_aft": spec}), 1
    )
    assert "dispersing vehicle.cg_aft changes nothing" in sweep.attrs["warnings"][0]


def test_a_covariance_and_a_dispersion_of_one_key_conflict():
    covariance = {"covariance": {"keys": ["entry.speed"], "units": ["m/s"], "matrix": [[1]]}}
    spread = {"dispersions.entry.speed": {"normal": "50 m/s"}}
    with pytest.raises(je.InputError, match=r'"entry.speed": conflicts with the covariance'):
        je.load(PROBE, covariance | spread)
    # A later layer's covariance takes the place of what it inherits.
    assert je.load(PROBE, spread | covariance).dispersions["entry.speed"].deviation == 1


def test_impossible_draws_are_drawn_again_and_no_others_change():
    wide = {"dispersions.vehicle.cd_scale": {"normal": "33 %"}}
    scenario = je.load(PROBE, wide | {"dispersions.vehicle.cd_offset": {"normal": 0.33}})
    sampler, count = Sampler.of(scenario), 20_000
    noises = {"vehicle.cd_scale": np.linspace(-4, 4, count)}
    values = sampler.draw(np.arange(count), 0, noises)["vehicle.cd_scale"]
    plain = 1 + 0.33 * noises["vehicle.cd_scale"]
    np.testing.assert_allclose(values[plain > 0], plain[plain > 0], atol=1e-15)
    assert (
        stats.kstest(values[plain <= 0], stats.truncnorm(-1 / 0.33, 9, 1, 0.33).cdf).pvalue > 0.01
    )
    (warning,) = truncation_warnings(scenario)
    assert "vehicle.cd_scale" in warning
    assert "out 0.1" in warning


def test_a_vertical_drop_is_dispersed_to_one_side_and_a_heading_wraps():
    keys = {"entry.flight_path_angle": "-90 deg", "entry.heading": "360 deg"}
    keys |= {f"dispersions.{key}": {"normal": "1 deg"} for key in keys}
    values = {key: np.degrees(x) for key, x in drawn(je.load(PROBE, keys), 20_000).items()}
    assert stats.kstest(values["entry.flight_path_angle"], stats.halfnorm(-90).cdf).pvalue > 0.01
    assert stats.kstest(values["entry.heading"], stats.norm(360).cdf).pvalue > 0.01


@pytest.mark.parametrize("length", [100, 5000])
def test_gusts_drift_as_their_closed_form_says(length):
    spec = {"gauss_markov": {"deviation": "5 m/s", "correlation_length": f"{length} m"}}
    scenario = je.load(
        PROBE, {"dispersions": "none", "dispersions.atmosphere.wind.perturbation": spec}
    )
    nodes, heights = scenario.atmosphere.wind.perturbation_altitude, np.arange(5, 10_000, 10)
    profiles = drawn(scenario, 2000)["atmosphere.wind.perturbation"][:, :-1].reshape(4000, -1)
    sums = [10 * np.interp(heights, nodes, profile).sum() for profile in profiles]
    exact = 5 * np.sqrt(2 * length * (10_000 - length * (1 - np.exp(-10_000 / length))))
    assert np.std(sums) == pytest.approx(exact, 0.04)


def test_density_is_resolved_at_its_correlation_length():
    def loaded(length):
        spec = {"gauss_markov": {"correlation_length": length}}
        return je.load(PROBE, {"dispersions.atmosphere.perturbation": spec})

    profiles = drawn(loaded("400 m"), 2000)["atmosphere.perturbation"]
    heights = np.linspace(0, 200e3, profiles.shape[1])
    pair = np.transpose([np.interp([50e3, 50.4e3], heights, x) for x in profiles])
    assert np.corrcoef(pair)[0, 1] == pytest.approx(np.exp(-1), abs=0.06)
    with pytest.raises(je.InputError, match="give at least 19 m"):
        loaded("1 m")


def test_an_output_that_the_stop_fixes_has_no_shares():
    budget = je.sensitivity(je.load(PROBE), samples=0)
    assert not budget.share.sel(output="altitude").any()
    assert budget.share.sel(output="peak_load").item() == pytest.approx(1)


def test_each_point_of_a_grid_has_its_own_figures(tmp_path, capsys):
    keys = {"dispersions.vehicle.cd_scale": {"normal": "5 %"}, "limits.load": "24 g"}
    grid = {"entry.flight_path_angle": np.radians([-6.5, -7, -7.5]), "vehicle.mass": [40, 60]}
    sweep = je.disperse(je.load(PROBE, keys), 32, grid=grid)
    figures = je.point_statistics(sweep)
    np.testing.assert_allclose(
        figures.heat_load.sel(statistic="p99"), sweep.heat_load.quantile(0.99, "sample")
    )
    np.testing.assert_allclose(figures.time.sel(statistic="std"), sweep.time.std("sample", ddof=1))

    words = ["disperse", str(PROBE), "-n", "32", "--set=limits.load=24 g"]
    words += [
        '--set=dispersions.vehicle.cd_scale={normal="5 %"}',
        "--grid=vehicle.mass=40 kg,60 kg",
    ]
    words.insert(4, "--grid=entry.flight_path_angle=-6.5 deg:-7.5 deg:3")
    assert run([*words, "--json"]) == 0
    document = json.loads(capsys.readouterr().out)
    hits = sweep.exceeds_load.sum("sample").values.ravel()
    assert hits.min() == 0 < hits.max()
    for point, count, load in zip(
        document["points"], hits, sweep.peak_load.mean("sample").values.flat, strict=True
    ):
        interval = stats.binomtest(int(count), 32).proportion_ci(method="wilson")
        chance = point["violation_probabilities"]["load"]
        assert list(chance.values()) == pytest.approx([count / 32, *interval], abs=1e-6)
        assert point["statistics"]["peak_load_g"]["mean"] == pytest.approx(load)
    assert document["points"][1]["values"] == {
        "entry.flight_path_angle_deg": -6.5,
        "vehicle.mass_kg": 60,
    }
    assert document["violation_probabilities"]["load"]["value"] == hits.max() / 32

    assert run(words) == 0
    page = je.report(sweep, tmp_path / "report.html").read_text()
    for text in (capsys.readouterr().out, page):
        assert "0% (0% to 10.7%)" in text
    lines = je.plot.carpet(sweep, "peak_load").get_lines()
    np.testing.assert_allclose(lines[0].get_ydata(), sweep.peak_load[:, 0].mean("sample"))


def test_a_failed_flights_files_say_so(tmp_path):
    flight = je.fly(je.load(PROBE, {"entry.flight_path_angle": "-3 deg"}))
    je.save(flight, tmp_path / "flight.csv")
    je.save(flight, tmp_path / "flight.oem")
    assert set(pd.read_csv(tmp_path / "flight.csv").status) == {"skipped out"}
    assert "COMMENT Status: skipped out" in (tmp_path / "flight.oem").read_text()


@pytest.mark.parametrize("samples", [10**9, 10**12])
def test_a_sweep_too_large_for_memory_is_refused_with_the_advice_to_store_it(samples):
    with pytest.raises(je.InputError, match=r"\.zarr store"):
        je.disperse(je.load(PROBE), samples)
