"""Derivatives through the whole guided flight. `benchmarks/gradients.py` checks more."""

import jax
import numpy as np
import pytest
from support import replaced

import jaxentry as je
from jaxentry.scenario.keys import leaf

pytestmark = pytest.mark.slow

KEYS = (
    "entry.flight_path_angle",
    "vehicle.mass",
    "atmosphere.density_scale",
    "guidance.limiter.heat_margin",
)
FIGURES = ("heat_load", "miss", "time", "peak_load")
# Relative. At a tenth of this, rounding spoils the miss's difference by a part in 10⁴.
STEP = 1e-7
FIXED = {"simulation.moving_switches": False}  # So small a step moves no switch.


def figures(x, scenario):
    summary = je.fly(replaced(scenario, dict(zip(KEYS, x, strict=True)))).summary
    return jax.numpy.array([getattr(summary, name) for name in FIGURES])


def inputs(scenario):
    return np.array([leaf(scenario, key) for key in KEYS])


def differences(scenario):
    """Central differences, scaled by their inputs; one row a figure."""
    x = inputs(scenario)
    changes = [figures(x + h, scenario) - figures(x - h, scenario) for h in np.diag(STEP * x)]
    return np.transpose(changes) / (2 * STEP)


def assert_matches_differences(jacobian, scenario):
    """The median over samples: a table's node puts a kink within the step of some of them."""
    errors = []
    for drawn in (je.sample(scenario, index) for index in range(9)):
        x, expected = inputs(drawn), differences(drawn)
        wrong = x * np.array(jacobian(x, drawn)) - expected
        errors.append(np.linalg.norm(wrong, axis=1) / np.linalg.norm(expected, axis=1))
    assert np.median(errors, axis=0).max() < 1e-4


@pytest.fixture(scope="module")
def pull_back():
    return jax.jit(jax.grad(lambda x, weights, scenario: weights @ figures(x, scenario)))


def test_reverse_through_autodiff_matches_differences(pull_back):
    scenario = je.load("hl20-ascending", FIXED | {"guidance.corrector": "autodiff"})
    assert_matches_differences(lambda x, s: [pull_back(x, w, s) for w in np.eye(4)], scenario)


def test_no_dispersed_gradient_is_nan(pull_back):
    scenario = je.load("hl20-descending", FIXED | {"guidance.corrector": "autodiff"})
    for index in range(24):
        drawn = je.sample(scenario, index)
        assert np.isfinite(pull_back(inputs(drawn), np.ones(4), drawn)).all()


def test_forward_through_brent_matches_differences():
    scenario = je.load("hl20-ascending", FIXED | {"guidance.corrector.tolerance": "1e-12 deg"})
    assert_matches_differences(jax.jit(jax.jacfwd(figures)), scenario)
