"""Peaks between steps, and what a flight or a sweep says when it goes wrong."""

import json

import jax
import numpy as np
import pytest
from support import CASES, MARGINAL, point_mass, replaced

import jaxentry as je
from jaxentry.cli import run
from jaxentry.results import concerns, fits
from jaxentry.sim.peaks import PeakFinder, Peaks

PROBE = {"mass": "46 kg", "area": "0.51887 m^2", "cl": 0.0, "cd": 1.5}


def probe(angle, **simulation):
    entry = {"speed": "12.6 km/s", "flight_path_angle": f"{angle} deg"}
    return point_mass(
        vehicle=PROBE,
        entry=entry,
        stop={"time": "100 s"},
        simulation={"max_time": "102 s"} | simulation,
    )


@pytest.mark.parametrize("angle", [pytest.param(-8, marks=pytest.mark.slow), -60])
def test_peaks_match_a_fine_steps(angle):
    usual, fine = je.fly(probe(angle)), je.fly(probe(angle, step="0.02 s"))
    for name in ("peak_load", "peak_heat_rate", "peak_dynamic_pressure"):
        np.testing.assert_allclose(getattr(usual.summary, name), getattr(fine.summary, name), 3e-3)
    assert not any("simulation.step" in warning for warning in usual.warnings)


def test_a_step_that_is_too_long_is_named():
    steep = replaced(point_mass(vehicle=PROBE), {"entry.flight_path_angle": -1.0})
    assert any("simulation.step of 1 s is too long" in text for text in je.fly(steep).warnings)


@pytest.mark.parametrize(
    ("values", "peak"),
    [(np.cos(np.arange(-1.0, 1, 0.3)), 1), ([1, 1, 1, 2, 1.99, 1.98], 2), ([1, 1.1, 1.2, 0], 1.2)],
    ids=["smooth", "jump", "drop"],
)
def test_a_crest_is_interpolated_but_a_jump_is_not(values, peak):
    finder = PeakFinder.start(0.0)._replace(latest=(Peaks(*[values[0]] * 4),) * 3)
    for value in values:
        finder = finder.after(Peaks(*[np.float64(value)] * 4))
    assert finder.peaks.load == pytest.approx(peak, rel=3e-4)


def test_limits_and_lift_that_points_down_are_named():
    flight = je.fly(replaced(point_mass(), {"vehicle.cl": -0.2}))
    text = " ".join(flight.warnings)
    assert "the load limit was exceeded by" in text
    assert "Lift points down at zero bank" in text
    assert "missed" not in text  # This law does not steer.
    assert "the load limit" in " ".join(jax.device_get(flight).warnings)


def test_a_sweep_counts_its_warnings(tmp_path, capsys):
    je.save(MARGINAL, file := tmp_path / "marginal.toml")
    assert run(["disperse", str(file), "-n", "64", "--json"]) == 0
    printed = capsys.readouterr()
    document = json.loads(printed.out)
    expected = f'{document["failed"]} of 64 samples ended as "skipped out"'
    assert document["warnings"][0].startswith(expected)
    assert f"warning: {expected}" in printed.err
    assert document["backend"] == "cpu"


def test_a_sweeps_far_misses_are_counted_by_direction_and_cause():
    zeros, scenario = np.zeros(5), je.load("hl20-ascending", {"guidance.law": "fnpeg"})
    columns = {
        "status": np.array(["finished"] * 5),
        "miss": np.array([100, 9e4, 9e4, 9e4, 9e4]),
        "downrange_miss": np.array([100, 9e4, 9e4, -9e4, 0]),
        "crossrange_miss": np.array([0, 0, 0, 0, -9e4]),
        "miss_cause": np.array(["wind", "path limit", "path limit", "unknown", "corrector"]),
        "time": zeros + 1500,
        "speed": zeros + 760,
        "off_table": zeros,
    }
    assert concerns.of_sweep(columns, scenario) == [
        "1 of 5 samples missed by over 2 km, left: the corrector did not converge",
        "2 of 5 samples missed by over 2 km, long: "
        "a path limit held the bank back, and the range was never won back",
        "1 of 5 samples missed by over 2 km, short: the cause is not known",
    ]
    del columns["miss_cause"]
    assert concerns.of_sweep(columns, scenario) == [
        "4 of 5 samples missed by over 2 km; no cause was stored"
    ]


def test_the_radiative_fit_is_warned_of_only_outside_its_range():
    fast = je.load(CASES / "radiative_range.toml")
    assert "from the radiative fit outside its range" in " ".join(je.fly(fast).warnings)
    lunar = {"entry.speed": 11e3, "entry.flight_path_angle": np.radians(-6.5), "vehicle.mass": 250}
    for radius, warned in ((1.0, False), (6.0, True)):
        flight = je.fly(replaced(fast, lunar | {"vehicle.heating.nose_radius": radius}))
        assert ("radiative fit" in " ".join(flight.warnings)) == warned
    # With the radius out of range, all the radiation counts, and the rest is Sutton and Graves's.
    history = flight.to_xarray()
    convective = 1.7415e-4 * np.sqrt(history.density / radius) * history.speed**3
    radiated = float(flight.summary.heat_load) - convective.integrate("time").item()
    assert flight.summary.extrapolated_heat_load == pytest.approx(radiated, rel=0.01)
    columns = {"heat_load": np.array([10.0, 10]), "extrapolated_heat_load": np.array([0.5, 4])}
    (concern,) = fits.of_heating(fast.vehicle.heating, columns)
    assert concern.where.tolist() == [False, True]
    assert "up to 40%" in concern.of_samples


def test_a_polynomial_is_warned_of_outside_its_range():
    keys = {"vehicle.fitted_alpha": ["15 deg", "50 deg"], "stop.time": "10 s"}
    scenario = je.load("shuttle-crossrange", keys)
    assert je.fly(scenario).warnings == []
    steep = je.fly(replaced(scenario, {"vehicle.alpha.angle": [np.radians(170)]}))
    assert "alpha ran from 170 to 170 deg, beyond its fit's 15 to 50" in steep.warnings
    assert any(text.startswith("the heat rate is negative at α = 170°") for text in steep.warnings)
    assert steep.summary.off_table > 0
    with pytest.raises(je.InputError, match="fitted_alpha: give the min and then the max"):
        je.load("shuttle-crossrange", {"vehicle.fitted_alpha": ["50 deg", "15 deg"]})


def test_a_heating_law_in_the_wrong_air_is_named():
    scenario = je.load("hl20-ascending", {"vehicle.heating": {"model": "hydrogen-helium"}})
    assert "is a fit for Uranus and Neptune" in concerns.of_scenario(scenario, (3, 25))[0]
