import json
import math

import jax
import numpy as np
import pytest
from aiming import random_orbit
from scipy.integrate import solve_ivp
from support import CASES

import jaxentry as je
from jaxentry.arrival.entry_source import ENTRY_UNITS
from jaxentry.cli import run

OFF_TRACK = CASES / "deorbit_offtrack.toml"
AUTO = {"deorbit.range": "auto"}
UNGUIDED = {"guidance": {"law": "constant-bank", "bank": "50 deg"}}
ERRORS = {"delta_v_error": 1.5, "pitch_error": 0.05, "yaw_error": -0.08, "ignition_delay": 20.0}


def assert_same_entry(one, other):
    for name, units in ENTRY_UNITS.items():
        gap = float(getattr(one.entry, name) - getattr(other.entry, name))
        assert abs(math.remainder(gap, math.tau) if units == "rad" else gap / 1e3) < 1e-9, name


def in_space(scenario, time):
    """The entry state along the planet's axes as they were `time` before it."""
    position, velocity = (
        np.array([v.x, v.y, v.z]) for v in scenario.entry.cartesian(scenario.planet)
    )
    spin = float(scenario.planet.rotation_rate)
    sin, cos = np.sin(spin * time), np.cos(spin * time)
    turn = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
    return np.concatenate([turn @ position, turn @ (velocity + np.cross([0, 0, spin], position))])


def coast(scenario, state, time):
    def rates(_, state):
        return np.append(
            state[3:], -scenario.planet.mu * state[:3] / np.linalg.norm(state[:3]) ** 3
        )

    return solve_ivp(rates, (0, time), state, "DOP853", rtol=1e-12, atol=1e-6).y[:, -1]


@pytest.mark.parametrize("inclination", ["51.6 deg", "98 deg"])
def test_the_burn_and_its_errors_match_an_integrated_orbit(inclination):
    sphere = {"model": "sphere", "rotation_rate": "7.292115e-5 rad/s"}
    planned = je.load(OFF_TRACK, {"planet": sphere, "deorbit.inclination": inclination})
    burn, mu = planned.burn, float(planned.planet.mu)
    time = float(burn.time_before_entry)
    position, velocity = np.split(coast(planned, in_space(planned, time), -time), 2)
    radius, speed = np.linalg.norm(position), np.linalg.norm(velocity)
    assert radius - planned.planet.radius == pytest.approx(420e3, abs=0.1)
    assert burn.delta_v == pytest.approx(np.sqrt(mu / radius) - speed, abs=1e-4)
    assert burn.latitude == pytest.approx(np.arcsin(position[2] / radius), abs=1e-8)
    assert burn.longitude == pytest.approx(np.arctan2(position[1], position[0]), abs=1e-8)

    circular = np.append(position, velocity / speed * np.sqrt(mu / radius))
    late = coast(planned, circular, ERRORS["ignition_delay"])
    up, ahead = (x / np.linalg.norm(x) for x in np.split(late, 2))
    pitch, yaw = ERRORS["pitch_error"], ERRORS["yaw_error"]
    level = np.cross(ahead, up) * np.sin(yaw) - ahead * np.cos(yaw)
    late[3:] += (burn.delta_v + ERRORS["delta_v_error"]) * (
        level * np.cos(pitch) + up * np.sin(pitch)
    )
    flown = je.replace(planned, {f"deorbit.{key}": x for key, x in ERRORS.items()})
    time = float(flown.burn.time_before_entry)
    expected = in_space(flown, time + ERRORS["ignition_delay"])
    np.testing.assert_allclose(coast(planned, late, time), expected, rtol=1e-7)


CARTESIAN = {
    "coordinates": "cartesian",
    "frame": "inertial",
    "position": ["5000 km", "3000 km", "2850 km"],
    "velocity": ["-4.5 km/s", "5.5 km/s", "1.7 km/s"],
    "rotation_angle": "20 deg",
}


@pytest.mark.parametrize(
    ("source", "changes", "key", "value", "units"),
    [
        (OFF_TRACK, {}, "deorbit.range", 3.9e6, "m"),
        (OFF_TRACK, {}, "deorbit.inclination", 0.8, "rad"),
        (OFF_TRACK, {}, "deorbit.perigee_altitude", -5e4, "m"),
        ("smv-low-inclination", {}, "deorbit.delta_v_error", 2, "m/s"),
        ("msl", {}, "entry_state.flight_path_angle", -0.28, "rad"),
        ("hl20-ascending", {"entry_state": CARTESIAN}, "entry_state.rotation_angle", 4, "rad"),
    ],
)
def test_replacing_a_key_is_as_loading_it_and_is_saved(
    source, changes, key, value, units, tmp_path
):
    replaced = je.replace(je.load(source, changes), {key: value})
    loaded = je.load(source, changes | {key: f"{value} {units}"})
    assert_same_entry(replaced, loaded)
    je.save(replaced, tmp_path / "saved.toml")
    saved = je.load(tmp_path / "saved.toml")
    assert_same_entry(saved, loaded)
    assert "[entry]" not in (tmp_path / "saved.toml").read_text()


def test_an_entry_key_given_beside_its_source_is_kept():
    both = {"deorbit.perigee_altitude": -5e4, "entry.speed": 7600.0}
    assert je.replace(je.load(OFF_TRACK), both).entry.speed == pytest.approx(7600, abs=1e-9)


def test_a_new_target_is_saved_with_the_entry_that_was_flown(tmp_path):
    moved = je.replace(je.load(OFF_TRACK), {"target.latitude": 0.5})
    je.save(moved, tmp_path / "saved.toml")
    assert_same_entry(je.load(tmp_path / "saved.toml"), moved)


def test_a_saved_entry_key_still_feels_the_burns_errors(tmp_path, capsys):
    spread = {'dispersions."deorbit.delta_v_error"': {"normal": "1 m/s"}}
    steeper = je.replace(je.load(OFF_TRACK, spread), {"entry.flight_path_angle": -0.05})
    je.save(steeper, tmp_path / "saved.toml")
    drawn = je.sample(je.load(tmp_path / "saved.toml"), 3)
    assert_same_entry(drawn, je.sample(steeper, 3))
    assert abs(drawn.entry.flight_path_angle + 0.05) > 1e-5
    assert run(["show", str(tmp_path / "saved.toml")]) == 0
    assert "this burn no longer gives it" in capsys.readouterr().out


def test_a_key_with_an_offset_is_saved_as_it_was_flown(tmp_path):
    offsets = {"deorbit.range": {"offset": "5 km"}, "vehicle.mass": {"offset": "2 %"}}
    scenario = je.load(OFF_TRACK, {"dispersions": offsets})
    changed = je.replace(scenario, {"deorbit.range": 3.7e6, "vehicle.mass": 9000})
    je.save(changed, tmp_path / "saved.toml")
    assert_same_entry(saved := je.load(tmp_path / "saved.toml"), changed)
    assert saved.vehicle.mass == pytest.approx(changed.vehicle.mass) == pytest.approx(1.02 * 9000)
    assert saved.onboard.vehicle.mass == 9000


def test_the_components_of_a_vector_are_drawn_apart():
    spread = {"entry_state.velocity": {"normal": "2 m/s"}}
    scenario = je.load("hl20-ascending", {"entry_state": CARTESIAN, "dispersions": "none"} | {
        f'dispersions."{key}"': x for key, x in spread.items()
    })  # fmt: skip
    drawn = jax.vmap(lambda i: je.sample(scenario, i))(np.arange(2000))
    np.testing.assert_allclose(np.cov(drawn.entry_state.velocity.T), 4 * np.eye(3), atol=0.4)
    assert np.std(drawn.entry.speed) == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize(
    ("values", "problem"),
    [
        ({"deorbit.delta_v_error": -60}, "does not come down"),
        ({"deorbit.range": 3e7}, "no point"),
        ({"deorbit.orbit_altitude": 1e5}, "must lie between"),
    ],
)
def test_a_burn_that_gives_no_entry_is_refused(values, problem):
    with pytest.raises(je.InputError, match=problem):
        je.replace(je.load(OFF_TRACK), values)


def test_a_state_from_a_file_cannot_vary():
    with pytest.raises(je.InputError, match=r"vary the keys of \[entry\]"):
        je.solve(je.load(CASES / "mars_icrf.toml"), "entry_state.altitude", {"peak_load": 9})


def test_auto_lands_an_unguided_capsule_and_the_burn_is_shown(capsys):
    settings = ["deorbit.range=auto", "guidance.law=constant-bank", "guidance.bank=50 deg"]
    arguments = [str(OFF_TRACK), *(f"--set={setting}" for setting in settings)]
    assert run(["fly", *arguments, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["miss_m"] < 2
    assert printed["burn_delta_v_m_s"] == je.load(OFF_TRACK).burn.delta_v
    assert printed["burn_gives_entry"]
    assert run(["fly", *arguments, "--json", "--set=entry.flight_path_angle=-3 deg"]) == 0
    assert json.loads(capsys.readouterr().out)["miss_m"] < 2
    assert run(["show", *arguments]) == 0
    assert "Burn time before entry" in capsys.readouterr().out


@pytest.mark.parametrize("law", [{}, UNGUIDED])
@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        (
            {"deorbit.inclination": "27 deg"},
            r"deorbit\.inclination: .* out of reach .* from 29\.8°",
        ),
        ({"deorbit.node_shift": "9 deg"}, r"deorbit\.node_shift: .* out of reach .* remove"),
        ({"entry.latitude": "3 deg"}, r"entry\.latitude: conflicts"),
    ],
)
def test_auto_refuses_a_site_out_of_reach(law, changes, problem):
    with pytest.raises(je.InputError, match=problem):
        je.load(OFF_TRACK, AUTO | law | changes)


def test_auto_warns_of_a_site_at_the_edge_of_reach():
    with pytest.warns(UserWarning, match="of the vehicle's crossrange"):
        je.load(OFF_TRACK, AUTO | {"deorbit.inclination": "29.15 deg"})


@pytest.mark.slow
def test_the_thesis_placement_names_auto_which_arrives():
    assert '"auto"' in je.fly(je.load(OFF_TRACK)).warnings[0]
    for held in ({}, {"deorbit.node_shift": "2 deg"}):
        scenario = je.load(OFF_TRACK, AUTO | held)
        assert je.fly(scenario).summary.miss < 1e3
    assert scenario.deorbit.node_shift == pytest.approx(np.radians(2))


@pytest.mark.slow
def test_auto_brings_a_capsule_home_from_any_orbit():
    rng = np.random.default_rng(0)
    for number in range(100):
        orbit = random_orbit(rng, number)
        summary = je.fly(je.load(OFF_TRACK, orbit)).summary
        assert summary.status == je.Status.FINISHED, orbit
        assert summary.miss < 1e3, orbit


@pytest.mark.slow
def test_capsule_return_splashes_down():
    flight = je.fly(je.load("capsule-return"))
    assert not flight.warnings
    assert flight.summary.miss < 1e3
    assert flight.summary.sink_rate < 8


@pytest.mark.slow
def test_a_burns_error_reaches_the_landing_in_every_study():
    spread = {'dispersions."deorbit.delta_v_error"': {"normal": "0.1 m/s"}}
    scenario = je.load(OFF_TRACK, AUTO | UNGUIDED | spread)
    angles = np.radians([-0.1, 0.1])
    sweep = je.disperse(scenario, 64, grid={"deorbit.pitch_error": angles})
    tilted = je.replace(scenario, {"deorbit.pitch_error": angles[1]})
    alone = je.fly(je.sample(tilted, 5)).summary.downrange_miss
    assert sweep.downrange_miss[5, 1] == pytest.approx(float(alone), abs=0.1)

    budget = je.sensitivity(scenario, 0).sel(output="downrange_miss")
    slope = np.polyfit(sweep["deorbit.delta_v_error"][:, 0], sweep.downrange_miss[:, 0], 1)[0]
    assert slope < -1e4
    assert budget.jacobian.item() == pytest.approx(slope, rel=0.02)

    nominal = float(scenario.deorbit.range)
    short = je.replace(scenario, {"deorbit.range": nominal - 5e4})
    bounds = {"deorbit.range": (nominal - 1e5, nominal + 1e5)}
    tuned = je.tune(short, bounds, {"miss": 1}, steps=30, validation=64, gradient="sampled")
    assert abs(tuned.gains["deorbit.range"] - nominal) < 1e4
