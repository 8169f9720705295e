import json

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest
from support import optimised, point_mass

import jaxentry as je
from jaxentry.analysis.statistics import statistics
from jaxentry.cli import run
from jaxentry.design.tuning.objective import DEFAULT_OBJECTIVE
from jaxentry.design.tuning.problem import Problem

SMV = je.load("smv-high-inclination")
GAINS = {
    "guidance.dead_band.width": (np.radians(3), np.radians(25)),
    "guidance.dead_band.first_width": (np.radians(3), np.radians(25)),
    "guidance.gains.drag": (0.3, 3),
    "guidance.gains.climb_rate": (0.3, 3),
}


@pytest.mark.slow
def test_the_gradient_points_along_wide_differences_switches_included():
    problem, numbers, radius = Problem(SMV, GAINS, DEFAULT_OBJECTIVE), np.arange(512), 0.03

    def objective(point):
        return problem.costs(problem.fly(point, numbers, 0)).mean()

    wide = np.array(
        [objective(problem.start + h) - objective(problem.start - h) for h in radius * np.eye(5)]
    )
    found = problem.sampled_gradient(problem.start, numbers, 0, radius)
    assert (found != 0).all()
    assert found @ wide / np.linalg.norm(found) / np.linalg.norm(wide) > 0.9


@pytest.mark.slow
@optimised()
def test_the_command_cuts_the_miss_and_writes_a_scenario(tmp_path, capsys):
    gains = ["width=3 deg:25 deg", "first_width=3 deg:25 deg"]
    gains = [f"--gain=guidance.dead_band.{gain}" for gain in gains]
    gains += ["--gain=guidance.gains.drag=0.3:3", "--gain=guidance.gains.climb_rate=0.3:3"]
    gains += ["--gain=guidance.gains.alpha_authority=0 deg:5 deg"]
    gains += ["--gain=guidance.cd_rate_share=0:1", "--steps=80"]
    assert (
        run(
            [
                "tune",
                "smv-high-inclination",
                *gains,
                "--json",
                "--out",
                str(tmp_path / "tuned.toml"),
            ]
        )
        == 0
    )
    document = json.loads(capsys.readouterr().out)
    assert document["after"]["miss"] < 0.7 * document["before"]["miss"]
    assert document["after"]["violations"] <= document["before"]["violations"]
    tuned = je.load(tmp_path / "tuned.toml")
    assert tuned.guidance.gains.drag == pytest.approx(document["gains"]["guidance.gains.drag"])
    assert je.disperse(tuned, 256, seed=99).miss.mean() < 0.7 * document["before"]["miss"]


@pytest.mark.slow
def test_an_interrupt_keeps_the_best_so_far():
    def interrupt(step, _):
        if step == 9:
            raise KeyboardInterrupt

    tuned = je.tune(SMV, GAINS, progress=interrupt)
    assert tuned.interrupted
    assert tuned.after is None
    assert [step for step, _ in tuned.history] == [0, 4, 8]
    assert tuned.scenario.guidance.gains.drag == tuned.gains["guidance.gains.drag"] != 1


class Gated(je.AbstractGuidance):
    bank: float
    gate: float

    def step(self, memory, onboard, navigation):
        return je.Command(jnp.where(navigation.speed < self.gate, self.bank, 0.3)), memory


@pytest.mark.slow
def test_a_pathwise_gradient_is_exact_but_blind_to_a_gate_which_is_tuned_all_the_same():
    scenario = point_mass(dispersions={"vehicle.mass": {"uniform": "3 %"}})
    scenario = eqx.tree_at(lambda s: s.guidance, scenario, Gated(1.0, 4000.0))
    gains = {"guidance.bank": (0.5, 1.2), "guidance.gate": (3000, 6000)}
    problem, numbers = Problem(scenario, gains, lambda flights: flights.time), np.arange(8)
    ends = [
        problem.fly(problem.start + h, numbers, 0).time.mean()
        for h in np.array([[1e-6, 0], [-1e-6, 0]])
    ]
    slope, _ = problem.pathwise_gradient(problem.start, numbers, 0)
    np.testing.assert_allclose(slope, [(ends[0] - ends[1]) / 2e-6, 0], rtol=1e-4)
    tuned = je.tune(
        scenario,
        gains,
        lambda flights: flights.time,
        steps=4,
        batch=8,
        validation=8,
        gradient="pathwise",
    )
    assert tuned.gains["guidance.gate"] > 4000
    assert tuned.gains["guidance.bank"] > 1


@pytest.mark.parametrize(
    ("gains", "objective", "cause"),
    [
        ({"guidance.gains.darg": (0, 2)}, None, "did you mean 'guidance.gains.drag'"),
        ({"guidance.gains.drag": (2, 3)}, None, "present value"),
        (GAINS, {"mis": 1}, "did you mean 'miss'"),
    ],
)
def test_bad_requests(gains, objective, cause):
    with pytest.raises(je.InputError, match=cause):
        je.tune(SMV, gains, objective)


@pytest.mark.slow
@optimised()
def test_the_linear_budget_matches_monte_carlo():
    scenario = je.load("hl20-ascending", {"guidance.corrector": "autodiff"})
    budget, sweep = je.sensitivity(scenario, samples=256), je.disperse(scenario, 1000)
    heat = budget.sel(output="heat_load")
    assert heat.deviation.item() == pytest.approx(statistics(sweep)["heat_load"]["std"], rel=0.15)
    assert heat.agrees
    assert not budget.agrees.all()
    assert heat.share.sum().item() == pytest.approx(1)
    slope = np.polyfit(sweep["vehicle.mass"], sweep.heat_load, 1)[0]
    assert heat.jacobian.sel(input="vehicle.mass").item() == pytest.approx(slope, rel=0.25)
    assert je.plot.budget(budget).patches
