"""The autodiff corrector with its 3-DOF predictor and predictive reversals, in closed loop."""

import numpy as np
import pytest
from geographiclib.geodesic import Geodesic
from support import replaced

import jaxentry as je
from jaxentry.numerics.constants import NAUTICAL_MILE

AUTODIFF = {"guidance.corrector": "autodiff"}


def assert_accurate(sweep):
    miles = sweep.miss / NAUTICAL_MILE
    assert (sweep.status == "finished").all()
    assert miles.mean() <= 0.5
    assert miles.quantile(0.99) <= 1.5
    assert sweep.reversals.mean() <= 6
    assert sweep.peak_load.max() <= 4
    assert sweep.exceeds_heat_rate.mean() <= 0.005


@pytest.mark.parametrize("name", ["hl20-ascending", "hl20-descending"])
@pytest.mark.parametrize("bearing", [None, 100, 260])
def test_dispersed_accuracy(name, bearing):
    aim = Geodesic.WGS84.Direct(28.6, 279.32, bearing or 0, 300 * NAUTICAL_MILE * bool(bearing))
    target = {
        "target.latitude": np.radians(aim["lat2"]),
        "target.longitude": np.radians(aim["lon2"]),
    }
    assert_accurate(je.disperse(replaced(je.load(name, AUTODIFF), target), 256, seed=2))


@pytest.mark.parametrize(
    ("latitude", "longitude", "heading", "speed"),
    [(55, 20, 2, 7850), (5, -140, 265, 8320)],
    ids=["over the pole", "retrograde across the date line"],
)
def test_other_missions_need_no_retuning(latitude, longitude, heading, speed):
    aim = Geodesic.WGS84.Direct(latitude, longitude, heading + 1, 7.6e6)
    degrees = {
        "entry.latitude": latitude,
        "entry.longitude": longitude,
        "entry.heading": heading,
        "entry.flight_path_angle": -1.3,
        "target.latitude": aim["lat2"],
        "target.longitude": aim["lon2"],
    }
    changes = {key: np.radians(value) for key, value in degrees.items()}
    changes |= {"entry.speed": speed, "limits.heat_rate": 9e5 * (speed / 7590) ** 3 * 1.1}
    assert_accurate(je.disperse(replaced(je.load("hl20-ascending", AUTODIFF), changes), 64))


def test_parts_are_chosen_one_at_a_time():
    def parts(**keys):
        law = je.load("hl20-ascending", {"guidance": keys}).guidance
        return [type(part).__name__ for part in (law.corrector, law.predictor, law.lateral)]

    assert parts(corrector="autodiff") == ["Newton", "SpatialPredictor", "PredictiveReversals"]
    assert parts(corrector="autodiff", lateral="corridor")[1:] == [
        "SpatialPredictor",
        "AzimuthCorridor",
    ]
    assert parts(predictor="3dof") == ["Brent", "SpatialPredictor", "AzimuthCorridor"]


@pytest.mark.slow
def test_secant_in_float32_with_the_3dof_predictor_and_the_corridor():
    keys = {
        "guidance": {"corrector": "secant", "predictor": "3dof"},
        "simulation.precision": "float32",
    }
    flight = je.fly(je.load("hl20-ascending", keys))
    assert flight.summary.miss.dtype == flight.history.bank.dtype == np.float32
    assert flight.summary.miss < 5 * NAUTICAL_MILE
    assert not any(flight.summary.violations.values())
