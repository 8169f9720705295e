"""The estimators, on functions whose probability of failure is known."""

import closed_forms as known
import numpy as np
import pytest

from jaxentry.analysis.risk.strategy import probability


def estimates(function, method="auto", seeds=20):
    return [probability(known.trials(function, seed), method) for seed in range(seeds)]


def test_the_weights_of_subset_simulation_sum_to_one_and_give_its_estimate():
    (found,) = estimates(known.jagged_either_side, "subset", seeds=1)
    assert found.method == "subset simulation"
    assert found.weights.sum() == pytest.approx(1)
    assert found.weights[found.sample.failed].sum() == pytest.approx(found.probability)


def holding(found, truth):
    return sum(each.lower <= truth <= each.upper for each in found)


@pytest.mark.parametrize("function", [known.plane, known.bowl, known.two_modes, known.either_side])
def test_smooth_failures_are_measured_closely_and_bounded(function):
    found, truth = estimates(function), known.PROBABILITIES[function]
    assert all(1 / 1.5 < each.probability / truth < 1.5 for each in found)
    assert holding(found, truth) >= 17
    assert np.median([each.upper / each.lower for each in found]) < 1.5**2
    assert sum(bool(each.cautions) for each in found) <= 2


@pytest.mark.parametrize(
    ("function", "method"),
    [(known.jagged, "importance sampling"), (known.jagged_either_side, "subset simulation")],
)
def test_jagged_failures_need_no_gradient(function, method):
    found, truth = estimates(function), known.PROBABILITIES[function]
    assert sum(each.method == method for each in found) >= 18
    assert 0.8 < np.mean([each.probability for each in found]) / truth < 1.2
    assert holding(found, truth) >= 17


def test_a_rough_failure_with_no_trend_is_reached_by_its_gradient():
    found = estimates(known.rough_either_side, seeds=5)
    ratios = [each.probability / known.PROBABILITIES[known.rough_either_side] for each in found]
    assert {each.method for each in found} == {"importance sampling"}
    np.testing.assert_allclose(ratios, 1, atol=0.15)


def test_subset_simulation_bounds_its_own_error():
    found, truth = estimates(known.either_side, "subset"), known.PROBABILITIES[known.either_side]
    assert holding(found, truth) >= 17
    assert np.median([each.upper / each.lower for each in found]) < 4


def test_a_missed_way_to_fail_seldom_goes_unsaid():
    truth = known.PROBABILITIES[known.cliffs]
    assert sum(bool(holding([e], truth) or e.cautions) for e in estimates(known.cliffs)) >= 17


def test_a_slightly_rough_figure_with_no_trend_is_doubted():
    def guided(u):
        margin, slope = known.either_side(u)
        return margin + 0.03 * np.sin(1e4 * u.sum(axis=1)), slope

    estimate = probability(known.trials(guided, 0))
    assert estimate.method == "importance sampling"
    assert any("switches" in doubt for doubt in estimate.cautions)
    assert estimate.upper > 5 * estimate.probability


def test_the_likeliest_failure_is_the_nearest_point_of_a_plane():
    probability(trials := known.trials(known.plane, 0))
    np.testing.assert_allclose(trials.likeliest, 4.7534 * known.ALONG, atol=0.01)


@pytest.mark.parametrize("method", ["auto", "gradient", "sampled", "subset"])
def test_the_budget_is_kept(method):
    for function in known.PROBABILITIES:
        estimate = probability(trials := known.trials(function, 0, 1001), method)
        assert trials.used <= 1001
        assert estimate.lower <= estimate.probability <= estimate.upper


@pytest.mark.parametrize(("offset", "expected"), [(-2, 0), (2, 1), (0, 0.5)])
def test_never_always_and_often(offset, expected):
    def bounded(u):
        along = np.tanh(u @ known.ALONG)
        return along + offset, np.outer(1 - along**2, known.ALONG)

    estimate = probability(known.trials(bounded, 0))
    assert (estimate.method, estimate.cautions) == ("plain sampling", ())
    assert estimate.lower <= expected <= estimate.upper < estimate.lower + 0.04
