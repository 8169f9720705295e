"""A flight that is stepped by hand is the flight that `fly` gives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from support import MARGINAL, point_mass

import jaxentry as je
from jaxentry.gym import EntryEnv
from jaxentry.results.datasets import quantities

HL20 = {"guidance.law": "constant-bank", "guidance.bank": "50 deg"}


def assert_same(found, expected, tolerance=1e-6):
    assert (found.status, found.miss_cause) == (expected.status, expected.miss_cause)
    assert found.violations == expected.violations
    ours, theirs = quantities(found), quantities(expected)
    assert ours.keys() == theirs.keys()
    for name, (value, _) in theirs.items():
        np.testing.assert_allclose(ours[name][0], value, tolerance, tolerance, err_msg=name)


def in_python(simulator, state, bank):
    while not state.done:
        state = simulator.step(state, je.Command(bank))
    return state


def in_a_scan(scenario):
    """The scenario's own law, stepped by hand."""
    simulator = je.Simulator(scenario)
    law, state = scenario.guidance.prepare(simulator.onboard), simulator.reset()

    def cycle(carry, _):
        state, memory = carry
        command, memory = law.step(memory, simulator.onboard, state.navigation)
        return (simulator.step(state, command), memory), None

    start = state, law.init(simulator.onboard, state.navigation)
    (state, _), _ = jax.lax.scan(cycle, start, length=scenario.simulation.cycles)
    return simulator.summary(state)


@pytest.mark.every_version
def test_a_python_loop_flies_each_sample_of_a_sweep():
    simulator, statuses = je.Simulator(MARGINAL), set()
    for sample in range(4):
        end = in_python(simulator, simulator.reset(sample=sample, seed=3), np.pi / 2)
        expected = je.fly(je.sample(MARGINAL, sample, seed=3)).summary
        assert_same(simulator.summary(end), expected)
        statuses.add(int(expected.status))
    assert statuses == {je.Status.FINISHED, je.Status.SKIPPED_OUT}


def test_a_step_after_the_end_changes_nothing():
    simulator = je.Simulator(MARGINAL)
    end = in_python(simulator, simulator.reset(sample=0), 2.0)
    jax.tree.map(np.testing.assert_array_equal, simulator.step(end, je.Command(0)), end)


def test_the_navigation_is_that_of_the_history_and_an_unfinished_flight_has_timed_out():
    simulator, history = je.Simulator(MARGINAL), je.fly(je.sample(MARGINAL, 0)).history
    state = simulator.reset(sample=0)
    for _ in range(30):
        state = simulator.step(state, je.Command(np.pi / 2))
    for name in ("time", "altitude", "speed", "latitude", "flight_path_angle"):
        assert getattr(state.navigation, name) == pytest.approx(getattr(history, name)[30])
    assert simulator.summary(state).status == je.Status.TIMED_OUT


def test_mistakes_are_named():
    simulator = je.Simulator(MARGINAL)
    state = simulator.reset(sample=0)
    with pytest.raises(TypeError, match=r"takes a jaxentry.Command, not float"):
        simulator.step(state, 0.5)
    with pytest.raises(ValueError, match=r"Command.bank must be one number"):
        simulator.step(state, je.Command(np.zeros(1)))
    with pytest.raises(je.InputError, match="sample: -1 is not a whole number"):
        simulator.reset(sample=-1)
    moving = point_mass(dispersions={"target.latitude": {"normal": "1 deg"}})
    with pytest.raises(je.InputError, match=r"dispersions.target.latitude: it changes `onboard`"):
        je.Simulator(moving).reset(sample=0)


def test_a_flight_starts_with_a_bank_rate():
    keys = HL20 | {"entry.bank": "50 deg", "entry.bank_rate": "4 deg/s"}
    scenario = je.load("hl20-ascending", keys)
    history = je.fly(scenario).history
    assert np.degrees(history.bank_rate[0]) == pytest.approx(4)
    # The thrusters need at least rate² / 2a to stop the roll, and then bring the bank back.
    least = 4**2 / (2 * np.degrees(scenario.vehicle.bank_limits.rcs_acceleration))
    assert 0.8 * least < np.degrees(history.bank[:20].max()) - 50 < 2 * least
    assert np.degrees(history.bank[60]) == pytest.approx(50, abs=0.1)
    with pytest.raises(je.InputError, match=r"entry.bank_rate: needs vehicle.bank_limits"):
        point_mass(entry={"bank_rate": "4 deg/s"})


def test_the_environment_passes_gymnasiums_checker_and_draws_at_each_reset():
    environment = EntryEnv(MARGINAL)
    check_env(environment, skip_render_check=True)
    first, second = (environment.reset()[0] for _ in range(2))
    assert not np.array_equal(first, second)
    _, chosen = environment.reset(seed=1)
    rewards, ended = [], False
    while not ended:
        _, reward, ended, _, info = environment.step(np.array([1.0], np.float32))
        rewards.append(reward)
    expected = je.fly(je.replace(je.sample(MARGINAL, chosen["sample"]), {"guidance.bank": np.pi}))
    assert_same(info["summary"], expected.summary)
    violations = sum(expected.summary.violations.values())
    assert rewards[-1] == pytest.approx(-expected.summary.miss / 1e3 - 10 * violations)
    assert not any(rewards[:-1])


def test_an_episode_that_fails_is_worse_than_one_that_finishes():
    environment = EntryEnv(MARGINAL, {"heat_load": 1})

    def ending(action):
        environment.reset(options={"sample": 0})
        ended = False
        while not ended:
            _, reward, ended, _, info = environment.step(np.array([action]))
        return info["summary"].status, reward

    (skipped, worse), (finished, better) = ending(0.0), ending(1.0)
    assert (skipped, finished) == (je.Status.SKIPPED_OUT, je.Status.FINISHED)
    assert worse < better < 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "keys"),
    [("hl20-ascending", {"guidance.corrector": "autodiff"}), ("msl", {})],
    ids=["glider", "parachute"],
)
def test_a_built_in_law_stepped_by_hand_is_fly(name, keys):
    scenario = je.load(name, keys)
    assert_same(jax.jit(lambda: in_a_scan(scenario))(), je.fly(scenario).summary)


@pytest.mark.slow
def test_a_float32_flight_with_a_filter_is_stepped_too():
    keys = {"navigation.imu.grade": "tactical", "simulation.precision": "float32"}
    scenario = je.load("hl20-ascending", HL20 | keys)
    simulator = je.Simulator(scenario)
    end = in_python(simulator, simulator.reset(sample=1), np.radians(50))
    assert end.navigation.speed.dtype == np.float32
    assert end.navigation.position_deviation > 0
    assert_same(simulator.summary(end), je.fly(je.sample(scenario, 1)).summary, 1e-3)


class Damped(je.AbstractGuidance):
    gain: float = 2.0

    def step(self, memory, onboard, navigation):
        turn = jnp.tanh(onboard.heading_error(navigation))
        return je.Command(0.9 + self.gain * navigation.flight_path_angle - 0.1 * turn), memory


@pytest.mark.slow
def test_the_gradient_of_a_batch_stepped_by_hand_is_that_of_fly():
    scenario = je.replace(je.load("hl20-ascending", HL20), {"guidance": Damped()})

    def slopes(flown):
        def cost(values, sample):
            summary = flown(je.sample(je.replace(scenario, values), sample))
            return summary.miss / 1e3 + summary.heat_load / 1e6

        values = {"guidance.gain": 2.0, "vehicle.mass": 9000.0, "entry.flight_path_angle": -0.02}
        return jax.jit(jax.vmap(jax.value_and_grad(cost), (None, 0)))(values, jnp.arange(2))

    found, expected = slopes(in_a_scan), slopes(lambda s: je.fly(s).summary)
    assert all(np.all(x != 0) for x in expected[1].values())
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, 1e-6), found, expected)
