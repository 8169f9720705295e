"""One object's descents through an altitude, in order of time."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxentry.arrival.arc import ACCURACY, LONG_COAST, THIN_AIR, Arc, Crossing, density
from jaxentry.arrival.coast import SLACK, Coast, altitudes, turned
from jaxentry.arrival.track import Track, may_dip
from jaxentry.environment.epochs import DAY, utc_text

_MAX_COAST = DAY  # s; how far the last state is propagated in search of the entry.
# Planet radii. A state further away than this was probably written in metres and read as km.
_FAR = 500
_SAME_TIME = 0.1  # s; overlapping segments give the same crossing twice, to within this time.
_MAX_ARCS = 500  # A cap on the arcs that are examined, each of which takes a few milliseconds.


class StaysUp(ValueError):
    """Raised if an object never descends to the altitude."""


class EntryCrossing(NamedTuple):
    """A point at which a track descends through the entry altitude.

    `refusal` says why the crossing cannot be used. If it is set, the time and state are only rough.
    """

    track: Track
    row: int  # The index of the last state before the crossing.
    time: float  # s of TT after J2000
    state: np.ndarray  # Inertial, along the axes that the planet has then.
    note: str
    warning: str = ""
    refusal: str = ""

    def is_same(self, other: "EntryCrossing") -> bool:
        velocity = np.linalg.norm((self.state - other.state)[3:])
        return abs(self.time - other.time) < _SAME_TIME and bool(velocity < 2 * ACCURACY)


def descents(tracks: list[Track | None], altitude: float) -> Iterator[EntryCrossing]:
    """Yield the crossings between the file's states. A track of None is about another body."""
    candidates = (
        found
        for track, following in zip(tracks, [*tracks[1:], None], strict=True)
        if track is not None
        for found in itertools.chain(_within(track, altitude), _in_gap(track, following, altitude))
    )
    seen: list[EntryCrossing] = []
    for count, found in enumerate(candidates):
        if count == _MAX_ARCS:
            raise ValueError("it passes near the altitude too often; export only its last orbits")
        if found is not None and not any(map(found.is_same, seen[-2:])):
            seen.append(found)
            yield found


def after_the_end(track: Track, altitude: float) -> EntryCrossing:
    """Propagate the last useable state to the altitude, stopping at its next periapsis."""
    track.check_frame()
    row = track.last_row
    coast = Coast(track.planet, track.state(row), _MAX_COAST, to_periapsis=True)
    duration = coast.descent(altitude)
    end = track.times[row] + (coast.times[-1] if duration is None else duration)
    for start, stop in track.segment.burns:
        if start <= end and stop >= track.times[row]:
            raise ValueError(
                f"it plans a manoeuvre at {utc_text(start)} UTC, which is not flown here; "
                "export the state after its last manoeuvre"
            )
    if duration is None:
        lowest = altitudes(track.planet, coast(coast.times)).min()
        raise StaysUp(
            f"it ends above the altitude, and a coast from there comes no lower than "
            f"{lowest / 1e3:,.1f} km; give an ephemeris that runs to the entry"
            + ", and check that it is in km"
            * bool(lowest > _FAR * track.planet.radius)
        )
    left_out = ""
    if duration > LONG_COAST:
        left_out = "the Sun and any moon"
    elif duration > 1 and density(track.body, altitude) > THIN_AIR:
        left_out = "drag"
    return EntryCrossing(
        track,
        row,
        end,
        turned(coast(duration), track.spin * duration),
        f"It ends at {track.altitudes[row] / 1e3:.1f} km, and coasts on for {duration:.1f} s.",
        left_out
        and f"it ends {duration:.0f} s before the altitude, and the coast from there leaves out "
        f"{left_out}",
    )


def approach_warning(descent: EntryCrossing) -> str:
    """A warning if the last two states before a crossing disagree, or else ""."""
    track, row = descent.track, descent.row
    if row <= track.first_row or track.times[row] - track.times[row - 1] > LONG_COAST:
        return ""
    arc = track.arc(row - 1)
    if arc.is_explained:
        return ""
    states = _states_at(*track.times[row - 1 : row + 1])
    return f"{states} {arc.disagreement()}; unless a burn lies there, check the file"


def _within(track: Track, altitude: float) -> Iterator[EntryCrossing | None]:
    """Yield each crossing within one segment, and None for each arc that has none."""
    first, last = track.segment.span
    for row in track.rows_that_may_descend(altitude):
        track.check_frame()
        crossing = track.arc(row).crossing(altitude, track.fit(row))
        found = crossing and _dated(crossing, track, row, track.times[row + 1], "states")
        is_useable = found and first - _SAME_TIME <= found.time <= last + _SAME_TIME
        yield found if is_useable else None


def _in_gap(
    track: Track, following: Track | None, altitude: float
) -> Iterator[EntryCrossing | None]:
    """As `_within`, for the gap between one segment and the next."""
    if following is None or track.altitudes[track.last_row] <= altitude - SLACK:
        return
    row, next_row = track.last_row, following.first_row
    start, end = track.times[row], following.times[next_row]
    is_below = following.altitudes[next_row] <= altitude - SLACK

    def states() -> tuple[np.ndarray, np.ndarray]:
        return track.state(row), following.state(next_row, start)

    if end <= start:
        if is_below:
            refusal = "put it both above the altitude and below it; check where those segments meet"
            yield _dated(Crossing(0, states()[0], "", refusal=refusal), track, row, end, "segments")
        return
    if is_below or may_dip(track.planet, *states(), np.asarray(end - start), altitude):
        track.check_frame()
        following.check_frame()
        crossing = Arc(track.planet, track.body, *states(), end - start).crossing_in_gap(altitude)
        found = crossing and _dated(crossing, track, row, end, "segments")
        first, last = track.segment.span[1], following.segment.span[0]
        is_between = found and first - _SAME_TIME <= found.time <= last + _SAME_TIME
        yield found if is_between else None


def _dated(crossing: Crossing, track: Track, row: int, end: float, parts: str) -> EntryCrossing:
    states = _states_at(track.times[row], end)
    return EntryCrossing(
        track,
        row,
        track.times[row] + crossing.time,
        turned(crossing.state, track.spin * crossing.time),
        f"That lies between two of its {parts}, on {crossing.method}.",
        crossing.warning and f"{states} {crossing.warning}",
        crossing.refusal and f"{states} {crossing.refusal}",
    )


def _states_at(start: float, end: float) -> str:
    return f"its states at {utc_text(start)[:-3]} and {utc_text(end)[:-3]} UTC"
