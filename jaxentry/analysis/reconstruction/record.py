"""A flight's record: its columns, and the noise in each. SI and radians, with loads in g."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxentry.inputs import units
from jaxentry.inputs.errors import InputError, suggest
from jaxentry.inputs.source import TableFile
from jaxentry.tables.cells import Field
from jaxentry.tables.columns import ALPHA, ALTITUDE, words
from jaxentry.tables.missing import missing_in
from jaxentry.tables.opening import open_table
from jaxentry.tables.table import Table, Values

MAX_ROWS = 200_000


def _sensed(kind: str) -> tuple[str, ...]:
    return tuple(kind + x for x in words("load deceleration acceleration accel decel"))


FIELDS = {
    "time": Field("s", words("time elapsedtime timefromentry timefrominterface"), weak=words("t")),
    "load": Field(
        "g", (*_sensed(""), *_sensed("total"), *_sensed("sensed"), "gload", "loadfactor")
    ),
    "axial_load": Field("g", _sensed("axial"), weak=words("ax")),
    "normal_load": Field("g", _sensed("normal"), weak=words("an az")),
    "drag": Field("m/s^2", words("drag dragacceleration dragdeceleration")),
    "altitude": ALTITUDE,
    "speed": Field("m/s", words("speed relativespeed velocity relativevelocity"), weak=words("v")),
    "latitude": Field("rad", words("latitude lat geodeticlatitude")),
    "longitude": Field("rad", words("longitude lon long")),
    "bank": Field("rad", words("bank bankangle")),
    "alpha": ALPHA,
}
ACCELEROMETERS = "load", "axial_load", "normal_load", "drag"
CONTROLS = "bank", "alpha"  # These are flown, and not fitted.
_DEFAULT_NOISE = dict.fromkeys(ACCELEROMETERS, "1 %") | {
    "altitude": "100 m",
    "speed": "1 m/s",
    "latitude": "0.002 deg",
    "longitude": "0.002 deg",
    "bank": "0.5 deg",
    "alpha": "0.2 deg",
}

Noises = Mapping[str, str | Sequence[str]]


class Noise(NamedTuple):
    """A standard deviation: the root sum square of a `fraction` of the value and a `floor`."""

    fraction: float
    floor: float

    @staticmethod
    def of(name: str, written: Any) -> "Noise":
        fraction = floor = 0.0
        for part in written if isinstance(written, tuple | list) else [written]:
            try:
                if str(part).strip().endswith("%"):
                    fraction = units.to_si(part, "1")
                else:
                    floor = units.to_si(part, FIELDS[name].units)
            except ValueError as error:
                raise InputError(f"noise.{name}: {error}") from None
        if min(fraction, floor) < 0 or not fraction + floor > 0:
            raise InputError(
                f'noise.{name}: give a size above zero, such as "{_DEFAULT_NOISE[name]}"'
            )
        return Noise(fraction, float(floor))

    def at(self, values: Values) -> Values:
        return np.hypot(self.fraction * values, self.floor)


class Record(NamedTuple):
    """`columns` have NaN in their gaps, and rows in order of `time` from entry."""

    time: Values
    columns: dict[str, Values]
    noise: dict[str, Noise]

    @property
    def measured(self) -> tuple[str, ...]:
        return tuple(name for name in self.columns if name not in CONTROLS)

    def rows(self, chosen: Any) -> "Record":
        columns = {name: values[chosen] for name, values in self.columns.items()}
        return Record(self.time[chosen], columns, self.noise)

    def known(self, name: str) -> tuple[Values, Values]:
        """A column's times and values, without its gaps."""
        is_known = np.isfinite(self.columns[name])
        return self.time[is_known], self.columns[name][is_known]


def parsed_noises(noise: Noises) -> dict[str, Noise]:
    if not isinstance(noise, Mapping):
        raise InputError('noise: give one for each column, such as {"load": "0.3 %"}')
    for name in (name for name in noise if name not in _DEFAULT_NOISE):
        raise InputError(
            f"noise.{name}: a record has no such column; {suggest(name, _DEFAULT_NOISE)}"
        )
    return {name: Noise.of(name, written) for name, written in noise.items()}


def read_record(source: Any, noise: Noises | None, columns: Any, entry_time: float) -> Record:
    """With `noise`, only the columns that it names are fitted."""
    given = parsed_noises({} if noise is None else noise)
    if isinstance(source, str | os.PathLike):
        with open_table(TableFile.of(source, "record", columns), FIELDS) as table:
            chosen = _chosen([name for name in FIELDS if name in table], given)
            found = {name: _column(table, name) for name in ("time", *chosen)}
    elif hasattr(source, "keys"):
        chosen = _chosen([name for name in FIELDS if name in source], given)
        found = {name: _array(source, name) for name in ("time", *chosen)}
    else:
        raise InputError("record: give a table's file, or columns by name in SI and degrees")
    time = found.pop("time") - entry_time
    if time.size > MAX_ROWS:
        raise InputError(f"record: has over {MAX_ROWS:,} rows; average them over longer intervals")
    record = Record(time, found, chosen).rows(np.argsort(time))
    return record.rows(record.time >= 0)


def _chosen(present: list[str], given: dict[str, Noise]) -> dict[str, Noise]:
    """The noise of each column that is used."""
    accelerometers = [name for name in ACCELEROMETERS if name in present]
    if "load" in given and "load" not in present and accelerometers:
        given = dict.fromkeys(accelerometers, given["load"]) | given
        del given["load"]
    for name in (name for name in ("time", *given) if name not in present):
        raise InputError(
            f"record: has no column of {name}; head one so, with its unit, or name it, as in "
            f'columns = {{"{name}": "its heading"}}'
        )
    # Without being told, use only one of several columns that may come from one accelerometer.
    usual = accelerometers[:1] if "load" in present else accelerometers
    usual += [name for name in present if name not in ("time", *ACCELEROMETERS)]
    is_told = any(name not in CONTROLS for name in given)
    unsaid = [name for name in usual if name in CONTROLS or not is_told]
    chosen = {name: Noise.of(name, _DEFAULT_NOISE[name]) for name in unsaid} | given
    if all(name in CONTROLS for name in chosen):
        raise InputError("record: has nothing to fit; give a column of load, altitude or speed")
    return chosen


def _column(table: Table, name: str) -> Values:
    found = table.candidates(name)
    if len(found) != 1:
        return table[name]  # This raises, and says how to choose.
    gaps = missing_in(table, name)
    if gaps.all():
        raise table.error(f"its column of {name} is empty")
    return table.use(name, found[0], gaps)


def _array(source: Any, name: str) -> Values:
    try:
        values = np.array(np.broadcast_to(source[name], np.shape(source["time"])), float)
    except (TypeError, ValueError):
        raise InputError(f"record: give {name} as numbers, one for each time") from None
    if values.ndim != 1:
        raise InputError("record: give the columns of one flight")
    return np.radians(values) if FIELDS[name].units == "rad" else values
