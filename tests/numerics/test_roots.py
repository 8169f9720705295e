import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

from jaxentry.numerics.roots.base import Search
from jaxentry.numerics.roots.brent import Brent
from jaxentry.numerics.roots.implicit import find_root
from jaxentry.numerics.roots.newton import Newton, Secant

FINDERS = {
    "brent": Brent(jnp.array(1e-11)),
    "newton": Newton(jnp.array(1e-11), jnp.array(0.5), max_evaluations=60),
    "secant": Secant(jnp.array(1e-11), jnp.array(0.5), max_evaluations=60),
}
FALLING = {
    "cosine": lambda x, p: jnp.cos(x) - p * x,
    "cubic": lambda x, p: p - (x - 1) ** 3,
    "steep": lambda x, p: jnp.exp(-8 * x) - p / 50,
    "flat tails": lambda x, p: -jnp.tanh(30 * (x - p)),
}
every_finder = pytest.mark.parametrize("finder", FINDERS.values(), ids=FINDERS)
every_function = pytest.mark.parametrize("function", FALLING.values(), ids=FALLING)


def solve(finder, function, p, upper=3.0, wanted=True):
    search = Search(jnp.array(0.0), jnp.asarray(upper), jnp.array(0.0), jnp.asarray(wanted))
    return find_root(finder, lambda x, _: function(x, p), search)


@every_finder
@every_function
def test_roots_match_scipy(finder, function):
    parameters = np.linspace(0.1, 2.5, 7)
    roots = jax.vmap(lambda p: solve(finder, function, p))(parameters)
    expected = [optimize.brentq(function, 0, 3, args=(p,), xtol=1e-14) for p in parameters]
    assert roots.converged.all()
    np.testing.assert_allclose(roots.value, expected, atol=1e-9)


@every_function
def test_brent_takes_scipys_path_at_a_loose_tolerance(function):
    root = solve(Brent(jnp.array(1e-3)), function, 0.7)
    expected, report = optimize.brentq(function, 3, 0, args=(0.7,), xtol=1e-3, full_output=True)
    assert root.value == pytest.approx(expected, abs=1e-12)
    assert root.evaluations == report.function_calls


@every_finder
def test_derivative_is_implicit_inside_and_follows_a_bound(finder):
    def root(p, upper, wanted):
        return solve(finder, lambda x, p: p - x**3 - x, p, upper, wanted).value

    # Inside, above the interval, below it, and not wanted.
    cases = jnp.array([2.0, 99.0, -1.0, 2.0]), jnp.full(4, 3.0), jnp.array([1, 1, 1, 0], bool)
    np.testing.assert_allclose(jax.vmap(root)(*cases), [1, 3, 0, 0], atol=1e-9)
    for derivative in (jax.grad, jax.jacfwd):
        by_p, by_upper = jax.vmap(derivative(root, (0, 1)))(*cases)
        np.testing.assert_allclose(by_p, [1 / 4, 0, 0, 0], atol=1e-9)
        np.testing.assert_allclose(by_upper, [0, 1, 0, 0])


def test_derivative_with_respect_to_a_long_array():
    weights = jnp.linspace(0, 0.02, 70)
    gradient = jax.grad(lambda w: solve(FINDERS["brent"], lambda x, w: w @ w - x, w).value)
    np.testing.assert_allclose(gradient(weights), 2 * weights)


@every_finder
def test_a_nan_residual_ends_and_spares_its_batch(finder):
    roots = jax.vmap(lambda p: solve(finder, FALLING["cubic"], p))(jnp.array([1.0, jnp.nan]))
    assert roots.value[0] == pytest.approx(2)
    assert roots.evaluations[1] <= 60


def test_running_out_of_evaluations_is_reported():
    root = solve(Newton(jnp.array(1e-11), jnp.array(0.1), max_evaluations=3), FALLING["cubic"], 1.0)
    assert not root.converged
    assert root.evaluations == 3
