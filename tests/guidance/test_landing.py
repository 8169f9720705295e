"""The built-in landing laws. `jaxentry reproduce landing` flies the full samples."""

import itertools

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest

import jaxentry as je
from jaxentry.design.tuning.gains import Gains
from jaxentry.studies import landing as study

GRAVITY = 3.7114
DIVERT = study.OPTIMA["Above the ground"][0]  # It shares its compiled program with the study.


def test_a_gravity_turn_follows_its_closed_form():
    speed, from_vertical, height = 90.0, np.radians(50), 1800.0
    scenario = je.load(
        "mars-divert",
        {
            "planet.radius": "3e6 km",
            "target": "none",
            "entry.altitude": f"{height} m",
            "entry.speed": f"{speed} m/s",
            "entry.flight_path_angle": "-40 deg",
            "landing": {"law": "gravity-turn", "descent_speed": "0.05 m/s", "period": "0.02 s"},
            "landing.descent_height": "0 m",
        },
    )
    flight = je.fly(scenario)
    cos, k = np.cos(from_vertical), speed**2 / (2 * GRAVITY * height)
    ratio = np.roots([1, -k * cos, -k * (1 + cos**2) / 2 - 1]).max()  # Of thrust to weight.
    duration = speed * (ratio + cos) / (GRAVITY * (ratio**2 - 1))
    turn = flight.to_xarray().sel(time=slice(1, 0.8 * duration))
    angle = np.radians(90 + turn.flight_path_angle)
    halves = np.tan(angle / 2) / np.tan(from_vertical / 2)
    closed_form = speed * np.sin(from_vertical) / np.sin(angle) * halves**ratio
    # Each command is held for a period, where the closed form turns its thrust without a break.
    np.testing.assert_allclose(turn.speed, closed_form, rtol=5e-3)
    np.testing.assert_allclose(turn["load"], ratio * GRAVITY / 9.80665, rtol=1e-3)
    assert flight.summary.time == pytest.approx(duration, rel=0.01)
    assert flight.summary.touchdown_speed < 0.2  # From 90 m/s, with no vertical descent.


def test_the_polynomial_law_diverts_within_its_bounds_and_ends_vertically():
    flight = je.fly(je.load("mars-divert", DIVERT))
    end, history = flight.summary, flight.to_xarray()
    assert flight.warnings == []
    assert end.miss < 1
    assert end.touchdown_speed == pytest.approx(1, abs=0.02)
    assert end.touchdown_horizontal_speed < 0.1
    assert 390.4 < end.propellant < 1.1 * 390.4  # The published optimum.
    assert history.horizontal_speed.where(history.height < 5).max() < 1  # It does not skim.
    labels = [ax.get_ylabel() for ax in je.plot.panels(flight).axes]
    assert "Throttle" in labels
    assert "Heat rate, kW/m²" not in labels  # It flies in a vacuum.
    assert je.plot.landing_panels(flight, "us").axes[2].get_ylabel() == "Propellant used, lb"
    plt.close("all")


def test_a_target_out_of_reach_gives_a_soft_landing_as_near_as_the_tank_allows():
    misses = []
    for tank in (300, 350):
        flight = je.fly(je.load("mars-divert", DIVERT | {"engine.propellant": f"{tank} kg"}))
        end = flight.summary
        assert end.status == je.Status.FINISHED
        assert end.touchdown_speed < 1.5
        assert 0 < end.propellant_left < 0.1 * tank
        assert end.divert_shortfall == pytest.approx(end.miss, abs=10)
        assert "for lack of propellant" in flight.warnings[0]
        misses.append(end.miss)
    assert misses[0] > misses[1] > 100


def test_a_lander_that_must_brake_to_the_ground_climbs_before_it_diverts():
    history = je.fly(je.load("mars-divert", DIVERT | {"entry.altitude": "950 m"})).to_xarray()
    far = history.sel(time=slice(20, None)).where(history.range_to_target > 500, drop=True)
    assert far.height.min() < 20 < far.height[-1]


def test_a_start_that_is_too_fast_to_stop_is_a_crash():
    flight = je.fly(je.load("mars-divert", DIVERT | {"entry.altitude": "400 m"}))
    assert flight.summary.status == je.Status.CRASHED
    assert any("hit the ground at" in warning for warning in flight.warnings)


@pytest.mark.slow
def test_the_published_optima():
    assert all(row.passed is not False for row in study.optimum_rows(study.optima()))


@pytest.mark.slow
def test_an_optimum_keeps_its_glide_slope_and_can_be_saved(tmp_path):
    best = je.optimize(je.load("mars-divert", study.OPTIMA["Glide slope of 4°"][0]))
    path = best.flight.to_xarray()
    slopes = np.degrees(np.arctan2(path.height, path.range_to_target - 1))
    assert slopes.min() == pytest.approx(4, abs=0.02)
    je.save(best.scenario, tmp_path / "best.toml")
    again = je.fly(je.load(tmp_path / "best.toml")).summary
    np.testing.assert_allclose(again.propellant, best.flight.summary.propellant, 1e-9)


@pytest.mark.slow
def test_an_optimum_that_the_tank_cannot_reach_is_infeasible():
    best = je.optimize(je.load("mars-divert", DIVERT | {"engine.propellant": "350 kg"}))
    assert best.status == "infeasible"
    assert list(best.failures()) == ["target"]


@pytest.mark.parametrize(
    ("scenario", "overrides", "options", "message"),
    [
        ("msl", {}, {"objective": "propellant"}, "engine: missing"),
        ("mars-divert", {}, {"objective": "heat-load"}, "engine: only"),
        ("mars-divert", {}, {"objective": "propelant"}, "did you mean 'propellant'"),
        ("mars-divert", {}, {"samples": 8}, "samples"),
        ("phoenix", {"optimize.glide_slope": "4 deg"}, {}, "target: missing"),
    ],
)
def test_problems_that_the_optimiser_refuses(scenario, overrides, options, message):
    with pytest.raises(je.InputError, match=message):
        je.optimize(je.load(scenario, overrides), **options)


@pytest.mark.slow
def test_random_starts_land_on_a_fifth_more_than_the_optimum():
    flown = study.diverts(20, seed=0)
    assert all(x.landed and x.flown.propellant > x.optimum for x in flown)


@pytest.mark.slow
def test_random_starts_land_in_float32():
    scenario = je.load("mars-divert", {"planet": "mars", "simulation.precision": "float32"})
    double = je.load("mars-divert", DIVERT)
    starts = zip(*(study.random_starts(x, 0) for x in (scenario, double)), strict=True)
    for single, double in itertools.islice(starts, 10):
        if je.fly(double).warnings == []:
            end = je.fly(single).summary
            assert (end.status, end.miss < 10, end.touchdown_speed < 1.5) == (0, True, True)


@pytest.mark.slow
def test_dispersed_phoenix_lands_and_is_reported(tmp_path):
    sweep = je.disperse(je.load("phoenix"), 32, histories=4, store=tmp_path / "sweep.zarr")
    assert study.sweep_rows(sweep)[0].ours == 100
    assert sweep.ignition_altitude.std() < 2  # The altimeter has mended an error of 300 m.
    assert sweep.touchdown_horizontal_speed.max() < 0.2  # The radar has mended the velocity.
    assert len(je.plot.landing_panels(sweep).axes) == 9
    assert "Propellant used, kg" in [ax.get_xlabel() for ax in je.plot.sweep_panels(sweep).axes]
    plt.close("all")
    page = je.report(tmp_path / "sweep.zarr", tmp_path / "report.html").read_text()
    assert "Propellant used, over the flights" in page
    assert "Throttle against time from ignition" in page


@pytest.mark.slow
def test_ignition_releases_the_parachute_and_prevents_a_later_opening():
    scenario = je.load("msl-landing", {"navigation": "none"})
    flight = je.fly(scenario)
    assert flight.warnings == []
    assert flight.summary.ignition_mass == pytest.approx(3152.5 - 150 - 440 - 600)
    assert flight.to_xarray().sink_rate.sel(time=slice(400, None)).max() > 75  # From 65 m/s.
    early = je.fly(je.replace(scenario, {"engine.ignite.altitude": 10e3})).summary
    assert np.isnan(early.main_opening_time)
    assert early.status == je.Status.CHUTE_UNOPENED


@pytest.mark.slow
def test_propellant_has_the_derivative_that_differences_give():
    exact = {"navigation": "none", "dispersions": "none", "simulation.moving_switches": False}
    scenario = je.load("msl-landing", exact)
    keys, start = ("guidance.gain", "engine.ignite.altitude"), jnp.array([5.0, -3330.0])

    def propellant(values):
        changed = je.replace(scenario, dict(zip(keys, values, strict=True)))
        return je.fly(changed).summary.propellant

    # One compiled program gives both the values and the slopes.
    flown = jax.jit(lambda values, direction: jax.jvp(propellant, (values,), (direction,)))
    for direction in jnp.eye(2):
        step = 1e-6 * start * direction
        ahead, behind = (flown(start + x, direction)[0] for x in (step, -step))
        slope = flown(start, direction)[1]
        assert abs(slope) > 1e-4
        np.testing.assert_allclose(slope, (ahead - behind) / (2 * step.sum()), rtol=0.01)


def lander(gravity, mass, start, engine, **keys):
    """`start` is the height, the range, the speed and its angle; `engine` is in SI."""
    height, distance, speed, angle = start
    thrust, least, impulse, propellant = engine
    radius = keys.pop("radius", 3e7)
    return je.load(
        "mars-divert",
        {
            "planet.radius": f"{radius} m",
            "planet.gravity": f"{gravity} m/s^2",
            "vehicle.mass": f"{mass} kg",
            "entry.altitude": f"{height} m",
            "entry.longitude": f"{-distance / radius} rad",
            "entry.speed": f"{speed} m/s",
            "entry.flight_path_angle": f"{angle} deg",
            "engine.thrust": f"{thrust} N",
            "engine.throttle": [least, 1.0],
            "engine.specific_impulse": f"{impulse} s",
            "engine.cant": "0 deg",
            "engine.propellant": f"{propellant} kg",
        }
        | keys,
    )


# The optima are from a convex program under cvxpy. The long burn has only the rocket equation's.
@pytest.mark.parametrize(
    ("arguments", "keys", "optimum"),
    [
        ((3.71, 1200, (400, 0, 0.5, -90), (12e3, 0.15, 220, 250)), {}, 43.37),
        ((1.62, 1500, (2000, 600, 50, -40), (14e3, 0.25, 300, 500)), {}, 71.15),
        (
            (1.62, 4000, (16e3, 430.6e3, 1680, 0), (14e3, 0.1, 315, 2400)),
            {"radius": 1737.4e3, "simulation.max_time": "1500 s"},
            1678,
        ),
    ],
    ids=["over the pad", "min thrust over the weight", "from lunar orbit"],
)
def test_awkward_starts_land_on_the_target(arguments, keys, optimum):
    flight = je.fly(lander(*arguments, **keys))
    end = flight.summary
    assert (end.status, flight.warnings) == (je.Status.FINISHED, [])
    assert end.miss < 1
    assert end.touchdown_speed < 1.5
    assert optimum < end.propellant < 1.2 * optimum


@pytest.mark.slow
def test_sizing_the_tank_keeps_the_dry_mass():
    scenario = je.load("mars-divert")
    sized = je.solve(scenario, "engine.propellant", {"propellant_left": 150.0})
    tank = float(sized.values["engine.propellant"])
    assert sized.converged
    assert sized.values["vehicle.mass"] == pytest.approx(1905 - 480 + tank)
    by_hand = je.replace(scenario, {"engine.propellant": tank, "vehicle.mass": 1425 + tank})
    assert je.fly(by_hand).summary.propellant_left == pytest.approx(150, abs=0.2)
    gains = Gains(scenario, {"engine.propellant": (400, 600)})
    np.testing.assert_allclose(gains.at(np.array([[0.0], [1.0]]))["vehicle.mass"], [1825, 2025])
