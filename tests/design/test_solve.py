import json
import shutil

import jax
import numpy as np
import pytest
from geographiclib.geodesic import Geodesic
from scipy import optimize, stats
from support import CASES

import jaxentry as je
from jaxentry.cli import run
from jaxentry.design.targeting.goals import checked_goals
from jaxentry.design.targeting.solve import _samples
from jaxentry.design.targeting.unknowns import Unknowns

FILE = CASES / "probe.toml"
PROBE = je.load(FILE)
ANGLE, SPEED = "entry.flight_path_angle", "entry.speed"
THREE = ["entry.latitude", "entry.longitude", ANGLE]
COMMAND = ["solve", str(FILE), "--vary=entry.latitude", "--vary=entry.longitude", "--goal=miss=0"]


def summary_at(scenario, values):
    return je.fly(je.replace(scenario, values)).summary


@pytest.mark.slow
def test_three_keys_put_a_probe_on_its_target_at_a_given_load():
    assert je.fly(PROBE).summary.miss > 200e3
    solution = je.solve(PROBE, THREE, {"miss": 0, "peak_load": 50})
    assert solution.converged
    assert not solution.warnings
    assert solution.jacobians <= 6
    assert not solution.differences
    end = summary_at(PROBE, solution.values)
    places = np.degrees(
        [end.latitude, end.longitude, PROBE.target.latitude, PROBE.target.longitude]
    )
    assert Geodesic.WGS84.Inverse(*places)["s12"] < 1
    assert end.peak_load == pytest.approx(50, rel=1e-4)
    assert "entry.latitude" in solution._repr_html_()


def test_bounds_and_goals_may_have_units():
    unknowns = Unknowns.of(PROBE, {ANGLE: ("-40 deg", "-5 deg")})
    np.testing.assert_allclose(np.degrees([unknowns.lower, unknowns.upper]), [[-40], [-5]])
    names, goals = checked_goals(PROBE, {"miss": "0 km", "heat_load": "2 kJ/cm^2"}, {}, False)
    assert names == ("downrange_miss", "crossrange_miss", "heat_load")
    np.testing.assert_allclose(goals.values, [0, 0, 2e7])
    with pytest.raises(je.InputError, match=r"goal heat_load: .*km"):
        je.solve(PROBE, ANGLE, {"heat_load": "2 km"})


@pytest.mark.slow
def test_a_jump_in_one_output_does_not_keep_the_other_goals_from_being_met():
    # Here the crest of the load passes from one step to the next, and its peak jumps by 0.17%.
    scenario = je.load(FILE, {"simulation.step": "1 s"})
    solution = je.solve(scenario, THREE, {"miss": 0, "peak_load": 60})
    assert solution.outputs["peak_load"] != pytest.approx(60, rel=1e-4)
    assert solution.converged
    assert solution.outputs["miss"] < 1


@pytest.mark.slow
def test_a_steep_answer_is_found_with_the_step_that_it_needs(tmp_path):
    scenario = je.load(FILE, {"simulation.step": "none"})
    solution = je.solve(scenario, THREE, {"miss": 0, "peak_load": 90})
    assert solution.scenario.simulation.step < scenario.simulation.step
    assert not solution.warnings
    je.save(solution.scenario, tmp_path / "steep.toml")
    assert je.fly(je.load(tmp_path / "steep.toml")).summary.miss < 1


def test_the_command_writes_a_scenario_that_runs_from_any_folder(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    goal = [
        f"--vary={ANGLE}",
        "--goal=peak_load_g=50",
        "--tolerance=peak_load=0.5%",
        "--out=solved.toml",
    ]
    assert run([*COMMAND, *goal, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["converged"]
    assert printed["outputs"]["miss_m"] < 1
    (tmp_path / "other").mkdir()
    monkeypatch.chdir(shutil.move("solved.toml", "other/solved.toml").rpartition("/")[0])
    solved = je.load("solved.toml")
    assert np.degrees(solved.entry.flight_path_angle) == pytest.approx(printed["values"][ANGLE])
    assert je.fly(solved).summary.miss < 1


@pytest.mark.slow
def test_a_goal_out_of_reach_gets_the_closest_flight_and_its_bound(tmp_path, capsys):
    goal = [f"--vary={ANGLE}=-12deg:-6deg", "--goal=peak_load=200g", f"--out={tmp_path}/near.toml"]
    assert run([*COMMAND, *goal]) == 1
    printed = capsys.readouterr()
    assert "not solved" in printed.out
    assert "not 200 g" in printed.err
    assert "miss is" not in printed.err
    assert f"{ANGLE} is held at its lower bound of -12 deg" in printed.err
    nearest = je.load(tmp_path / "near.toml")
    assert nearest.entry.flight_path_angle == pytest.approx(np.radians(-12))
    assert je.fly(nearest).summary.miss < 10


@pytest.mark.parametrize(
    ("arguments", "problem"),
    [
        ("--vary=entry.sped --goal=time=9s", "did you mean 'entry.speed'"),
        ("--vary=simulation.step --goal=time=9s", "cannot vary"),
        ("--vary=entry.speed=9km/s:8km/s --goal=time=9s", "the lower one first"),
        ("--vary=entry.speed --vary=entry.speed --goal=time=9s", "given twice"),
        ("--vary=entry.speed --goal=peak_lod=9g", "did you mean 'peak_load'"),
        ("--vary=entry.speed --goal=time=9", "has no unit"),
        ("--vary=entry.speed --goal=time", "OUTPUT=VALUE"),
        ("--vary=entry.speed --goal=reversals=2", "is a count"),
        ("--vary=entry.speed --goal=miss=0 --set=target=none", "target: missing"),
        ("--vary=entry.speed --goal=time=9s --tolerance=miss=1m", "is not a goal"),
        ("--vary=entry.speed --goal=time=9s -n64", "percentile: missing"),
        ("--vary=entry.speed --goal=time=9s -n64 --percentile=99", "give at least 100"),
        ("--vary=entry.speed --goal=time=9s --percentile=100", "between 0 and 100"),
    ],
)
def test_bad_input_is_named(arguments, problem, capsys):
    assert run(["solve", str(FILE), *arguments.split()]) == 2
    assert problem in capsys.readouterr().err


@pytest.mark.slow
def test_the_angle_for_a_peak_load_is_allen_and_eggerss():
    # Their limit has no gravity and a flat planet: a = V² sin γ / 2eH.
    flat = {"model": "sphere", "radius": "1e7 km", "gravity": "1e-6 m/s^2"}
    air = {"model": "exponential", "density": "1.225 kg/m^3", "scale_height": "7.2 km"}
    changes = {"planet": flat, "atmosphere": air, "dispersions": "none", "stop.speed": "1 km/s"}
    scenario = je.load(FILE, changes | {"simulation.step": "0.05 s"})
    for load in (80, 200):
        expected = -np.arcsin(2 * np.e * 7200 * load * 9.80665 / scenario.entry.speed**2)
        solution = je.solve(scenario, ANGLE, {"peak_load": load})
        assert solution.values[ANGLE] == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
def test_spare_keys_stay_nearest_the_start():
    start, scale = np.array([PROBE.entry.flight_path_angle, PROBE.entry.speed]), [0.2, 4000]
    bounds = {ANGLE: (-0.3, -0.1), SPEED: (9000, 13000)}

    def error(point):
        values = dict(zip(bounds, start + scale * point, strict=True))
        return summary_at(PROBE, values).heat_load / 150e6 - 1

    options = {"constraints": {"type": "eq", "fun": error}, "tol": 1e-10, "options": {"eps": 1e-5}}
    nearest = optimize.minimize(lambda x: x @ x, np.zeros(2), method="SLSQP", **options).x
    solution = je.solve(PROBE, bounds, {"heat_load": 150e6})
    assert solution.converged
    found = (np.array([solution.values[key] for key in bounds]) - start) / scale
    np.testing.assert_allclose(found, nearest, atol=2e-3)


@pytest.mark.slow
def test_too_few_keys_give_the_least_squares_answer_and_say_so():
    goals = {"time": 300.0, "heat_load": 150e6}

    def cost(angle):
        end = summary_at(PROBE, {ANGLE: angle})
        return sum((getattr(end, name) / goal - 1) ** 2 for name, goal in goals.items())

    best = optimize.minimize_scalar(cost, bounds=(-1.2, -0.12), options={"xatol": 1e-7}).x
    solution = je.solve(PROBE, ANGLE, goals)
    assert solution.values[ANGLE] == pytest.approx(float(best), rel=1e-3)
    assert solution.least_squares
    assert not solution.converged
    assert "least-squares answer" in solution.warnings[-1]


@pytest.mark.slow
def test_differences_take_over_where_a_switch_hides_the_derivative():
    abort = {"time": "20 s", "guidance": {"law": "constant-bank", "bank": "80 deg"}}
    scenario = je.load(FILE, {"vehicle.cl": 0.15, "abort": abort, "guidance.bank": "60 deg"})
    goal = summary_at(scenario, {"abort.time": 45.0}).downrange_miss
    solution = je.solve(scenario, {"abort.time": (0, 100)}, {"downrange_miss": goal})
    assert solution.converged
    assert solution.differences
    assert 44 < solution.values["abort.time"] <= 46


@pytest.mark.parametrize(("percentile", "count"), [(50, 256), (99, 1000), (0.5, 2000)])
def test_by_default_ten_flights_lie_beyond_a_percentile(percentile, count):
    assert _samples(je.load("osiris-rex"), percentile, None, 0).count == count


@pytest.mark.slow
def test_a_percentile_is_met_and_checked_on_fresh_samples():
    spread = {f'dispersions."{ANGLE}"': {"normal": "0.2 deg"}}
    scenario = je.load(FILE, {"dispersions": "none"} | spread)
    solution = je.solve(scenario, ANGLE, {"peak_load": 60}, percentile=95, samples=512)
    assert solution.converged
    # The load rises with the steepness, so its percentile is the load at the angle's.
    edge = optimize.brentq(lambda x: summary_at(PROBE, {ANGLE: x}).peak_load - 60, -0.5, -0.12)
    margin = np.degrees(solution.values[ANGLE] - edge) / 0.2
    assert margin == pytest.approx(stats.norm.ppf(0.95), abs=0.28)  # Three standard errors.

    loads = je.disperse(solution.scenario, 512 + 1024).peak_load.values
    assert np.percentile(loads[:512], 95) == pytest.approx(60, rel=1e-3)
    assert solution.validation.outputs["peak_load"] == pytest.approx(np.percentile(loads[512:], 95))
    assert solution.validation.below["peak_load"] == pytest.approx(np.mean(loads[512:] <= 60))


@pytest.mark.slow
@pytest.mark.parametrize("vary", [(ANGLE,), (ANGLE, SPEED)])
def test_it_works_under_vmap_and_has_derivatives(vary):
    def angle(mass, heat_load):
        scenario = je.replace(PROBE, {"vehicle.mass": mass})
        return je.solve(scenario, vary, {"heat_load": heat_load}).values[ANGLE]

    masses, goals = np.array([44.0, 46, 48]), np.array([140e6, 150e6, 160e6])
    angles, slopes = jax.jit(jax.vmap(jax.value_and_grad(angle)))(masses, goals)
    for mass, goal, found, slope in zip(masses, goals, angles, slopes, strict=True):
        assert found == pytest.approx(float(angle(mass, goal)), rel=1e-5)
        differences = float(angle(mass + 0.5, goal) - angle(mass - 0.5, goal))
        assert slope == pytest.approx(differences, rel=2e-3 if len(vary) == 1 else 2e-2)


@pytest.mark.slow
def test_a_solved_corridor_edge_is_the_corridors():
    edges = je.corridor(je.load("mars-aerocapture")).attrs
    for edge, bank in (("steepest", "0 deg"), ("shallowest", "180 deg")):
        held = {"guidance": {"law": "constant-bank", "bank": bank}, "entry.bank": bank}
        solution = je.solve(je.load("mars-aerocapture", held), ANGLE, {"apoapsis_altitude": 500e3})
        assert solution.converged
        assert np.degrees(solution.values[ANGLE]) == pytest.approx(edges[edge], abs=1e-3)


@pytest.mark.slow
def test_a_guided_return_is_solved_for_its_burn():
    changes = {"deorbit.range": "auto", "deorbit.perigee_altitude": "0 km"}
    scenario = je.load(CASES / "deorbit_offtrack.toml", changes)
    solution = je.solve(scenario, "deorbit.perigee_altitude", {"peak_load": 4.5})
    assert solution.converged
    assert solution.flight.summary.peak_load == pytest.approx(4.5, rel=1e-3)
    assert solution.flight.summary.miss < 1e3
