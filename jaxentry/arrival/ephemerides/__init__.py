"""Files of dated states: CCSDS orbit messages, and JPL Horizons vector tables."""

from pathlib import Path

from jaxentry.arrival.ephemerides import ccsds, horizons
from jaxentry.arrival.ephemerides.segment import Segment
from jaxentry.inputs.errors import InputError
from jaxentry.inputs.text import read_text
from jaxentry.tables.formats.lines import check_rows


def read_ephemeris(path: Path) -> list[Segment]:
    """Each segment that has a useable state."""
    text = horizons.unwrapped(read_text(path))
    check_rows(path, text.count("\n") + 1)
    lines = [" ".join(line.split()) for line in text.split("\n")]
    try:
        segments = horizons.read(lines) if horizons.wrote(text) else ccsds.read(lines)
        segments = [part for segment in segments for part in segment.continuous_parts()]
    except ValueError as error:
        raise InputError(f"{path}: {error}") from error
    if not segments:
        raise InputError(f"{path}: holds no usable state; check its USEABLE times")
    return segments
