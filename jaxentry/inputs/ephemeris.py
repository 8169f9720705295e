"""CCSDS orbit ephemeris messages (OEM), in text or XML."""

import datetime
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxentry.inputs.errors import InputError
from jaxentry.inputs.formats.lines import check_rows
from jaxentry.inputs.text import read_text

_EPOCH = re.compile(r"(\d{4})-(?:(\d\d)-(\d\d)|(\d{3}))T(\d\d):(\d\d):(\d\d(?:\.\d*)?)Z?")
ORIGIN = datetime.datetime(2000, 1, 1, 12)


class Segment(NamedTuple):
    centre: str
    frame: str
    time_system: str
    times: np.ndarray  # s after `ORIGIN` by the calendar of `time_system`, with no leap seconds
    states: np.ndarray  # m and m/s, one a row


def read_ephemeris(path: Path) -> list[Segment]:
    """The usable states of each segment that has some."""
    import ccsds_ndm

    lines = [" ".join(line.split()) for line in read_text(path).split("\n")]
    check_rows(path, len(lines))
    try:
        message: Any = ccsds_ndm.from_str("\n".join(lines).rstrip() + "\n")
    except Exception as error:  # The parser raises many kinds.
        cause = " ".join(str(error).split())[:300]
        raise InputError(f"{path}: cannot read it as a CCSDS OEM: {cause}") from error
    if not isinstance(message, ccsds_ndm.Oem):
        raise InputError(f"{path}: is a CCSDS {type(message).__name__.upper()}; give an OEM")
    try:
        segments = [_segment(found.metadata, found.data) for found in message.segments]
    except ValueError as error:
        raise InputError(f"{path}: {error}") from error
    if not (segments := [segment for segment in segments if segment.times.size]):
        raise InputError(f"{path}: holds no usable state; check its USEABLE times")
    return segments


def ephemeris_text(segment: Segment, name: str, comments: list[str]) -> str:
    """A segment as an OEM in text."""
    import ccsds_ndm

    ndm: Any = ccsds_ndm
    epochs = [epoch_text(time) for time in segment.times]
    states = [
        ndm.StateVectorAcc(epoch, *state.round(9).tolist())
        for epoch, state in zip(epochs, segment.states / 1e3, strict=True)
    ]
    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%S")
    metadata = ndm.OemMetadata(
        name, "UNKNOWN", epochs[0], epochs[-1], *segment[:3], comment=comments
    )
    body = ndm.OemSegment(metadata, ndm.OemData(states))
    message = ndm.Oem(ndm.OdmHeader(now, "jaxentry"), [body])
    message.version = "2.0"  # The one that every reader takes.
    return message.to_str("kvn")


def seconds(epoch: str) -> float:
    """The time of a calendar or day-of-year epoch, as `Segment.times` holds it."""
    if (match := _EPOCH.fullmatch(epoch.strip())) is None:
        raise ValueError(f"the epoch {epoch[:40]!r} is no date; write it as 2022-12-11T17:20:13")
    year, month, day, ordinal, hour, minute = (int(x or 1) for x in match.groups()[:6])
    start = datetime.datetime(year, month, day, hour, minute) - ORIGIN
    return start.total_seconds() + 86400 * (ordinal - 1) + float(match[7])


def epoch_text(time: float) -> str:
    return (ORIGIN + datetime.timedelta(seconds=float(time))).isoformat(timespec="microseconds")


def _segment(metadata: Any, data: Any) -> Segment:
    times = np.array([seconds(epoch) for epoch in data.state_vector_epochs])
    states = 1e3 * np.reshape(data.state_vector_numpy, (times.size, -1))[:, :6]
    if not np.abs(states).max() < 1e15:
        raise ValueError("a state is not finite; export it again")
    if (back := np.flatnonzero(np.diff(times) < 0)).size:
        raise ValueError(
            f"time goes back at {epoch_text(times.item(back[0] + 1))}; sort the states"
        )
    first, last = metadata.useable_start_time, metadata.useable_stop_time
    usable = times >= (seconds(first) if first else -np.inf)
    usable &= times <= (seconds(last) if last else np.inf)
    names = (metadata.center_name, metadata.ref_frame, metadata.time_system)
    centre, frame, time_system = (str(name).strip().upper() for name in names)
    return Segment(centre, frame, time_system, times[usable], states[usable])
