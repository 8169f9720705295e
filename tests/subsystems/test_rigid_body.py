"""A rigid body and its thrusters, against NASA's check-cases, closed forms and the point mass."""

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import rigid_body as checks
from scipy.spatial.transform import Rotation

import jaxentry as je
from jaxentry.scenario.catalogue import aero_tables

# A short flight through two reversals, with no law to compile.
ROLLS = {
    "guidance": {
        "law": "scheduled-bank",
        "time": ["0 s", "50 s", "62 s", "90 s", "102 s"],
        "bank": ["50 deg", "50 deg", "-50 deg", "-50 deg", "70 deg"],
    },
    "stop.time": "130 s",
    "simulation.max_time": "140 s",
}
CAPSULE = je.load("apollo-return", ROLLS)
STRONG = {
    "attitude.damping.pitch": -5.0,
    "thrusters.torque": 2e4,
    "thrusters.dead_band": 0.0,
    "thrusters.rate_dead_band": 0.0,
    "thrusters.response_time": 0.05,
    "thrusters.specific_impulse": 1e5,
}


@pytest.mark.parametrize("case", [2, 3])
def test_nasas_tumbling_brick(case, reference):
    angle, rate = checks.brick_errors(case == 3, reference(f"Atmos_0{case}_sim_05.csv"))
    assert angle < 0.05
    assert rate < 0.01


def test_a_full_tensor_spins_as_its_principal_axes_do():
    brick = checks.brick(is_damped=False)
    turn = Rotation.from_euler("zyx", [0.3, -0.5, 0.8]).as_matrix()
    tensor = turn @ np.diag(brick.attitude.inertia) @ turn.T
    inertia = [[f"{x} kg m^2" for x in row] for row in tensor]
    turned = je.replace(
        checks.brick(is_damped=False, **{"attitude.inertia": inertia}),
        {"attitude.rates": turn @ brick.attitude.rates},
    )
    first, second = (
        np.array([getattr(je.fly(x).summary, f"final_{axis}_rate") for axis in checks.AXES])
        for x in (brick, turned)
    )
    np.testing.assert_allclose(turn @ first, second, atol=1e-6)


def test_small_oscillations_follow_their_closed_forms():
    frequency, envelope = checks.closed_form_errors()
    assert frequency < 0.02
    assert envelope < 0.05


def test_fire_2_nods_as_it_was_measured_to():
    np.testing.assert_allclose(list(checks.fire_frequencies()), list(checks.FIRE_II.values()), 0.1)


@pytest.mark.slow
def test_the_default_step_has_converged():
    ends = []
    for step in ("none", "0.0005 s"):
        keys = {"simulation.guidance_period": "2 s", "simulation.control_period": "0.1 s"}
        flight = je.fly(je.load("fire-2", keys | {"simulation.step": step}))
        ends.append([flight.summary.final_alpha, flight.summary.speed])
    np.testing.assert_allclose(*ends, 0.03)


def test_strong_thrusters_and_damping_fly_the_point_masses_path():
    instant = checks.POINT_MASS | {"vehicle.bank_limits": "none"}
    point = je.fly(je.load("apollo-return", ROLLS | instant)).summary
    errors = [
        abs(je.fly(x).summary.altitude - point.altitude)
        for x in (CAPSULE, je.replace(CAPSULE, STRONG))
    ]
    assert errors[1] < 0.1 * errors[0]


@pytest.mark.slow
def test_a_guided_flight_tends_to_the_point_masses():
    # Guidance and the point mass are given the roll that the strong thrusters can make.
    quick = {"vehicle.bank_limits.rcs_acceleration": "140 deg/s^2"}
    point = je.fly(je.load("apollo-return", quick | checks.POINT_MASS)).to_xarray()
    own = je.load("apollo-return", quick)
    flights = [je.fly(x).to_xarray() for x in (own, je.replace(own, STRONG))]
    gaps = [x[["altitude", "speed"]].interp(time=point.time) - point for x in flights]
    for name, most in (("altitude", 100), ("speed", 5)):
        weak, strong = (np.sqrt((gap[name] ** 2).mean()) for gap in gaps)
        assert strong < min(0.1 * weak, most)
    assert flights[1].range_to_target[-1] < 200


def test_a_roll_uses_the_propellant_of_its_angular_momentum():
    step = {"guidance.time": [0, 10, 10.001, 20, 30], "guidance.bank": np.array([0, 0, 2, 2, 2.0])}
    vacuum = {"atmosphere.density_scale": 1e-9, "attitude.alpha": 0.0, "stop.time": 30.0}
    keys = step | vacuum | {"thrusters.dead_band": 0.0, "thrusters.rate_dead_band": [0, 1, 1.0]}
    flight = je.fly(je.replace(CAPSULE, keys))
    # It speeds up to 20°/s once, and slows down once.
    impulse = 2 * 8022 * np.radians(20) / 1.49
    assert flight.summary.thruster_propellant == pytest.approx(impulse / 272 / 9.80665, rel=0.02)
    assert flight.to_xarray().bank[-1] == pytest.approx(np.degrees(2), abs=0.1)


@pytest.mark.parametrize(
    ("values", "status"),
    [
        ({"thrusters.propellant": 1.0}, je.Status.THRUSTERS_EMPTY),
        ({"vehicle.cg_aft": 9.0, "thrusters.torque": 0.0}, je.Status.TUMBLED),
    ],
)
def test_failures(values, status):
    assert je.fly(je.replace(CAPSULE, values)).summary.status == status


@pytest.mark.slow
def test_derivatives_match_differences():
    start = np.array([0.218, -0.4])

    def outputs(x):
        values = {"vehicle.cg_down": x[0], "attitude.damping.pitch": x[1]}
        end = je.fly(je.replace(CAPSULE, values)).summary
        return end.altitude / 1e3 + end.thruster_propellant

    steps = np.diag([1e-5, 1e-3])
    expected = [(outputs(start + x) - outputs(start - x)) / (2 * x.sum()) for x in steps]
    np.testing.assert_allclose(jax.grad(outputs)(start), expected, 0.02)


@pytest.mark.slow
def test_it_goes_on_as_a_point_mass_under_a_parachute_and_is_reported(tmp_path):
    chute = {"diameter": "5 m", "cd": 0.5, "deploy": {"time": "70 s"}}
    keys = ROLLS | {"parachutes.drogue": chute, "attitude.max_total_alpha": "15 deg"}
    keys["dispersions.attitude.inertia"] = {"normal": "2 %"}
    scenario = je.load("apollo-return", keys)
    flight, until_then = je.fly(scenario), je.fly(je.replace(CAPSULE, {"stop.time": 70.0})).summary
    for name in ("final_alpha", "final_roll_rate", "thruster_propellant"):
        np.testing.assert_allclose(getattr(flight.summary, name), getattr(until_then, name), 1e-3)
    later = flight.to_xarray().sel(time=slice(71, None))
    assert later.total_alpha.isnull().all()
    assert (later.lift_to_drag == 0).all()
    assert flight.summary.violations["total_alpha"]

    sweep = je.disperse(scenario, 8, histories=2)
    assert len(je.plot.attitude_panels(sweep).axes) == 9
    plt.close("all")
    assert ">15 deg<" in je.report(sweep, tmp_path / "report.html").read_text()


def test_damping_comes_from_the_tables_column(tmp_path):
    table = pd.read_csv(aero_tables()["apollo-capsule"])
    table["pitch rate term"] = np.where(table.mach < 3, 0.2, -0.4)
    table.to_csv(tmp_path / "a.csv", index=False)
    keys = {"vehicle.aero": str(tmp_path / "a.csv"), "attitude.damping.pitch": "none"}
    keys["vehicle.columns"] = {"CD": "CD", "Cmq": "pitch rate term"}
    damping = je.load("apollo-return", keys).attitude.damping
    for mach, expected in ((1.5, 0.2), (12.0, -0.4)):
        found = damping.at(np.array(mach), np.array(0.3)).as_array()
        np.testing.assert_allclose(found, [0, expected, expected])


RIGID = {"attitude": {"model": "rigid-body", "inertia": 3 * ["5 kg m^2"]}, "vehicle.length": "1 m"}
LIFTING = {"attitude.stability": -0.1, "guidance": "constant-bank"}


@pytest.mark.parametrize(
    ("name", "keys", "cause"),
    [
        ("osiris-rex", RIGID, "has no Cm by angle of attack"),
        ("osiris-rex", RIGID | {"vehicle.length": "none"}, "vehicle.length: missing"),
        ("apollo-10", RIGID | LIFTING, "has lift at zero angle"),
        ("osiris-rex", {"attitude.alpha": "3 deg"}, "attitude.model: missing"),
        ("fire-2", {"attitude.stability": -0.1}, "conflicts with the table's Cm"),
        ("fire-2", {"attitude.inertia": ["1 kg m^2", "1 kg m^2", "9 kg m^2"]}, "no real body"),
        ("fire-2", {"attitude.inertia": "3 kg m^2"}, "three moments"),
        ("fire-2", {"vehicle.alpha": "5 deg"}, "finds its own trim"),
        ("apollo-return", {"thrusters": "none"}, "thrusters: missing"),
        ("apollo-return", ROLLS | {"thrusters": "none"}, "thrusters: missing"),
        ("apollo-return", {"attitude": "none"}, "attitude: missing"),
    ],
)
def test_what_a_rigid_body_lacks_is_named(name, keys, cause):
    with pytest.raises(je.InputError, match=cause):
        je.load(name, keys)


def test_a_winged_body_weathercocks_at_the_frequency_of_its_yawing_moment():
    lateral = {"side_force": -0.5, "roll": 0, "yaw": 0.1}
    keys = {"attitude.lateral": lateral, "attitude.alpha": "0 deg", "attitude.sideslip": "2 deg"}
    flight = je.fly(checks.probe(**keys)).to_xarray().sel(time=slice(8, 12))
    crossings = flight.time.values[1:][np.diff(np.sign(flight.sideslip)) != 0]
    natural = np.sqrt(0.1 * flight.dynamic_pressure * 0.5 * 0.8 / 3)
    phase = natural.sel(time=slice(crossings[0], crossings[-1])).integrate("time")
    assert phase == pytest.approx(np.pi * (crossings.size - 1), rel=0.01)
