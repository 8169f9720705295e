"""Derivatives through the whole guided flight. `benchmarks/gradients.py` checks more."""

import jax
import numpy as np
import pytest
from support import replaced

import jaxentry as je
from jaxentry.io.keys import leaf

KEYS = (
    "entry.flight_path_angle",
    "vehicle.mass",
    "atmosphere.density_scale",
    "guidance.limiter.heat_margin",
)
FIGURES = ("heat_load", "miss", "time", "peak_load")


def figures(x, scenario):
    summary = je.fly(replaced(scenario, dict(zip(KEYS, x, strict=True)))).summary
    return jax.numpy.array([getattr(summary, name) for name in FIGURES])


def inputs(scenario):
    return np.array([leaf(scenario, key) for key in KEYS])


def differences(scenario):
    """Central differences, scaled by their inputs; one row a figure."""
    x = inputs(scenario)
    changes = [figures(x + h, scenario) - figures(x - h, scenario) for h in np.diag(1e-8 * x)]
    return np.transpose(changes) / 2e-8


def assert_rows_close(found, expected):
    errors = np.linalg.norm(found - expected, axis=1) / np.linalg.norm(expected, axis=1)
    assert errors.max() < 1e-4


@pytest.fixture(scope="module")
def pull_back():
    return jax.jit(jax.grad(lambda x, weights, scenario: weights @ figures(x, scenario)))


def test_reverse_through_autodiff_matches_differences(pull_back):
    scenario = je.load("hl20-ascending", {"guidance.corrector": "autodiff"})
    x = inputs(scenario)
    assert_rows_close(
        np.array([x * pull_back(x, w, scenario) for w in np.eye(4)]), differences(scenario)
    )


def test_no_dispersed_gradient_is_nan(pull_back):
    scenario = je.load("hl20-descending", {"guidance.corrector": "autodiff"})
    for index in range(24):
        drawn = je.sample(scenario, index)
        assert np.isfinite(pull_back(inputs(drawn), np.ones(4), drawn)).all()


def test_forward_through_brent_matches_differences():
    scenario = je.load("hl20-ascending", {"guidance.corrector.tolerance": "1e-8 deg"})
    x = inputs(scenario)
    assert_rows_close(x * jax.jit(jax.jacfwd(figures))(x, scenario), differences(scenario))
