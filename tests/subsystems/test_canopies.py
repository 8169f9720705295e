"""Random canopies, many of them stiff, against scipy."""

import itertools

import descent
import jax
import numpy as np
import pytest

import jaxentry as je
from jaxentry.scenario.building import build

COUNT, OPENING, END = 48, 0.37, 60.0


def scenario(stages):
    reefing = [{"share": 0.1, "time": "1 s"}] * stages
    main = {"diameter": "10 m", "cd": 1, "deploy": {"time": f"{OPENING} s"}, "reefing": reefing}
    return build(
        descent.WORLD
        | {
            "vehicle": {"mass": "100 kg", "area": "1 m^2", "cd": 1.0},
            "entry": descent.entry("12 km", "100 m/s", "-30 deg"),
            "parachutes": {"main": main},
            "stop": {"time": f"{END} s"},
            "simulation": {"step": "1 s", "max_time": "70 s"},
        }
    )


def drawn(stages):
    rng = np.random.default_rng(stages)

    def spread(low, high, *shape):
        return np.exp(rng.uniform(np.log(low), np.log(high), (COUNT, *shape)))

    mass, altitude = spread(5, 2e4), rng.uniform(6e3, 12e3, COUNT)
    descent_speed = np.append([1, 60], spread(1, 60)[2:])
    density = descent.DENSITY * np.exp(-altitude / descent.HEIGHT)
    area = 2 * mass * descent.GRAVITY / (density * descent_speed**2)
    values = {
        "vehicle.mass": mass,
        "vehicle.area": mass / spread(50, 800),
        "entry.altitude": altitude,
        "entry.speed": spread(2, 400),
        "entry.flight_path_angle": np.radians(rng.uniform(-89, 20, COUNT)),
        "parachutes.main.diameter": np.sqrt(4 / np.pi * area),
        "parachutes.main.inflation_time": spread(0.02, 25) * (rng.random(COUNT) < 0.8),
    }
    reefing = {
        "parachutes.main.reefing.share": np.sort(spread(0.005, 0.6, stages)),
        "parachutes.main.reefing.time": spread(0.3, 12, stages),
    }
    return values | (reefing if stages else {})


def by_scipy(values):
    """The peak load under the canopy, and the speed at the end."""
    own = {key.rpartition(".")[2]: x for key, x in values.items()}
    angle, fill_time = own["flight_path_angle"], own["inflation_time"]
    state = own["altitude"], own["speed"] * np.cos(angle), own["speed"] * np.sin(angle)
    state = descent.descend(state, (0, OPENING), lambda _: own["area"] / own["mass"]).y[:, -1]
    cuts = [*(OPENING + np.cumsum([0, *own.get("time", [])])), END]
    diameter, loads = 0.0, []
    for span, share in zip(itertools.pairwise(cuts), [*own.get("share", []), 1], strict=True):

        def grown(time, start=span[0], first=diameter, share=share):
            return min(first + (time - start) / fill_time if fill_time else 1, np.sqrt(share))

        def area_per_mass(time, grown=grown):
            return (own["area"] + np.pi / 4 * (own["diameter"] * grown(time)) ** 2) / own["mass"]

        flown = descent.descend(state, span, area_per_mass)
        loads.append(descent.peak_load(flown, area_per_mass))
        state, diameter = flown.y[:, -1], grown(span[1])
    return max(loads), np.hypot(*state[1:])


@pytest.mark.slow
@pytest.mark.parametrize("stages", [0, 2])
def test_opening_loads_match_a_stiff_solver(stages):
    base, values = scenario(stages), drawn(stages)
    ends = jax.vmap(lambda own: je.fly(je.replace(base, own)).summary)(values)
    rows = ({key: x[i] for key, x in values.items()} for i in range(COUNT))
    loads, speeds = np.transpose([by_scipy(row) for row in rows])
    assert (ends.status == je.Status.FINISHED).all()
    np.testing.assert_allclose(ends.main_opening_load, loads, rtol=0.02)
    np.testing.assert_allclose(ends.speed, speeds, rtol=1e-3)
    # The load before the opening may have been the higher.
    state = np.array([values["entry.altitude"], values["entry.speed"], np.zeros(COUNT)])
    at_entry = descent.drag(state, values["vehicle.area"] / values["vehicle.mass"]) / 9.80665
    np.testing.assert_allclose(ends.peak_load, np.maximum(loads, at_entry), rtol=0.02)
