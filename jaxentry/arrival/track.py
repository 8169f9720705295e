"""One segment of an ephemeris, converted to the axes of the planet that it is centred on."""

import math
from collections.abc import Iterator

import numpy as np

from jaxentry.arrival.arc import LONG_COAST, Arc, Fit
from jaxentry.arrival.coast import SLACK, altitudes, rotated, turned
from jaxentry.arrival.ephemerides.segment import Segment
from jaxentry.environment import frames
from jaxentry.environment.planet import Planet

_MAX_NODES = 16  # In an interpolating polynomial. More nodes would only magnify rounding errors.
# The file's frame is taken to rotate at another rate if that cuts a coast's velocity miss to the
# fraction `_FAR_BETTER`, and the miss was over `_MIN_SIGNIFICANT_MISS` (m/s). Both are empirical.
_FAR_BETTER, _MIN_SIGNIFICANT_MISS = 0.1, 0.05
# A bound on the J2 of the built-in planets. J2 moves a periapsis by less than 3 J2 planet radii.
_MAX_J2 = 4e-3


class Track:
    """A segment and its planet. `spin` is the rotation rate of the planet-fixed axes, rad/s."""

    def __init__(self, segment: Segment, planet: Planet, body: str) -> None:
        self.segment, self.planet, self.body = segment, planet, body
        self.times, self.spin = segment.times, frames.BODIES[body][1]
        self.rotates = frames.is_fixed(segment.frame, body)
        # One rotation matrix serves for all the states, as the planet's spin changes no altitude.
        self.altitudes = altitudes(planet, rotated(segment.states, self._axes(self.times[-1])))
        self._is_checked = False

    @property
    def first_row(self) -> int:
        """The index of the first state at or after the start of the useable span."""
        return int(np.searchsorted(self.times, self.segment.span[0]))

    @property
    def last_row(self) -> int:
        return int(np.searchsorted(self.times, self.segment.span[1], "right")) - 1

    def state(self, row: int, axes_at: float | None = None) -> np.ndarray:
        """A row's inertial state, along the planet's axes at `axes_at` or else at its own time."""
        time = self.times[row]
        return self.inertial(self.segment.states[row], time, time if axes_at is None else axes_at)

    def inertial(self, state: np.ndarray, time: float, axes_at: float) -> np.ndarray:
        """As `state`, for any state that is given in the segment's frame at `time`."""
        if not self.rotates:
            return rotated(state, self._axes(axes_at))
        return turned(with_spin(state, self.spin), self.spin * (axes_at - time))

    def arc(self, row: int) -> Arc:
        start, end = self.times[row : row + 2]
        return Arc(self.planet, self.body, self.state(row), self.state(row + 1, start), end - start)

    def rows_that_may_descend(self, altitude: float) -> Iterator[int]:
        """The rows above an altitude from which the path to the next row may pass below it."""
        (first, last), above = self.segment.span, self.altitudes > altitude - SLACK
        states = with_spin(self.segment.states, self.spin * self.rotates)
        dips = may_dip(self.planet, states[:-1], states[1:], np.diff(self.times), altitude)
        useable = (self.times[1:] > first) & (self.times[:-1] < last)
        return iter(np.flatnonzero(useable & above[:-1] & (dips | ~above[1:])).tolist())

    def fit(self, row: int) -> Fit | None:
        """The file's own interpolation from a row to the next, if it names one."""
        from scipy.interpolate import KroghInterpolator

        method, degree = self.segment.interpolation or ("", 0)
        # A Hermite node gives two conditions: its position, and its velocity.
        counts = {"LINEAR": 2, "LAGRANGE": degree + 1, "HERMITE": degree // 2 + 1}
        if method not in counts:
            return None
        count = min(max(counts[method], 2), _MAX_NODES, self.times.size)
        first = min(max(row + 1 - count // 2, 0), self.times.size - count)
        start, states = self.times[row], self.segment.states[first : first + count]
        times = self.times[first : first + count] - start
        if method == "HERMITE":
            curve = KroghInterpolator(np.repeat(times, 2), states.reshape(-1, 3))
        else:
            curve = KroghInterpolator(times, states)

        def state(time: float) -> np.ndarray:
            own = curve.derivatives(time, 2).ravel() if method == "HERMITE" else curve(time)
            return self.inertial(own, start + time, start)

        words = "linear" if method == "LINEAR" else f"{method.title()} degree {degree}"
        return Fit(f"its own {words} interpolation", np.vectorize(state, signature="()->(n)"))

    def check_frame(self) -> None:
        """Refuse states that fit a rotating frame but are labelled inertial, or the reverse.

        A planet-fixed frame may also rotate at the scenario's own rate, as it does in a saved
        flight. `spin` is then set to that rate.
        """
        row = self.first_row
        if self._is_checked or row >= self.last_row:
            return
        self._is_checked = True
        duration = self.times[row + 1] - self.times[row]
        if duration > LONG_COAST:
            return
        miss = self.arc(row).delta_v
        if not _MIN_SIGNIFICANT_MISS < miss < math.inf:
            return
        axes = self._axes(self.times[row])

        def fits_far_better(spin: float) -> bool:
            start, end = with_spin(rotated(self.segment.states[row : row + 2], axes), spin)
            arc = Arc(self.planet, self.body, start, turned(end, -spin * duration), duration)
            return arc.is_coast and arc.delta_v < _FAR_BETTER * miss

        own = float(self.planet.rotation_rate)
        if self.rotates and fits_far_better(own):
            self.spin = own
        elif fits_far_better(0.0 if self.rotates else self.spin):
            kind = "does not turn" if self.rotates else "turns with the planet"
            raise ValueError(
                f"its states follow a coast only in a frame that {kind}, unlike its REF_FRAME "
                f"{self.segment.frame}; correct that keyword"
            )

    def _axes(self, time: float) -> np.ndarray:
        return frames.to_fixed_axes(self.segment.frame, self.body, time, self.segment.frame_epoch)


def with_spin(states: np.ndarray, spin: float) -> np.ndarray:
    """Make velocities inertial, for states in a frame that rotates about z at `spin` rad/s."""
    position, velocity = states[..., :3], states[..., 3:]
    return np.concatenate([position, velocity + np.cross([0, 0, spin], position)], axis=-1)


def may_dip(
    planet: Planet, start: np.ndarray, end: np.ndarray, duration: np.ndarray, altitude: float
) -> np.ndarray:
    """Whether the path between two inertial states may pass a periapsis below an altitude."""
    mu, (position, velocity) = float(planet.mu), np.split(start, 2, axis=-1)
    distance = np.maximum(np.linalg.norm(position, axis=-1), 1)
    latus = np.sum(np.cross(position, velocity) ** 2, axis=-1) / mu
    inverse_axis = 2 / distance - np.sum(velocity**2, axis=-1) / mu
    periapsis = latus / (1 + np.sqrt(np.maximum(1 - latus * inverse_axis, 0)))
    is_low = periapsis < altitude + float(planet.radius) * (1 + 3 * _MAX_J2 * bool(planet.j2))
    climbs = (np.sum(state[..., :3] * state[..., 3:], axis=-1) > 0 for state in (start, end))
    passes = ~next(climbs) & next(climbs)
    half_orbit = duration * np.sqrt(mu * np.maximum(inverse_axis, 0) ** 3) > math.pi
    return is_low & (passes | half_orbit)
