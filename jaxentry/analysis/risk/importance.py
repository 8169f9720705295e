"""Importance sampling from a mixture of unit Gaussians centred on the most likely failures.

Each of n points z is drawn from the mixture's density q. The probability is the sum over the
failures of φ(z) / (n q(z)), where φ is the true, standard normal density.

The constants are empirical choices. `benchmarks/risk.py` measures the accuracy that they give.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from jaxentry.analysis.risk import trend
from jaxentry.analysis.risk.trials import (
    Column,
    Estimate,
    Point,
    Points,
    Sample,
    Trials,
    effective_count,
    joined,
    log_interval,
)

# This fraction of the samples is divided equally between the centres, so that a centre whose
# probability was underestimated still gets some.
_EVEN_FRACTION = 0.3
_STAGES = 3  # The mixture is refitted before each stage of sampling.
# The effective number of failures that is needed to move a centre along its direction, to move it
# freely, and to avoid a warning.
_MIN_TO_PLACE, _MIN_TO_FIT, _MIN_EFFECTIVE = 5, 15, 25
_OUTWARD_STEP = (
    0.6  # In standard deviations, for a trend's centre about which too few flights fail.
)
# The interval's upper end allows for this many more failures with the largest weight seen.
_UNSEEN_FAILURES = 3


class Mixture(NamedTuple):
    """Unit Gaussians at the `centres`, each of which draws its fraction of the samples."""

    centres: Points
    fractions: Column

    @staticmethod
    def about(centres: list[Point]) -> "Mixture":
        return _hedged(np.array(centres), softmax(-np.sum(np.square(centres), axis=1) / 2))

    def draw(self, trials: Trials, count: int) -> Sample:
        chosen = trials.random.choice(len(self.fractions), count, p=self.fractions)
        return trials.run(self.centres[chosen] + trials.noise(count))

    def log_ratios(self, points: Points) -> np.ndarray:
        """For each point and centre, log(that centre's term of the mixture / the true density)."""
        return (
            points @ self.centres.T - np.sum(self.centres**2, axis=1) / 2 + np.log(self.fractions)
        )

    def weights(self, points: Points) -> Column:
        return np.exp(-np.asarray(logsumexp(self.log_ratios(points), axis=1))) / len(points)

    def refitted(self, trials: Trials, failures: Points, weights: Column) -> "Mixture":
        """Move each centre towards the mean of its failures, and update its fraction to match."""
        # Truncate the weights, or a few failures with large weights would determine the mean.
        weights = np.minimum(weights, weights.sum() / np.sqrt(weights.size))
        owned = weights * softmax(self.log_ratios(failures), axis=1).T
        centres = self.centres.copy()
        for centre, own in zip(centres, owned, strict=True):
            count = effective_count(own)
            if count >= _MIN_TO_FIT:
                shift = own @ failures / own.sum() - centre
                outward = centre * (shift @ centre) / max(centre @ centre, 1e-12)
                centre += outward + trend.denoised(trials, shift - outward, count**-0.5)
        return _hedged(centres, owned.sum(axis=1) / owned.sum())

    def along_trends(
        self, trials: Trials, seen: Sample, weights: Column, nearness: Column
    ) -> "Mixture":
        """As `refitted`, for failures that are scattered about a trend, with no sharp boundary.

        Few of them then carry weight, and their mean is too noisy to give a direction. That comes
        from a plane through all the samples instead. The centre is also nearer the origin than
        their mean, or the likeliest failures would be so rarely drawn that most estimates were low.
        """
        owned = softmax(self.log_ratios(seen.points), axis=1).T
        centres, totals = self.centres.copy(), owned @ (weights * seen.failed)
        for centre, own in zip(centres, owned, strict=True):
            direction = trend.normal_of(trials, seen.points[own > 0.5], nearness[own > 0.5], centre)
            along, shares = seen.points @ direction, own * weights * seen.failed
            distance = np.linalg.norm(centre)
            if effective_count(shares) >= _MIN_TO_PLACE:
                # For Gaussian failures, this is the distance that gives the least variance.
                mean = np.average(along, weights=shares)
                distance = mean / (1 + np.average((along - mean) ** 2, weights=shares))
            elif own @ seen.failed < _MIN_TO_PLACE:
                distance += _OUTWARD_STEP
            centre[:] = distance * direction
        return _hedged(centres, totals / totals.sum())


def _hedged(centres: Points, fractions: Column) -> Mixture:
    return Mixture(centres, (1 - _EVEN_FRACTION) * fractions + _EVEN_FRACTION / len(fractions))


class Stage(NamedTuple):
    mixture: Mixture
    sample: Sample


def _pooled(*stages: Stage) -> tuple[Sample, Column]:
    """The stages' samples, weighted as a single draw from the combination of their mixtures."""
    sample = joined(*(stage.sample for stage in stages))
    counts = np.concatenate([m.fractions * len(own.points) for m, own in stages])
    fractions = counts / len(sample.points)
    whole = Mixture(np.vstack([stage.mixture.centres for stage in stages]), fractions)
    return sample, whole.weights(sample.points)


def estimate(
    trials: Trials,
    centres: list[Point],
    pilot: Sample,
    rehearsal: Stage,
    count: int,
    nearness: Callable[[Sample], Column] | None,
) -> Estimate:
    """Estimate from `count` new samples, in stages whose mixtures are fitted to earlier samples.

    A stage's final weights do not use the other stages' mixtures. A later mixture was fitted to
    that stage's samples, so using it would bias the estimate. The plain `pilot` is pooled with each
    stage, which puts an upper limit on every weight. `nearness` is given if the centres come from
    trends alone.
    """
    first = Mixture.about(centres)
    plain = Stage(Mixture(np.zeros((1, trials.size)), np.ones(1)), pilot)
    stages = [rehearsal]
    for number in range(_STAGES):
        seen, weights = _pooled(plain, *stages)
        if nearness is None:
            mixture = first.refitted(trials, seen.points[seen.failed], weights[seen.failed])
        else:
            mixture = first.along_trends(trials, seen, weights, nearness(seen))
        stages.append(Stage(mixture, mixture.draw(trials, (count + number) // _STAGES)))
    own = [
        np.split(_pooled(plain, stage)[1] / _STAGES, [len(pilot.points)]) for stage in stages[1:]
    ]
    weights = np.concatenate([sum(shared for shared, _ in own), *(fresh for _, fresh in own)])
    sample = joined(pilot, *(stage.sample for stage in stages[1:]))

    parts = weights[sample.failed]
    probability, effective = min(float(parts.sum()), 1.0), effective_count(parts)
    lower, upper = log_interval(probability, parts, weights.size) if effective else (0.0, 1.0)
    # The failures with the largest weights are drawn most rarely, so the sample variance tends to
    # be too small.
    upper = min(upper + _UNSEEN_FAILURES * float(parts.max(initial=0)), 1.0)
    cautions = (
        f"the weights are so uneven that the effective number of failures is only {effective:.0f}, "
        "so the estimate is rough; allow more flights",
    ) * (effective < _MIN_EFFECTIVE)
    return Estimate(probability, lower, upper, "importance sampling", sample, weights, cautions)
