"""Peaks between steps, and what a flight or a sweep says when it goes wrong."""

import json

import jax
import numpy as np
import pytest
from support import MARGINAL, point_mass

import jaxentry as je
from jaxentry.cli import run
from jaxentry.flight.tally import PeakFinder, Peaks
from jaxentry.results import concerns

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
    steep = je.replace(point_mass(vehicle=PROBE), {"entry.flight_path_angle": -1.0})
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
    flight = je.fly(je.replace(point_mass(), {"vehicle.cl": -0.2}))
    text = " ".join(flight.warnings)
    assert "the load limit was passed, by" in text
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


def test_a_sweeps_far_misses_are_counted_by_cause():
    zeros = np.zeros(5)
    columns = {
        "status": np.array(["finished"] * 5),
        "miss": np.array([100, 9e4, 9e4, 9e4, 9e4]),
        "heading_error": np.array([0, 170, -170, 5, 90]),
        "limited": np.array([0, 200, 200, 200, 0]),
        "saturated": np.array([0, 0, 0, 300, 0]),
        "unconverged": np.array([0, 0, 0, 0, 100]),
        "time": zeros + 1500,
        "speed": zeros + 760,
        "off_table": zeros,
    }
    assert concerns.of_sweep(columns, je.load("hl20-ascending", {"guidance.law": "fnpeg"})) == [
        "2 of 5 samples missed by over 2 km, long: a path limit held the bank back",
        "1 of 5 samples missed by over 2 km, short: "
        "the bank was saturated, so the target is probably out of reach",
        "1 of 5 samples missed by over 2 km, to one side: the corrector did not converge",
    ]
