"""Orbit ephemeris and parameter messages (OEM and OPM) of CCSDS 502.0, in text or XML."""

import datetime
import itertools
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxentry.arrival.ephemerides.segment import Covariance, Segment
from jaxentry.environment import epochs

Clock = Callable[[list[str]], np.ndarray]

_AXES = ("x", "y", "z", "x_dot", "y_dot", "z_dot")
_KILOMETRE = 1e3  # m; the standard allows no other unit, and the parser refuses any.

# The parser checks every field, so those that are not used are taken out or made valid first.
_UNUSED = re.compile(
    r"(COMMENT|CLASSIFICATION|MESSAGE_ID|USER_DEFINED_\w+|SEMI_MAJOR_AXIS|ECCENTRICITY|INCLINATION"
    r"|RA_OF_ASC_NODE|ARG_OF_PERICENTER|(TRUE|MEAN)_ANOMALY|GM|MASS|(SOLAR_RAD|DRAG)_(AREA|COEFF)"
    r"|CREATION_DATE|ORIGINATOR)\b.*"
)
_NO_COVARIANCES = "Its covariances are not used."
_VERSION = re.compile(r"CCSDS_O[EP]M_VERS\b.*")
_HEADER = "CREATION_DATE = 2000-01-01T00:00:00", "ORIGINATOR = UNUSED"


def _only_used(lines: list[str]) -> str:
    """A message in text without its unused fields. Each line keeps its number, where it can."""
    kept, is_covariance = [], False
    for line in lines:
        is_covariance |= line == "COVARIANCE_START"
        kept.append("" if is_covariance or _UNUSED.fullmatch(line) else line)
        is_covariance &= line != "COVARIANCE_STOP"
    start = next((i for i, line in enumerate(kept) if _VERSION.fullmatch(line)), None)
    if start is None:
        return "\n".join(lines).strip() + "\n"
    blanks = sum(1 for _ in itertools.takewhile(lambda line: not line, kept[start + 1 : start + 3]))
    kept[start + 1 : start + 1 + blanks] = _HEADER
    # An OPM's manoeuvre is invalid without a mass.
    return re.sub(r"(?m)^Z_DOT\b.*", r"\g<0>\nMASS = 1", "\n".join(kept).strip() + "\n")


def read(lines: list[str]) -> list[Segment]:
    import ccsds_ndm

    ndm: Any = ccsds_ndm
    try:
        parsed = ndm.from_str(_only_used(lines))
    except (ndm.NdmError, ValueError) as error:
        cause = " ".join(str(error).split())[:300]
        if cause.endswith("INTERPOLATION_DEGREE"):
            cause += ", which must follow INTERPOLATION as a whole number"
        raise ValueError(
            f"cannot read it as a CCSDS OEM or OPM, nor as a Horizons table: {cause}"
        ) from error
    segments = []
    for message in parsed.messages if isinstance(parsed, ndm.Ndm) else [parsed]:
        if isinstance(message, ndm.Oem):
            parts = message.segments
            segments += [_ephemeris(part, parts[0].metadata.start_time) for part in parts]
        elif isinstance(message, ndm.Opm):
            segments.append(_one_state(message.segment))
        else:
            raise ValueError(f"is a CCSDS {type(message).__name__.upper()}; give an OEM or an OPM")
    if "COVARIANCE_START" in lines:
        return [segment._replace(notes=(_NO_COVARIANCES,)) for segment in segments]
    return segments


def text_of(segment: Segment, comments: list[str]) -> str:
    """A segment as an OEM in text, with its epochs in UTC."""
    import ccsds_ndm

    ndm: Any = ccsds_ndm
    dates = [epochs.utc_text(time) for time in segment.times]
    states = [
        ndm.StateVectorAcc(date, *state.round(9).tolist())
        for date, state in zip(dates, segment.states / _KILOMETRE, strict=True)
    ]
    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%S")
    names, place = (segment.name, segment.identifier), (segment.centre, segment.frame)
    metadata = ndm.OemMetadata(*names, dates[0], dates[-1], *place, "UTC", comment=comments)
    body = ndm.OemSegment(metadata, ndm.OemData(states))
    message = ndm.Oem(ndm.OdmHeader(now, "jaxentry"), [body])
    message.version = "2.0"  # The version that every reader accepts.
    return message.to_str("kvn")


def _ephemeris(given: Any, first_epoch: str) -> Segment:
    """A segment of an OEM. Any accelerations are ignored, as the states alone define the path."""
    metadata, data = given.metadata, given.data
    dates, method = data.state_vector_epochs, _word(metadata.interpolation or "")
    states = np.reshape(data.state_vector_numpy, (len(dates), -1))[:, :6] if dates else []
    first, last = metadata.useable_start_time, metadata.useable_stop_time
    clock = _clock(metadata, first_epoch)
    return _segment(metadata, clock, dates, states)._replace(
        useable=(
            clock([first]).item() if first else -math.inf,
            clock([last]).item() if last else math.inf,
        ),
        interpolation=(method, metadata.interpolation_degree or 1) if method else None,
        notes=(_NO_COVARIANCES,) * bool(data.covariance_matrix_epochs),
    )


def _one_state(given: Any) -> Segment:
    """The state of an OPM. Keplerian elements only repeat it (section 3.1.2), and are ignored."""
    state, covariance = given.data.state_vector, given.data.covariance_matrix
    clock, values = _clock(given.metadata, state.epoch), [getattr(state, axis) for axis in _AXES]
    segment = _segment(given.metadata, clock, [state.epoch], values)
    if covariance is not None:
        names = [[f"c{_AXES[max(i, j)]}_{_AXES[min(i, j)]}" for j in range(6)] for i in range(6)]
        matrix = _KILOMETRE**2 * np.array([[getattr(covariance, x) for x in row] for row in names])
        frame = _frame(covariance.cov_ref_frame or segment.frame)
        segment = segment._replace(covariance=Covariance(matrix, frame))
    planned = given.data.maneuver_parameters
    burns = [(clock([burn.man_epoch_ignition]).item(), burn.man_duration) for burn in planned]
    return segment._replace(burns=tuple((start, start + duration) for start, duration in burns))


def _segment(metadata: Any, clock: Clock, dates: list[str], states: Any) -> Segment:
    frame_epoch = metadata.ref_frame_epoch
    return Segment(
        name=_word(metadata.object_name),
        identifier=_word(metadata.object_id),
        centre=_word(metadata.center_name).replace("_", " "),
        frame=_frame(metadata.ref_frame),
        times=clock(dates),
        states=_KILOMETRE * np.reshape(states, (-1, 6)),
        frame_epoch=clock([frame_epoch]).item() if frame_epoch else None,
    )


def _clock(metadata: Any, first_epoch: str) -> Clock:
    """TIME_SYSTEM governs every epoch but the file's own date (section 7.5.11)."""
    return lambda dates: epochs.terrestrial(dates, _word(metadata.time_system), first_epoch)


def _word(value: Any) -> str:
    return str(value).strip().upper()


def _frame(value: Any) -> str:
    """A frame's name, in which an underscore and a space are equivalent (section 7.5.9)."""
    return _word(value).replace(" ", "_")
