"""Sobol's total indices: the share of an output's variance that involves each input."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxentry.dispersion.sampling import Values

Outputs = Float[np.ndarray, "samples outputs"]
Shares = Float[np.ndarray, "outputs groups"]

_MIN_PAIRS = 16  # With fewer valid pairs of outputs, a share is NaN. This is an empirical choice.


class TotalShares(NamedTuple):
    """The total indices, their 95% confidence intervals, and the outputs of the first sample."""

    shares: Shares
    lower: Shares
    upper: Shares
    outputs: Outputs


def total_shares(
    function: Callable[[Values], Outputs],
    first: Values,
    second: Values,
    groups: Sequence[Sequence[str]],
) -> TotalShares:
    """The total index of each group of keys, from two independent samples of the inputs.

    This is Jansen's estimator, as in Saltelli et al., "Variance based sensitivity analysis of model
    output". The index is half the mean square change in the output when only that group is drawn
    again, divided by the output's variance. `function` is called once for the first sample, and
    once more for each group. A pair of outputs that includes a NaN is left out.
    """
    outputs = function(first)
    redrawn = (function(first | {key: second[key] for key in group}) for group in groups)
    found = [[_share(*pair) for pair in zip(outputs.T, other.T, strict=True)] for other in redrawn]
    shares, lower, upper = np.transpose(found)
    return TotalShares(shares, lower, upper, outputs)


def is_constant(deviation: Any, value: Any) -> Any:
    """Whether an output varies only by the error in locating the stop that fixes it."""
    return deviation <= 1e-7 * np.abs(value) + 1e-9


def _share(before: np.ndarray, after: np.ndarray) -> tuple[float, float, float]:
    """One total index and its 95% confidence interval, from outputs before and after a redraw."""
    valid = np.isfinite(before) & np.isfinite(after)
    if valid.sum() < _MIN_PAIRS:
        return np.nan, np.nan, np.nan
    pairs = np.array([before[valid], after[valid]])
    changes = (pairs[0] - pairs[1]) ** 2 / 2
    variances = np.mean((pairs - pairs.mean()) ** 2, axis=0)
    if not changes.any() or is_constant(np.sqrt(variances.mean()), pairs.mean()):
        return 0.0, 0.0, 0.0
    share = changes.mean() / variances.mean()
    # The standard error of the logarithm of the ratio, by the delta method.
    deviation = np.std(changes / changes.mean() - variances / variances.mean(), ddof=1)
    error = deviation / valid.sum() ** 0.5
    low, high = share * np.exp([-1.96 * error, 1.96 * error])
    return min(share, 1.0), min(low, 1.0), min(high, 1.0)
