"""Keep a tuned schedule of angle of attack within the `[aoa]` limits on rate and acceleration.

The limits are Eq. 3 of Li, Zhang and Liao, "Angle of Attack Operation Zone Analysis and Design for
Lifting Entry".
"""

import numpy as np

from jaxentry.design.tuning.gains import Point
from jaxentry.design.tuning.problem import Problem
from jaxentry.inputs.errors import InputError
from jaxentry.results.flight import fly
from jaxentry.scenario import keys

# The nominal flight may use only this fraction of each limit, because a dispersed flight can pass
# through the schedule faster. The value is empirical.
_MARGIN = 0.8
# Each schedule of angle of attack, and the keys that may hold its independent variable.
_SCHEDULES = {
    "vehicle.alpha.angle": ("vehicle.alpha.mach",),
    "guidance.alpha": ("guidance.time", "guidance.speed"),
}


def within_rules(problem: Problem, point: Point) -> Point:
    """The nearest point whose schedules stay within the limits along its nominal flight."""
    point = point.copy()
    for key, place in problem.gains.places.items():
        axes = _SCHEDULES.get(keys.path_of(key))
        if axes and place.stop - place.start > 1:
            known = keys.leaves_under(problem.scenario, ("vehicle", "guidance"))
            for axis in (axis for axis in axes if axis in known):
                point[place] = _nearest(problem, point, place, _usage(problem, point, axis))
    return point


def _usage(problem: Problem, point: Point, axis: str) -> np.ndarray:
    """The matrix from the schedule's angles to fractions of the allowed rate and acceleration."""
    scenario = problem.at(point)
    flight, nodes = fly(scenario), np.asarray(keys.leaf(scenario, axis))
    time, along = (
        np.asarray(getattr(flight.history, name))[: int(flight.rows)]
        for name in ("time", axis.rpartition(".")[2])
    )
    pace = np.abs(np.diff(along)) / np.maximum(np.diff(time), 1e-9)
    low, high = np.minimum(along[:-1], along[1:]), np.maximum(along[:-1], along[1:])

    def fastest(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        return np.max(pace * ((high >= starts[:, None]) & (low <= ends[:, None])), 1, initial=0)

    slopes = np.diff(np.eye(nodes.size), axis=0) / np.diff(nodes)[:, None]
    # The rate changes at a node, and the vehicle has one guidance cycle in which to follow it.
    bends = np.diff(slopes, axis=0, prepend=0, append=0) / scenario.simulation.guidance_period
    rules, own = scenario.aoa, scenario.vehicle.alpha_rate
    rate = float(rules.rate if own is None else min(rules.rate, own))
    rates = slopes * fastest(nodes[:-1], nodes[1:])[:, None] / rate
    accelerations = bends * fastest(nodes, nodes)[:, None] / float(rules.acceleration)
    return np.vstack([rates, accelerations]) / _MARGIN


def _nearest(problem: Problem, point: Point, place: slice, usage: np.ndarray) -> Point:
    gains, wanted = problem.gains, point[place]
    matrix, offset = usage * gains.span[place], usage @ gains.origin[place]
    if np.abs(matrix @ wanted + offset).max() <= 1:
        return wanted
    from scipy import optimize

    found = optimize.minimize(
        lambda x: (np.sum((x - wanted) ** 2), 2 * (x - wanted)),
        wanted,
        jac=True,
        method="SLSQP",
        bounds=optimize.Bounds(gains.lower[place], gains.upper[place]),  # pyright: ignore[reportArgumentType]
        constraints=optimize.LinearConstraint(matrix, -1 - offset, 1 - offset),  # pyright: ignore[reportArgumentType]
    )
    if np.abs(matrix @ found.x + offset).max() > 1.01:
        raise InputError(
            "aoa.rate: no schedule within the gain's bounds meets this limit; widen the bounds"
        )
    return found.x
