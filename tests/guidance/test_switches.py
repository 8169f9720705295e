"""Derivatives that see a switch move, beside wide differences of the mean over many flights."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import point_mass

import jaxentry as je
from jaxentry.design.tuning.problem import Problem
from jaxentry.parts import Switch


class Gated(je.AbstractGuidance):
    gate: float = 4000.0

    def step(self, memory, onboard, navigation):
        return je.Command(jnp.where(navigation.speed < self.gate, 1.2, -0.3)), memory


class Declared(Gated):
    def init(self, onboard, navigation):
        return Switch()

    def step(self, switch, onboard, navigation):
        delay, switch = switch.watch(self.gate - navigation.speed, navigation.time)
        return super().step(None, onboard, navigation)[0]._replace(delay=delay), switch


SCENARIO = point_mass(dispersions={"vehicle.mass": {"uniform": "10 %"}})


def test_the_delay_has_the_derivative_of_the_crossing_time():
    def total_delay(level):
        switch, total = Switch(), 0.0
        for time in np.arange(0.0, 8.0, 2.0):
            delay, switch = switch.watch(0.25 * time - level, time)
            total += delay
        return total

    assert jax.value_and_grad(total_delay)(0.8) == (0, pytest.approx(1 / 0.25))


def test_a_declared_switch_changes_no_flight():
    plain, declared = (je.fly(je.replace(SCENARIO, {"guidance": x()})) for x in (Gated, Declared))
    np.testing.assert_allclose(declared.history.bank, plain.history.bank, atol=1e-12)
    np.testing.assert_allclose(declared.summary.miss, plain.summary.miss, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("law", [Gated, Declared])
def test_the_slope_by_a_gate_is_that_of_the_mean(law):
    scenario = je.replace(SCENARIO, {"guidance": law()})
    problem = Problem(scenario, {"guidance.gate": (3000, 5000)}, {"time": 1}, mixed=False)
    numbers = np.arange(64)
    above, below = (problem.fly(problem.start + h, numbers, 0).time.mean() for h in (0.1, -0.1))
    slope, _ = problem.pathwise_gradient(problem.start, numbers, 0)
    assert slope.item() == pytest.approx((above - below) / 0.2, rel=0.1)


@pytest.mark.slow
def test_fixed_switches_give_the_slope_of_one_flight():
    fixed = point_mass(simulation={"moving_switches": False})

    def time(gate):
        return je.fly(je.replace(fixed, {"guidance": Declared(gate)})).summary.time

    assert jax.jacfwd(time)(4000.0) == 0
