import jax
import numpy as np
import pytest
from scipy import stats

import jaxentry as je
from jaxentry.dispersion.sampling import Sampler

MASS = 8000.0
NOISE = np.linspace(-5, 5, 41)
SIDES = {"below": "100 kg", "above": "300 kg"}


def load(spec, key="vehicle.mass"):
    return je.load("orion-lunar", {"vehicle.mass": f"{MASS} kg", "dispersions": {key: spec}})


def masses(spec, noise=NOISE):
    spread = load(spec).dispersions["vehicle.mass"]
    return jax.jit(jax.vmap(spread.value, (0, None)))(noise, MASS), spread


@pytest.mark.parametrize(
    ("spec", "known"),
    [
        ({"uniform": SIDES}, stats.uniform(7900, 400)),
        ({"triangular": SIDES}, stats.triang(0.25, 7900, 400)),
        ({"triangular": {"below": "0 %", "above": "5 %"}}, stats.triang(0, 8000, 400)),
        ({"triangular": "1 %"}, stats.triang(0.5, 7920, 160)),
        (
            {"truncated_normal": {"deviation": "200 kg"} | SIDES},
            stats.truncnorm(-0.5, 1.5, MASS, 200),
        ),
        (
            {"truncated_normal": {"deviation": "1 %", "within": "3 %"}},
            stats.truncnorm(-3, 3, MASS, 80),
        ),
        ({"log_normal": "20 %"}, stats.lognorm(0.2, scale=MASS)),
    ],
)
def test_quantiles_and_moments_are_scipys(spec, known):
    found, spread = masses(spec)
    np.testing.assert_allclose(found, known.ppf(stats.norm.cdf(NOISE)), rtol=1e-9)
    mean, deviation = jax.jit(jax.value_and_grad(spread.linear))(0.0, MASS)
    assert (mean, deviation) == pytest.approx((known.mean(), known.std()), rel=1e-5)


def test_a_normal_may_differ_on_each_side():
    assert masses({"normal": SIDES}, np.array([-2.0, 0, 2]))[0].tolist() == [7800, 8000, 8600]


def test_choices_come_as_often_as_their_weights_and_are_saved(tmp_path):
    spec = {"choice": {"values": ["9 t", "7 t", "8 t"], "weights": [1, 2, 7]}}
    je.save(load(spec), tmp_path / "saved.toml")
    drawn = Sampler.of(je.load(tmp_path / "saved.toml")).draw(np.arange(4000), 0)["vehicle.mass"]
    values, counts = np.unique(drawn, return_counts=True)
    assert values.tolist() == [7000, 8000, 9000]
    assert stats.chisquare(counts, [800, 2800, 400]).pvalue > 0.01
    assert set(masses({"choice": ["90 %", "100 %"]})[0].tolist()) == {7200, 8000}


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ({"uniform": ["7 t", "9 t"]}, "each side of the nominal"),
        ({"triangular": {"below": "-1 %", "above": "2 %"}}, "negative"),
        ({"triangular": {"below": "1 kg", "above": "2 %"}}, "all in units"),
        ({"uniform": {"below": "110 %", "above": "2 %"}}, "too wide"),
        ({"truncated_normal": "3 %"}, "its bounds"),
        ({"truncated_normal": {"deviation": "0 %", "within": "1 %"}}, "above zero"),
        ({"log_normal": "3 kg"}, "plain number or %"),
        ({"choice": []}, "list of values"),
        ({"choice": ["-1 kg", "1 kg"]}, "impossible"),
        ({"choice": {"values": ["1 kg", "2 kg"], "weights": [1]}}, "one weight"),
    ],
)
def test_bad_distributions(spec, cause):
    with pytest.raises(je.InputError, match=cause):
        load(spec)
