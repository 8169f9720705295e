"""Compare a record with the nominal flight before it is fitted, to catch gross mistakes."""

import numpy as np
import xarray as xr
from scipy import integrate, ndimage

from jaxentry.analysis.reconstruction.record import ACCELEROMETERS, FIELDS, Record
from jaxentry.inputs.errors import InputError
from jaxentry.numerics.constants import FOOT, STANDARD_GRAVITY

_EVENTS = "_opening_time", "_separation_time", "ignition_time"
# The ratios that a wrong unit gives, and what the column then really holds.
_ACCELERATIONS = {
    STANDARD_GRAVITY: "m/s², and is headed g",
    1 / STANDARD_GRAVITY: "g, and is headed m/s²",
    1 / FOOT: "ft/s², and is headed m/s²",
    STANDARD_GRAVITY / FOOT: "ft/s², and is headed g",
    1e3: "thousandths of its heading's unit",
}
_LENGTHS = {1e3: "m, and is headed km", 1e-3: "km, and is headed m"}
_LENGTHS |= {1 / FOOT: "ft, and is headed m", FOOT: "m, and is headed ft"}
_TIMES = {1e3: "milliseconds", 1 / 60: "minutes", 1 / 3600: "hours"}
# No dispersion changes a flight's figures by more than this factor. Empirical.
_MAX_RATIO = 1.8
# The pulse of load may come early or late by this fraction of its own length and the time to it.
_MAX_SHIFT = 0.15
_FEWEST = 5  # Values in a column.
_STANDS_OUT = 8.0  # Standard deviations, from what a point's neighbours suggest.


def first_event(nominal: xr.Dataset) -> float:
    """When the nominal flight first opens a parachute, drops a part or lights an engine, s."""
    times = (float(x) for name, x in nominal.attrs.items() if str(name).endswith(_EVENTS))
    return min(filter(np.isfinite, times), default=np.inf)


def before_events(record: Record, nominal: xr.Dataset) -> Record:
    """The rows before the first event, which shows as a jump in the load if that is recorded."""
    expected = first_event(nominal)
    end, sensors = 0.9 * expected, [x for x in record.measured if x in ACCELEROMETERS]
    if sensors and np.isfinite(expected):
        time, load = record.known(sensors[0])
        near = (time > 0.8 * expected) & (time < 1.2 * expected)
        load = ndimage.median_filter(np.abs(load), 3)[near]
        (jumps,) = np.nonzero(load > 1.5 * np.minimum.accumulate(load))
        end = time[near][max(jumps[0] - 2, 0)] if jumps.size else end
    kept = record.rows(record.time <= end)
    late = [x for x in kept.measured if kept.known(x)[0].size < _FEWEST <= record.known(x)[0].size]
    if len(late) == len(kept.measured):
        return kept
    return kept._replace(columns={k: x for k, x in kept.columns.items() if k not in late})


def check(record: Record, nominal: xr.Dataset) -> None:
    """Raise if the record has the wrong units or clock, or is of another mission."""
    nominal = nominal.sel(time=slice(first_event(nominal)))
    span = float(nominal.time[-1])
    if min(np.isfinite(record.columns[name]).sum() for name in record.columns) < _FEWEST:
        raise InputError(
            f"record: a column has under {_FEWEST} values after entry; check entry_time"
        )
    if record.time[0] > span:
        raise InputError(
            f"record: starts at {record.time[0]:,.0f} s, after the scenario's flight is over; its "
            "clock does not count from entry, so give entry_time"
        )
    for name in record.measured:
        time, values = record.known(name)
        values = ndimage.median_filter(values, 5, mode="nearest")
        # A glider's load is mostly normal to its axis.
        is_blunt = nominal["normal_load"].max() < nominal["load"].max() / 2
        if name in ("load", "drag") or (name == "axial_load" and is_blunt):
            _check_pulse(name, time, values, nominal, has_bank="bank" in record.columns)
        elif name in ("altitude", "speed"):
            ratio = values[0] / np.interp(time[0], nominal.time, nominal[name])
            unit = _nearest(ratio, _LENGTHS, 1.25)
            if unit and time[0] < span / 2:
                raise InputError(
                    f"record: {name} is {ratio:.3g} times the scenario's; it may be in {unit}"
                )


def _nearest(ratio: float, causes: dict[float, str], within: float) -> str | None:
    return next((x for size, x in causes.items() if 1 / within < ratio / size < within), None)


def _pulse(time: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The integral of a load, and the times by which a tenth and six tenths of that have come."""
    total = integrate.cumulative_trapezoid(np.abs(values), time, initial=0)
    return np.array([total[-1], *np.interp([0.1 * total[-1], 0.6 * total[-1]], total, time)])


def _check_pulse(
    name: str, time: np.ndarray, values: np.ndarray, nominal: xr.Dataset, has_bank: bool
) -> None:
    if np.median(values) < 0:
        raise InputError(f"record: {name} is negative; give the deceleration as positive")
    own = nominal["load" if FIELDS[name].units == "g" else "drag"]
    ends = np.array([values[0], values[-1]])
    if ends.max() > 0.7 * values.max() and time[-1] < 2 * nominal.time[-1]:
        return  # It holds only a part of the pulse, which cannot be judged like this.
    speed, start, middle = _pulse(time, values)
    ours, our_start, our_middle = _pulse(nominal.time.values, own.values)
    length, peak = (middle - start) / (our_middle - our_start), values.max() / float(own.max())
    clock, unit = _nearest(length, _TIMES, _MAX_RATIO), _nearest(speed / ours, _ACCELERATIONS, 1.35)
    if clock:
        raise InputError(
            f"record: its pulse lasts {length:.3g} times too long; time may be in {clock}"
        )
    if unit and _nearest(length, {1: "the same"}, _MAX_RATIO):
        raise InputError(f"record: {name} is {peak:.3g} times the scenario's; it may be in {unit}")
    if np.diff(time).max() > max((middle - start) / 2, 5 * np.median(np.diff(time))):
        return  # A gap may hide the peak.
    # Another bank than the nominal's can change the peak, as in a ballistic abort.
    if max(peak, 1 / peak, speed / ours, length) > _MAX_RATIO ** (1 + 2 * has_bank):
        raise InputError(
            f"record: its peak {name} is {peak:.3g} times the scenario's, and its pulse "
            f"{length:.3g} times as long; check the scenario's planet, then its entry and vehicle"
        )
    if abs(start - our_start) > _MAX_SHIFT * our_middle:
        raise InputError(
            f"record: its pulse comes at {start:,.0f} s, and the scenario's at {our_start:,.0f} s; "
            f"if its clock does not count from entry, give an entry_time near "
            f"{start - our_start:,.0f} s"
        )


def suspects(record: Record) -> np.ndarray:
    """The points that stand far out from their neighbours, by row and measured column.

    They must be found first, as the atmosphere could bend to fit a lone one.
    """
    found = np.zeros((record.time.size, len(record.measured)), bool)
    for i, name in enumerate(record.measured):
        (time, values), noise = record.known(name), record.noise[name]
        scaled = values / noise.floor
        if noise.fraction:
            scaled = np.arcsinh(scaled * noise.fraction) / noise.fraction
        steps = np.maximum(np.diff(time), 1e-9)
        slopes = ndimage.median_filter(np.diff(scaled) / steps, 7, mode="mirror")
        level = scaled - np.append(0, np.cumsum(slopes * steps))
        away = np.abs(level - ndimage.median_filter(level, 5, mode="mirror"))
        away[[0, -1]] = 0  # An end has neighbours on only one side, so the fit must judge it.
        usual = np.maximum(ndimage.percentile_filter(away, 75, 31, mode="mirror"), 1)
        found[np.isfinite(record.columns[name]), i] = away > _STANDS_OUT * usual
    return found
