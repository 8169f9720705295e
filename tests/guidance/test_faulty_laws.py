"""A mistake in a user's law is named, whichever study meets it."""

import json

import equinox as eqx
import jax.numpy as jnp
import pytest
from support import MARGINAL

import jaxentry as je


class Faulty(je.AbstractGuidance):
    """Its bank becomes NaN after 20 s."""

    gain: float = 0.5

    def step(self, memory, onboard, navigation):
        return je.Command(self.gain * jnp.sqrt(1 - navigation.time / 20)), memory


FAULTY = je.replace(MARGINAL, {"guidance": Faulty()})


def test_a_flight_blames_the_law_only_if_its_command_failed_first():
    assert "the law's bank command" in je.fly(FAULTY).warnings[0]
    weightless = eqx.tree_at(lambda x: x.vehicle.mass, FAULTY, 0 * FAULTY.vehicle.mass)
    assert "check the vehicle" in je.fly(weightless).warnings[0]


def test_tune_warns_of_a_result_that_fails():
    with pytest.warns(UserWarning, match='8 of 8 fresh flights .* "not finite"'):
        je.tune(FAULTY, {"guidance.gain": (0, 1)}, "heat_load", steps=1, batch=8, validation=8)


def test_export_warns_of_vectors_from_a_failed_flight(tmp_path):
    with pytest.warns(UserWarning, match='1 of 1 flights .* "not finite"'):
        je.export(FAULTY, tmp_path, flights=1)


def test_an_unregistered_law_is_not_taken_for_the_one_that_it_replaced(tmp_path):
    found = je.compare(MARGINAL, Faulty(), 8)
    assert found.names == ("constant-bank", "Faulty")
    assert json.loads(found.sweeps[1].scenario)["guidance"] == {"law": "Faulty"}
    page = je.report(found.sweeps[1], tmp_path / "b.html").read_text("utf-8")
    assert "law = &#34;Faulty&#34;" in page


@pytest.mark.parametrize("unit", ["deg", "km/s", "kW/m^2", "1/ft"])
def test_a_key_is_held_in_si(unit):
    with pytest.raises(je.InputError, match="not an SI unit"):
        je.key(unit)


def test_a_keys_default_needs_its_unit():
    class Bare(Faulty):
        bank: float = je.key("rad", 40)
        jerk: float = je.key("g/s", None)

    with pytest.raises(je.InputError, match="40 has no unit"):
        Bare()
