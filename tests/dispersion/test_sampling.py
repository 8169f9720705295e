import jax
import numpy as np
import pytest
from scipy import stats

import jaxentry as je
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
