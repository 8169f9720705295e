"""Dates in any time system, as seconds of Terrestrial Time (TT) after J2000.

TT has no leap seconds, so the difference of two such times is the time that passed.
"""

import datetime
import re
from collections.abc import Sequence

import numpy as np
from erfa import ufunc  # Unlike `erfa`'s own functions, these do not warn of future years.

J2000, DAY = 2451545.0, 86400.0  # The Julian date of J2000, and the seconds in a day.

_EPOCH = re.compile(r"(\d{4})-(?:(\d\d)-(\d\d)|(\d{3}))T(\d\d):(\d\d):(\d\d(?:\.\d*)?)Z?")
# How far each uniform scale is behind TT, s. TDB, which SPICE calls ET, is within 2 ms of it.
_BEHIND_TT = {"TT": 0.0, "TDT": 0.0, "TDB": 0.0, "ET": 0.0, "TAI": 32.184, "GPS": 51.184}
_SYSTEMS = ("UTC", "UT1", *_BEHIND_TT, "TCB", "TCG")
_UNDATED = {
    "MET": "counts from an event that the file does not date",
    "MRT": "counts from an event that the file does not date",
    "SCLK": "is a spacecraft's own clock",
    "GMST": "is the Earth's angle, and not a date",
}
_PAST_END_OF_DAY = 2  # ERFA's status code for a time after the end of its day.


def terrestrial(epochs: Sequence[str], system: str, first: str | None = None) -> np.ndarray:
    """Convert ISO epochs in a CCSDS time system to seconds of TT after J2000.

    An epoch may give the month and day, or the day of the year. UT1 is taken to equal UTC at the
    file's `first` epoch, and has no leap seconds after that.
    """
    if system not in _SYSTEMS:
        cause = f"{system} {_UNDATED[system]}" if system in _UNDATED else f"{system} is unknown"
        raise ValueError(f"its TIME_SYSTEM {cause}; export it in one of {', '.join(_SYSTEMS)}")
    fields = np.array([_calendar(epoch) for epoch in epochs]).reshape(-1, 6).T
    *date, status = ufunc.dtf2d(system, *fields[:5].astype(np.int32), fields[5])
    bad = (status < 0) | (status >= _PAST_END_OF_DAY)
    if bad.any():
        raise ValueError(f"the epoch {epochs[int(bad.argmax())]!r} is no time in {system}")
    if system == "UTC":
        return _seconds(*ufunc.utctai(*date)[:2]) + _BEHIND_TT["TAI"]
    if system == "UT1":
        first = first or epochs[0]
        return _seconds(*date) + terrestrial([first], "UTC") - terrestrial([first], "TT")
    if system in _BEHIND_TT:
        return _seconds(*date) + _BEHIND_TT[system]
    return _seconds(*(ufunc.tcbtdb if system == "TCB" else ufunc.tcgtt)(*date)[:2])


def utc_text(time: float) -> str:
    """The ISO epoch in UTC, to a microsecond."""
    year, month, day, clock, _ = ufunc.d2dtf("UTC", 6, *_utc(time))
    hour, minute, second, fraction = clock.item()
    return f"{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}.{fraction:06}"


def universal(time: float) -> tuple[float, float]:
    """The Julian date in UT1, in two parts. UT1 is taken as UTC, which is within 0.9 s of it."""
    return ufunc.utcut1(*_utc(time), 0.0)[:2]


def _utc(time: float) -> tuple[float, float]:
    days, seconds = divmod(time - _BEHIND_TT["TAI"], DAY)
    return ufunc.taiutc(J2000 + days, seconds / DAY)[:2]


def _seconds(days: np.ndarray, fraction: np.ndarray) -> np.ndarray:
    return (days - J2000) * DAY + fraction * DAY


def _calendar(epoch: str) -> tuple[float, ...]:
    """The year, month, day, hour, minute and second."""
    match = _EPOCH.fullmatch(epoch.strip())
    if match is None or match[1] == "0000":
        raise ValueError(f"the epoch {epoch[:40]!r} is no date; write it as 2022-12-11T17:20:13")
    year, month, day, ordinal, *clock = match.groups()
    if ordinal:
        if not 0 < int(ordinal) <= datetime.date(int(year), 12, 31).timetuple().tm_yday:
            raise ValueError(f"the epoch {epoch[:40]!r} is no date; check its day of the year")
        date = datetime.date(int(year), 1, 1) + datetime.timedelta(int(ordinal) - 1)
        month, day = date.month, date.day
    return tuple(map(float, (year, month, day, *clock)))
