"""A shield in flights and in every study, and the heating laws that feed it."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from support import replaced

import jaxentry as je
from jaxentry.cli import run
from jaxentry.studies.shield import apollo_rows
from jaxentry.vehicle.correlations import CONVECTIVE, RADIATIVE

THICKNESS, ANGLE = "shield.layers.ablator.thickness", "entry.flight_path_angle"
BARE = {
    "parachutes": "none",
    "dispersions": "none",
    "stop": {"altitude": "20 km", "ground": "0 km"},
    "vehicle.heating": {"model": "brandis-johnston", "nose_radius": "0.23 m", "radiative": True},
}
KEYS = BARE | {
    "shield.layers.ablator": {"thickness": "50 mm", "material": "tacot"},
    "shield.layers.skin": {"thickness": "2 mm", "material": "aluminium"},
    "limits.bondline_temperature": "450 K",
    f"dispersions.{ANGLE}": {"normal": "0.1 deg"},
    "dispersions.shield.heating_scale": {"normal": "10 %"},
    "dispersions.shield.layers.ablator.conductivity": {"normal": "10 %"},
}
CAPSULE = je.load("osiris-rex", KEYS)
GOAL = {"peak_bondline_temperature": 450}


def test_a_flights_shield_responds_as_it_does_alone():
    flight = je.fly(CAPSULE)
    end, alone, history = flight.summary, je.shield_response(CAPSULE, flight), flight.to_xarray()
    assert flight.warnings == []
    assert end.peak_surface_temperature == pytest.approx(
        float(alone.surface_temperature.max()), rel=5e-3
    )
    assert end.peak_bondline_temperature == pytest.approx(
        float(alone.bondline_temperature.max()), abs=1
    )
    assert end.recession == pytest.approx(float(alone.recession[-1]), rel=0.02)
    assert end.shield_mass == pytest.approx(280 * 0.05 + 2700 * 0.002)
    assert end.peak_bondline_time > 2 * end.time  # In the soak.
    assert history.bondline_temperature.max() < end.peak_bondline_temperature - 20
    inside = alone.interp(time=100)
    halfway = np.interp((inside.recession + 0.05) / 2, inside.depth, inside.temperature)
    assert history.half_depth_temperature.sel(time=100) == pytest.approx(halfway, abs=3)
    panels = {ax.get_ylabel(): ax for ax in je.plot.panels(flight).axes}
    drawn = panels["Bondline temperature, K"].lines[0].get_ydata()
    assert drawn.max() == pytest.approx(float(flight.summary.peak_bondline_temperature), abs=1)
    for result in (flight, history, alone):
        assert len(je.plot.shield_panels(result, "us").axes) == 5


def test_convective_and_radiative_heating_are_reported_apart():
    flight = je.fly(CAPSULE)
    history, end = flight.to_xarray(), flight.summary
    for kind, fits in (("convective", CONVECTIVE), ("radiative", RADIATIVE)):
        rate = jax.vmap(fits["brandis-johnston"].rate, (0, 0, None))
        expected = rate(history.density.values, history.speed.values, jnp.array(0.23))
        np.testing.assert_allclose(history[f"{kind}_heat_rate"], expected, 1e-9, 1e-6)
        assert 1 <= getattr(end, f"peak_{kind}_heat_rate") / expected.max() < 1.02


def test_a_shield_that_is_too_thin_passes_its_limit_and_then_burns_through():
    thin = je.fly(replaced(CAPSULE, {THICKNESS: 0.012}))
    assert thin.summary.status == je.Status.FINISHED
    assert "the bondline_temperature limit was exceeded" in thin.warnings[0]
    gone = je.fly(replaced(CAPSULE, {THICKNESS: 0.002}))
    assert gone.summary.status == je.Status.BURNT_THROUGH
    assert "skin_layer_temperature limit was exceeded" in " ".join(gone.warnings)


def test_a_flight_that_stops_in_the_heat_says_so():
    early = je.fly(replaced(CAPSULE, {"stop.altitude": 55e3}))
    assert "has not had all its heating" in " ".join(early.warnings)


def test_the_published_fits():
    assert all(row.passed for row in apollo_rows())
    at = jnp.array([2e-4, 7000, 2.0])
    mars = 2.35e8 * 2**0.526 * 2e-4**1.19 * 8.1
    assert RADIATIVE["mars"].rate(*at) == pytest.approx(mars)
    assert RADIATIVE["venus"].rate(*at) == pytest.approx(3.33e-30 * 7e3**10 * 2e-4**1.2 * 2**0.49)
    sutton_graves = 1.898e-4 * np.sqrt(1e-4) * 7000**3
    assert CONVECTIVE["west-brandis"].rate(*at) == pytest.approx(sutton_graves, rel=0.25)
    for fit in (*CONVECTIVE.values(), *RADIATIVE.values()):
        speeds = jnp.arange(7000, 16000, 10, jnp.float32)
        rates = jax.vmap(fit.rate, (None, 0, None))(jnp.float32(2e-4), speeds, jnp.float32(1))
        steps = np.diff(rates)
        assert (steps >= 0).all()
        assert (steps <= 0.03 * rates[1:] + 1e4).all()  # No jump where its pieces meet.


def test_each_planet_has_its_own_radiation_or_none():
    radiative = {"vehicle.heating.radiative": True}
    for name, planet in (("msl", "mars"), ("venus-aerocapture", "venus"), ("osiris-rex", "earth")):
        assert je.load(name, radiative).vehicle.heating.radiation == planet
    with pytest.raises(je.InputError, match="but not titan's"):
        je.load("titan-aerocapture", radiative)


@pytest.mark.slow
def test_a_shield_leaves_the_flight_as_it_was_and_converges():
    bare, shielded = (je.fly(x).summary for x in (je.load("osiris-rex", BARE), CAPSULE))
    np.testing.assert_allclose([bare.time, bare.heat_load], [shielded.time, shielded.heat_load])
    single = je.fly(je.load("osiris-rex", KEYS | {"simulation.precision": "float32"})).summary
    for name in ("peak_surface_temperature", "peak_bondline_temperature", "recession"):
        assert getattr(single, name) == pytest.approx(float(getattr(shielded, name)), rel=1e-3)
    sized = je.solve(CAPSULE, THICKNESS, GOAL).values[THICKNESS]
    finer = je.load("osiris-rex", KEYS | {"shield.refinement": 2})
    thinner, thicker = (je.fly(replaced(finer, {THICKNESS: x * sized})) for x in (0.98, 1.02))
    assert (
        thinner.summary.peak_bondline_temperature > 450 > thicker.summary.peak_bondline_temperature
    )


@pytest.mark.slow
def test_a_sized_thickness_has_its_derivative_by_the_entry_angle():
    def sized(angle):
        scenario = je.replace(CAPSULE, {ANGLE: angle})
        tolerance = dict.fromkeys(GOAL, 1e-4)
        return je.solve(scenario, THICKNESS, GOAL, tolerances=tolerance).values[THICKNESS]

    @jax.jit
    @jax.grad
    def bondline_slopes(values):
        return je.fly(je.replace(CAPSULE, values)).summary.peak_bondline_temperature

    # The time steps leave a ripple in the slope, so its mean is what a difference must match.
    angles = float(CAPSULE.entry.flight_path_angle) + np.radians(np.linspace(-0.1, 0.1, 11))
    sizes = [float(sized(angle)) for angle in angles]
    slopes = [bondline_slopes({ANGLE: x, THICKNESS: y}) for x, y in zip(angles, sizes, strict=True)]
    derivatives = [-slope[ANGLE] / slope[THICKNESS] for slope in slopes]
    assert np.trapezoid(derivatives, angles) == pytest.approx(sizes[-1] - sizes[0], rel=0.01)


@pytest.mark.slow
def test_it_is_swept_stored_reported_and_tuned(tmp_path, capsys):
    store, marginal = tmp_path / "sweep.zarr", je.replace(CAPSULE, {THICKNESS: 0.038})
    sweep = je.disperse(marginal, 32, store=store, histories=4)
    assert 0 < sweep.exceeds_bondline_temperature.sum() < 32
    assert xr.corr(sweep.recession, sweep["shield.heating_scale"]) > 0.9
    again = je.fly(je.stored_sample(store, 5)).summary
    assert again.peak_bondline_temperature == pytest.approx(
        float(sweep.peak_bondline_temperature[5])
    )
    assert "whose bondline is hottest" in je.report(store, tmp_path / "r.html").read_text()
    finer = je.load("osiris-rex", KEYS | {"shield.refinement": 2, THICKNESS: "38 mm"})
    with pytest.raises(je.InputError, match="another scenario"):
        je.disperse(finer, 64, store=store, histories=4)

    assert run(["fly", str(store), "--sample=5", "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert {"peak_bondline_temperature_k", "recession_m", "shield_mass_kg_m2"} <= figures.keys()
    assert figures["peak_radiative_heat_rate_w_m2"] < figures["peak_heat_rate_w_m2"]

    bounds, budget = {THICKNESS: (0.02, 0.06)}, {"batch": 32, "validation": 100, "steps": 16}
    tuned = je.tune(CAPSULE, bounds, {"shield_mass": 1}, keep_limits=0.9, **budget)
    assert tuned.limits_kept
    assert 0.038 < tuned.gains[THICKNESS] < 0.047
