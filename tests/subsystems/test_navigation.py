"""The navigation filter, its keys, and what laws, triggers and studies make of it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from support import optimised

import jaxentry as je
from jaxentry.scenario.building import build
from jaxentry.scenario.keys import leaf
from jaxentry.subsystems.navigation import kalman
from jaxentry.subsystems.navigation.outputs import COMPONENTS

SENSORS = {
    "imu": {"grade": "tactical", "position": "100 m", "velocity": "0.2 m/s"},
    "gnss": {"position": "5 m", "velocity": "0.1 m/s", "blackout": ["40 km", "80 km"]},
    "altimeter": {"error": "10 m", "below": "30 km"},
}
TABLE = {
    "vehicle": {"mass": "5 t", "area": "12 m^2", "cl": 0.4, "cd": 1.2},
    "entry": {
        "altitude": "120 km",
        "latitude": "20 deg",
        "longitude": "0 deg",
        "speed": "7.5 km/s",
        "flight_path_angle": "-2 deg",
        "heading": "60 deg",
    },
    "guidance": {"bank": "50 deg"},
    "stop": {"altitude": "15 km"},
    "simulation": {"max_time": "800 s"},
    "navigation": SENSORS,
    "dispersions": {"entry.flight_path_angle": {"normal": "0.1 deg"}},
}
AIDED = build(TABLE)
HL20 = {f"navigation.{name}": table for name, table in SENSORS.items()}


def with_navigation(**tables):
    return build(TABLE | {"navigation": tables})


def test_an_update_matches_the_textbook_form():
    random = np.random.default_rng(0)
    root, rows, errors = random.normal(size=(18, 18)), random.normal(size=(4, 18)), np.arange(18.0)
    covariance, deviations, noise = root @ root.T, np.array([1, 2, 0.5, 3]), random.normal(size=4)
    measurements = [
        kalman.Measurement(lambda x, row=row: row @ x, *numbers, jnp.array(True))
        for row, *numbers in zip(rows, deviations, noise, strict=True)
    ]
    found = kalman.corrected(errors, covariance, measurements)
    gain = covariance @ rows.T @ np.linalg.inv(rows @ covariance @ rows.T + np.diag(deviations**2))
    np.testing.assert_allclose(found[0], errors - gain @ (rows @ errors + deviations * noise))
    np.testing.assert_allclose(found[1], covariance - gain @ rows @ covariance, atol=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_the_filter_is_consistent_before_in_and_after_a_blackout(precision):
    scenario = build(TABLE | {"simulation": {"max_time": "800 s", "precision": precision}})
    sweep = je.disperse(scenario, 256, histories=256)  # More would compile a batch of histories.
    low, high = stats.chi2.ppf([0.0005, 0.9995], 6 * 256) / 256
    for kilometres in (119, 85, 60, 41, 39, 28, 16):
        row = (sweep.history_altitude < 1e3 * kilometres).argmax("row")
        assert low < sweep.history_navigation_nees.isel(row=row).mean() < high, kilometres
        for name in COMPONENTS:
            error, deviation = (
                sweep[f"history_navigation_{name}_{x}"].isel(row=row)
                for x in ("error", "deviation")
            )
            assert (error / deviation).std() == pytest.approx(1, abs=0.16), (kilometres, name)


def test_the_error_grows_in_a_blackout_and_is_mended_as_soon_as_it_ends():
    flown = je.fly(je.sample(AIDED, 1)).to_xarray()
    altitude, error = flown.altitude.values, flown.navigation_error.values
    before, after = np.argmax(altitude < 80e3), np.argmax(altitude < 40e3)
    assert error[before] < 10
    assert error[after - 1] > 200
    assert error[after:].max() < 30
    for name in COMPONENTS:
        assert (
            abs(flown[f"navigation_{name}_error"]) < 4 * flown[f"navigation_{name}_deviation"]
        ).all()


def test_an_altimeter_mends_the_height_alone():
    history = je.fly(je.replace(AIDED, {"navigation.gnss.blackout": [0, 200e3]})).history
    above = np.argmax(history.altitude < 30e3) - 1
    assert history.navigation_up_deviation[above] > 500
    assert history.navigation_up_deviation[-1] < 10
    assert history.navigation_north_deviation[-1] > 500


@pytest.mark.slow
def test_a_sample_flies_alone_as_it_does_in_a_sweep():
    sweep = je.disperse(AIDED, 70, seed=5)
    for index in (0, 69):
        alone = je.fly(je.sample(AIDED, index, 5)).summary
        assert alone.navigation_error == pytest.approx(
            sweep.navigation_error.values[index], rel=1e-6
        )
    assert len(set(sweep.navigation_error.values)) == 70


def test_each_sensor_has_draws_of_its_own():
    whole, fewer = (je.sample(x, 3) for x in (AIDED, with_navigation(imu=SENSORS["imu"])))
    np.testing.assert_array_equal(whole.navigation.imu.draws, fewer.navigation.imu.draws)
    plain = je.sample(build({k: x for k, x in TABLE.items() if k != "navigation"}), 3)
    assert plain.entry.flight_path_angle == whole.entry.flight_path_angle
    assert (whole.navigation.gnss.draws != whole.navigation.altimeter.draws).all()


def test_one_sensor_can_be_made_exact():
    exact = {"dispersions.navigation.gnss": "none"}
    drawn = je.sample(je.load("hl20-ascending", HL20 | exact), 0).navigation
    assert drawn.imu.draws.all()
    assert not drawn.gnss.draws.any()
    assert je.load("hl20-ascending", exact).navigation is None


@pytest.mark.slow
def test_a_store_resumes_and_its_samples_fly_again(tmp_path):
    path = tmp_path / "sweep.zarr"
    je.disperse(AIDED, 64, store=path, histories=2)
    resumed = je.disperse(AIDED, 128, store=path, histories=2)
    np.testing.assert_array_equal(
        resumed.navigation_error, je.disperse(AIDED, 128).navigation_error
    )
    again = je.fly(je.stored_sample(path, 100)).summary
    assert again.navigation_error == pytest.approx(resumed.navigation_error.values[100], rel=1e-6)
    page = je.report(path, tmp_path / "report.html").read_text()
    assert "Navigation error (up speed)" in page
    assert "grade tactical" in page


def test_the_constant_errors_add_to_the_filters():
    sample = je.sample(AIDED, 2)
    plain, offset = (je.fly(x).history for x in (sample, je.replace(sample, {"navigation.up": 70})))
    np.testing.assert_allclose(offset.navigation_up_error - plain.navigation_up_error, 70)


@pytest.mark.slow
def test_a_flight_and_a_sweep_are_plotted():
    flight = je.fly(je.sample(AIDED, 0))
    for result in (flight, je.disperse(AIDED, 4, histories=4)):
        assert je.plot.navigation_panels(result).axes[2].get_ylabel() == "Navigation up error, m"
    assert je.plot.panels(flight, "us").axes[-1].get_ylabel() == "Navigation up error, ft"
    with pytest.raises(je.InputError, match="kept no histories"):
        je.plot.navigation_panels(je.disperse(AIDED, 4))


class Reporter(je.AbstractGuidance):
    """It holds its bank, and reports what it is told through the counts that a history keeps."""

    def step(self, memory, onboard, navigation):
        deviation, altitude = (
            jnp.round(100 * x).astype(jnp.int32)
            for x in (navigation.position_deviation, navigation.altitude)
        )
        return je.Command(0.9, phase=deviation, evaluations=altitude - memory), altitude

    def init(self, onboard, navigation):
        return jnp.int32(0)


@pytest.mark.slow
def test_a_law_is_told_the_navigated_state_and_its_uncertainty():
    flown = je.fly(je.sample(je.replace(AIDED, {"guidance": Reporter()}), 4)).to_xarray()
    flown = flown.isel(time=slice(-1))
    deviation = np.sqrt(sum(flown[f"navigation_{x}_deviation"] ** 2 for x in list(COMPONENTS)[:3]))
    np.testing.assert_allclose(flown.phase / 100, deviation, atol=0.01)
    error = flown.evaluations / 100 - flown.altitude
    np.testing.assert_allclose(error, flown.navigation_up_error, atol=2)
    assert abs(error).max() > 100


@pytest.mark.slow
def test_triggers_see_the_navigated_state_and_the_sensed_load():
    levels = {"altitude": "30 km", "speed": "900 m/s", "mach": 2.0, "load": "2 g"}
    parts = {name: {"when": {name: level}, "mass": "0 kg"} for name, level in levels.items()}
    imu = {"velocity": "20 m/s", "accelerometer_scale": "5 %"}
    air = {"model": "exponential", "speed_of_sound": "300 m/s"}
    tables = {"separations": parts, "navigation": {"imu": imu}, "atmosphere": air}
    scenario = build(TABLE | tables | {"dispersions": {}, "stop": {"altitude": "1 km"}})

    def flown(index):
        flight = je.fly(je.replace(scenario, {"navigation.imu.draws": np.eye(22)[index]}))
        return flight.summary, flight.to_xarray()

    end, history = flown(4)
    history = history.interp(time=float(end.altitude_separation_time))
    assert abs(history.navigation_up_error) > 1000
    assert end.altitude_separation_altitude + history.navigation_up_error == pytest.approx(
        30e3, abs=10
    )
    assert abs(end.speed_separation_speed - 900) > 5
    assert abs(end.mach_separation_speed - 600) > 5

    end, history = flown(12)  # The scale of the axis along which drag acts.
    sensed_share = np.hypot(1.05 * 1.2, 0.4) / np.hypot(1.2, 0.4)
    load = history["load"].interp(time=float(end.load_separation_time))
    assert load * sensed_share == pytest.approx(2, rel=2e-3)


@pytest.mark.slow
def test_guidance_stays_steady_when_the_fix_returns():
    sample = je.sample(je.load("capsule-return"), 0)
    flown = je.fly(je.replace(sample, {"navigation.imu.gyro_bias": np.radians(0.3) / 3600}))
    assert flown.warnings == []
    history = flown.to_xarray()
    fix = np.argmax(history.altitude.values < 40e3)
    assert history.navigation_error[fix - 1] > 300
    assert np.abs(np.diff(np.abs(history.bank_command[fix - 1 : fix + 10]))).max() < 10


@pytest.mark.slow
def test_gradients_pass_through_the_filter():
    keys = ("imu.gyro_bias", "imu.accelerometer_noise", "gnss.velocity", "altimeter.error")
    sample = je.replace(je.sample(AIDED, 6), {"navigation.gnss.blackout": [0, 80e3]})

    def error(scales):
        values = {
            f"navigation.{key}": scale * leaf(sample, f"navigation.{key}")
            for key, scale in zip(keys, scales, strict=True)
        }
        return je.fly(je.replace(sample, values)).summary.navigation_error

    ones, steps = np.ones(4), 1e-4 * np.eye(4)
    differences = [(error(ones + step) - error(ones - step)) / 2e-4 for step in steps]
    assert np.all(differences)
    np.testing.assert_allclose(jax.grad(error)(ones), differences, rtol=1e-4)


@pytest.mark.slow
def test_a_budget_takes_each_sensor_as_one_input():
    budget = je.sensitivity(AIDED, 256).sel(output="navigation_error")
    inputs = ["entry.flight_path_angle", *(f"navigation.{name}" for name in sorted(SENSORS))]
    assert list(budget.input.values) == inputs
    assert budget.total_shares.sel(input="navigation.gnss") > 0.7
    assert not budget.agrees  # No derivative sees the noise.


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:switches such as")
@optimised()
def test_risk_covers_a_failure_that_only_noise_causes(tmp_path):
    level = np.quantile(je.disperse(AIDED, 10_000, seed=1).navigation_error, 0.99)
    found = je.risk(AIDED, "navigation_error", above=level, method="sampled")
    assert found.lower < 0.01 < found.upper < 0.03
    je.save(found.scenario, tmp_path / "worst.toml")
    saved, worst = (je.fly(x).summary for x in (je.load(tmp_path / "worst.toml"), found.scenario))
    assert saved.navigation_error == pytest.approx(float(worst.navigation_error), rel=1e-6)


@pytest.mark.parametrize(
    ("key", "written", "expected"),
    [
        ("accelerometer_bias", "300 µg", 300e-6 * 9.80665),
        ("accelerometer_bias", "300 ug", 300e-6 * 9.80665),
        ("accelerometer_bias", "1 mg", 9.80665e-3),
        ("accelerometer_bias", "0.003 m/s^2", 0.003),
        ("accelerometer_scale", "300 ppm", 3e-4),
        ("accelerometer_noise", "35 μg/√Hz", 35e-6 * 9.80665),
        ("accelerometer_noise", "35 ug/sqrt(Hz)", 35e-6 * 9.80665),
        ("accelerometer_noise", "3e-4 m/s^1.5", 3e-4),
        ("accelerometer_noise", "0.06 m/s/√h", 0.001),
        ("gyro_bias", "1 deg/h", np.radians(1) / 3600),
        ("gyro_bias", "1 °/hr", np.radians(1) / 3600),
        ("gyro_noise", "0.06 deg/√h", np.radians(0.001)),
        ("gyro_noise", "0.06 °/rt-hr", np.radians(0.001)),
        ("gyro_noise", "0.001 deg/s/√Hz", np.radians(0.001)),
        ("gyro_noise", "2e-5 rad/s^0.5", 2e-5),
    ],
)
def test_data_sheets_units_are_read(key, written, expected):
    imu = with_navigation(imu={key: written}).navigation.imu
    assert getattr(imu, key) == pytest.approx(expected)


def test_a_key_beside_a_grade_stands_and_is_saved(tmp_path):
    scenario = with_navigation(imu={"grade": "HG9900", "gyro_bias": "36 deg/h"})
    assert scenario.navigation.imu.gyro_bias == pytest.approx(np.radians(0.01))
    assert scenario.navigation.imu.accelerometer_scale == pytest.approx(1e-4)
    je.save(je.replace(scenario, {"navigation.imu.gyro_noise": 3e-5}), tmp_path / "saved.toml")
    assert je.load(tmp_path / "saved.toml").navigation.imu.gyro_noise == pytest.approx(3e-5)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"navigation.imu": "none"}, "navigation.imu: missing; navigation.gnss needs one"),
        ({"navigation.imu.grade": "tactcal"}, "unknown grade 'tactcal'.*tactical"),
        ({"navigation.imu.gyro_bias": "1 deg/s"}, "gyro_bias.*at most"),
        ({"navigation.imu.gyro_noise": "1 deg/h"}, "gyro_noise.*wrong kind of unit"),
        ({"navigation.gnss.blackout": ["40 km"]}, "blackout: give the altitudes of its ends"),
        ({"navigation.gnss.position": "0 m"}, "position.*above 0"),
        ({"dispersions.navigation.imu": {"normal": 1}}, "drawn from its own table"),
    ],
)
def test_bad_keys_are_refused(overrides, message):
    with pytest.raises(je.InputError, match=message):
        je.load("hl20-ascending", HL20 | overrides)
