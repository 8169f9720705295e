"""The descent engine: its physics, its failures, its keys, and a landing law of the user's own."""

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest

import jaxentry as je
from jaxentry.guidance import registry

GRAVITY, MASS, THRUST, COS_CANT = 3.7114, 1905.0, 18.6e3, np.cos(np.radians(27))
FULL_FLOW = THRUST / (225 * 9.80665)
TURN_RATE = np.radians(10)


class Steady(je.AbstractLanding):
    """One throttle, and a direction that is tilted to the east. Its memory counts the commands."""

    throttle: float = je.key("1", 0.5)
    tilt: float = je.key("rad", "0 deg")

    def init(self, lander):
        return jnp.zeros((), int)

    def step(self, memory, lander):
        direction = jnp.array([jnp.sin(self.tilt), 0, jnp.cos(self.tilt)])
        return je.Thrust(self.throttle, 7 * direction, shortfall=memory / 1e3), memory + 1


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    je.register_law("steady", Steady)


def steady(overrides):
    """A vertical fall in a vacuum, on a planet so large that its gravity is uniform."""
    base = {
        "planet.radius": "3e6 km",
        "entry.flight_path_angle": "-90 deg",
        "entry.speed": "75 m/s",
        "entry.longitude": "0 deg",
        "landing.law": "steady",
        "engine.max_turn_rate": "10 deg/s",
        "engine.max_touchdown_speed": "3 m/s",
        "stop.time": "300 s",
    }
    return je.load("mars-divert", base | overrides)


@pytest.mark.parametrize(("asked", "given"), [(0.6, 0.6), (0.1, 0.3), (1.0, 0.8)])
def test_a_burn_in_vacuum_follows_the_rocket_equation(asked, given):
    time = 12.3
    end = je.fly(steady({"landing.throttle": asked, "stop.time": f"{time} s"})).summary
    used = given * FULL_FLOW * time
    exhaust, ratio = 225 * 9.80665 * COS_CANT, MASS / (MASS - used)
    climb = exhaust * time * (1 - np.log(ratio) / (ratio - 1))
    assert end.propellant == pytest.approx(used, rel=1e-9)
    assert end.final_mass == pytest.approx(MASS - used, rel=1e-9)
    assert end.sink_rate == pytest.approx(75 + GRAVITY * time - exhaust * np.log(ratio), abs=1e-4)
    assert end.altitude == pytest.approx(1500 - 75 * time - GRAVITY * time**2 / 2 + climb, abs=1e-3)


def test_the_thrust_turns_no_faster_than_its_limit():
    flight = je.fly(steady({"landing.tilt": "60 deg", "stop.time": "9 s"})).to_xarray()
    np.testing.assert_allclose(flight.thrust_tilt[1:], np.minimum(10 * flight.time, 60)[1:], 1e-3)


def test_the_law_runs_on_its_own_clock_from_ignition():
    keys = {"engine.ignite.time": "1.37 s", "landing.period": "0.4 s", "stop.time": "5.4 s"}
    end = je.fly(steady(keys)).summary
    assert end.ignition_time == pytest.approx(1.37)
    assert end.burn_time == pytest.approx(4.03)
    assert end.divert_shortfall == pytest.approx(10 / 1e3)  # The eleventh command, at 4 s.
    assert end.propellant == pytest.approx(0.5 * FULL_FLOW * 4.03)


def test_running_dry_above_the_ground_is_a_failure():
    flight = je.fly(steady({"engine.propellant": "20 kg"}))
    end = flight.summary
    assert end.status == je.Status.NO_PROPELLANT
    assert end.burn_time == pytest.approx(20 / (0.5 * FULL_FLOW))
    assert (end.propellant_left, end.final_mass) == (0, pytest.approx(MASS - 20))
    assert "propellant" in flight.warnings[0]


def test_an_engine_that_never_lights_is_a_failure():
    flight = je.fly(steady({"engine.ignite.time": "100 s"}))
    assert flight.summary.status == je.Status.ENGINE_UNLIT
    assert flight.summary.touchdown_speed == pytest.approx(np.sqrt(75**2 + 2 * GRAVITY * 1500))
    assert je.plot.landing_panels(flight).axes[0].get_title() == "The engine never lit"
    plt.close("all")


def test_a_hard_landing_passes_its_limit_and_says_why():
    flight = je.fly(steady({"engine.thrust": "6 kN"}))
    assert flight.summary.violations["touchdown_speed"]
    assert flight.summary.status == je.Status.CRASHED
    built_for_it = steady({"engine.thrust": "6 kN", "engine.max_touchdown_speed": "200 m/s"})
    assert je.fly(built_for_it).summary.status == je.Status.FINISHED
    assert any("max thrust is under its weight" in warning for warning in flight.warnings)


def test_a_scenario_with_an_own_law_is_saved_and_shown(tmp_path):
    scenario = je.replace(steady({}), {"landing.throttle": 0.7, "engine.propellant": 300.0})
    je.save(scenario, tmp_path / "own.toml")
    again = je.load(tmp_path / "own.toml")
    assert (again.landing.throttle, again.engine.propellant) == (0.7, 300)
    assert "steady" in again._repr_html_()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"engine.throttle": [0.8, 0.3]}, "engine.throttle: give the min and then the max"),
        ({"engine.propellant": "2000 kg"}, "engine.propellant"),
        ({"engine.thrust": "5 kg"}, "engine.thrust"),
        ({"engine.ignite": "none"}, "engine.ignite: missing"),
        ({"engine": "none", "landing.law": "polynomial"}, "engine: missing"),
        ({"landing.law": "polynomal"}, "did you mean 'polynomial'"),
        ({"landing.law": "apollo"}, "landing.law"),
        ({"guidance.law": "gravity-turn"}, "guidance.law"),
        ({"landing.period": "1 ms"}, "landing.period"),
    ],
)
def test_bad_keys_are_refused_by_name(overrides, message):
    with pytest.raises(je.InputError, match=message):
        je.load("mars-divert", overrides)


@pytest.mark.parametrize("returned", [None, (je.Thrust(0.5, jnp.ones(2)), None)])
def test_a_law_that_returns_the_wrong_thing_is_told_so(returned):
    class Wrong(je.AbstractLanding):
        def step(self, memory, lander):
            return returned

    with pytest.raises(TypeError, match="Thrust"):
        je.fly(je.replace(je.load("mars-divert"), {"landing": Wrong()}))
