"""Group an ephemeris's segments by object, and find those that are centred on a planet."""

import itertools
import json

from jaxentry.arrival.ephemerides.segment import Segment
from jaxentry.environment import frames
from jaxentry.inputs.errors import one_of

_NO_IDENTIFIER = ("", "UNKNOWN", "N/A", "NONE", "TBD", "0")
_MAX_LISTED = 12  # The number of objects that an error message names.


def objects_in(segments: list[Segment], wanted: str | None) -> list[list[Segment]]:
    """Each object's segments in order of time; with `wanted`, only those of that name or ID."""
    groups: dict[tuple[str, str], list[Segment]] = {}
    for segment in sorted(segments, key=lambda segment: segment.span):
        if wanted is None or wanted.strip().upper() in (segment.name, segment.identifier):
            is_known = segment.identifier not in _NO_IDENTIFIER
            key = segment.identifier, "" if is_known else segment.name
            groups.setdefault(key, []).append(segment)
    if not groups:
        raise ValueError(f"it has no object {wanted!r}; {choice_of(objects_in(segments, None))}")
    return [part for group in groups.values() for part in _apart_if_concurrent(group)]


def choice_of(objects: list[list[Segment]]) -> str:
    """The part of an error message that asks the user to choose an object."""
    names = [segments[0].name for segments in objects]
    if len(set(names)) < len(names):
        names = [segments[0].identifier for segments in objects]
    listed = one_of(json.dumps(name, ensure_ascii=False) for name in names[:_MAX_LISTED])
    return f'choose one, with {listed} for the ?, as in: entry_state.object = "?"'


def is_about(segment: Segment, body: str | None) -> bool:
    return frames.centred_on(segment.centre) == body


def wrong_centre(centre: str, body: str | None) -> str:
    """The error message for an ephemeris that is not centred on the scenario's planet."""
    if "BARYCENT" in centre or centre in ("SUN", "EMB", "SSB", "SATURN"):
        origin = "the planet's own centre" if body is None else body
        return (
            f"its CENTER_NAME is {centre}, whose place is not known here; export it about {origin}"
        )
    problem = f"its CENTER_NAME is {centre}, which the scenario's planet is not"
    own = frames.centred_on(centre)
    if own in frames.BODIES:
        return f'{problem}; set planet = "{own.lower()}"'
    return problem


def _apart_if_concurrent(segments: list[Segment]) -> list[list[Segment]]:
    """Split the segments of one ID by name, if differently named ones overlap in time.

    Different names in sequence are phases of one flight. Overlapping ones are separate objects.
    """
    if all(a.name == b.name or a.span[1] <= b.span[0] for a, b in itertools.pairwise(segments)):
        return [segments]
    by_name = sorted(segments, key=lambda segment: segment.name)
    return [list(own) for _, own in itertools.groupby(by_name, lambda segment: segment.name)]
