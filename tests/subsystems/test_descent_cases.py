"""Descents that are easy to get wrong in silence."""

import json

import numpy as np
import pytest
import zarr
from scipy import stats
from support import CASES

import jaxentry as je
from jaxentry.analysis import statistics
from jaxentry.cli import run
from jaxentry.studies import flights

NEVER_OPENS = CASES / "chute_never_opens.toml"
UNOPENED = stats.norm.sf(1.8)  # The navigated altitude is over 1.8 km at the ground.


@pytest.mark.parametrize("altitude", ["2020 m", "2000 m"])
def test_a_big_light_canopy_has_its_true_opening_load(altitude):
    scenario = je.load(
        CASES / "chute_inflation.toml", {"parachutes.main.deploy.altitude": altitude}
    )
    end = je.fly(scenario).summary
    assert end.status == je.Status.FINISHED
    np.testing.assert_allclose([end.main_opening_load, end.peak_load], 5.16, rtol=0.01)


@pytest.mark.slow
def test_a_drogue_written_before_the_bases_main_opens_first():
    # The main keeps the 150 kg that it drops in the base, unless told otherwise.
    flight = je.fly(je.load(CASES / "chute_order.toml", {"parachutes.main.mass_drop": "0 kg"}))
    end = flight.summary
    np.testing.assert_allclose([end.drogue_opening_mach, end.main_opening_mach], [2.2, 1.6])
    assert end.speed == pytest.approx(67, abs=0.5)
    assert flight.warnings == []


@pytest.mark.slow
def test_a_start_below_a_trigger_waits_to_fall_through_it():
    end = je.fly(je.load(CASES / "chute_apogee_start.toml")).summary
    assert end.main_opening_time == pytest.approx(155, abs=1)
    assert end.main_opening_altitude == pytest.approx(13.1e3, abs=50)


@pytest.mark.slow
def test_an_opening_in_the_loft_of_a_skip_is_a_warning():
    (warning,) = je.fly(je.load(CASES / "chute_skip_pressure.toml")).warnings
    assert "drogue opened at Mach 17, far outside" in warning


@pytest.mark.slow
def test_all_of_two_conditions_picks_the_second_crossing():
    together = {
        "parachutes.drogue.deploy.all": {"dynamic_pressure": "3800 Pa", "altitude": "20 km"}
    }
    flight = je.fly(je.load(CASES / "chute_skip_pressure.toml", together))
    assert flight.summary.drogue_opening_mach == pytest.approx(0.47, abs=0.01)
    assert flight.summary.drogue_opening_dynamic_pressure == pytest.approx(3800)
    assert flight.warnings == []


@pytest.mark.slow
def test_a_delay_that_was_meant_as_a_wait_is_a_warning():
    text = " ".join(je.fly(je.load(CASES / "drogue_mach45.toml")).warnings)
    assert "Mach 45" in text
    assert "use `wait`" in text


@pytest.mark.slow
def test_an_unopened_parachute_fails_in_a_sweep_and_its_report(tmp_path):
    sweep = je.disperse(je.load(NEVER_OPENS), 512, store=tmp_path / "sweep.zarr")
    unopened = sweep["navigation.up"].values > 1800
    assert statistics.failures(sweep) == {"chute unopened": unopened.sum()}
    assert unopened.mean() == pytest.approx(UNOPENED, abs=0.02)
    np.testing.assert_allclose(sweep.sink_rate[unopened], 101, atol=1)
    page = je.report(tmp_path / "sweep.zarr", tmp_path / "report.html").read_text()
    assert "Every flight finished" not in page
    assert "chute unopened" in page


@pytest.mark.slow
def test_a_store_that_counted_them_as_finished_warns_and_is_not_extended(tmp_path):
    scenario, path = je.load(NEVER_OPENS), tmp_path / "sweep.zarr"
    je.disperse(scenario, 128, store=path)
    zarr.open_group(path, mode="a", use_consolidated=False)["status"][:] = "finished"
    assert "an earlier release" in " ".join(je.disperse(scenario, 128, store=path).warnings)
    with pytest.raises(je.InputError, match="landed with a parachute unopened"):
        je.disperse(scenario, 256, store=path)


@pytest.mark.slow
def test_it_fails_in_risk():
    risk = je.risk(je.load(NEVER_OPENS), flights=2000)
    assert risk.lower < UNOPENED < risk.upper
    assert risk.probability == pytest.approx(UNOPENED, rel=0.25)


@pytest.mark.slow
def test_it_fails_in_tune():
    gains = {"parachutes.main.deploy.altitude": (1500.0, 5000.0)}
    options = {"steps": 12, "batch": 128, "validation": 512, "gradient": "sampled"}
    tuned = je.tune(je.load(NEVER_OPENS), gains, {"sink_rate": 1.0}, **options)
    assert tuned.before.failed > 5
    assert tuned.after.failed < tuned.before.failed / 2


LIMITS = {
    "limits.sink_rate": "7.1 m/s",
    "parachutes.main.max_mach": 0.34,
    "parachutes.main.max_dynamic_pressure": "7 kPa",
    "parachutes.main.max_load": "4.4 g",
}


def test_limits_on_an_opening_and_on_the_sink_rate(capsys):
    settings = [f"--set={key}={value}" for key, value in LIMITS.items()]
    assert run(["fly", str(NEVER_OPENS), *settings, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["violations"] == ["main_opening_load"]
    assert printed["sink_rate_m_s"] == pytest.approx(printed["speed_m_s"], rel=1e-3)
    assert "the main_opening_load limit was exceeded by 2.0%: " in " ".join(printed["warnings"])


@pytest.mark.slow
def test_those_limits_reach_sweeps_reports_and_risk(tmp_path):
    scenario = je.load(NEVER_OPENS, LIMITS)
    sweep = je.disperse(scenario, 128)
    for name, level in {"sink_rate": 7.1, "main_opening_mach": 0.34}.items():
        np.testing.assert_array_equal(sweep[f"exceeds_{name}"], sweep[name] > level)
        assert 0 < sweep[f"exceeds_{name}"].sum() < 128
    page = je.report(sweep, tmp_path / "report.html").read_text()
    assert all(limit in page for limit in ("7 kPa", "4.4 g", "7.1 m/s"))
    risk = je.risk(scenario, "main_opening_mach", 1000, method="sampled")
    assert risk.probability == pytest.approx(
        sweep.exceeds_main_opening_mach.values.mean(), abs=0.12
    )


def test_osiris_rex_flies_near_its_plan():
    assert je.fly(je.load("osiris-rex")).warnings == []
    for row in flights.osiris_rex_rows():
        assert row.ours == pytest.approx(row.paper, rel=0.15), row.name
