"""Propagate a state's covariance to the entry, to first order."""

from collections.abc import Callable

import numpy as np

from jaxentry.arrival.coast import Coast, rotated, turned
from jaxentry.arrival.entry_source import relative_entry
from jaxentry.arrival.track import Track, with_spin
from jaxentry.environment import frames
from jaxentry.numerics.vector import Vector

# The step sizes of the central differences, in position (m), velocity (m/s) and time (s).
_STEPS, _TIME_STEP = np.repeat([10.0, 0.01], 3), 0.05
_ROUNDING = 1e-5  # Rounding in the file can make a correlation eigenvalue this negative.
_ORBIT_FRAMES = {"RTN": "RTN", "RSW": "RTN", "QSW": "RTN", "RIC": "RTN", "TNW": "TNW"}
_ANGLES = np.array([False, True, True, False, True, True])


def at_entry(track: Track, duration: float, at_altitude: bool) -> np.ndarray:
    """The covariance of the keys of `[entry]` after the track's one state coasts for `duration` s.

    If the entry is defined `at_altitude`, an error in height only makes it earlier or later, so the
    first row and column are zero.
    """
    planet, start = track.planet, track.state(0)

    def coordinates(state: np.ndarray, time: float = duration) -> np.ndarray:
        if time:
            state = turned(Coast(planet, state, time)(time), track.spin * time)
        relative = with_spin(state, -float(planet.rotation_rate))
        position, velocity = Vector(*relative[:3]), Vector(*relative[3:])
        entry = relative_entry(planet, position, velocity, is_inertial=False)
        return np.array(list(entry.values()), float)

    def slope_along(axis: np.ndarray, step: float) -> np.ndarray:
        return _slope(lambda x: coordinates(start + x * axis), step)

    jacobian = np.column_stack(list(map(slope_along, np.eye(6), _STEPS)))
    if at_altitude:
        rates = _slope(lambda x: coordinates(start, duration + x), _TIME_STEP)
        jacobian -= np.outer(rates / rates[0], jacobian[0])
    factor = jacobian @ _inertial_errors(track).T
    return factor @ factor.T


def _slope(function: Callable[[float], np.ndarray], step: float) -> np.ndarray:
    change = function(step) - function(-step)
    return np.where(_ANGLES, (change + np.pi) % (2 * np.pi) - np.pi, change) / (2 * step)


def _inertial_errors(track: Track) -> np.ndarray:
    """A square root of the file's covariance, as inertial states along the planet's axes.

    Each of the six rows is an independent error of one standard deviation.
    """
    segment, state = track.segment, track.state(0)
    assert segment.covariance is not None
    matrix, frame = segment.covariance
    deviations = np.sqrt(np.abs(np.diag(matrix)))
    scale = np.where(deviations > 0, deviations, 1)
    correlation = matrix / np.outer(scale, scale)
    values, vectors = np.linalg.eigh(correlation if np.isfinite(matrix).all() else -np.eye(6))
    if values[0] < -_ROUNDING:
        raise ValueError("is not positive semi-definite")
    errors = (scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))).T

    name, _, motion = frame.partition("_")
    if name in _ORBIT_FRAMES and motion in ("", "INERTIAL", "ROTATING"):
        axes, spin = _orbit_axes(_ORBIT_FRAMES[name], state, float(track.planet.mu))
        return rotated(with_spin(errors, spin * (motion == "ROTATING")), axes)
    if frames.is_fixed(frame, track.body):
        return with_spin(errors, track.spin)
    try:
        axes = frames.to_fixed_axes(frame, track.body, track.times[0], segment.frame_epoch)
    except ValueError:
        raise ValueError(f"is in an unknown frame, {frame}") from None
    return rotated(errors, axes)


def _orbit_axes(name: str, state: np.ndarray, mu: float) -> tuple[np.ndarray, float]:
    """The axes of RTN or TNW as columns, and the rate at which they turn about the third, rad/s."""
    position, velocity = state[:3], state[3:]
    momentum, distance = np.cross(position, velocity), np.linalg.norm(position)
    size = np.linalg.norm(momentum)
    if not size:
        raise ValueError(f"is in {name}, which a vertical path does not define")
    first = position / distance if name == "RTN" else velocity / np.linalg.norm(velocity)
    spin = size / distance**2 if name == "RTN" else mu * size / distance**3 / (velocity @ velocity)
    return np.column_stack([first, np.cross(momentum / size, first), momentum / size]), float(spin)
