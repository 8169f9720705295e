import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxentry as je


def air(kilometres, **keys):
    atmosphere = je.load("hl20-ascending", {"atmosphere": keys}).atmosphere
    return jax.vmap(atmosphere.air)(1e3 * jnp.array(kilometres, float))


# From the standards' tables; km: kg/m³. None of US76's upper values is a node of our spline.
@pytest.mark.parametrize(
    ("model", "densities", "tolerance"),
    [
        ("us76", {0: 1.2250, 10: 0.41351, 30: 1.8410e-2, 50: 1.0269e-3, 70: 8.2829e-5}, 1e-4),
        ("us76", {135: 5.465e-9, 145: 2.779e-9, 170: 7.815e-10, 190: 3.581e-10}, 2e-3),
        ("us62", {77: 3.21e-5, 86: 6.617e-6, 100: 4.974e-7, 120: 2.436e-8}, 2e-3),
    ],
)
def test_standard_densities(model, densities, tolerance):
    found = air(list(densities), model=model).density
    np.testing.assert_allclose(found, list(densities.values()), rtol=tolerance)


def test_us76_speed_of_sound():
    np.testing.assert_allclose(air([0, 15, 50]).speed_of_sound, [340.29, 295.07, 329.80], atol=0.01)


@pytest.mark.parametrize("model", ["us76", "us62"])
def test_density_keeps_falling_at_any_altitude(model):
    density = air(np.arange(-2, 3000, 0.7), model=model).density
    assert (density > 0).all()
    assert (np.diff(density) < 0).all()


def test_a_table_is_log_linear_inside_and_beyond(tmp_path):
    path, heights = tmp_path / "air.csv", np.array([40, 0, 15])
    rows = (f"{h},{1.3 * np.exp(-h / 7)},250" for h in heights)
    path.write_text("\n".join(["altitude_km,density (kg/m3),temperature_K", *rows]))
    tabulated = air([5, 22, 90], model="table", file=str(path))
    exact = air([5, 22, 90], model="exponential", density="1.3 kg/m^3", scale_height="7 km")
    np.testing.assert_allclose(tabulated.density, exact.density)
    np.testing.assert_allclose(tabulated.speed_of_sound, 316.97, atol=0.01)
