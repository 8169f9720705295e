"""Vector tables of JPL's Horizons system: labelled, plain or CSV, and inside its API's JSON."""

import json
import re

import numpy as np

from jaxentry.arrival.ephemerides.segment import Segment
from jaxentry.environment import epochs

_START, _END = "$$SOE", "$$EOE"
_AXES = ["X", "Y", "Z", "VX", "VY", "VZ"]
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_ASTRONOMICAL_UNIT = 149597870700.0  # m
# The units of length and time, in m and s.
_UNITS = {"KM-S": (1e3, 1.0), "KM-D": (1e3, epochs.DAY), "AU-D": (_ASTRONOMICAL_UNIT, epochs.DAY)}
_SYSTEMS = {"JDTDB": "TDB", "JDCT": "TDB", "JDTT": "TT", "JDUT": "UTC"}
_DATE = re.compile(r"A\.D\. (\d{4})-(\w{3})-(\d\d) (\d\d:\d\d:\d\d(?:\.\d*)?)")
_NUMBER = re.compile(r"[+-]?\d+\.\d*(?:[Ee][+-]?\d+)?")


def unwrapped(text: str) -> str:
    """The text of a table, which Horizons's API may have put in JSON."""
    if not text.lstrip().startswith("{"):
        return text
    try:
        result = json.loads(text).get("result")
    except (ValueError, RecursionError):
        return text
    return result if isinstance(result, str) else text


def wrote(text: str) -> bool:
    return _START in text


def read(lines: list[str]) -> list[Segment]:
    """One segment for each table. A file may hold several tables, one after another."""
    segments, top, start = [], 0, None
    for index, line in enumerate(lines):
        if line == _START and start is None:
            start = index
        elif line == _END and start is not None:
            segments.append(_table(lines[top:start], lines[start + 1 : index], start + 2))
            top, start = index + 1, None
    if start is not None or not segments:
        raise ValueError(f"{_START} and {_END} must enclose the states; save the whole table")
    return segments


def _table(header: list[str], body: list[str], first_line: int) -> Segment:
    pairs = (line.partition("{")[0].partition(":") for line in header)
    facts = {name.strip(): value.strip() for name, _, value in pairs}

    def fact(name: str) -> str:
        if not facts.get(name):
            raise ValueError(f"its header has no {name!r}; save a whole table of vectors")
        return facts[name]

    if not fact("Output type").startswith("GEOMETRIC cartesian"):
        raise ValueError(f"it holds {fact('Output type')}; ask Horizons for geometric vectors")
    if fact("Center-site name") not in ("BODY CENTER", "GEOCENTRIC"):
        site = fact("Center-site name")
        raise ValueError(f"its origin is the site {site}; ask Horizons for the body's center")
    units = _UNITS.get(fact("Output units").partition(",")[0])
    if units is None:
        raise ValueError(f"its units are {fact('Output units')}; ask Horizons for KM-S")
    system, columns = _legend(header)
    dates, states = _states(body, columns, first_line)
    length, time = units
    name, _, identifier = fact("Target body name").upper().rpartition(" (")
    return Segment(
        name=name.removesuffix(" (SPACECRAFT)") or identifier,
        identifier=identifier.rstrip(")"),
        centre=fact("Center body name").upper().partition(" (")[0],
        frame=_frame(f"{facts.get('Reference frame', '')} {facts.get('Coordinate systm', '')}"),
        times=epochs.terrestrial(dates, system),
        states=np.reshape(states, (-1, 6)) * np.repeat([length, length / time], 3),
    )


def _frame(described: str) -> str:
    """The name of the frame that a header describes.

    Older tables say "ICRF/J2000.0" for the ecliptic too, and name the plane on a second line.
    """
    words = described.lower()
    if not re.search(r"icrf|j2000", words) or re.search(r"of date|b1950", words):
        raise ValueError(
            f"its frame is {described.strip()!r}; ask Horizons for the ICRF, with its own "
            "x-y axes or the ecliptic as the reference plane"
        )
    return "ECLIPJ2000" if "ecliptic" in words else "ICRF"


def _legend(header: list[str]) -> tuple[str, list[str]]:
    """The time system, and the names of the numbers that follow each calendar date."""
    start = max((i for i, line in enumerate(header) if line.startswith("JD")), default=len(header))
    legend = re.sub(r"Calendar Date \(.{0,4}\)|[*,]", " ", " ".join(header[start:])).split()
    if not legend or legend[0] not in _SYSTEMS:
        raise ValueError(f"no line above {_START} names the columns; save the whole table")
    columns = legend[1:]
    if [name for name in columns if name != "delta-T"][:6] != _AXES:
        raise ValueError("it lacks positions or velocities; ask Horizons for the state vector")
    return _SYSTEMS[legend[0]], columns


def _states(body: list[str], columns: list[str], first_line: int) -> tuple[list[str], list[float]]:
    starts = [(index, date) for index, date in enumerate(map(_DATE.search, body)) if date]
    if not starts:
        raise ValueError(f"line {first_line}: no calendar date follows {_START}")
    dates, states = [], []
    ends = [*(index for index, _ in starts[1:]), len(body)]
    for (index, date), end in zip(starts, ends, strict=True):
        rest = body[index][date.end() :]
        if rest.lstrip().startswith(","):
            cells = [cell.strip() for cell in rest.split(",")[1 + columns.index("X") :]]
        else:
            cells = re.sub(r"\w+ ?=", " ", " ".join(body[index + 1 : end])).split()
        year, month, day, clock = date.groups()
        if month not in _MONTHS or sum(bool(_NUMBER.fullmatch(x)) for x in cells[:6]) < 6:
            raise ValueError(f"line {first_line + index}: cannot read the state of this date")
        dates.append(f"{year}-{_MONTHS.index(month) + 1:02}-{day}T{clock}")
        states += map(float, cells[:6])
    return dates, states
