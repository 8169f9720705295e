"""Every way of changing a scenario gives what loading it with those values gives."""

import json
import re
import zlib

import equinox as eqx
import jax
import numpy as np
import pytest
from support import CASES

import jaxentry as je
from jaxentry.dispersion.running.job import Job
from jaxentry.scenario import keys, origin, ranges
from jaxentry.scenario.derivation import as_nominal, changed

PROBE = CASES / "plain_probe.toml"
STEEP = np.radians(-60)
VENUS = {
    "planet": "venus",
    "vehicle.mass": "90 kg",
    "entry": {"altitude": "180 km", "speed": "11.5 km/s", "flight_path_angle": "-8.5 deg"},
    "stop.altitude": "55 km",
    "limits.load": "450 g",
    "simulation.max_time": "1000 s",
}
SCENARIOS = {
    "hl20-ascending": {"guidance.corrector": "autodiff"},
    "pathfinder": {},
    "msl-landing": {},
    "orion-lunar": {"entry.bank": "10 deg", "guidance.lateral.final_speed": "200 m/s"},
    "smv-high-inclination": {"dispersions.vehicle.area": {"offset": "2 %"}},
    "phoenix": {},
    "mars-aerocapture": {"onboard.vehicle.mass": "1 t"},
}
# Most keys have nothing that follows them, so these are chosen more often.
LEADING = re.compile(r"planet|deorbit|entry|target|stop|.*(_speed|_bank|mass|area|accel|predictor)")
FLOWN = (*ranges._FLOWN, "target", "limits")


def random_changes(scenario, random):
    """Three keys, each at between 0.7 and 1.3 of its value, or now and then at five times."""
    numbers = {
        key: quantity.units
        for key, quantity in scenario.origin.quantities
        if eqx.is_array(keys.find(scenario, key)) and not np.ndim(keys.leaf(scenario, key))
    }
    weights = np.array([5 if LEADING.match(key) else 1 for key in numbers])
    values = {}
    for key in map(str, random.choice(list(numbers), 3, False, weights / weights.sum())):
        factor = 5 if random.random() < 0.1 else random.uniform(0.7, 1.3)
        values[key] = float(origin.nominal(scenario, key) * factor)
    return values, {key: origin.written(x, numbers[key]) for key, x in values.items()}


def assert_same(found, expected):
    found, expected = (keys.leaves_under(x, FLOWN) for x in (found, expected))
    assert found.keys() == expected.keys()
    for path, value in expected.items():
        turns = np.round((found[path] - value) / (2 * np.pi)) * path.endswith("heading")
        np.testing.assert_allclose(
            found[path] - 2 * np.pi * turns, value, 1e-11, 1e-12, err_msg=path
        )


def at_grid_point(scenario, values):
    """What a sweep flies at a grid point with these values."""
    job = Job.checked(scenario, 1, 0, "random", {key: [x] for key, x in values.items()})
    nominal = {key: axis[-1] for key, axis in job.draws.axes}
    nominal |= {key: rows[-1] for key, rows in job.draws.followers.items()}
    return changed(job.flown, as_nominal(nominal))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", SCENARIOS)
def test_random_keys_give_the_same_scenario_or_the_same_refusal(name, tmp_path):
    scenario, random = (
        je.load(name, SCENARIOS[name]),
        np.random.default_rng(zlib.crc32(name.encode())),
    )
    for _ in range(8):
        values, written = random_changes(scenario, random)
        try:
            loaded = je.load(name, SCENARIOS[name] | written)
        except je.InputError as refusal:
            key = re.escape(str(refusal).partition(":")[0])
            for way in (je.replace, at_grid_point):
                with pytest.raises(je.InputError, match=key):
                    way(scenario, values)
            continue
        replaced = je.replace(scenario, values)
        je.save(replaced, tmp_path / "saved.toml")
        for found in (replaced, at_grid_point(scenario, values), je.load(tmp_path / "saved.toml")):
            assert_same(found, loaded)
            assert found.simulation == loaded.simulation
        # A search starts from the scenario's own values, and its trial points are derived.
        start = ranges.bounded(scenario, {key: [x] for key, x in values.items()})
        assert_same(changed(start, as_nominal(values)), loaded)


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("pathfinder", {"planet.radius": "3400 km"}),
        ("smv-low-inclination", {"target.latitude": "28 deg", "deorbit.orbit_altitude": "390 km"}),
        ("msl", {"entry.speed": "5.5 km/s", "vehicle.bank_limits.rcs_acceleration": "4 deg/s^2"}),
        ("orion-lunar", {"guidance.final_bank": "50 deg", "stop.speed": "200 m/s"}),
    ],
)
def test_traced_values_give_the_same_scenario(name, written):
    scenario, loaded = je.load(name), je.load(name, written)
    values = {key: keys.leaf(loaded, key) for key in written}
    assert_same(jax.jit(lambda x: je.replace(scenario, x))(values), loaded)
    assert_same(jax.jit(je.replace)(scenario, values), loaded)


@pytest.mark.parametrize("seed", range(2))
def test_the_five_ways_fly_the_same_flight(seed):
    random, plain = np.random.default_rng(seed), {"dispersions": "none"}
    spans = {"vehicle.mass": (30, 90), "entry.speed": (9e3, 12e3), "planet.radius": (6.3e6, 6.4e6)}
    values = {key: random.uniform(*span) for key, span in spans.items()}
    values["entry.flight_path_angle"] = np.radians(random.uniform(-36, -33))
    scenario = je.load(PROBE, plain)
    written = {
        k: origin.written(x, origin.units_of(scenario, k, "").units) for k, x in values.items()
    }
    loaded = je.load(PROBE, plain | written)
    assert loaded.simulation.step < scenario.simulation.step
    expected = je.fly(loaded).summary

    drawn = je.load(
        PROBE, plain | {f"dispersions.{k}": {"choice": [x]} for k, x in written.items()}
    )
    # No flight meets this goal, so each key ends on the bound that is its wanted value.
    bounds = {key: sorted((x, x * (1 - 1e-14))) for key, x in values.items()}
    flights = [
        je.fly(je.replace(scenario, values)).summary,
        je.disperse(scenario, 1, grid={key: [x] for key, x in values.items()}).squeeze(),
        je.disperse(drawn, 1).squeeze(),
        je.solve(scenario, bounds, {"peak_load": float(expected.peak_load)}).flight.summary,
    ]
    for flight in flights:
        for name in ("peak_load", "heat_load", "time"):
            assert float(getattr(flight, name)) == pytest.approx(
                float(getattr(expected, name)), 1e-9
            )


def test_a_grid_and_a_corridor_take_the_step_of_their_steepest_point():
    scenario = je.load(PROBE, VENUS)
    sweep = je.disperse(scenario, 1, grid={"entry.flight_path_angle": [np.radians(-8.5), STEEP]})
    assert sweep.peak_load[0, 1] == pytest.approx(472.8, abs=0.1)
    assert sweep.exceeds_load.values.tolist() == [[False, True]]


def test_a_solution_is_flown_with_the_step_that_it_needs(tmp_path):
    solution = je.solve(je.load(PROBE), "entry.flight_path_angle", {"peak_load": 150.0})
    je.save(solution.scenario, tmp_path / "solved.toml")
    angle = origin.written(solution.values["entry.flight_path_angle"], "rad")
    for again in (
        je.load(tmp_path / "solved.toml"),
        je.load(PROBE, {"entry.flight_path_angle": angle}),
    ):
        assert je.fly(again).summary.peak_load == pytest.approx(150, 1e-3)


def test_a_grid_follows_the_sign_of_lift():
    scenario = je.load(PROBE, {"vehicle.cl": 0.2})
    job = Job.checked(scenario, 1, 0, "random", {"vehicle.cl": [-0.2, -0.1, 0.2]})
    assert [float(job.scenario_of(i).vehicle.lift_sign) for i in range(3)] == [-1, -1, 1]
    assert job.draws.followers["vehicle.lift_sign"].tolist() == [-1, -1, 1]


def test_more_propellant_than_mass_is_refused_by_every_way():
    scenario, much = je.load("mars-divert"), 1e4
    with pytest.raises(je.InputError, match=r"is part of vehicle.mass"):
        je.replace(scenario, {"engine.propellant": much})
    with pytest.raises(je.InputError, match=r"is part of vehicle.mass"):
        je.disperse(scenario, 1, grid={"engine.propellant": [much]})
    drawn = je.load("mars-divert", {"dispersions.engine.propellant": {"choice": ["10 t"]}})
    with pytest.raises(je.InputError, match=r"is part of vehicle.mass"):
        je.disperse(drawn, 1)


def test_an_edit_of_the_truth_survives_replace_and_is_saved(tmp_path):
    scenario = je.load("hl20-ascending")
    edited = eqx.tree_at(lambda s: s.vehicle.mass, scenario, np.asarray(9000.0))
    edited = je.replace(edited, {"stop.speed": 700.0})
    je.save(edited, tmp_path / "edited.toml")
    for found in (edited, je.load(tmp_path / "edited.toml")):
        assert (found.vehicle.mass, found.stop.speed) == (9000, 700)
        assert found.onboard.vehicle.mass == pytest.approx(scenario.vehicle.mass)


@pytest.mark.parametrize("name", ["msl-landing", "capsule-return"])
def test_a_saved_sample_is_that_sample(name, tmp_path):
    sample = je.sample(je.load(name), 3)
    je.save(sample, tmp_path / "sample.toml")
    assert_same(je.load(tmp_path / "sample.toml"), sample)


def test_a_table_that_has_changed_on_disk_is_not_read_again(tmp_path):
    table = tmp_path / "aero.csv"
    table.write_text("mach,CL,CD\n1,0,1.5\n40,0,1.5\n")
    scenario = je.load(PROBE, {"vehicle.aero": str(table)})
    table.write_text("mach,CL,CD\n1,0,1.25\n40,0,1.25\n")
    with pytest.warns(UserWarning, match="has since changed"):
        heavier = je.replace(scenario, {"vehicle.mass": 50.0})
    assert (heavier.vehicle.mass, heavier.vehicle.aero.cd.max()) == (50, 1.5)


def test_a_sweep_and_its_report_hold_the_scenario_that_flew(tmp_path):
    sweep = je.disperse(je.replace(je.load(PROBE), {"vehicle.mass": 61.25}), 2)
    assert json.loads(sweep.attrs["scenario"])["vehicle"]["mass"] == "61.25 kg"
    page = je.report(sweep, tmp_path / "report.html").read_text()
    assert "61.25 kg" in page
    assert "46 kg" not in page


def test_the_onboard_vehicle_starts_as_the_nominal_one_and_takes_its_keys():
    capsule = CASES / "offset_capsule.toml"
    scenario = je.load(capsule, {"vehicle.cd_scale": 1.1})
    assert (scenario.onboard.vehicle.cg_down, scenario.onboard.vehicle.cd_scale) == (0.09, 1)
    mistaken = je.load(
        capsule, {"onboard.vehicle.cg_down": "7 cm", "onboard.vehicle.cd_scale": 0.9}
    )
    mistaken = je.replace(mistaken, {"vehicle.cg_down": 0.08, "vehicle.mass": 3000.0})
    believed = mistaken.onboard.vehicle
    assert (believed.cg_down, believed.cd_scale, believed.mass) == pytest.approx((0.07, 0.9, 3000))
    assert (mistaken.vehicle.cg_down, mistaken.vehicle.cd_scale) == (0.08, 1)


@pytest.mark.slow
def test_a_capsule_that_is_trimmed_by_its_centre_of_mass_arrives():
    assert je.fly(je.load(CASES / "offset_capsule.toml")).summary.miss < 2e3


def test_a_dispersion_is_centred_on_the_value_that_follows_a_varied_key():
    key, drawn = "entry_state.flight_path_angle", "entry.flight_path_angle"
    scenario, angles = je.load("phoenix"), np.radians([-14.0, -12.0])
    expected = [
        je.sample(je.replace(scenario, {key: x}), 0).entry.flight_path_angle for x in angles
    ]
    job = Job.checked(scenario, 1, 0, "random", {key: angles})
    np.testing.assert_allclose(job.values_at(np.arange(2, dtype=np.uint32))[drawn], expected, 1e-9)
