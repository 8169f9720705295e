"""Choose the object and the altitude crossing in an ephemeris file that give the entry state."""

import itertools
import warnings
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

from jaxentry.arrival import covariance, objects
from jaxentry.arrival.coast import SLACK
from jaxentry.arrival.descents import (
    EntryCrossing,
    StaysUp,
    after_the_end,
    approach_warning,
    descents,
)
from jaxentry.arrival.ephemerides import read_ephemeris
from jaxentry.arrival.ephemerides.segment import Segment
from jaxentry.arrival.track import Track
from jaxentry.environment import frames
from jaxentry.environment.epochs import utc_text
from jaxentry.environment.planet import Planet
from jaxentry.inputs import reading
from jaxentry.inputs.errors import InputError

_MAX_OBJECTS_TRIED = 8  # With more objects than this, the user must choose one; it limits the work.


class Request(NamedTuple):
    """The keys of [entry_state] that say what to take from the file."""

    altitude: float | None  # m. Without one, the file's only state is taken as it is.
    crossing: int | None  # Which descent to use, from 1; by default the first.
    object: str | None
    covariance: bool


class Arrival(NamedTuple):
    time: float  # s of TT after J2000
    state: np.ndarray  # m and m/s; inertial, along the planet's own axes
    covariance: np.ndarray | None  # Of the keys of `[entry]`, if the file gives one.


def arrival(source: str | Path, planet: Planet, request: Request) -> Arrival:
    """The state at which an ephemeris descends through the requested altitude.

    If the file ends above that altitude, its last state is propagated under gravity with J2.
    """
    segments = read_ephemeris(Path(source))
    try:
        with jax.enable_x64(True):
            found, cautions = _of_one_object(segments, planet, request)
            entry_covariance = _covariance(found, request) if request.covariance else None
            cautions += [found.warning, approach_warning(found)]
    except ValueError as error:
        raise InputError(f"{source}: {error}") from error
    segment = found.track.segment
    cautions += frames.cautions(segment.frame, frames.centred_on(segment.centre))
    for caution in filter(None, cautions):
        warnings.warn(f"entry_state.file: {caution}", stacklevel=2)
    axes = segment.frame
    if segment.frame_epoch is not None and frames.is_of_date(segment.frame):
        axes += f" of {utc_text(segment.frame_epoch)[:10]}"
    notes = [
        f"{segment.name} in {axes} about {found.track.body}.",
        f"Entry is at {utc_text(found.time)} UTC. {found.note}",
        *segment.notes,
        *(["Its covariance disperses the entry."] * (entry_covariance is not None)),
    ]
    rows = sum(segment.times.size for segment in segments)
    reading.record(reading.Reading("entry_state.file", str(source), rows, [], [], notes))
    return Arrival(found.time, found.state, entry_covariance)


def _of_one_object(
    segments: list[Segment], planet: Planet, request: Request
) -> tuple[EntryCrossing, list[str]]:
    """The crossing of the one object that the request identifies, and any warnings.

    If several objects match, one is chosen automatically only if it alone descends to the altitude.
    """
    body, named = frames.body_of(float(planet.radius)), objects.objects_in(segments, request.object)
    near = [own for own in named if any(objects.is_about(segment, body) for segment in own)]
    if body is None or not near:
        raise ValueError(objects.wrong_centre(named[-1][-1].centre, body))
    if len(near) == 1:
        return _descent(near[0], planet, body, request)
    found = []
    for own in near if len(near) <= _MAX_OBJECTS_TRIED else ():
        try:
            found.append(_descent(own, planet, body, request))
        except StaysUp:
            continue
        except ValueError:
            found.clear()
            break
    if len(found) != 1:
        raise ValueError(f"it holds {len(near):,} objects; {objects.choice_of(near)}")
    return found[0]


def _descent(
    segments: list[Segment], planet: Planet, body: str, request: Request
) -> tuple[EntryCrossing, list[str]]:
    """The crossing that the request asks for, and any warnings about that choice."""
    tracks = [Track(x, planet, body) if objects.is_about(x, body) else None for x in segments]
    near = [track for track in tracks if track is not None]
    altitude = request.altitude
    if altitude is None:
        count = sum(track.times.size for track in near)
        if count > 1:
            raise ValueError(
                f"it holds {count:,} states; give entry_state.altitude, at which to enter"
            )
        only = near[0]
        return EntryCrossing(only, 0, only.times[0], only.state(0), "That is its state."), []

    number = request.crossing or 1
    found = list(itertools.islice(descents(tracks, altitude), request.crossing or 2))
    last = max(near, key=lambda track: track.segment.span[1])
    ends_above = tracks[-1] is not None and last.altitudes[last.last_row] > altitude - SLACK
    if ends_above and len(found) == number - 1:
        try:
            beyond = after_the_end(last, altitude)
        except StaysUp:
            if not found:
                raise
        else:
            if not any(map(beyond.is_same, found)):
                found.append(beyond)
    if not found:
        raise ValueError(_never_descends(near, altitude))
    if len(found) < number:
        times = "once" if len(found) == 1 else f"{len(found)} times"
        raise ValueError(f"it comes down only {times}; lower entry_state.crossing")
    chosen = found[number - 1]
    if chosen.refusal:
        raise ValueError(chosen.refusal)
    several = (
        "it comes down through the altitude more than once, and the first descent is used; "
        "choose one with entry_state.crossing = 1"
    )
    return chosen, [several] * (len(found) > number)


def _never_descends(tracks: list[Track], altitude: float) -> str:
    useable = [track.altitudes[track.first_row : track.last_row + 1] for track in tracks]
    highest = max(track.altitudes.max() for track in tracks)
    if highest <= altitude - SLACK:
        as_it_is = ", or remove it to start from that state" * (tracks[0].times.size == 1)
        return (
            f"its highest state is at {highest / 1e3:,.3f} km; lower entry_state.altitude{as_it_is}"
        )
    if not (np.concatenate(useable) > altitude).any():
        return "it is above the altitude only outside its USEABLE span; lower entry_state.altitude"
    return (
        "it leaves for another body before it comes down; give an ephemeris that runs to the entry"
    )


def _covariance(found: EntryCrossing, request: Request) -> np.ndarray | None:
    track = found.track
    if track.segment.covariance is None:
        return None
    try:
        return covariance.at_entry(track, found.time - track.times[0], request.altitude is not None)
    except ValueError as error:
        raise ValueError(
            f"its covariance {error}; to fly without it, add entry_state.covariance = false"
        ) from error
