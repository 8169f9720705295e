"""The statistics of a sweep."""

import collections
from typing import Any

import numpy as np
import xarray as xr

from jaxentry.flight.result import Summary
from jaxentry.results.datasets import field_units
from jaxentry.subsystems.status import Status

STATISTICS = ("mean", "std", "min", "max", "p01", "p99", "p99_low", "p99_high")

# Degrees that wrap: a cluster across the seam must not be averaged as two.
_CIRCULAR = ("longitude", "heading")


def finished(sweep: xr.Dataset) -> np.ndarray:
    return sweep["status"].values == Status.FINISHED.label


def failures(sweep: xr.Dataset) -> dict[str, int]:
    """How many samples ended with each status other than "finished"."""
    return dict(collections.Counter(map(str, sweep["status"].values[~finished(sweep)])))


def violations(sweep: xr.Dataset) -> dict[str, int]:
    """How many samples exceeded each limit, failed ones included."""
    names = (str(name) for name in sweep.data_vars if str(name).startswith("exceeds_"))
    return {name.removeprefix("exceeds_"): int(sweep[name].sum()) for name in names}


def statistics(sweep: xr.Dataset) -> dict[str, dict[str, float]]:
    """The statistics of each output, over the finished samples; NaN if there are none.

    `p99_low` and `p99_high` are the 95% confidence interval of the 99th percentile.
    """
    table, is_finished = {}, finished(sweep)
    # The outputs that only some scenarios have.
    # A dispersed key, unlike an output, has a dot in its name.
    own = [
        name
        for name in map(str, sweep)
        if "units" in sweep[name].attrs
        and sweep[name].dims == sweep["status"].dims
        and "." not in name
        and name not in field_units(Summary)
    ]
    for name in (name for name in (*field_units(Summary), *own) if name in sweep):
        values = sweep[name].copy(deep=False).values[is_finished].astype(float)
        values = values[~np.isnan(values)] if name in own else values  # Of events that happened.
        if name.endswith(_CIRCULAR) and values.size:
            values = values - 360 * np.round((values - values[0]) / 360)
        table[name] = of_values(values)
    return table


def of_values(values: np.ndarray) -> dict[str, float]:
    """The `STATISTICS` of one output."""
    return dict(zip(STATISTICS, map(float, _figures(values.ravel())), strict=True))


def _figures(values: np.ndarray) -> tuple[float, ...]:
    if not values.size:
        return (np.nan,) * len(STATISTICS)
    deviation = np.std(values, ddof=1) if values.size > 1 else np.nan
    ordered = np.sort(values)  # One sort is faster than a selection for each percentile.
    if np.isnan(ordered[-1]):
        return (np.nan,) * len(STATISTICS)
    places = np.array([0, 1, 0.01, 0.99]) * (values.size - 1)
    percentiles = np.interp(places, np.arange(values.size), ordered)
    return float(np.mean(values)), float(deviation), *percentiles, *percentile_bounds(ordered, 99)


def wilson_interval(hits: Any, count: int) -> tuple[Any, Any]:
    """Wilson's 95% confidence interval of a probability, which stays valid near zero and one."""
    z, fraction = 1.959964, hits / count  # z is the 97.5th percentile of a standard normal.
    middle = (fraction + z**2 / (2 * count)) / (1 + z**2 / count)
    half = (
        z * np.sqrt(fraction * (1 - fraction) / count + z**2 / (4 * count**2)) / (1 + z**2 / count)
    )
    return np.maximum(middle - half, 0), np.minimum(middle + half, 1)


def violation_probabilities(sweep: xr.Dataset) -> dict[str, dict[str, float]]:
    """The probability of exceeding each limit, with its 95% confidence interval."""
    count = sweep["status"].size
    return {
        limit: dict(
            zip(
                ("value", "low", "high"),
                (hits / count, *map(float, wilson_interval(hits, count))),
                strict=True,
            )
        )
        for limit, hits in violations(sweep).items()
    }


def percentile_bounds(ordered: np.ndarray, percent: float) -> tuple[float, float]:
    """A distribution-free 95% confidence interval of a percentile of some sorted values.

    An end is NaN if there are too few values.
    """
    from scipy.stats import binom

    ranks = binom.ppf([0.025, 0.975], ordered.size, percent / 100).astype(int) + np.array([-1, 0])
    low, high = (float(ordered[r]) if 0 <= r < ordered.size else np.nan for r in ranks)
    return low, high
