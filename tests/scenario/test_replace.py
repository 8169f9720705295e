import jax
import numpy as np
import pytest

import jaxentry as je

AUTODIFF = {"guidance.corrector": "autodiff"}


@pytest.mark.parametrize(
    ("name", "keys", "key", "value", "written"),
    [
        ("hl20-ascending", {}, "vehicle.mass", 9000, "9000 kg"),
        ("hl20-ascending", {}, "vehicle.cd_scale", 1.1, 1.1),
        ("hl20-ascending", {}, "planet.mu", 4e14, "4e14 m^3/s^2"),
        ("hl20-ascending", {}, "limits.dynamic_pressure", 2e4, "20 kPa"),
        ("hl20-ascending", AUTODIFF, "stop.speed", 600, "600 m/s"),
        ("hl20-ascending", AUTODIFF, "guidance.predictor.steps", 9, 9),
        ("hl20-ascending", AUTODIFF, "guidance.lateral.fade_speed", 1400, "1400 m/s"),
        ("orion-lunar", {"guidance.lateral.fade_speed": "1 km/s"}, "stop.speed", 200, "200 m/s"),
        ("x33-aoa", {}, "vehicle.bank_limits.rcs_acceleration", 0.1, "0.1 rad/s^2"),
        ("x33-aoa", {}, "vehicle.alpha.angle", [0.7] * 14, ["0.7 rad"] * 14),
        ("shuttle-crossrange", {}, "vehicle.cl", [0.1, 0.02, 0], [0.1, 0.02, 0]),
        ("shuttle-crossrange", {}, "atmosphere.scale_height", 7000, "7 km"),
    ],
)
def test_it_gives_the_scenario_that_an_override_gives(name, keys, key, value, written):
    scenario, expected = je.load(name, keys), je.load(name, keys | {key: written})

    def replaced(value):
        return je.replace(scenario, {key: value})

    for found in (replaced(value), jax.jit(replaced)(np.asarray(value, float))):
        jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-12), found, expected)


def test_a_derivative_reaches_the_onboard_copy():
    scenario = je.load("hl20-ascending")

    def both(mass):
        changed = je.replace(scenario, {"vehicle.mass": mass})
        return changed.vehicle.mass + 10 * changed.onboard.vehicle.mass

    assert jax.grad(both)(8000.0) == 11


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"vehicle.mas": 1}, "did you mean 'vehicle.mass'"),
        ({"vehicle.mass": "9 t"}, "SI and radians"),
        ({"vehicle.mass": -1}, "above 0 kg"),
        ({"vehicle.mass": np.nan}, "finite"),
        ({"vehicle.mass": [1, 2]}, "vmap"),
        ({"entry.flight_path_angle": -5}, "at least -90 deg"),
        ({"vehicle.alpha.angle": [0.5, 0.6]}, "one for each of vehicle.alpha.mach"),
        ({"simulation.step": 0.5}, "give it to `load`"),
        ({"guidance.law": "fnpeg"}, "give it to `load`"),
        ({"entry": 1}, "give it to `load`"),
        ({"atmosphere": "us62"}, "AbstractAtmosphere"),
    ],
)
def test_bad_changes(values, cause):
    with pytest.raises(je.InputError, match=cause):
        je.replace(je.load("x33-aoa"), values)
