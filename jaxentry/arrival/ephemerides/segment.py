"""What every ephemeris format is read into."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxentry.environment import epochs

# Bounds on a plausible state: far outside the solar system (m), and the speed of light (m/s).
_MAX_DISTANCE, _MAX_SPEED = 1e15, 3e8


class Covariance(NamedTuple):
    matrix: np.ndarray  # Of position and velocity, in m and m/s.
    frame: str


class Segment(NamedTuple):
    """One object's states in one frame. Every time is in seconds of TT after J2000."""

    name: str
    identifier: str
    centre: str
    frame: str
    times: np.ndarray
    states: np.ndarray  # m and m/s, one row for each time
    frame_epoch: float | None = None  # The time at which the axes of an of-date frame are fixed.
    useable: tuple[float, float] = (-math.inf, math.inf)  # States outside it only aid a fit.
    interpolation: tuple[str, int] | None = None  # The method and its degree.
    covariance: Covariance | None = None  # Only for a segment with a single state.
    burns: tuple[tuple[float, float], ...] = ()  # The start and end of each planned burn.
    notes: tuple[str, ...] = ()

    @property
    def span(self) -> tuple[float, float]:
        """The first and last useable times that the states cover."""
        return max(self.times[0], self.useable[0]), min(self.times[-1], self.useable[1])

    def continuous_parts(self) -> Iterator["Segment"]:
        """Check the states, and split wherever one time has two, as at an impulsive burn."""
        if not (np.abs(self.states) < np.repeat([_MAX_DISTANCE, _MAX_SPEED], 3)).all():
            raise ValueError("a state is not finite, or is far too large; export it again")
        steps = np.diff(self.times, prepend=-math.inf)
        back = np.flatnonzero(steps < 0)
        if back.size:
            when = epochs.utc_text(self.times.item(back[0]))
            raise ValueError(f"time goes back at {when} UTC; sort the states")
        kept = (steps > 0) | np.diff(self.states, axis=0, prepend=math.inf).any(axis=1)
        starts = np.flatnonzero(steps[kept] == 0)
        parts = (np.split(values[kept], starts) for values in (self.times, self.states))
        for times, states in zip(*parts, strict=True):
            part = self._replace(times=times, states=states)
            if times.size and part.span[0] <= part.span[1]:
                yield part
