"""Find the direction of failure from samples alone, for margins with no usable gradient.

The constants are empirical choices. `benchmarks/risk.py` measures the accuracy that they give.
"""

import functools

import numpy as np
from scipy import sparse
from scipy.special import ndtri, softmax

from jaxentry.analysis.risk.trials import MAX_DISTANCE, Column, Point, Points, Sample, Trials

ROUND = 0.07  # The fraction of the budget that one round of `follow` takes.

_ELITE_FRACTION = 0.06  # The worst samples of a round, whose mean gives the next centre.
_ENOUGH_FAILURES = 0.012  # The search ends once more than this fraction of a round fails.


def denoised(trials: Trials, mean: Point, error: float) -> Point:
    """A sampled mean, with the components that its standard `error` could explain set to zero.

    Hundreds of small errors in a centre would add up to very uneven importance weights. A profile's
    mean is shrunk in a wavelet basis, after Donoho and Johnstone, "Ideal spatial adaptation by
    wavelet shrinkage".
    """
    kept = np.zeros_like(mean)
    for block in trials.blocks:
        # A profile has a higher threshold, as some of its many coefficients are large by chance.
        basis, threshold = _haar(block.size), (1.5 if block.size == 1 else 2.6) * error
        parts = basis @ mean[block]
        kept[block] = parts * (1 - threshold**2 / np.maximum(parts**2, threshold**2)) @ basis
    return kept


@functools.cache
def _haar(size: int) -> sparse.csr_array:
    """The orthonormal Haar wavelet basis, with one basis vector in each row."""
    columns, values, spans = [np.arange(size)], [np.ones(size)], [np.arange(size)]
    while spans:
        span = spans.pop()
        if span.size > 1:
            left, right = np.array_split(span, 2)
            spans += [left, right]
            columns.append(span)
            values.append(np.where(span < right[0], 1 / left.size, -1 / right.size))
    starts = np.cumsum([0, *map(len, columns)])
    scaled = np.concatenate([row / np.linalg.norm(row) for row in values])
    return sparse.csr_array((scaled, np.concatenate(columns), starts))


def _scores(margins: Column) -> Column:
    """Normal scores: ranks mapped to normal quantiles, so outliers and units do not matter."""
    from scipy.stats import rankdata

    ranked = ndtri(rankdata(margins) / (margins.size + 1))
    return (ranked - ranked.mean()) / ranked.std() if np.ptp(ranked) else 0 * ranked


def linear_share(points: Points, margins: Column) -> float:
    """The share of the variance of a margin's normal scores that a linear fit explains.

    The part that sampling noise alone would give is subtracted.
    """
    terms = points * _scores(margins)[:, None]
    return float(np.sum(terms.mean(axis=0) ** 2 - terms.var(axis=0) / len(points)))


def normal_of(trials: Trials, points: Points, margins: Column, prior: Point) -> Point:
    """The direction in which the margins rise, for points that were drawn toward `prior`."""
    direction = prior / max(np.linalg.norm(prior), 1e-12)
    if len(points) < trials.size:
        return direction
    # The points are spread more widely along the prior, so that part of the plane is fitted first.
    along, scores = points @ direction, _scores(margins)
    along -= along.mean()
    slope = along @ scores / (along @ along)
    left = scores - slope * along
    across = left @ (points - points.mean(axis=0)) / len(points)
    normal = denoised(trials, slope * direction + across, left.std() / np.sqrt(len(points)))
    return normal / np.linalg.norm(normal) if normal @ direction > 0 else direction


def follow(trials: Trials, way: int, sample: Sample, scale: float, max_trials: int) -> Point | None:
    """Move a centre from the origin into the failure region; None if it does not get there.

    The search starts from `sample`, which was drawn with the standard deviation `scale`, and uses
    up to `max_trials` more trials. Each round fits a plane to the normal scores of the margin. It
    then moves the centre along that plane's normal to the mean of the worst samples, as the
    cross-entropy method does.
    """
    centre, total, seen = np.zeros(trials.size), np.zeros(trials.size), 0.0
    count = trials.allowance(ROUND)
    while True:
        margins = sample.margins[:, way]
        # Earlier rounds get less weight, as the direction of failure may change along the path.
        total = total / 2 + _scores(margins) @ (sample.points - centre) / scale
        seen = seen / 4 + len(margins)
        normal = denoised(trials, total / np.sqrt(seen), 1.0)
        if not normal.any():
            return None
        normal /= np.linalg.norm(normal)
        level = min(0, np.quantile(margins, 1 - _ELITE_FRACTION, method="lower"))
        along = sample.points[margins > level] @ normal
        reached = centre @ normal
        if along.size:
            # Importance weights along the normal: the true density over the sampling density.
            weights = softmax((((along - centre @ normal) / scale) ** 2 - along**2) / 2)
            centre = weights @ along * normal
        else:
            centre = (centre @ normal + 1) * normal
        failures = np.mean(margins > 0)
        if scale == 1 and failures > _ENOUGH_FAILURES:
            return max(centre @ normal, reached) * normal  # Too few might fail any nearer.
        if max_trials < count or np.linalg.norm(centre) > MAX_DISTANCE:
            return centre if failures > _ENOUGH_FAILURES / 3 and scale == 1 else None
        sample, scale, max_trials = trials.run(centre + trials.noise(count)), 1, max_trials - count
