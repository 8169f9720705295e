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


def within_rules(problem: Problem, points: Point, about: Point | None = None) -> Point:
    """The nearest point whose schedules stay within the limits along its nominal flight.

    For rows of points, the nominal flight is that of the one point that they lie `about`.
    """
    rows = np.array(points, ndmin=2)
    for key, place in problem.gains.places.items():
        axes = _SCHEDULES.get(keys.path_of(key))
        if axes and place.stop - place.start > 1:
            known = keys.leaves_under(problem.scenario, ("vehicle", "guidance"))
            for axis in (axis for axis in axes if axis in known):
                usage = _usage(problem, points if about is None else about, axis)
                rows[:, place] = [_nearest(problem, row, place, usage) for row in rows]
    return rows.reshape(points.shape)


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

    # The shortest move with `sides @ move >= gaps`, by Lawson and Hanson's least-distance method.
    used, axes = matrix @ wanted + offset, np.eye(wanted.size)
    sides = np.vstack([matrix, -matrix, axes, -axes])
    gaps = np.hstack(
        [-1 - used, used - 1, gains.lower[place] - wanted, wanted - gains.upper[place]]
    )
    system = np.column_stack([sides, gaps])[np.isfinite(gaps)].T
    goal = np.append(np.zeros(wanted.size), 1)
    weights, distance = optimize.nnls(system, goal)
    if distance < 1e-9:
        raise InputError(
            "aoa.rate: no schedule within the gain's bounds meets this limit; widen the bounds"
        )
    residual = system @ weights - goal
    return np.clip(wanted - residual[:-1] / residual[-1], gains.lower[place], gains.upper[place])
