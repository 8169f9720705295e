"""How many random landers the default law lands, on a tank a third larger than the optimum needs.

Run: python benchmarks/landers.py (about a quarter of an hour, nearly all of it in the optimiser)
"""

import itertools
from typing import NamedTuple

import numpy as np
from tables import Table, fixed, main

import jaxentry as je

COUNT, SEEDS = 100, (1, 2)
SPARE = 0.25  # The fraction of the tank that the optimum leaves.


class Body(NamedTuple):
    radius: float
    gravity: float
    density: float
    thrust_to_weight: tuple[float, float]


BODIES = {
    "Moon": Body(1737.4e3, 1.62, 0.0, (1.5, 6)),
    "Mars": Body(3389.5e3, 3.71, 0.016, (1.4, 4)),
    "Earth": Body(6371e3, 9.81, 1.2, (1.3, 2.5)),
}


def random_start(random, name, acceleration):
    """The height, range, sink rate and horizontal speed, and the heading from that of the pad."""
    gravity, kind = BODIES[name].gravity, random.uniform()
    if name == "Moon" and kind < 0.25:  # A long braking burn.
        speed = random.uniform(400, 1680)
        distance = random.uniform(1, 1.5) * speed**2 / (2 * np.sqrt(acceleration**2 - gravity**2))
        return random.uniform(8e3, 20e3), distance, random.uniform(0, 30), speed, 0.0
    height = np.exp(random.uniform(np.log(100), np.log(5000)))
    sink = random.uniform(0, 0.8) * np.sqrt(2 * (acceleration - gravity) * height)
    if kind > 0.8:  # Straight above the pad.
        return height, 0.0, sink, 0.0, 0.0
    level = random.uniform(0, 1) * np.sqrt(gravity * height)
    return height, random.uniform(0, 1.5) * height, sink, level, random.uniform(0, 2 * np.pi)


def random_lander(random):
    """A body's name, and the keys of a lander there."""
    name = str(random.choice(list(BODIES)))
    body, mass = BODIES[name], np.exp(random.uniform(np.log(300), np.log(2e4)))
    acceleration = random.uniform(*body.thrust_to_weight) * body.gravity
    height, distance, sink, level, angle = random_start(random, name, acceleration)
    turn_rate = random.uniform(10, 60)
    return name, {
        "planet.radius": f"{body.radius} m",
        "planet.gravity": f"{body.gravity} m/s^2",
        "atmosphere.density": f"{body.density} kg/m^3",
        "vehicle.mass": f"{mass} kg",
        "vehicle.area": f"{mass / random.uniform(300, 1500)} m^2",
        "entry.altitude": f"{height} m",
        "entry.longitude": f"{-distance / body.radius} rad",
        "entry.speed": f"{np.hypot(sink, level)} m/s",
        "entry.flight_path_angle": f"{-np.degrees(np.arctan2(sink, level))} deg",
        "entry.heading": f"{(90 + np.degrees(angle)) % 360} deg",
        "engine.thrust": f"{acceleration * mass} N",
        "engine.throttle": [random.uniform(0, 0.5), 1.0],
        "engine.specific_impulse": f"{random.uniform(210, 330)} s",
        "engine.cant": "0 deg",
        "engine.propellant": f"{0.7 * mass} kg",
        "simulation.max_time": "1500 s",
    } | ({"engine.max_turn_rate": f"{turn_rate} deg/s"} if random.uniform() < 0.5 else {})


def landable(seed):
    """Without end, the random landers that the optimiser can land, with the tank that they get."""
    random = np.random.default_rng(seed)
    while True:
        name, keys = random_lander(random)
        scenario = je.load("mars-divert", keys)
        best = je.optimize(scenario)
        tank = float(best.flight.summary.propellant) / (1 - SPARE)
        if best.status == "converged" and tank < scenario.engine.propellant:
            yield name, keys | {"engine.propellant": f"{tank} kg"}


def has_landed(end):
    return bool(end.status == je.Status.FINISHED and end.miss < 10 and end.touchdown_speed < 3)


def landed():
    groups = {}
    for name, keys in (x for seed in SEEDS for x in itertools.islice(landable(seed), COUNT)):
        scenario = je.load("mars-divert", keys)
        end, engine = je.fly(scenario).summary, scenario.engine
        floats = engine.throttle[0] * engine.thrust > end.final_mass * BODIES[name].gravity
        kinds = ["All", name, f"Min thrust {'over' if floats else 'under'} the final weight"]
        for kind in kinds:
            ratio = end.propellant / engine.propellant / (1 - SPARE)
            groups.setdefault(kind, []).append((has_landed(end), ratio))
    rows = []
    for kind, flights in sorted(groups.items()):
        successes, ratios = np.transpose(flights)
        rows.append(
            (kind, str(len(flights)), fixed(successes.sum(), 0), fixed(np.median(ratios), 2))
        )
    headings = "Landers", "Count", "Within 10 m and under 3 m/s", "Median propellant ÷ the optimum"
    return Table(headings, rows)


if __name__ == "__main__":
    main(landed)
