"""What a law of one's own logs, and saving such a law whole."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import point_mass

import jaxentry as je
from jaxentry.guidance import registry

SCENARIO = point_mass(dispersions={"vehicle.mass": {"uniform": "3 %"}})


class Logging(je.AbstractGuidance):
    bank: float = 0.7
    name: str = "twice_speed"

    def step(self, memory, onboard, navigation):
        signals = {self.name: 2 * navigation.speed, "error": (self.bank - 1) ** 2}
        return je.Command(self.bank, signals=signals), memory


LOGGING = je.replace(SCENARIO, {"guidance": Logging()})


def test_a_signal_is_a_column_and_its_last_value_an_output():
    flight = je.fly(LOGGING)
    data = flight.to_xarray()
    np.testing.assert_allclose(data.twice_speed[:-1], 2 * data.speed[:-1], rtol=1e-12)
    assert flight.summary.twice_speed == data.twice_speed[-1].item()
    assert "Twice speed" in [ax.get_ylabel() for ax in je.plot.panels(flight).axes]


@pytest.mark.slow
def test_a_signal_can_be_swept_and_tuned_on():
    sweep = je.disperse(LOGGING, 8, histories=2)
    np.testing.assert_allclose(sweep.error, 0.09)
    np.testing.assert_allclose(sweep.history_twice_speed[:, 0], 2 * sweep.history_speed[:, 0])
    tuned = je.tune(LOGGING, {"guidance.bank": (0, 2)}, {"error": 1}, steps=12, validation=8)
    assert tuned.gains["guidance.bank"] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(("name", "cause"), [("speed", "already has"), ("a/b", "not a usable")])
def test_a_bad_name_is_refused(name, cause):
    with pytest.raises(je.InputError, match=cause):
        je.fly(je.replace(SCENARIO, {"guidance": Logging(name=name)}))


def network(seed=0, activation=jnp.tanh):
    return eqx.nn.MLP(1, 1, 4, 1, activation, key=jax.random.key(seed))


class Learned(je.AbstractGuidance):
    network: eqx.nn.MLP = eqx.field(default_factory=network)
    speed: jax.Array = je.key("m/s", ["7 km/s", "4 km/s", "0 m/s"])
    table: jax.Array = eqx.field(default_factory=lambda: jnp.ones((2, 3)))
    row: int = 0

    def step(self, memory, onboard, navigation):
        bank = jnp.interp(-navigation.speed, -self.speed, self.table[self.row])
        return je.Command(bank + self.network(navigation.speed[None] / 7e3)[0] / 5), memory


@pytest.fixture
def registered(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    je.register_law("learned", Learned)


@pytest.mark.usefixtures("registered")
@pytest.mark.parametrize("way", ["as a law", "key by key"])
def test_a_law_saves_whole(way, tmp_path):
    table, speed = np.random.default_rng(0).uniform(size=(2, 3)), np.array([6e3, 3e3 / 7, 1])
    values = {"network": network(1), "speed": speed, "table": table}
    if way == "as a law":
        scenario = je.replace(SCENARIO, {"guidance": Learned(**values, row=1)})
    else:
        given = je.load("hl20-ascending", {"guidance": {"law": "learned", "row": 1}})
        scenario = je.replace(given, {f"guidance.{key}": x for key, x in values.items()})
    je.save(scenario, tmp_path / "law.toml")
    loaded = je.load(tmp_path / "law.toml")
    for ours, theirs in zip(
        *(jax.tree.leaves(x.guidance) for x in (scenario, loaded)), strict=True
    ):
        np.testing.assert_array_equal(ours, theirs)
    assert loaded.simulation == scenario.simulation


@pytest.mark.usefixtures("registered")
def test_what_no_file_can_hold_is_refused(tmp_path):
    scenario = je.replace(SCENARIO, {"guidance": Learned(network(activation=jnp.sin))})
    with pytest.raises(je.InputError, match=r"guidance\.network\.activation: no scenario file"):
        je.save(scenario, tmp_path / "law.toml")
