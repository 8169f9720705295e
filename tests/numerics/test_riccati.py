import jax
import numpy as np
from scipy import linalg

from jaxentry.numerics.riccati import regulator_gain


def test_gains_match_scipy_on_badly_scaled_systems():
    random = np.random.default_rng(0)
    scales = 10 ** random.uniform(-2, 1, (50, 3, 1))
    a, b = scales * random.normal(size=(50, 3, 3)), scales * random.normal(size=(50, 3, 2))
    for a_i, b_i, gain in zip(a, b, jax.vmap(regulator_gain)(a, b), strict=True):
        expected = b_i.T @ linalg.solve_continuous_are(a_i, b_i, np.eye(3), np.eye(2))
        np.testing.assert_allclose(gain, expected, rtol=1e-5, atol=1e-8)
