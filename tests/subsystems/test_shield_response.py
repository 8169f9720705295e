"""A shield alone, against closed forms, scipy, the Ablation Workshop and PATO's tables."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import cumulative_trapezoid, solve_ivp

import jaxentry as je
from jaxentry.studies import shield as study
from jaxentry.subsystems.shield import chemistry
from jaxentry.subsystems.shield.chemistry import PRESSURES, TEMPERATURES
from jaxentry.subsystems.shield.materials import BUILT_IN

SIGMA = 5.670374419e-8
SLAB = {
    "thickness": "20 mm",
    "density": "400 kg/m^3",
    "specific_heat": "1000 J/kg/K",
    "conductivity": "0.5 W/m/K",
    "emissivity": 0,
}
SKIN = {"thickness": "2 mm", "material": "aluminium"}
ARC_JET = {"time": [0, 60], "film_coefficient": 0.3, "recovery_enthalpy": 25e6, "pressure": 1e5}


def alone(heating, *layers, soak=False, **keys):
    named = {f"layer{i}": layer for i, layer in enumerate(layers)}
    shield = {"layers": named, "initial_temperature": "300 K"} | keys
    return je.shield_response(shield, heating, soak=soak)


def tacot(thickness="50 mm", **keys):
    return {"thickness": thickness, "material": "tacot"} | keys


def test_a_slab_under_a_constant_flux_matches_carslaw_and_jaeger():
    flux, length, conductivity, diffusivity = 2e4, 0.02, 0.5, 1.25e-6
    found = alone({"time": [0, 600], "heat_rate": flux}, SLAB).sel(time=[200, 400, 600])
    fourier, n = diffusivity * found.time.values / length**2, np.arange(1, 50)[:, None]
    for name, from_back in (("surface_temperature", 1), ("bondline_temperature", 0)):
        waves = (
            (-1) ** n / n**2 * np.exp(-((n * np.pi) ** 2) * fourier) * np.cos(n * np.pi * from_back)
        )
        shape = fourier + from_back**2 / 2 - 1 / 6 - 2 / np.pi**2 * waves.sum(axis=0)
        np.testing.assert_allclose(found[name] - 300, flux * length / conductivity * shape, 5e-3)


def test_a_slab_with_a_held_surface_matches_its_series_at_the_back():
    found = alone({"time": [0, 400], "surface_temperature": 1300}, SLAB).sel(time=[150, 400])
    fourier, odd = 1.25e-6 * found.time.values / 0.02**2, np.arange(1, 50, 2)[:, None]
    waves = (-1) ** (odd // 2) / odd * np.exp(-((odd * np.pi / 2) ** 2) * fourier)
    rise = 1000 * (1 - 4 / np.pi * waves.sum(axis=0))
    np.testing.assert_allclose(found.bondline_temperature - 300, rise, 5e-3)


def test_with_no_way_out_the_soak_spreads_all_the_heat_evenly():
    found = alone({"time": [0, 100, 100, 200], "heat_rate": [2e4, 2e4, 0, 0]}, SLAB, soak=True)
    np.testing.assert_allclose(found.temperature[-1] - 300, 2e4 * 100 / (400 * 1000 * 0.02), 1e-4)


def test_a_tile_on_aluminium_matches_scipy_through_its_soak():
    tile, skin, nodes = BUILT_IN["tile"]().virgin, BUILT_IN["aluminium"]().virgin, 81
    spacing, recovery, air = 0.05 / (nodes - 1), 8e6, chemistry.boundary_gas("earth")
    share = np.r_[0.5, np.ones(nodes - 2), 0.5]

    def rates(time, temperature):
        faces = np.interp((temperature[1:] + temperature[:-1]) / 2, TEMPERATURES, tile.conductivity)
        cold = np.interp(time, [0, 300, 900], [0, 3e5, 0])
        wall = cold * (1 - air.sensible_enthalpy(temperature[0]) / recovery)
        wall -= 0.85 * SIGMA * (temperature[0] ** 4 - 300**4)
        flux = np.r_[wall, -faces * np.diff(temperature) / spacing, 0]
        capacity = 144 * spacing * share * np.interp(temperature, TEMPERATURES, tile.specific_heat)
        capacity[-1] += 2700 * 0.002 * np.interp(temperature[-1], TEMPERATURES, skin.specific_heat)
        return -np.diff(flux) / capacity

    times = np.arange(0, 6000, 10)
    exact = solve_ivp(rates, (0, 6000), np.full(nodes, 300.0), "BDF", times, rtol=1e-6).y
    history = pd.DataFrame({"time": [0, 300, 900], "heat_rate": [0, 3e5, 0]})
    layer = {"thickness": "50 mm", "material": "tile"}
    found = alone(history.assign(recovery_enthalpy=recovery), layer, SKIN, soak=True)
    assert found.surface_temperature.max() == pytest.approx(exact[0].max(), rel=1e-3)
    assert found.bondline_temperature.max() - 300 == pytest.approx(exact[-1].max() - 300, rel=0.02)
    assert 900 < found.bondline_temperature.idxmax() < found.time[-1] / 2


def test_an_ablator_conserves_energy_and_mass():
    material, found = BUILT_IN["tacot"](), alone(ARC_JET, tacot(), refinement=2)

    def enthalpy(solid, temperature):
        heat = cumulative_trapezoid(solid.specific_heat, TEMPERATURES, initial=0)
        at_room, here = (np.interp(x, TEMPERATURES, heat) for x in (298.15, temperature))
        return solid.enthalpy + here - at_room

    virgin, wall = (found.density.values - 220) / 60, found.surface_temperature.values
    of_virgin, of_char = (enthalpy(x, found.temperature) for x in (material.virgin, material.char))
    stored = ((280 * virgin * of_virgin + 220 * (1 - virgin) * of_char) * found.width).sum("cell")
    of_gas = np.interp(wall, TEMPERATURES, material.gas_enthalpy[5])
    carried = found.gas_flux * of_gas + found.char_flux * enthalpy(material.char, wall)

    def total(rate):
        return np.asarray(rate)[1:] @ np.diff(found.time)

    unaccounted = total(found.conducted_heat_rate - carried) - (stored[-1] - stored[0])
    assert abs(unaccounted) < 5e-3 * total(found.conducted_heat_rate)
    mass = (found.density * found.width).sum("cell")
    assert total(found.gas_flux + found.char_flux) == pytest.approx(
        float(mass[0] - mass[-1]), rel=1e-4
    )


@pytest.mark.parametrize("case", ["1", "2.1", "2.2"])
def test_the_workshops_cases_at_60_s(case):
    rows = study.workshop_rows(case, study.workshop_response(case, None))
    assert [row.name for row in rows if not row.passed] == []


@pytest.mark.parametrize("case", study.WORKSHOP)
def test_the_workshops_whole_histories(case, reference):
    """The first seconds after each jump in the heating are left out."""
    table = reference("shield/tacot/bprime_earth_1atm.txt") if case == "2.3" else None
    name = "case1_fiat_temperature" if case == "1" else f"case{case}_amaryllis_energy"
    time, surface, *inside = np.loadtxt(reference(f"shield/workshop/{name}.txt"), skiprows=1).T
    rows, found = (time - 0.01) % 60 > 10, study.workshop_response(case, table, refinement=4)
    np.testing.assert_allclose(
        found.surface_temperature.interp(time=time[rows]), surface[rows], 0.01
    )
    depths = (1, 2, 4, 8, 16, 50) if case == "1" else (1, 2, 4, 8, 12, 16, 24, 50)
    for depth, published in zip(depths, inside, strict=True):
        ours = study.at_depth(found, depth / 1e3).interp(time=time).values
        covered = rows & (published > 1) & np.isfinite(ours)
        band = np.maximum(0.02 * published, 10)
        assert (np.abs(ours - published) <= band)[covered].all(), depth
        assert covered.sum() >= 0.97 * (rows & (published > 1)).sum()
    assert all(row.passed for row in study.workshop_rows(case, found))


def test_patos_stardust_example(reference):
    assert all(row.passed for row in study.stardust_rows(reference("shield/stardust/boundary.txt")))


def test_the_fits_of_tacot_are_as_near_as_the_manual_says(reference):
    material = BUILT_IN["tacot"]()
    for name in ("virgin", "char"):
        rows = np.loadtxt(reference(f"shield/tacot/{name}.txt"), comments="//")[:14]
        for fit, published in zip(getattr(material, name)[:2], rows.T[[2, 4]], strict=True):
            np.testing.assert_allclose(np.interp(rows[:, 1], TEMPERATURES, fit), published, 0.036)
    gas = np.loadtxt(reference("shield/tacot/gasProperties.txt"), comments="//")
    air = np.loadtxt(reference("shield/tacot/bprime_earth.txt"), comments="//")
    table = chemistry.tacot_surface_table("earth")
    for i in (3, 4, 5):
        rows = gas[np.isclose(gas[:, 0], PRESSURES[i]) & (gas[:, 1] >= 300) & (gas[:, 1] < 3300)]
        ours = np.interp(rows[:, 1], TEMPERATURES, material.gas_enthalpy[i])
        np.testing.assert_allclose(ours, rows[:, 3], atol=0.4e6)
        for j in np.flatnonzero(np.isin(table.blowing.round(3), [0, 0.1, 0.2, 0.6])):
            rows = air[
                np.isclose(air[:, 0], PRESSURES[i]) & np.isclose(air[:, 1], table.blowing[j])
            ]
            at = (table.temperature[i, j] > 1000) & (table.ablation[i, j] < 0.5)
            ablation, enthalpy = (
                np.interp(table.temperature[i, j, at], rows[:, 3], x) for x in rows.T[[2, 4]]
            )
            np.testing.assert_allclose(table.ablation[i, j, at], ablation, atol=0.015)
            np.testing.assert_allclose(table.enthalpy[i, j, at], enthalpy, atol=0.15e6)


@pytest.mark.parametrize(
    ("planet", "plateau"),
    [
        ("earth", 0.21 * 2 * 12.011 / 28.85),  # Each atom of oxygen leaves as CO.
        ("mars", 0.955 * 12.011 / 43.29),  # Each CO2 takes one more atom of carbon.
        ("venus", 0.965 * 12.011 / 43.45),
    ],
)
def test_char_burns_at_the_rate_that_oxygen_arrives(planet, plateau):
    table = chemistry.tacot_surface_table(planet)
    assert np.interp(2000, table.temperature[5, 0], table.ablation[5, 0]) == pytest.approx(
        plateau, rel=2e-3
    )


@pytest.mark.parametrize("planet", chemistry.AIRS)
def test_an_ablator_bears_any_heating_in_any_air(planet):
    """From a trickle to 10 kW/cm², it stays between its start and sublimation, or else warns."""
    random, pulse, sound = np.random.default_rng(5), np.array([0, 1, 0]), 0
    for _ in range(8):
        film, enthalpy, pressure, radiative = 10 ** random.uniform([-3, 6, 3, 3], [0, 8, 6, 8])
        history = {"film_coefficient": film * pulse, "radiative_heat_rate": radiative * pulse}
        history |= {"time": [0, 10, 30], "recovery_enthalpy": enthalpy, "pressure": pressure}
        with warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("always")
            found = je.shield_response(
                {"layers": {"layer0": tacot("200 mm")}}, history, planet=planet
            )
        if not any("too fast" in str(warning.message) for warning in warned):
            assert found.status == "finished"
            assert 280 < found.temperature.min() < found.surface_temperature.max() < 4500
            assert (found.recession.diff("time") >= 0).all()
            sound += 1
    assert sound >= 6


def test_recession_that_outruns_the_steps_is_warned_of():
    with pytest.warns(UserWarning, match="too fast"):
        alone(
            ARC_JET | {"time": [0, 9], "film_coefficient": 3, "recovery_enthalpy": 5e7},
            tacot("0.2 m"),
        )


def test_a_cold_char_does_not_burn():
    wind = ARC_JET | {"time": [0, 600], "recovery_enthalpy": 1e5}
    found = alone(wind, tacot(), refinement=2)
    assert found.recession[-1] == 0
    assert found.surface_temperature[-1] == pytest.approx(395, abs=5)  # The air's own temperature.


def test_burning_through_is_said():
    with pytest.warns(UserWarning, match="burnt through"):
        found = alone(ARC_JET, tacot("8 mm"), refinement=2)
    assert found.status == "burnt through"
    assert found.recession[-1] == pytest.approx(0.99 * 0.008)


@pytest.mark.parametrize(
    ("heating", "cause"),
    [
        ([1, 2], "give a flight, or columns"),
        (ARC_JET | {"presure": 1}, "did you mean 'pressure'"),
        (ARC_JET | {"heat_rate": 1}, "exactly one of"),
        ({"time": [0, 1], "heat_rate": 1, "pressure": 1}, "recovery_enthalpy is missing"),
        ({"time": [0, 1], "surface_temperature": 900}, "pressure is missing"),
        (
            {
                "time": [0, 1],
                "heat_rate": 1,
                "radiative_heat_rate": 2,
                "recovery_enthalpy": 1,
                "pressure": 1,
            },
            "must include it",
        ),
        (ARC_JET | {"time": [1, 0]}, "times that rise"),
        (ARC_JET | {"time": [0, 1e9]}, "is the time in seconds"),
        (ARC_JET | {"pressure": [1, 2, 3]}, "one for each time"),
        (ARC_JET | {"pressure": "1 atm"}, "one number in SI"),
        (ARC_JET | {"film_coefficient": np.nan}, "must be finite"),
    ],
)
def test_bad_histories(heating, cause):
    with pytest.raises(je.InputError, match=cause):
        alone(heating, tacot())
