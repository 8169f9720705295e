import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate
from scipy_entry import inertial_entry
from support import point_mass

import jaxentry as je
from jaxentry.environment.geodesy import GreatCircle
from jaxentry.flight.fly import briefing
from jaxentry.guidance.parts.lateral.turning import TurningPlan
from jaxentry.guidance.parts.predictors.base import StraightPlan, assess
from jaxentry.guidance.parts.predictors.glide import tabulate
from jaxentry.numerics.vector import Vector

GLIDING = {"altitude": "65 km", "speed": "6 km/s", "flight_path_angle": "-0.5 deg"}


def predict(scenario, predictor, plan):
    @jax.jit
    def arrival():
        _, onboard, navigation = briefing(scenario)
        situation = assess(onboard, navigation, tabulate(onboard, (), 0.1))
        course = GreatCircle.along(navigation.position, navigation.velocity)
        return predictor.predict(situation, plan, course, jnp.array(True)), course

    return arrival()


def test_planar_range_matches_scipy_on_the_papers_equations():
    scenario = je.load("hl20-ascending", {"entry": GLIDING, "atmosphere.model": "exponential"})
    entry, vehicle = scenario.entry, scenario.vehicle
    mach = np.linspace(2, 21, 2000)
    lift, drag = jax.vmap(lambda m: vehicle.coefficients(m, vehicle.trim()(m)))(mach)
    position, velocity = (np.array(jax.tree.leaves(v)) for v in entry.cartesian(scenario.planet))
    radius, gamma, mu = np.linalg.norm(position), float(entry.flight_path_angle), 3.986004418e14
    coriolis = (
        -2 * np.cross([0, 0, 7.292115e-5], velocity / 6000) @ position / radius / np.cos(gamma)
    )

    def rates(_, y):
        r, v, gamma, _angle = y
        scale = (
            0.6125 * np.exp((radius - 65e3 - r) / 7200) * v**2 * float(vehicle.area / vehicle.mass)
        )
        up = scale * np.interp(v / 300, mach, lift) * np.cos(0.9) + coriolis * v
        slowing = scale * np.interp(v / 300, mach, drag) + mu * np.sin(gamma) / r**2
        turn = up / v + (v / r - mu / (v * r**2)) * np.cos(gamma)
        return v * np.sin(gamma), -slowing, turn, v * np.cos(gamma) / r

    def stop(_, y):
        return y[1] - 762

    stop.terminal = True
    flown = integrate.solve_ivp(
        rates, (0, 4000), [radius, 6000, gamma, 0], events=stop, rtol=1e-9, atol=1e-12
    )
    arrival, _ = predict(scenario, scenario.guidance.predictor, StraightPlan(jnp.array(0.9)))
    assert arrival.downrange == pytest.approx(flown.y[3, -1], rel=2e-4)


def test_3dof_arrival_matches_scipy():
    scenario = point_mass(entry=GLIDING | {"latitude": "20 deg", "longitude": "270 deg"})
    predictor = je.load("hl20-ascending", {"guidance.predictor": "3dof"}).guidance.predictor
    bank = scenario.guidance.bank
    plan = TurningPlan(bank, bank, *jnp.array([1e6, 1e6, 0, 2, 1]))
    arrival, course = predict(scenario, predictor, plan)
    end = Vector(*inertial_entry(scenario)[1])
    errors = arrival.downrange - course.downrange(end), arrival.crossrange - course.crossrange(end)
    assert np.hypot(*errors) < 3e-3 * arrival.downrange
