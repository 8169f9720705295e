"""Unpowered flight without drag, under a planet's gravity with J2.

A state is a position (m) and an inertial velocity (m/s), along non-rotating axes whose z axis is
the planet's pole.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxentry.environment.planet import Planet
from jaxentry.numerics.vector import Vector

# Maps seconds after the start to a state, or rows of states.
Path = Callable[[np.ndarray | float], np.ndarray]

SLACK = 0.1  # m; the tolerance on altitude, for a file that starts at the entry but is rounded.
_MIN_RADIUS = 0.9  # In planet radii. A coast stops at this radius, which is below any terrain.
# Samples per solver step: enough that altitude has at most one minimum across any three samples.
_SAMPLES = 16
_MIN_BATCH = 256  # Smaller batches are padded to this size, so that they share a compiled program.


class Coast:
    """The path from a state for `duration` seconds, or until it is well underground.

    With `to_periapsis`, the path also ends at the next periapsis. `is_whole` says whether it lasted
    the full duration.
    """

    def __init__(
        self, planet: Planet, start: np.ndarray, duration: float, to_periapsis: bool = False
    ) -> None:
        from scipy.integrate import solve_ivp

        self.planet = planet
        still = jax.device_put(dataclasses.replace(planet, rotation_rate=0.0, gravity=None))

        def depth(_: float, state: np.ndarray) -> float:
            return float(np.linalg.norm(state[:3]) - _MIN_RADIUS * planet.radius)

        def climb(_: float, state: np.ndarray) -> float:
            return float(state[:3] @ state[3:])

        vars(depth).update(terminal=True)
        vars(climb).update(terminal=True, direction=1)
        solution: Any = solve_ivp(
            lambda _, state: np.asarray(_rates(still, state)),
            (0, duration),
            start,
            "DOP853",
            dense_output=True,
            events=[depth, climb] if to_periapsis else depth,
            rtol=1e-11,
            atol=1e-6,
        )
        steps = np.arange(solution.t.size)
        self.times = np.interp(np.arange(_SAMPLES * steps[-1] + 1) / _SAMPLES, steps, solution.t)
        self.is_whole = solution.status == 0
        self._states = solution.sol

    def __call__(self, time: np.ndarray | float) -> np.ndarray:
        return self._states(time).T

    def descent(self, altitude: float, path: Path | None = None) -> float | None:
        """The time, s, of the first descent through an altitude (m), or None if there is none.

        If a `path` close to this coast is given, the descent is found on that path instead.
        """
        from scipy.optimize import brentq, minimize_scalar

        states, times = path or self, self.times

        def height(time: float) -> float:
            return altitudes(self.planet, states(time)).item() - altitude

        heights = altitudes(self.planet, states(times)) - altitude
        if heights[0] <= SLACK and heights[1] <= heights[0]:
            return 0.0
        below = np.flatnonzero((heights[:-1] > 0) & (heights[1:] <= 0))
        if below.size:
            bracket = times[below[0]], times[below[0] + 1]
        else:  # A shallow dip can lie between two samples.
            lowest = int(heights.argmin())
            around = times[max(lowest - 1, 0)], times[min(lowest + 1, times.size - 1)]
            dip: Any = minimize_scalar(height, bounds=around)
            if dip.fun > 0 or height(around[0]) <= 0:
                return None
            bracket = around[0], dip.x
        return float(brentq(height, *bracket, xtol=1e-9))  # pyright: ignore[reportArgumentType]


def altitudes(planet: Planet, states: np.ndarray) -> np.ndarray:
    """The geodetic altitude, m, of each row."""
    positions = np.atleast_2d(states)[:, :3]
    # Pad to a power of two, as each batch size needs its own compiled program.
    size = max(1 << (len(positions) - 1).bit_length(), _MIN_BATCH)
    return np.asarray(_altitudes(planet, np.resize(positions, (size, 3))))[: len(positions)]


def turned(states: np.ndarray, angle: float) -> np.ndarray:
    """The same states, expressed in axes that are rotated east about z by an angle, rad."""
    sin, cos = math.sin(angle), math.cos(angle)
    return rotated(states, np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]))


def rotated(states: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return (np.reshape(states, (-1, 3)) @ matrix.T).reshape(np.shape(states))


@jax.jit
def _rates(planet: Planet, state: Array) -> Array:
    pull = planet.free_fall(Vector(*state[:3]), Vector(*state[3:]))
    return jnp.stack([*state[3:], pull.x, pull.y, pull.z])


@jax.jit
def _altitudes(planet: Planet, positions: Array) -> Array:
    return planet.altitude(Vector(*positions.T))
