"""The statistics of a sweep."""

import collections
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import xarray as xr

from jaxentry.compiled import machine
from jaxentry.flight.result import Summary
from jaxentry.inputs.errors import InputError
from jaxentry.results.datasets import field_units
from jaxentry.subsystems.status import Status

STATISTICS = ("mean", "std", "min", "max", "p01", "p99", "p99_low", "p99_high")
ESTIMATES = ("value", "low", "high")

# Degrees that wrap: a cluster across the seam must not be averaged as two.
CIRCULAR = ("longitude", "heading")
_VALUES_AT_ONCE = 2**23  # Outputs are read side by side, but only while memory allows.


def finished(sweep: xr.Dataset) -> np.ndarray:
    return sweep["status"].values == Status.FINISHED.label


def failures(sweep: xr.Dataset) -> dict[str, int]:
    """How many samples ended with each status other than "finished"."""
    return dict(collections.Counter(map(str, sweep["status"].values[~finished(sweep)])))


def violations(sweep: xr.Dataset) -> dict[str, int]:
    """How many samples exceeded each limit, failed ones included."""
    names = (str(name) for name in sweep.data_vars if str(name).startswith("exceeds_"))
    return {name.removeprefix("exceeds_"): int(sweep[name].sum()) for name in names}


def grid_axes(sweep: xr.Dataset) -> list[str]:
    """The dimensions of a sweep's grid; none if it has no grid."""
    return [str(name) for name in sweep["status"].dims if name != "sample"]


def statistics(sweep: xr.Dataset) -> dict[str, dict[str, float]]:
    """The statistics of each output, over the finished flights; NaN if there are none.

    `p99_low` and `p99_high` are the 95% confidence interval of the 99th percentile. The points of a
    grid share their samples, so its interval is one that covers those of all its points.
    """
    names, is_finished = _output_names(sweep), finished(sweep)

    def of_output(name: str) -> dict[str, float]:
        values = _output(sweep, name, is_finished)
        figures = _figures(values.reshape(-1, 1))[:, 0]
        if values.shape[1] > 1:
            *_, lows, highs = _figures(values)
            figures[-2:] = lows.min(), highs.max()
        return dict(zip(STATISTICS, figures.tolist(), strict=True))

    threads = np.clip(_VALUES_AT_ONCE // max(is_finished.size, 1), 1, machine.cores())
    with ThreadPoolExecutor(threads) as pool:
        return dict(zip(names, pool.map(of_output, names), strict=True))


def point_statistics(sweep: xr.Dataset) -> xr.Dataset:
    """The statistics and the probabilities of a sweep, at each point of its grid if it has one.

    Each output is given over the finished samples, along the dimension `statistic`: "mean", "std",
    "min", "max", the percentiles "p01" and "p99", and "p99_low" and "p99_high", which are the 95%
    confidence interval of the 99th. The probabilities `failed` and `exceeds_<limit>` are given
    along `estimate`: the "value", and the "low" and "high" ends of its 95% confidence interval.
    """
    if "status" not in sweep or sweep["status"].dims[:1] != ("sample",):
        raise InputError("sweep: it has no samples; pass what `disperse` returns")
    axes, (count, *shape) = grid_axes(sweep), sweep["status"].shape
    variables = {
        name: (("statistic", *axes), _figures(values).reshape(-1, *shape), sweep[name].attrs)
        for name, values in outputs(sweep)
    }
    events = {f"exceeds_{name}": sweep[f"exceeds_{name}"].values for name in violations(sweep)}
    for name, happened in ({"failed": ~finished(sweep)} | events).items():
        hits = happened.sum(axis=0)
        estimates = np.array([hits / count, *wilson_interval(hits, count)])
        variables[name] = (("estimate", *axes), estimates, {"units": "1"})
    places = {"statistic": list(STATISTICS), "estimate": list(ESTIMATES)}
    return xr.Dataset(variables, places | {axis: sweep[axis] for axis in axes}, sweep.attrs)


def outputs(sweep: xr.Dataset) -> Iterator[tuple[str, np.ndarray]]:
    """Each output's values, by sample and by point; NaN where the flight did not finish."""
    is_finished = finished(sweep)
    return ((name, _output(sweep, name, is_finished)) for name in _output_names(sweep))


def _output_names(sweep: xr.Dataset) -> list[str]:
    # The outputs that only some scenarios have. A dispersed key has a dot in its name.
    own = [
        name
        for name in map(str, sweep)
        if "units" in sweep[name].attrs
        and sweep[name].dims == sweep["status"].dims
        and "." not in name
        and name not in field_units(Summary)
    ]
    return [name for name in (*field_units(Summary), *own) if name in sweep]


def _output(sweep: xr.Dataset, name: str, is_finished: np.ndarray) -> np.ndarray:
    # The copy keeps a store's column from staying in memory.
    values = np.where(is_finished, sweep[name].copy(deep=False).values.astype(float), np.nan)
    if name.endswith(CIRCULAR):
        first = values.flat[np.isfinite(values).argmax()]
        values -= 360 * np.round((values - first) / 360)
    return values.reshape(len(values), -1)


def of_values(values: np.ndarray) -> dict[str, float]:
    """The `STATISTICS` of one output."""
    column = np.append(values, np.nan)[:, None]
    return dict(zip(STATISTICS, _figures(column)[:, 0].tolist(), strict=True))


@np.errstate(invalid="ignore", divide="ignore")
def _figures(values: np.ndarray) -> np.ndarray:
    """A row for each of the `STATISTICS`, of each column of values. NaNs are left out."""
    from scipy.special import bdtrik

    ordered = np.sort(values, axis=0)  # One sort is faster than a selection for each percentile.
    count = np.sum(~np.isnan(values), axis=0)

    def ranked(rank: np.ndarray) -> np.ndarray:
        exists = (rank >= 0) & (rank < count)
        rows = np.where(exists, rank, 0).astype(int)
        return np.where(exists, ordered[rows, np.arange(rows.size)], np.nan)

    def quantile(fraction: float) -> np.ndarray:
        place = fraction * (count - 1)
        below, above = ranked(np.floor(place)), ranked(np.ceil(place))
        return below + place % 1 * (above - below)

    mean = np.nansum(values, axis=0) / count
    variance = np.nansum((values - mean) ** 2, axis=0) / np.maximum(count - 1, 0)
    deviation = np.where(count > 1, np.sqrt(variance), np.nan)
    # The ranks of a distribution-free interval. An end is NaN if there are too few values.
    low, high = np.ceil(bdtrik([[0.025], [0.975]], count, 0.99))
    percentiles = map(quantile, (0, 1, 0.01, 0.99))
    return np.array([mean, deviation, *percentiles, ranked(low - 1), ranked(high)])


def wilson_interval(hits: Any, count: int) -> tuple[Any, Any]:
    """Wilson's 95% confidence interval of a probability, which stays valid near zero and one."""
    z, fraction = 1.959964, hits / count  # z is the 97.5th percentile of a standard normal.
    middle = (fraction + z**2 / (2 * count)) / (1 + z**2 / count)
    half = (
        z * np.sqrt(fraction * (1 - fraction) / count + z**2 / (4 * count**2)) / (1 + z**2 / count)
    )
    return np.maximum(middle - half, 0), np.minimum(middle + half, 1)


def worst_count(happened: np.ndarray) -> int:
    """How many samples something happened to, at the point of a grid where that is most."""
    return int(happened.sum(axis=0).max())


def violation_probabilities(sweep: xr.Dataset) -> dict[str, dict[str, float]]:
    """The probability of exceeding each limit, with its 95% confidence interval.

    For a grid, it is that of the point where the limit is exceeded most often.
    """
    count, found = sweep["status"].shape[0], {}
    for limit in violations(sweep):
        hits = worst_count(sweep[f"exceeds_{limit}"].values)
        estimates = map(float, (hits / count, *wilson_interval(hits, count)))
        found[limit] = dict(zip(ESTIMATES, estimates, strict=True))
    return found
