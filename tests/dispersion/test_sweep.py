import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import MARGINAL, replaced

import jaxentry as je
from jaxentry.analysis import statistics


@pytest.fixture(scope="module")
def sweep():
    return je.disperse(MARGINAL, 70, seed=3, histories=40)


def test_failures_are_kept_counted_and_left_out_of_the_statistics(sweep):
    skipped = sweep.status == "skipped out"
    assert 0 < skipped.sum() < 70
    assert statistics.failures(sweep) == {"skipped out": skipped.sum()}
    angle = sweep["entry.flight_path_angle"]
    assert angle[skipped].mean() > angle[~skipped].mean()
    assert statistics.statistics(sweep)["speed"]["max"] == pytest.approx(762)
    assert statistics.violations(sweep)["load"] == (sweep.peak_load > 4).sum()


def test_a_sample_does_not_depend_on_its_batch(sweep):
    done = []
    fewer = je.disperse(MARGINAL, 35, seed=3, histories=1, progress=done.append)
    np.testing.assert_array_equal(fewer.heat_load, sweep.heat_load[:35])
    assert done[-1] == 35
    for index in (0, 69):
        alone = je.fly(je.sample(MARGINAL, index, seed=3)).summary
        assert alone.heat_load == pytest.approx(sweep.heat_load[index].item(), rel=1e-9)


def test_histories_end_where_their_flights_do(sweep):
    np.testing.assert_allclose(sweep.history_time.max("row"), sweep.time[:40])


@pytest.mark.every_version
def test_export_round_trips(sweep, tmp_path):
    je.save(sweep, tmp_path / "sweep.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "sweep.nc"), sweep)
    je.save(sweep, tmp_path / "sweep.csv")
    table = pd.read_csv(tmp_path / "sweep.csv")
    np.testing.assert_allclose(table["peak_heat_rate_w_m2"], sweep.peak_heat_rate)
    np.testing.assert_allclose(
        table["entry.flight_path_angle_deg"], sweep["entry.flight_path_angle"]
    )
    assert list(table["status"]) == list(sweep.status.values)
    assert (table["format_version"] == sweep.attrs["format_version"]).all()


@pytest.mark.every_version
def test_plots_show_the_samples_and_own_up_to_failures(sweep):
    assert len(je.plot.bundle(sweep, "altitude").lines) == 40
    ax = je.plot.landing_scatter(sweep, units="us")
    miles = np.hypot(*ax.collections[0].get_offsets().T)
    np.testing.assert_allclose(1852 * miles, sweep.miss[sweep.status == "finished"])
    assert "skipped out" in ax.get_title()
    assert len(je.plot.sweep_panels(sweep).axes) == 6


def test_statistics_are_whole_across_the_date_line(sweep):
    longitudes = ("sample", np.resize([179.0, -179.0], 70))
    assert statistics.statistics(sweep.assign(longitude=longitudes))["longitude"]["std"] < 1.1


@pytest.mark.parametrize("arguments", [{"samples": 0}, {"samples": 2.5}, {"seed": -1}])
def test_bad_counts_are_refused(arguments):
    with pytest.raises(je.InputError, match=next(iter(arguments))):
        je.disperse(MARGINAL, **arguments)


class Inverting(je.AbstractGuidance):
    def step(self, memory, onboard, navigation):
        matrices = jnp.eye(6) + jnp.linspace(0, 1, 100)[:, None, None] / navigation.speed
        return je.Command(jnp.linalg.inv(matrices)[:, 0, 0].mean()), memory


@pytest.mark.slow
def test_a_law_that_calls_lapack_does_not_deadlock():
    scenario = eqx.tree_at(lambda s: s.guidance, MARGINAL, Inverting())
    scenario = replaced(scenario, {"stop.time": 100})
    assert np.isfinite(je.disperse(scenario, 512).speed).all()
