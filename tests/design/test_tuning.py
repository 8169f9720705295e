import json

import jax
import numpy as np
import pytest
from support import optimised, point_mass

import jaxentry as je
from jaxentry.analysis.statistics import statistics
from jaxentry.cli import run
from jaxentry.design.tuning.gains import Gains
from jaxentry.design.tuning.population import _Population
from jaxentry.design.tuning.problem import Problem

SMV = je.load("smv-high-inclination")
GAINS = {
    "guidance.dead_band.width": (np.radians(3), np.radians(25)),
    "guidance.dead_band.first_width": (np.radians(3), np.radians(25)),
    "guidance.gains.drag": (0.3, 3),
    "guidance.gains.climb_rate": (0.3, 3),
}


@pytest.mark.slow
@optimised()
def test_the_command_cuts_the_miss_and_writes_a_scenario(tmp_path, capsys):
    gains = ["width=3 deg:25 deg", "first_width=3 deg:25 deg"]
    gains = [f"--gain=guidance.dead_band.{gain}" for gain in gains]
    gains += ["--gain=guidance.gains.drag=0.3:3", "--gain=guidance.gains.climb_rate=0.3:3"]
    gains += ["--gain=guidance.gains.alpha_authority=0 deg:5 deg"]
    gains += ["--gain=guidance.cd_rate_share=0:1", "--steps=24"]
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
    assert document["differences"]["miss_m"]["high"] < 0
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
    assert [step for step, _ in tuned.history] == [0, 6]
    assert tuned.scenario.guidance.gains.drag == tuned.gains["guidance.gains.drag"] != 1


class Deceptive(je.AbstractGuidance):
    """Its bank is `bank`, but has the derivative of `slope` times that."""

    bank: float
    slope: float

    def step(self, memory, onboard, navigation):
        bank = self.bank + (self.slope - 1) * (self.bank - jax.lax.stop_gradient(self.bank))
        return je.Command(bank), memory


@pytest.mark.slow
@pytest.mark.parametrize(
    ("slope", "used"), [(1.0, "pathwise"), (-1.0, "sampled"), (9.0, "sampled")]
)
def test_a_gradient_is_followed_only_if_it_agrees_with_the_flights(slope, used):
    scenario = point_mass(dispersions={"vehicle.mass": {"uniform": "3 %"}})
    scenario = je.replace(scenario, {"guidance": Deceptive(0.6, slope)})
    options = {"steps": 8, "batch": 8, "validation": 8, "gradient": "pathwise"}
    tuned = je.tune(scenario, {"guidance.bank": (0.5, 1.2)}, {"time": 1}, **options)
    assert tuned.gradient == used
    assert tuned.gains["guidance.bank"] > 1  # More bank shortens the flight.
    assert tuned.comparison.outputs["objective"].high < 0
    assert "Objective" in tuned._repr_html_()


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


def test_a_gain_keeps_to_its_possible_values_and_starts_without_its_offset():
    scenario = point_mass(dispersions={"vehicle.mass": {"offset": "100 kg"}})
    gains = Gains(scenario, {"vehicle.mass": None, "guidance.bank": (-9, 9)})
    assert gains.at(gains.start)["vehicle.mass"] == 5000
    assert 0 < gains.at(gains.lower)["vehicle.mass"] < 1
    assert gains.at(gains.upper)["guidance.bank"] == pytest.approx(2 * np.pi)


@pytest.mark.filterwarnings("error")
def test_a_population_fits_in_the_possible_part_of_a_range():
    gains = Gains(point_mass(), {"vehicle.mass": (-1e5, 6e3)})
    assert (gains.at(_Population(gains, gains.start, 0).ask())["vehicle.mass"] > 0).all()


def test_a_gain_near_a_bound_is_named():
    bounds = {"vehicle.mass": None, "guidance.bank": (-2, 2), "vehicle.area": (0.1, 99)}
    assert Gains(point_mass(), bounds).on_bounds(np.array([0, 0.995, 0.5])) == ("guidance.bank",)


@pytest.mark.slow
def test_the_tail_is_judged_for_each_candidate():
    scenario = point_mass(dispersions={"vehicle.mass": {"uniform": "3 %"}})
    problem = Problem(scenario, {"guidance.bank": (0, 2)}, {"tail_miss": 1})
    flights = problem.fly_each_at(np.array([[0.2], [0.4], [0.6]]), np.arange(20), 0)
    worst = flights.miss.reshape(3, 20).max(axis=1) / 1e3
    np.testing.assert_allclose(problem.search_costs(flights, 3).mean(axis=1), worst)
