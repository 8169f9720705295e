import jax
import jax.numpy as jnp
import numpy as np
import pytest
from geographiclib.geodesic import Geodesic

import jaxentry as je
from jaxentry.environment.geodesy import GreatCircle, geodesic
from jaxentry.environment.planet import horizon_at
from jaxentry.numerics.vector import Vector

PLANET = je.load("hl20-ascending").planet
measure = jax.jit(lambda p: geodesic(PLANET, (p[0], p[1]), (p[2], p[3])))


def test_vincenty_matches_karney():
    points = np.random.default_rng(1).uniform(-1, 1, (500, 4)) * [90, 180, 90, 360]
    awkward = [[0, 0, 0, 90], [90, 0, 10, 20], [10, 179, 12, -179], [0, 0, 0.3, 179.6]]
    for point in [*points, *awkward, [20, 0, -20, 180], [0, 0, 0, 179.9]]:
        expected, found = Geodesic.WGS84.Inverse(*point), measure(np.radians(point))
        if expected["s12"] < 19e6:
            assert found.distance == pytest.approx(expected["s12"], abs=1e-3)
            assert np.degrees(found.bearing) == pytest.approx(expected["azi1"], abs=1e-6)
        else:
            assert found.distance == pytest.approx(expected["s12"], rel=0.01)


def test_zero_distance_has_a_finite_gradient():
    value, gradient = jax.value_and_grad(lambda p: measure(p).distance)(jnp.array([0.5, 1, 0.5, 1]))
    assert value < 0.01
    assert np.isfinite(gradient).all()


def test_geodetic_round_trip():
    random = np.random.default_rng(2)
    latitude = np.append(random.uniform(-1.57, 1.57, 500), [np.pi / 2, -np.pi / 2])
    longitude, altitude = random.uniform(-3.14, 3.14, 502), random.uniform(0, 2e5, 502)
    position = PLANET.position(latitude, longitude, altitude)
    horizon = PLANET.horizon(position)
    np.testing.assert_allclose(PLANET.altitude(position), altitude, rtol=0, atol=0.01)
    np.testing.assert_allclose(horizon.latitude, latitude, rtol=0, atol=1e-9)
    np.testing.assert_allclose(horizon.longitude[:500], longitude[:500], rtol=0, atol=1e-12)
    assert position.z[500] - altitude[500] == pytest.approx(6356752.3142, abs=1e-3)


def test_a_far_target_is_reached_the_way_the_vehicle_is_going():
    here, east = horizon_at(jnp.array(0.0), jnp.array(0.0)).up, Vector(*jnp.array([0.0, 1, 0]))
    for degrees, expected in [(60, 60), (200, 200), (-10, 10)]:
        target = horizon_at(jnp.array(0.0), jnp.radians(degrees)).up
        angle = GreatCircle.toward(here, east, target).downrange(target)
        assert np.degrees(angle) == pytest.approx(expected)
