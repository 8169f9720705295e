import re

import jax
import numpy as np
import pytest
from support import point_mass, replaced

import jaxentry as je


@pytest.mark.parametrize(
    ("stop", "field", "value"),
    [
        ({"time": "123.456 s"}, "time", 123.456),
        ({"altitude": "61.5 km"}, "altitude", 61500),
        ({"speed": "3 km/s", "altitude": "30 km"}, "speed", 3000),
        ({"speed": "1 m/s"}, "altitude", 0),
    ],
)
def test_the_first_stop_is_located_inside_the_step(stop, field, value):
    flight = je.fly(point_mass(stop=stop))
    assert flight.summary.status == je.Status.FINISHED
    assert getattr(flight.summary, field) == pytest.approx(value, abs=1e-6)
    history = flight.to_xarray()
    assert history[field][-1] == pytest.approx(value, abs=1e-6)
    assert (np.diff(history.time) > 0).all()


@pytest.mark.parametrize(
    ("changes", "status"),
    [
        ({"entry.speed": 11000, "entry.flight_path_angle": -0.06}, "skipped out"),
        ({"entry.flight_path_angle": 0.05}, "skipped out"),
        ({"stop.speed": 1, "stop.altitude": -1e4, "stop.ground": 0}, "hit the ground"),
        ({"entry.altitude": 6e5, "entry.flight_path_angle": 0, "stop.time": 1e5}, "timed out"),
        ({"vehicle.mass": 0}, "not finite"),
        ({"vehicle.mass": -5000}, "not finite"),
        ({"vehicle.mass": 1e-6}, "not finite"),
        ({"guidance.bank": np.nan}, "not finite"),
    ],
)
def test_a_failed_flight_says_how(changes, status):
    flight = je.fly(replaced(point_mass(), changes))
    assert je.Status(int(flight.summary.status)).label == status
    assert np.isfinite([flight.summary.altitude, flight.summary.speed]).all()


def test_a_failure_says_when_and_where_it_came():
    keys = {"guidance": {"law": "constant-bank", "bank": "0 deg"}, "simulation.max_time": "100 s"}
    flight = je.fly(je.load("hl20-ascending", keys))
    time, altitude = re.search(r"after (\S+) s, at (\S+) km", flight.warnings[0]).groups()
    assert float(time) == 100
    assert float(altitude) == pytest.approx(float(flight.summary.altitude) / 1e3, rel=1e-3)


@pytest.mark.slow
def test_derivatives_pass_through_the_stop():
    scenario = point_mass()

    def outputs(x):
        keys = ("entry.flight_path_angle", "vehicle.mass", "guidance.bank", "stop.speed")
        end = je.fly(replaced(scenario, dict(zip(keys, x, strict=True)))).summary
        return jax.numpy.array([end.time, end.miss, end.heat_load, end.altitude, end.peak_load])

    x = np.array([-0.024, 5000, 0.7, 762])
    differences = [(outputs(x + h) - outputs(x - h)) / (2 * h.sum()) for h in np.diag(1e-7 * x)]
    jacobian = jax.jit(jax.jacfwd(outputs))(x)
    np.testing.assert_allclose(jacobian.T, differences, rtol=1e-4, atol=1e-9)
