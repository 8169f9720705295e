import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxentry.numerics.integrate import RK4, take_step


@pytest.mark.parametrize("unrolled", [False, True])
def test_rk4_is_fourth_order(unrolled):
    def error(step):
        def advance(y, start):
            return take_step(RK4(unrolled), lambda t, y: y * jnp.cos(start + t), y, step).end, None

        end, _ = jax.lax.scan(advance, jnp.array(1.0), jnp.arange(0, 2, step))
        return abs(end - np.exp(np.sin(2.0)))

    assert np.log2(error(0.05) / error(0.025)) == pytest.approx(4, abs=0.1)


@pytest.mark.parametrize("solver", [RK4(), diffrax.Tsit5(scan_kind="bounded")], ids=type)
def test_state_inside_a_step(solver):
    start = jnp.array(0.0), jnp.array(1.0)
    step = take_step(solver, lambda t, y: (y[1], -y[0]), start, 0.1)
    np.testing.assert_allclose(step.at(0.3), [np.sin(0.03), np.cos(0.03)], atol=2e-6)
    np.testing.assert_allclose(step.at(1.0), step.end, atol=1e-14)
