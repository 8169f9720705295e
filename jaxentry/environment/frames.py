"""The reference frames and time systems of ephemerides.

UT1 is taken as UTC and the pole as fixed, so no table of the Earth's orientation is needed. That
moves a place by at most 0.004°.
"""

import warnings

import numpy as np

from jaxentry.environment.planet import Planet

# The equatorial radius, m, and the rotation rate, rad/s.
BODIES = {
    "EARTH": (6378137.0, 7.292115e-5),
    "MARS": (3396190.0, 7.088218e-5),
    "VENUS": (6051800.0, -2.9924e-7),
    "TITAN": (2575000.0, 4.560678e-6),
    "NEPTUNE": (24764e3, 1.083383e-4),
    "URANUS": (25559e3, -1.012372e-4),
}
_CELESTIAL = ("EME2000", "J2000", "GCRF", "ICRF", "ICRF2", "ICRF3", "EMEJ2000")
_JULIAN_DATE, _DAY = 2451545.0, 86400.0  # Of the origin of times.
_BEHIND_TAI = {"TAI": 0.0, "TT": -32.184, "TDT": -32.184, "TDB": -32.184, "GPS": 19.0}  # s


def body_of(planet: Planet) -> str | None:
    """The body that a planet is a model of, by its size."""
    sizes = {name: float(planet.radius) / radius for name, (radius, _) in BODIES.items()}
    return next((name for name, size in sizes.items() if abs(size - 1) < 0.015), None)


def fixed_frame(body: str) -> str:
    return "ITRF2000" if body == "EARTH" else f"IAU_{body}"


def is_fixed(frame: str, body: str) -> bool:
    terrestrial = frame.startswith("ITRF") or frame in ("GRC", "TDR", "ECEF", "EFG", "WGS84")
    return frame in (f"IAU_{body}", f"{body}_FIXED") or (terrestrial and body == "EARTH")


def utc(time: float, system: str) -> float:
    """A time in any system as one in UTC; both are calendar seconds after noon on 2000-01-01."""
    import erfa

    if system in ("UTC", "UT1"):
        return time
    if system not in _BEHIND_TAI:
        known = ", ".join(["UTC", "UT1", *_BEHIND_TAI])
        raise ValueError(f"unknown TIME_SYSTEM {system}; export it in one of {known}")
    atomic = time + _BEHIND_TAI[system]
    with warnings.catch_warnings(action="ignore"):  # Leap seconds to come are unknown.
        return atomic - float(erfa.dat(*erfa.jd2cal(_JULIAN_DATE, atomic / _DAY)))


def to_fixed_axes(frame: str, body: str, time: float) -> np.ndarray:
    """The matrix from a frame's axes to the body's own, at a time in UTC."""
    import erfa

    if is_fixed(frame, body):
        return np.eye(3)
    if body != "EARTH":
        raise ValueError(f"unknown REF_FRAME {frame}; export it in {fixed_frame(body)}")
    universal = (_JULIAN_DATE, time / _DAY)
    terrestrial = (_JULIAN_DATE, (time + 69) / _DAY)  # The axes barely move in its error.
    if frame in _CELESTIAL:
        return erfa.c2t06a(*terrestrial, *universal, 0.0, 0.0)
    if frame == "TEME":
        return erfa.rz(erfa.gmst82(*universal), np.eye(3))
    if frame in ("TOD", "MOD"):
        nutation = erfa.num06a(*terrestrial) if frame == "MOD" else np.eye(3)
        return erfa.rz(erfa.gst06a(*universal, *terrestrial), nutation)
    raise ValueError(f"unknown REF_FRAME {frame}; export it in EME2000, GCRF, TOD, TEME or ITRF")
