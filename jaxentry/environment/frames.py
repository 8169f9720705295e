"""The reference frames of ephemerides. Times are in seconds of TT after J2000.

UT1 is taken as UTC and polar motion is ignored, so no table of the Earth's orientation is needed.
This moves a position by at most 0.004°.
"""

import math
import re

import erfa
import numpy as np

from jaxentry.environment import bodies, epochs

# The equatorial radius, m, and the rotation rate, rad/s.
BODIES = {
    "EARTH": (6378137.0, 7.292115e-5),
    "MARS": (3396190.0, 7.088218e-5),
    "VENUS": (6051800.0, -2.9924e-7),
    "TITAN": (2575000.0, 4.560678e-6),
    "NEPTUNE": (24764e3, 1.083383e-4),
    "URANUS": (25559e3, -1.012372e-4),
}
# NAIF's numbers, and the barycentres that lie within a metre of their planet's centre.
_CENTRES = {
    "399": "EARTH", "499": "MARS", "299": "VENUS", "606": "TITAN", "899": "NEPTUNE",
    "799": "URANUS", "MARS BARYCENTER": "MARS", "4": "MARS", "VENUS BARYCENTER": "VENUS",
    "2": "VENUS",
}  # fmt: skip

# EME2000 and the ICRF are treated as one frame. They differ by 0.02″, or under a metre at entry.
_CELESTIAL = re.compile(r"(EME_?)?J?2000|EME2K|[GI]CRF\d?")
_ECLIPTIC = ("ECLIPJ2000", "J2000_ECLIPTIC", "EMO2000")
_OBLIQUITY = math.radians(84381.448 / 3600)  # IAU 1976, as SPICE and Horizons have it.
_TERRESTRIAL = re.compile(r"[ID]TRF.*|GRC|TDR|GTOD|TIRS|ECEF|EFG|WGS84")
# Frames of the Earth's equator and equinox: both true (TOD), both mean (MOD), or the true equator
# and mean equinox (TEME). Their axes move with the date unless the file gives a frame epoch. The
# names in `_OF_EPOCH` require such an epoch.
_OF_DATE = {"TOD": "TOD", "MOD": "MOD", "TEME": "TEME", "TEMEOFDATE": "TEME"}
_OF_EPOCH = {"TOE": "TOD", "MOE": "MOD", "TEMEOFEPOCH": "TEME"}
_MARS_EQUATOR_OF_J2000 = ("MME2000", "MME_2000", "MARSIAU")
_CENTURY = 36525 * epochs.DAY

_MCI_CAUTION = (
    "the standard does not define the axes of MCI. They are taken as Mars's equator of date, with "
    "x at its node on the ICRF's equator; if they are not, change REF_FRAME to MME2000 or ICRF"
)
_NEPTUNE_CAUTION = (
    "Neptune's own axes have two definitions. They are taken as the IAU's of 2009, which turn in "
    "16.11 hours; if they are those of 2015, which follow the clouds, export the state in ICRF"
)


def cautions(frame: str, body: str) -> list[str]:
    """A warning if the frame's name leaves its axes in doubt."""
    if body == "NEPTUNE" and is_fixed(frame, body):
        return [_NEPTUNE_CAUTION]
    return [_MCI_CAUTION] if frame == "MCI" else []


def body_of(radius: float) -> str | None:
    """The name of the body whose equatorial radius is within 1.5% of `radius` (m), or None."""
    return next(
        (name for name, (size, _) in BODIES.items() if abs(radius / size - 1) < 0.015), None
    )


def centred_on(centre: str) -> str:
    """The body that an ephemeris's centre refers to. An unknown name is returned unchanged."""
    return _CENTRES.get(centre.replace("BARYCENTRE", "BARYCENTER"), centre)


def fixed_frame(body: str) -> str:
    return "ITRF2000" if body == "EARTH" else f"IAU_{body}"


def is_fixed(frame: str, body: str) -> bool:
    """Whether a frame rotates with the body."""
    own = (f"IAU_{body}", f"{body}_FIXED", f"FIXED_{body}", "FIXED_CB", "FIXED")
    return frame in own or (body == "EARTH" and bool(_TERRESTRIAL.fullmatch(frame)))


def is_of_date(frame: str) -> bool:
    """Whether the frame's axes move with the date, so that a frame epoch would fix them."""
    return frame.removesuffix("_EARTH") in (*_OF_DATE, *_OF_EPOCH, "MCI")


def to_fixed_axes(frame: str, body: str, time: float, epoch: float | None = None) -> np.ndarray:
    """The rotation matrix from a frame's axes to the body-fixed axes, at a time.

    If `epoch` is given, a frame of date keeps the axes that it had at that epoch. Other frames
    ignore it.
    """
    if is_fixed(frame, body):
        return np.eye(3)
    from_celestial = _orientation(body, time)
    if _CELESTIAL.fullmatch(frame):
        return from_celestial
    if frame in _ECLIPTIC:
        return from_celestial @ erfa.rx(-_OBLIQUITY, np.eye(3))
    date, name = time if epoch is None else epoch, frame.removesuffix("_EARTH")
    if body == "MARS" and frame in ("MCI", *_MARS_EQUATOR_OF_J2000):
        return from_celestial @ _equator(body, date if frame == "MCI" else 0.0).T
    if body == "EARTH" and name in _OF_DATE | _OF_EPOCH:
        if name in _OF_EPOCH and epoch is None:
            raise ValueError(f"its REF_FRAME {frame} needs a REF_FRAME_EPOCH; add it")
        return from_celestial @ _earth_equator((_OF_DATE | _OF_EPOCH)[name], date).T
    known = "EME2000, GCRF, TOD, TEME or ITRF" if body == "EARTH" else f"ICRF or IAU_{body}"
    raise ValueError(f"unknown REF_FRAME {frame} about {body}; export it in {known}")


def _orientation(body: str, time: float) -> np.ndarray:
    """The matrix from the ICRF to the body's own axes."""
    if body == "EARTH":
        return erfa.c2t06a(epochs.J2000, time / epochs.DAY, *epochs.universal(time), 0.0, 0.0)
    return erfa.rz(_element(body, "meridian", time), _equator(body, time))


def _equator(body: str, time: float) -> np.ndarray:
    """From the ICRF to axes with z at a body's pole, and x at its equator's ascending node."""
    node = erfa.rz(math.pi / 2 + _element(body, "right_ascension", time), np.eye(3))
    return erfa.rx(math.pi / 2 - _element(body, "declination", time), node)


def _element(body: str, name: str, time: float) -> float:
    """One of the IAU's rotation elements, rad."""
    element = bodies.facts(body.lower())["orientation"][name]
    angle = element["at_j2000"] + element.get("per_day", 0) * time / epochs.DAY
    angle += element.get("per_century", 0) * time / _CENTURY
    for term, wave in (("sine", math.sin), ("cosine", math.cos)):
        amplitude, phase, rate = element.get(term, (0, 0, 0))
        angle += amplitude * wave(math.radians(phase + rate * time / _CENTURY))
    return math.radians(angle % 360)


def _earth_equator(kind: str, time: float) -> np.ndarray:
    """The matrix from the ICRF to TOD, MOD or TEME."""
    if kind == "TEME":
        return erfa.rz(-erfa.gmst82(*epochs.universal(time)), _orientation("EARTH", time))
    return (erfa.pnm06a if kind == "TOD" else erfa.pmat06)(epochs.J2000, time / epochs.DAY)
