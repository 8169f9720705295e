"""How commands become attitude, through the built-in open-loop laws and a user's own."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import point_mass

import jaxentry as je

REVERSING = {
    "guidance.law": "scheduled-bank",
    "guidance.time": ["0 s", "600 s", "602 s", "1200 s", "1202 s"],
    "guidance.bank": ["20 deg", "60 deg", "-60 deg", "-60 deg", "45 deg"],
    "guidance.alpha": ["40 deg", "40 deg", "40 deg", "30 deg", "20 deg"],
    "vehicle.alpha_rate": "1 deg/s",
    "entry.bank": "0 deg",
}


@pytest.fixture(scope="module")
def reversing():
    return je.fly(je.load("hl20-ascending", REVERSING)).to_xarray()


def test_a_schedule_is_followed_within_the_vehicles_limits(reversing):
    assert reversing.bank[0] == 0
    assert reversing.bank.sel(time=300) == pytest.approx(40, abs=1e-3)
    assert reversing.bank.sel(time=630) == pytest.approx(-60, abs=1e-3)
    assert 10 < np.abs(reversing.bank_rate).max() <= 20
    assert np.abs(np.diff(reversing.bank_rate)).max() == pytest.approx(2 * 2.5)
    np.testing.assert_allclose(reversing.alpha.sel(time=[300, 1204, 1220]), [40, 26, 20])
    assert reversing.attrs["summary_reversals"] == 2


def test_the_default_step_agrees_with_the_papers(reversing):
    fine = je.fly(je.load("hl20-ascending", REVERSING | {"simulation.step": "0.05 s"})).to_xarray()
    apart = [
        np.radians(fine[k][-1].item() - reversing[k][-1].item()) for k in ("latitude", "longitude")
    ]
    assert 6.4e6 * np.hypot(*apart) < 25
    for output in ("summary_peak_load", "summary_peak_heat_rate", "summary_heat_load"):
        assert reversing.attrs[output] == pytest.approx(fine.attrs[output], rel=1e-3)


class Homing(je.AbstractGuidance):
    gain: float

    def init(self, onboard, navigation):
        return 0.0

    def step(self, smoothed, onboard, navigation):
        smoothed += 0.5 * (onboard.heading_error(navigation) - smoothed)
        return je.Command(jnp.clip(-self.gain * smoothed, -1, 1)), smoothed


class Counting(je.AbstractHeating):
    def rate(self, flow):
        return jnp.ones_like(flow.speed)


def test_a_users_law_and_heating_fly_and_new_numbers_do_not_recompile(caplog):
    scenario = eqx.tree_at(
        lambda s: (s.guidance, s.vehicle.heating), point_mass(), (Homing(20.0), Counting())
    )
    end = je.fly(scenario).summary
    assert abs(end.heading_error) < np.radians(0.5)
    assert end.heat_load == pytest.approx(end.time)
    with jax.log_compiles():
        other = je.fly(
            eqx.tree_at(lambda s: (s.guidance.gain, s.vehicle.mass), scenario, (0.0, 4000))
        )
    assert "_fly" not in caplog.text
    assert abs(other.summary.heading_error) > np.radians(1)


def test_integer_memory_that_turns_float_is_refused():
    class Sloppy(Homing):
        def init(self, onboard, navigation):
            return 0

    with pytest.raises(TypeError, match=r"use 0\.0"):
        je.fly(eqx.tree_at(lambda s: s.guidance, point_mass(), Sloppy(1.0)))
