"""A subsystem that the package knows nothing of."""

import dataclasses

import descent
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxentry as je
from jaxentry.analysis.statistics import statistics
from jaxentry.scenario.building import build
from jaxentry.sim.events import Event
from jaxentry.sim.subsystem import AbstractActuator, AbstractNavigator, Concern
from jaxentry.sim.triggers import Trigger


class Retrorocket(AbstractActuator, AbstractNavigator):
    """It thrusts upward from a trigger on. Its state is the propellant used.

    Its altimeter reads `bias` too high, and is all that the triggers see.
    """

    ignite: Trigger
    thrust: float
    exhaust_speed: float
    bias: float
    max_propellant: float

    def init(self, zero):
        return zero, jnp.zeros(3)  # A memory may hold arrays.

    def events(self, memory):
        return [Event("ignition", self.ignite)]

    def navigated(self, view, position, velocity):
        return position + position.unit() * self.bias, velocity

    def rates(self, view, conditions):
        return self._thrust(view) / self.exhaust_speed

    def modify(self, view, body):
        thrust = view.position.unit() * self._thrust(view)
        return body._replace(mass=body.mass - view.state, thrust=thrust)

    def output_units(self):
        return {"propellant": "kg"}

    def outputs(self, end, target):
        return {"propellant": end.state}

    def limits(self):
        return {"propellant": self.max_propellant}

    def concerns(self, columns):
        return [Concern(np.asarray(columns["propellant"]) == 0, "it never lit", "never lit")]

    def _thrust(self, view):
        return jnp.where(view.events["ignition"].happened, self.thrust, 0)


class Lander(je.Scenario):
    rocket: Retrorocket = eqx.field(kw_only=True)

    def subsystems(self):
        return (*super().subsystems(), self.rocket)


FALL = build(
    descent.WORLD
    | {
        "vehicle": {"mass": "1000 kg", "area": "1 m^2", "cd": 0.0},
        "entry": descent.entry("5 km", "100 m/s", "-90 deg"),
        "stop": {"time": "20 s"},
        "simulation": {"max_time": "30 s"},
        "dispersions": {"entry.speed": {"normal": "10 m/s"}},
    }
)
LANDER = Lander(
    **{field.name: getattr(FALL, field.name) for field in dataclasses.fields(FALL)},
    rocket=Retrorocket(Trigger(altitude=4100.0), 15e3, 2000.0, bias=100.0, max_propellant=90.0),
)


def closed_form(speed):
    """The propellant used, and the sink rate by the rocket equation."""
    gravity = descent.GRAVITY
    ignition = (np.sqrt(speed**2 + 2 * gravity * 1000) - speed) / gravity
    used = 15e3 / 2000 * (20 - ignition)
    return used, speed + gravity * 20 - 2000 * np.log(1000 / (1000 - used))


def test_it_flies_with_its_state_event_and_output():
    flight, (used, sink_rate) = je.fly(LANDER), closed_form(100)
    np.testing.assert_allclose(
        [flight.summary.propellant, flight.summary.sink_rate], [used, sink_rate]
    )
    assert flight.summary.peak_load == pytest.approx(15e3 / (1000 - used) / 9.80665)
    assert flight.to_xarray().summary_propellant == pytest.approx(used)
    excess = f"{used / 90 - 1:.1%}: {used:.5g} kg against 90 kg"
    assert flight.warnings == [f"the propellant limit was exceeded by {excess}"]
    assert je.fly(je.replace(LANDER, {"rocket.ignite.altitude": 0.0})).warnings == ["it never lit"]


@pytest.mark.slow
def test_it_is_swept():
    sweep = je.disperse(LANDER, 16)
    used = closed_form(sweep["entry.speed"].values)[0]
    np.testing.assert_allclose(sweep.propellant, used)
    np.testing.assert_array_equal(sweep.exceeds_propellant, used > 90)
    assert statistics(sweep)["propellant"]["mean"] == pytest.approx(used.mean())


@pytest.mark.slow
def test_its_keys_have_derivatives():
    def used(altitude):
        return je.fly(je.replace(LANDER, {"rocket.ignite.altitude": altitude})).summary.propellant

    speed = np.sqrt(100**2 + 2 * descent.GRAVITY * 1000)
    assert jax.jacfwd(used)(4100.0) == pytest.approx(15e3 / 2000 / speed)
