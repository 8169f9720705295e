"""The path between two neighbouring states of an ephemeris, and whether they are consistent.

The first state is propagated under gravity alone, which is called a coast. The difference between
the second state and the end of that coast is the miss. Its size and direction show whether drag, a
burn or an error in the file lies between the states.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxentry.arrival.coast import Coast, Path, altitudes
from jaxentry.environment import bodies
from jaxentry.environment.planet import Planet

ACCURACY = 1.0  # m/s; the error in an entry's velocity beyond which we warn or refuse.
# kg/m³, as at 100 km on Earth. Down to this density, drag slows a typical capsule by under 1 m/s.
THIN_AIR = 5.6e-7
LONG_COAST = 7200.0  # s; by then the Sun and the Moon have moved an entry by kilometres.
# The acceleration that a coast leaves out, as a fraction of gravity. The first value allows for
# higher harmonics and tides. The second applies if the scenario's planet has no J2 either.
_OTHER_GRAVITY, _OBLATE_GRAVITY = 3e-4, 6e-3
# The position error allowed for rounding, in seconds of travel. It covers epochs that are written
# to the millisecond and positions that are written to the metre.
_ROUNDING = 2e-3
_MIN_BALLISTIC_COEFFICIENT = 10.0  # kg/m², like that of a large inflatable heat shield.
# A velocity miss that is within a coast's tolerance still counts as drag if it exceeds
# `_SLIGHT_DRAG` (m/s) and the fraction `_BACKWARD` of it opposes the velocity. Both are empirical.
_SLIGHT_DRAG, _BACKWARD = 0.3, 0.9
_GRAVITY_GRADIENT = 1.2  # The max factor by which this amplifies a force's effect over a pass.
# m and m/s. The file's own interpolation is used only if it is this close to the corrected coast.
_SAME_POSITION, _SAME_VELOCITY = 10.0, 0.1
# Frames that are converted by different means can differ by this much, m, at the surface.
_FRAME_ERROR = 1e3
# The max of 6s(1 - s) for s from 0 to 1. A Hermite cubic that removes a miss in position changes
# the velocity by up to this many times the miss over the duration.
_PEAK_BULGE = 1.5
_CUBIC_ERROR = math.sqrt(3) / 216  # The constant in the max error of a Hermite cubic's slope.


class Fit(NamedTuple):
    """A file's own interpolation between two states."""

    name: str
    path: Path


class Crossing(NamedTuple):
    """Where an arc descends through an altitude. With a `refusal`, this is only rough."""

    time: float  # s after the arc's start
    state: np.ndarray
    method: str
    warning: str = ""
    refusal: str = ""


def density(body: str, altitude: np.ndarray | float) -> np.ndarray:
    """The density, kg/m³, of the body's built-in atmosphere at an altitude, m."""
    profile = bodies.atmosphere_of(body.lower())
    return np.exp(np.interp(altitude, profile.altitude, profile.log_density))


class Arc:
    """A coast from one state, and how far it misses a second that is `duration` seconds later."""

    def __init__(
        self, planet: Planet, body: str, start: np.ndarray, end: np.ndarray, duration: float
    ) -> None:
        self.planet, self.body, self.start, self.end = planet, body, start, end
        self.duration, self.coast = duration, Coast(planet, start, duration)
        miss = end - self.coast(self.coast.times[-1])
        self.position_miss, self.velocity_miss = miss[:3], miss[3:]
        # The part of the position miss that remains if a constant force caused the velocity miss.
        self.unsteady_miss = self.position_miss - self.velocity_miss * duration / 2
        self.delta_v = _size(self.velocity_miss) if self.coast.is_whole else math.inf
        gravity = float(planet.mu) / min(_size(start[:3]), _size(end[:3])) ** 2
        fraction = _OTHER_GRAVITY if planet.j2 else _OBLATE_GRAVITY
        self.tolerance = ACCURACY + fraction * gravity * duration
        self.rounding = _ROUNDING * _size(start[3:])

    @property
    def is_coast(self) -> bool:
        return self.delta_v <= self.tolerance and self._is_made_by(self.tolerance)

    @property
    def is_explained(self) -> bool:
        """Whether gravity and drag can lead from one state to the other."""
        return self.is_coast or (self._may_be_drag() and self._is_made_by(self.delta_v))

    def disagreement(self) -> str:
        """The size of the miss, as a phrase that follows "its states" in a message."""
        if not self.coast.is_whole:
            return "do not agree, as a coast from the first hits the ground before the second"
        return (
            f"differ from a coast between them by {_size(self.position_miss) / 1e3:,.2f} km and "
            f"{self.delta_v:,.1f} m/s"
        )

    def crossing(self, altitude: float, fit: Fit | None) -> Crossing | None:
        """The first descent through an altitude."""
        if self.is_coast and not self._coasts_to(altitude):
            return self._coasting(altitude, fit)
        coasted = self._along(altitude, self.coast, "a coast from the first, as the next felt drag")
        ends_above = altitudes(self.planet, self.end) > altitude
        # If the states are hours apart, a burn is a likelier reason than a skip for ending above.
        if ends_above and (coasted is None or self.duration > LONG_COAST):
            return None
        if coasted and self._coasts_to(altitude):
            return _with_long_coast_warning(coasted)
        return self._under_force(altitude, fit, coasted)

    def crossing_in_gap(self, altitude: float) -> Crossing | None:
        """As `crossing`, between two segments, where the CCSDS standard forbids interpolation."""
        coasted = self._along(altitude, self.coast, "a coast from the first")
        tolerance = self.tolerance + ACCURACY
        meets = self.delta_v <= tolerance and self._is_made_by(tolerance, _FRAME_ERROR)
        if coasted and meets:
            return coasted
        ends_above = altitudes(self.planet, self.end) > altitude
        if ends_above and self.duration > LONG_COAST:
            return None
        if coasted and self._coasts_to(altitude):
            return _with_long_coast_warning(coasted)
        if ends_above:
            return None
        return self._refused(coasted, "so a burn or a new solution lies between those segments")

    def _coasting(self, altitude: float, fit: Fit | None) -> Crossing | None:
        """The crossing between two states that agree with a coast."""
        # Over a short step, rounding in position would look like a large change in velocity, so
        # only the part of the miss that exceeds rounding is allowed to change the velocity.
        real_fraction = max(1 - self.rounding / max(_size(self.unsteady_miss), self.rounding, 1), 0)
        found = self._along(altitude, self._corrected(real_fraction), "a coast that meets both")
        if found is None or fit is None:
            return found
        own = self._along(altitude, fit.path, fit.name)
        if own is not None:
            position, velocity = (own.state - found.state).reshape(2, 3)
            if _size(position) < _SAME_POSITION and _size(velocity) < _SAME_VELOCITY:
                return own
        return found._replace(method=f"{found.method}, as {fit.name} strays from it")

    def _under_force(self, altitude: float, fit: Fit | None, coasted: Crossing | None) -> Crossing:
        """The crossing between two states that differ from a coast, through drag or thrust."""
        found = None
        if self.coast.is_whole:
            found = self._along(altitude, self._corrected(1), "a cubic correction to a coast")
        if found is None:
            return self._refused(coasted, "so they are too far apart")
        if not self._is_made_by(self.delta_v):
            cause = "which no force explains; check its epochs, any leap second, and its units"
            return self._refused(found, cause, fix="")
        if self._may_be_drag():
            ends = altitudes(self.planet, np.stack([self.start, self.end]))
            # Drag changes by a factor of exp(power) along the arc. A cubic follows that only
            # approximately, so estimate its error.
            power = abs(np.diff(np.log(density(self.body, ends))).item())
            power += 2 * self.delta_v / _size(self.start[3:])
            error, warning = self.delta_v * min(_CUBIC_ERROR * power**2, 1), ""
        elif _PEAK_BULGE * _size(self.unsteady_miss) / self.duration > ACCURACY:
            return self._refused(found, "so a burn starts or ends between them")
        else:
            error, warning = 0, f"{self.disagreement()}, which is taken as a steady thrust"
        own = fit and self._along(altitude, fit.path, fit.name)
        if own:
            error, found = max(error, _size((own.state - found.state)[3:])), own
        if error > ACCURACY and not warning:
            warning = f"are so far apart in the air that the entry may be off by {error:.0f} m/s"
        return found._replace(warning=warning)

    def _refused(
        self, rough: Crossing | None, cause: str, fix: str = "; export states nearer the entry"
    ) -> Crossing:
        rough = rough or Crossing(self.duration, self.end, "")
        return rough._replace(refusal=f"{self.disagreement()}, {cause}{fix}")

    def _along(self, altitude: float, path: Path, method: str) -> Crossing | None:
        time = self.coast.descent(altitude, path)
        return None if time is None else Crossing(time, path(time), method)

    def _corrected(self, unsteady_fraction: float) -> Path:
        """The coast plus a Hermite cubic correction, so that it ends on the second state."""

        def path(time: np.ndarray | float) -> np.ndarray:
            s = np.asarray(time)[..., None] / self.duration
            position = s**2 * (self.velocity_miss * self.duration / 2)
            position = position + s**2 * (3 - 2 * s) * self.unsteady_miss
            bulge = unsteady_fraction * 6 * s * (1 - s) * self.unsteady_miss / self.duration
            return self.coast(time) + np.concatenate([position, s * self.velocity_miss + bulge], -1)

        return path

    def _is_made_by(self, delta_v: float, slack: float = 0.0) -> bool:
        """Whether a force with a total Δv of `delta_v`, m/s, could cause the position miss."""
        return _size(self.unsteady_miss) <= delta_v * self.duration / 2 + self.rounding + slack

    def _may_be_drag(self) -> bool:
        """Whether the miss could be drag: energy has not risen, and the Δv is not too large."""
        if self._energy(self.end) > self._energy(self.start) + self.tolerance * _size(self.end[3:]):
            return False
        if not self.coast.is_whole:
            return True
        states = self.coast(self.coast.times)
        air = density(self.body, altitudes(self.planet, states))
        pressure = air * np.sum(states[:, 3:] ** 2, axis=1) / 2
        # The second state may be lower than the coast ever goes.
        at_end = density(self.body, altitudes(self.planet, self.end)) * _size(self.end[3:]) ** 2 / 2
        impulse = np.trapezoid(pressure, self.coast.times) + at_end.item() * min(self.duration, 1)
        return bool(self.delta_v <= self.tolerance + impulse / _MIN_BALLISTIC_COEFFICIENT)

    def _energy(self, state: np.ndarray) -> float:
        """The specific orbital energy, J/kg, including the J2 potential."""
        planet, distance = self.planet, _size(state[:3])
        legendre = 1.5 * (state[2] / distance) ** 2 - 0.5
        zonal = planet.j2 * (planet.radius / distance) ** 2 * legendre
        return float(_size(state[3:]) ** 2 / 2 - planet.mu / distance * (1 - zonal))

    def _coasts_to(self, altitude: float) -> bool:
        """Whether the miss could be from drag that acted only below an altitude."""
        lowest = min(altitude, altitudes(self.planet, self.start).item())
        if self.delta_v < _SLIGHT_DRAG or density(self.body, lowest) > THIN_AIR:
            return False
        if not self.coast.is_whole:
            return self._may_be_drag()
        slows = self.velocity_miss @ self.end[3:] < -_BACKWARD * self.delta_v * _size(self.end[3:])
        is_forced = self._is_made_by(_GRAVITY_GRADIENT * self.delta_v)
        return is_forced and self._may_be_drag() and bool(slows or not self.is_coast)


def _with_long_coast_warning(coasted: Crossing) -> Crossing:
    warning = (
        f"are hours apart, and a coast of {coasted.time:.0f} s leaves out the Sun and any moon"
    )
    return coasted._replace(warning=warning * (coasted.time > LONG_COAST))


def _size(vector: np.ndarray) -> float:
    return float(np.linalg.norm(vector))
