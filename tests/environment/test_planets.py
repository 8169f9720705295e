"""The other planets."""

import numpy as np
import pandas as pd
import pytest
from scipy_planet import Oracle

import jaxentry as je
from jaxentry.environment import bodies
from jaxentry.scenario.building import build
from jaxentry.studies import flights

# Altitude in km, speed in km/s, and flight-path angle.
ENTRIES = {
    "mars": (125, 6, -14),
    "venus": (180, 11.5, -30),
    "titan": (1270, 6, -65),
    "neptune": (1000, 24, -25),
    "uranus": (1000, 22, -30),
}


def probe(planet, **tables):
    altitude, speed, angle = ENTRIES[planet]
    entry = {"altitude": f"{altitude} km", "speed": f"{speed} km/s", "heading": "80 deg"}
    entry |= {"flight_path_angle": f"{angle} deg", "latitude": "40 deg", "longitude": "10 deg"}
    vehicle = {"mass": "100 kg", "area": "3 m^2", "cd": 1.3} | tables.pop("vehicle", {})
    return build({"planet": planet, "vehicle": vehicle, "entry": entry} | tables)


@pytest.mark.parametrize(
    "planet",
    [n if n in ("mars", "neptune") else pytest.param(n, marks=pytest.mark.slow) for n in ENTRIES],
)
def test_a_probe_matches_scipy(planet):
    scenario = probe(planet)
    flight, oracle = je.fly(scenario), Oracle(scenario)
    assert flight.warnings == []
    end = flight.summary
    flown = oracle.fly(oracle.entry.flight_path_angle, [], tolerance=1e-8, time=float(end.time))
    states = flown.sol(np.linspace(0, float(end.time), 3000)).T
    peak = max(np.linalg.norm(oracle.sensed(y)) for y in states) / 9.80665
    np.testing.assert_allclose(end.peak_load, peak, 3e-3)
    np.testing.assert_allclose(end.altitude, oracle.altitude(states[-1, :3]), atol=50)
    np.testing.assert_allclose(end.speed, np.linalg.norm(oracle.relative(states[-1])), 2e-3)
    np.testing.assert_allclose(flight.history.mach[-1], 0.8)


@pytest.mark.parametrize("planet", ENTRIES)
def test_the_fits_keep_their_stated_error(planet, reference):
    table, fit = pd.read_csv(reference(f"planets/{planet}.csv")), bodies.profile(planet)
    density = np.exp(np.interp(1e3 * table.altitude_km, fit.altitude, fit.log_density))
    stated = {"mars": 0.9, "venus": 1.5, "titan": 0.9, "neptune": 2.3, "uranus": 12.2}[planet]
    assert 100 * np.abs(density / table.density_kg_m3 - 1).max() < stated + 0.1


def test_altitude_holds_on_the_flattest_planet():
    planet = probe("uranus").planet
    position = planet.position(np.radians(45.0), np.array(0.3), np.array(1e6))
    assert float(planet.altitude(position)) == pytest.approx(1e6, abs=20)
    assert float(planet.horizon(position).latitude) == pytest.approx(np.pi / 4, abs=1e-6)


def test_defaults_follow_the_planet():
    spread = {"atmosphere.perturbation": {"gauss_markov": {}}}
    titan = probe(
        "titan",
        dispersions=spread,
        guidance="fnpeg",
        target={"latitude": "0 deg", "longitude": "0 deg"},
    )
    assert titan.vehicle.heating.coefficient == 1.7407e-4
    assert float(titan.guidance.gravity) == pytest.approx(1.354, abs=1e-3)
    assert 15e3 < titan.guidance.relief.scale_height < 50e3
    drawn = je.sample(titan, 3).atmosphere
    assert drawn.air(np.array(600e3)).density != drawn.mean(np.array(600e3)).density
    assert titan.dispersions["atmosphere.perturbation"].deviation[100] == pytest.approx(
        0.096, abs=2e-3
    )
    assert je.load("hl20-ascending", {"planet": "mars"}).atmosphere.altitude[0] < 0


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"atmosphere": "us76"}, "not the air of mars"),
        ({"atmosphere": "exponential"}, "its default is the Earth's"),
        ({"stop": {"altitude": "-5 km", "ground": "-2 km"}}, "below stop.ground"),
    ],
)
def test_the_earths_values_are_never_taken_in_silence(tables, message):
    with pytest.raises(je.InputError, match=message):
        probe("mars", **tables)


def test_stops_on_pressure_and_below_the_datum():
    stop = {"dynamic_pressure": "500 Pa", "altitude": "-4 km"}
    scenario = probe("mars", stop=stop)
    np.testing.assert_allclose(je.fly(scenario).history.dynamic_pressure[-1], 500)
    end = je.fly(je.replace(scenario, {"stop.dynamic_pressure": 1.0})).summary
    assert (end.status, float(end.altitude)) == (je.Status.FINISHED, pytest.approx(-4e3))


def test_a_stop_on_pressure_waits_for_the_end_of_a_skip():
    keys = {"guidance": {"law": "constant-bank", "bank": "70 deg"}, "stop.speed": "none"}
    keys |= {"stop.dynamic_pressure": "5 kPa", "stop.skip_altitude": "500 km"}
    flight = je.fly(je.load("artemis-1", keys)).to_xarray()
    falls = np.diff(np.sign(flight.dynamic_pressure[:-1] - 5e3)) < 0
    assert (flight.speed[:-2][falls] > 7e3).values.tolist() == [True]
    assert flight.dynamic_pressure[-1] == pytest.approx(5e3)
    assert flight.speed[-1] < 1e3


@pytest.mark.slow
def test_pathfinder_and_apollo_10(reference):
    assert [row.passed for row in flights.pathfinder_rows()] == [True, True, None, None]
    flown, ours = pd.read_csv(reference("flights/apollo10_flown.csv")), je.fly(je.load("apollo-10"))
    errors = (
        np.interp(flown.time_s, ours.history.time, ours.history.altitude) / 1e3 - flown.altitude_km
    )
    assert np.sqrt(np.mean(errors**2)) < 4
