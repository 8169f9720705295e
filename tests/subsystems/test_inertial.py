"""An unaided inertial unit, against closed forms and an independent strapdown integration."""

import numpy as np
import pytest
from scipy import integrate
from scipy.spatial.transform import Rotation
from support import as_a_new_process

import jaxentry as je
from jaxentry.scenario.building import build
from jaxentry.subsystems.navigation.inertial import Errors

MU, RADIUS, SPIN = 3.986004418e14, 6371008.8, 7.292115e-5
DENSITY, HEIGHT, MASS, AREA, CL, CD = 1.225, 7200, 5000, 12, 0.4, 1.2
BANK, ALPHA = np.radians([50, 20])

# One program flies every case.
ENTRY = build(
    {
        "planet": {"model": "sphere", "rotation_rate": f"{SPIN} rad/s"},
        "atmosphere": {"model": "exponential"},
        "vehicle": {"mass": "5 t", "area": "12 m^2", "cl": CL, "cd": CD, "alpha": "20 deg"},
        "entry": {
            "altitude": "120 km",
            "latitude": "20 deg",
            "longitude": "0 deg",
            "speed": "7.5 km/s",
            "flight_path_angle": "-2 deg",
            "heading": "60 deg",
        },
        "guidance": {"bank": "50 deg"},
        "stop": {"time": "501 s", "skip_altitude": "900 km"},
        "navigation": {"imu": {"attitude": "0 deg"}},
        "simulation": {"max_time": "5200 s"},
    }
)
STILL = {"planet.rotation_rate": 0, "entry.latitude": 0, "entry.heading": np.pi / 2}
# With no gravity and no air, the vehicle keeps its attitude and its speed.
COAST = STILL | {"planet.mu": 1.0, "atmosphere.density": 0, "entry.speed": 10, "stop.time": 201}


def with_errors(changes, **errors):
    """A flight with these vectors as its errors. Position is in the planet's axes at entry."""
    draws = np.zeros(22)
    for name, vector in errors.items():
        draws[3 * Errors._fields.index(name) :][:3] = vector / np.linalg.norm(vector)
    sizes = {f"navigation.imu.{name}": np.linalg.norm(x) for name, x in errors.items()}
    flight = je.fly(je.replace(ENTRY, changes | sizes | {"navigation.imu.draws": draws}))
    assert flight.summary.status == je.Status.FINISHED
    return flight


def test_the_nominal_flight_has_no_error():
    noisy = {f"navigation.imu.{name}": 1e-4 for name in (*Errors._fields, "accelerometer_noise")}
    history = je.fly(je.replace(ENTRY, noisy)).history
    assert not history.navigation_error.any()
    assert history.navigation_up_deviation[-1] > 10


def test_a_bias_gives_half_b_t_squared():
    end = with_errors(COAST, accelerometer_bias=np.array([1, 2, 2]) * 1e-3).summary
    assert end.navigation_error == pytest.approx(3e-3 * 201**2 / 2, rel=1e-3)
    assert end.navigation_speed_error == pytest.approx(3e-3 * 201, rel=1e-3)


# A fall at the terminal speed, through air of one density, has a constant specific force of g.
GRAVITY = 1.0  # Weak, so that its gradient does not count.
FALL = STILL | {
    "planet.mu": GRAVITY * (RADIUS + 120e3) ** 2,
    "atmosphere.scale_height": 1e12,
    "vehicle.cl": 0,
    "vehicle.alpha": 0,
    "entry.flight_path_angle": -np.pi / 2,
    "entry.speed": np.sqrt(2 * MASS * GRAVITY / (DENSITY * AREA * CD)),
    "stop.time": 201,
}


def test_gyro_drift_gives_f_b_t_cubed_over_six():
    end = with_errors(FALL, gyro_bias=np.array([0, 3e-6, 4e-6])).summary
    assert end.navigation_error == pytest.approx(GRAVITY * 5e-6 * 201**3 / 6, rel=0.005)


def test_a_tilt_turns_the_change_of_velocity():
    end = with_errors(FALL, attitude=np.array([0, 0, 2e-3])).summary
    assert end.navigation_speed_error == pytest.approx(2e-3 * GRAVITY * 201, rel=0.005)


def test_a_level_error_swings_with_schulers_period():
    """In a low orbit, that is the period of an error across the orbit's plane."""
    orbit = STILL | {
        "planet.mu": 9.80665 * RADIUS**2,
        "atmosphere.density": 0,
        "entry.altitude": 1e3,
        "entry.speed": RADIUS * np.sqrt(9.80665 / (RADIUS + 1e3)),
        "entry.flight_path_angle": 0,
        "stop.time": 5190,
    }
    flown = with_errors(orbit, velocity=np.array([0, 0, 1])).to_xarray()
    time, north = flown.time.values, flown.navigation_north_error.values
    (last,) = np.flatnonzero((north[:-1] < 0) & (north[1:] >= 0))
    assert np.interp(0, north[last : last + 2], time[last : last + 2]) / 60 == pytest.approx(
        84.4, rel=0.003
    )
    assert north.max() == pytest.approx(np.sqrt(RADIUS / 9.80665), rel=0.003)


@pytest.mark.parametrize(
    ("key", "density", "flight", "expected"),
    [
        ("accelerometer_noise", 3e-4, COAST, np.sqrt(3) * 3e-4 * np.sqrt(200**3 / 3)),
        ("gyro_noise", 2e-5, FALL, np.sqrt(2) * GRAVITY * 2e-5 * np.sqrt(200**5 / 20)),
    ],
    ids=["accelerometer", "gyro"],
)
@pytest.mark.slow
def test_white_noise_gives_a_random_walk(key, density, flight, expected):
    scenario = je.replace(ENTRY, flight | {f"navigation.imu.{key}": density, "stop.time": 200.01})
    je.disperse(scenario, 4096)
    as_a_new_process()  # Its program comes from another process, and must survive the disk.
    sweep = je.disperse(scenario, 4096)
    assert np.sqrt((sweep.navigation_error**2).mean()) == pytest.approx(expected, rel=0.03)
    history = je.fly(scenario).history
    reported = [getattr(history, f"navigation_{x}_deviation")[-1] for x in ("east", "north", "up")]
    assert np.linalg.norm(reported) == pytest.approx(expected, rel=0.01)


def gravity(position):
    return -MU * position / np.linalg.norm(position) ** 3


def force_and_attitude(state):
    """The specific force, and the matrix from body axes to inertial ones."""
    position, air = state[:3], state[3:] - np.cross([0, 0, SPIN], state[:3])
    forward, right = (x / np.linalg.norm(x) for x in (air, np.cross(air, position)))
    level = np.column_stack([forward, right, np.cross(forward, right)])
    wind_axes = level @ Rotation.from_euler("x", BANK).as_matrix()
    density = DENSITY * np.exp((RADIUS - np.linalg.norm(position)) / HEIGHT)
    force = wind_axes @ [-CD, 0, -CL] * density * (air @ air) / 2 * AREA / MASS
    return force, wind_axes @ Rotation.from_euler("y", ALPHA).as_matrix()


def strapdown(states, step, errors):
    """The end state that a navigator works out from the unit's increments."""
    forces, attitudes = map(np.array, zip(*map(force_and_attitude, states), strict=True))
    in_body = np.einsum("tij,ti->tj", attitudes, forces)
    measured = in_body * (1 + errors["accelerometer_scale"]) + errors["accelerometer_bias"]
    true = Rotation.from_matrix(attitudes)
    turns = Rotation.from_rotvec(
        (true[:-1].inv() * true[1:]).as_rotvec() + errors["gyro_bias"] * step
    )
    attitude = Rotation.from_rotvec(-errors["attitude"]).as_matrix() @ attitudes[0]
    position, velocity = states[0, :3] + errors["position"], states[0, 3:] + errors["velocity"]
    for turn, before, after in zip(turns.as_matrix(), measured, measured[1:], strict=False):
        velocity = velocity + (gravity(position) + attitude @ before) * step / 2
        position, attitude = position + velocity * step, attitude @ turn
        velocity = velocity + (gravity(position) + attitude @ after) * step / 2
    return np.array([position, velocity])


TYPICAL = {
    "position": np.array([100, -200, 150]),
    "velocity": np.array([0.2, 0.1, -0.3]),
    "attitude": np.radians([0.05, -0.1, 0.08]),
    "accelerometer_bias": np.array([3e-3, -2e-3, 4e-3]),
    "accelerometer_scale": np.array([3e-4, 2e-4, -4e-4]),
    "gyro_bias": np.radians([1, -0.5, 2]) / 3600,
}


@pytest.mark.parametrize("names", [*([name] for name in TYPICAL), list(TYPICAL)], ids="+".join)
def test_a_banked_entry_matches_a_strapdown_navigator(names):
    position, velocity = (np.array([x.x, x.y, x.z]) for x in ENTRY.entry.cartesian(ENTRY.planet))
    start, times = [*position, *velocity + np.cross([0, 0, SPIN], position)], np.arange(1003) / 2

    def rates(_, state):
        return [*state[3:], *gravity(state[:3]) + force_and_attitude(state)[0]]

    states = integrate.solve_ivp(rates, (0, 501), start, "DOP853", times, rtol=1e-9).y.T
    none, errors = dict.fromkeys(TYPICAL, np.zeros(3)), {name: TYPICAL[name] for name in names}
    position, velocity = strapdown(states, 0.5, none | errors) - strapdown(states, 0.5, none)
    up = states[-1, :3] / np.linalg.norm(states[-1, :3])
    east = np.cross([0, 0, 1], up) / np.hypot(*up[:2])
    local = np.array([east, np.cross(up, east), up])
    expected = {
        "": local @ position,
        "_speed": local @ (velocity - np.cross([0, 0, SPIN], position)),
    }

    history = with_errors({}, **errors).history
    for kind, vector in expected.items():
        found = [
            getattr(history, f"navigation_{x}{kind}_error")[-1] for x in ("east", "north", "up")
        ]
        assert np.linalg.norm(found - vector) < 0.01 * np.linalg.norm(vector)
