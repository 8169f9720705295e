import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import interpolate, optimize
from support import replaced

import jaxentry as je
from jaxentry.numerics.constants import BTU_PER_SQUARE_FOOT, FOOT, SLUG
from jaxentry.vehicle.heating import Flow

HL20 = je.load("hl20-ascending")
LIMITS = HL20.vehicle.bank_limits


@pytest.mark.parametrize(("aft", "down", "offset"), [(0, 0, 0), (0.04, -0.025, 0.0025)])
def test_trim_nulls_the_moment_about_the_moved_cg(aft, down, offset):
    changes = {"vehicle.cg_aft": aft, "vehicle.cg_down": down, "vehicle.cm_offset": offset}
    vehicle = replaced(HL20, changes).vehicle
    aero = vehicle.aero
    tables = interpolate.RegularGridInterpolator(
        (aero.mach, aero.alpha), np.stack([aero.cl, aero.cd, aero.cm], -1)
    )

    def moment(alpha, mach):
        cl, cd, cm = tables((mach, alpha))
        normal = cl * np.cos(alpha) + cd * np.sin(alpha)
        axial = cd * np.cos(alpha) - cl * np.sin(alpha)
        return cm + offset + (normal * aft + axial * down) / (31 * FOOT)

    for mach in (2.5, 4.4, 12, 25):
        expected = optimize.brentq(moment, 0, 0.95, args=(mach,))
        assert vehicle.trim()(jnp.array(mach)) == pytest.approx(expected, abs=np.radians(0.02))


@pytest.mark.parametrize(("offset", "edge"), [(1, 55), (-1, 0)])
def test_an_untrimmable_vehicle_rests_at_the_tables_edge(offset, edge):
    trim = replaced(HL20, {"vehicle.cm_offset": offset}).vehicle.trim()
    np.testing.assert_allclose(np.degrees(trim.angle), edge)


def test_heating_laws_in_their_published_units():
    density, speed, alpha = 1e-7, 24000, 30
    flow = Flow(*jnp.array([density * SLUG / FOOT**3, speed * FOOT, 24, np.radians(alpha)]))
    chapman = HL20.vehicle.heating.rate(flow) / BTU_PER_SQUARE_FOOT
    assert chapman == pytest.approx(1.46e-5 * density**0.5 * speed**3 / 778.17, rel=1e-5)

    law = {
        "model": "power-law",
        "reference_rate": "17700 BTU/ft^2/s",
        "reference_density": "1 slug/ft^3",
        "reference_speed": "10000 ft/s",
        "speed_exponent": 3.07,
        "alpha_polynomial": [1.07, -0.019],
    }
    fitted = je.load("hl20-ascending", {"vehicle.heating": law}).vehicle.heating.rate(flow)
    expected = 17700 * density**0.5 * (1e-4 * speed) ** 3.07 * (1.07 - 0.019 * alpha)
    assert fitted / BTU_PER_SQUARE_FOOT == pytest.approx(expected)


def test_authority_blends_from_jets_to_surfaces():
    pressures = 47.880259 * jnp.array([0, 2, 31, 60, 300])
    np.testing.assert_allclose(np.degrees(LIMITS.acceleration(pressures)), [1.5, 1.5, 2, 2.5, 2.5])


@pytest.mark.parametrize(("degrees", "least_time"), [(90, 12.0), (300, 23.0)])
def test_a_roll_is_time_optimal_and_does_not_overshoot(degrees, least_time):
    goal, authority = np.radians(degrees), LIMITS.surface_acceleration

    def tick(state, _):
        bank, rate = state
        acceleration = LIMITS.control(goal - bank, rate, 0.0, authority, 0.1)
        state = bank + 0.1 * rate + 0.005 * acceleration, rate + 0.1 * acceleration
        return state, state

    _, (bank, rate) = jax.lax.scan(tick, (0.0, 0.0), length=300)
    assert LIMITS.roll_time(jnp.array(goal), 0.0, authority) == pytest.approx(least_time)
    np.testing.assert_allclose(bank[round(10 * least_time) + 3 :], goal, atol=1e-6)
    assert bank.max() <= goal + 1e-4
    assert rate.max() <= LIMITS.rate + 1e-12


def test_reversals_go_the_quicker_way():
    def roll(error, rate):
        angles = jnp.radians(jnp.array([error, rate]))
        return float(np.degrees(LIMITS.quickest_roll(*angles, LIMITS.surface_acceleration)))

    assert roll(-120, 0) == pytest.approx(-120)
    assert roll(-240, 0) == pytest.approx(120)
    assert roll(-160, 15) == pytest.approx(200)
