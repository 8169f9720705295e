import jax
import numpy as np
import pytest
from scipy import stats
from scipy.stats import norm, qmc

import jaxentry as je
from jaxentry.analysis.statistics import of_values
from jaxentry.dispersion.running.job import Job
from jaxentry.dispersion.sampling import Sampler
from jaxentry.dispersion.sobol import SobolSequence
from jaxentry.numerics.constants import FOOT

HL20 = je.load("hl20-ascending")


@pytest.fixture(scope="module")
def drawn():
    def interesting(index):
        s = je.sample(HL20, index, seed=5)
        return s.entry.speed, s.vehicle.mass, s.atmosphere.perturbation

    return jax.jit(jax.vmap(interesting))(np.arange(4000))


def test_scalars_have_their_distributions_and_are_independent(drawn):
    speed, mass, _ = drawn
    assert stats.kstest(speed / FOOT, stats.norm(24899, 30).cdf).pvalue > 0.01
    assert stats.kstest(mass / HL20.vehicle.mass, stats.uniform(0.97, 0.06).cdf).pvalue > 0.01
    assert abs(np.corrcoef(speed, mass)[0, 1]) < 0.05


def test_density_is_gauss_markov(drawn):
    profile = np.asarray(drawn[2])
    np.testing.assert_allclose(
        profile[:, [0, 20, 70, 100]].std(0), [0.02, 0.01, 0.057, 0.154], 0.04
    )
    assert np.corrcoef(profile[:, 60], profile[:, 72])[0, 1] == pytest.approx(np.exp(-1), abs=0.04)


def test_a_draw_depends_only_on_its_seed_index_and_key(drawn):
    alone = je.load(
        "hl20-ascending", {"dispersions": "none", "dispersions.entry.speed": {"normal": "30 ft/s"}}
    )
    assert je.sample(alone, 17, seed=5).entry.speed == pytest.approx(drawn[0][17].item(), rel=1e-14)
    assert je.sample(alone, 17, seed=6).entry.speed != pytest.approx(drawn[0][17].item())


def test_draws_do_not_depend_on_the_precision():
    def draw():
        return Sampler.of(je.load("hl20-ascending")).draw(np.arange(4000), seed=0)

    double = draw()
    with jax.enable_x64(False):
        single = draw()
    assert double["entry.speed"][0] == pytest.approx(7585.095051696, rel=1e-12)  # As released.
    for key, column in double.items():
        assert single[key].dtype == np.float32
        np.testing.assert_allclose(single[key], column, 3e-7, 1e-5 * column.std(), err_msg=key)


def values(scenario, samples, method):
    job = Job(scenario, samples, 0, method, {})
    return job.values_at(np.arange(samples, dtype=np.uint32))


@pytest.mark.parametrize("method", ["sobol", "latin-hypercube"])
def test_even_methods_put_one_sample_in_each_stratum(method):
    share = (values(HL20, 256, method)["vehicle.mass"] / float(HL20.vehicle.mass) - 0.97) / 0.06
    assert sorted((256 * share).astype(int)) == list(range(256))


def test_sobol_points_are_scipys():
    expected = qmc.Sobol(7, rng=3).random(2**13)
    sequence = SobolSequence.scrambled(7, seed=3, count=2**13)
    noise = jax.vmap(sequence.noise)(np.arange(2**13, dtype=np.uint32))
    np.testing.assert_allclose(noise, norm.ppf(expected), rtol=1e-13, atol=1e-14)


def test_a_covariance_is_reproduced():
    matrix = [[100, -0.15, 0], [-0.15, 9e-4, 3], [0, 3, 4e4]]
    keys = ["entry.speed", "entry.flight_path_angle", "entry.altitude"]
    scenario = je.load(
        "hl20-ascending",
        {"covariance": {"keys": keys, "units": ["m/s", "deg", "ft"], "matrix": matrix}},
    )
    drawn = values(scenario, 4096, "sobol")
    found = np.cov([drawn[keys[0]], np.degrees(drawn[keys[1]]), drawn[keys[2]] / FOOT])
    scale = np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    np.testing.assert_allclose(found / scale, matrix / scale, atol=0.01)
    with pytest.raises(je.InputError, match="semi-definite"):
        je.load(
            "hl20-ascending",
            {"covariance": {"keys": keys[:2], "units": ["m/s", "deg"], "matrix": [[1, 2], [2, 1]]}},
        )


def test_percentile_bounds_cover_the_truth():
    draws = np.random.default_rng(0).uniform(size=(400, 1000))
    draws.sort()
    covered = [x["p99_low"] <= 0.99 <= x["p99_high"] for x in map(of_values, draws)]
    assert 0.93 < np.mean(covered) < 1
    assert np.isnan(of_values(draws[0, :50])["p99_high"])
