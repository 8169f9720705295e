"""The problem that the estimators are given, and the estimate that they return.

These terms are used throughout the package.

- A point is a vector of independent standard normal variables (noises). The origin is the nominal
  flight, and distances are in standard deviations.
- A trial is one evaluation at a point, such as one flight. The budget is the number allowed.
- A way is a failure mode, such as exceeding one limit.
- A margin is the amount by which a way's limit is exceeded, so a positive margin is a failure.
- A plain sample is drawn from the true distribution, as in ordinary Monte Carlo.
- A design point is a locally most likely failure: the failing point nearest the origin.
- A centre is a point, often a design point, around which importance sampling draws.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

Point = Float[np.ndarray, " noises"]
Points = Float[np.ndarray, "points noises"]
Column = Float[np.ndarray, " points"]
Margins = Float[np.ndarray, "points ways"]

MAX_DISTANCE = 8.5  # In σ. The normal tail beyond this has a probability under 1e-17.


class Sample(NamedTuple):
    points: Points
    margins: Margins

    @property
    def failed(self) -> Bool[np.ndarray, " points"]:
        return np.asarray((self.margins > 0).any(axis=1))

    def rows(self, chosen: np.ndarray) -> "Sample":
        return Sample(self.points[chosen], self.margins[chosen])


def joined(*samples: Sample) -> Sample:
    return Sample(*map(np.concatenate, zip(*samples, strict=True)))


class Estimate(NamedTuple):
    """A probability of failure, and its 95% confidence interval.

    Summing `weights` over the points of `sample` at which any event occurs estimates that event's
    probability. `cautions` holds the warnings for the user.
    """

    probability: float
    lower: float
    upper: float
    method: str
    sample: Sample
    weights: Column
    cautions: tuple[str, ...] = ()

    def cautioned(self, caution: str) -> "Estimate":
        return self._replace(cautions=(*self.cautions, caution))


@dataclasses.dataclass
class Trials:
    """A function of independent standard normal noises, and a budget of calls to it.

    - `margins` returns a column for each way to fail, which is positive where that failure occurs.
    - `slopes` returns one way's margins and their gradients.
    - `blocks` lists the columns of a point that belong to each input. A profile has many.
    - `discrete` lists the columns that have no derivative.
    - `yes_or_no` lists the ways whose margin has only a sign, and does not say how near failure is.
    - `used` counts the trials so far, and `gradients` counts those that were also differentiated.
    """

    margins: Callable[[Points], Margins]
    slopes: Callable[[Points, int], tuple[Column, Points]] | None
    blocks: Sequence[np.ndarray]
    budget: int
    random: np.random.Generator
    discrete: Sequence[int] = ()
    yes_or_no: Sequence[int] = ()
    used: int = 0
    gradients: int = 0
    likeliest: Point | None = None  # The failure nearest the nominal, of all that were tried.

    @property
    def size(self) -> int:
        return sum(map(len, self.blocks))

    @property
    def left(self) -> int:
        return self.budget - self.used

    def allowance(self, fraction: float) -> int:
        """The number of trials in a fraction of the budget."""
        return round(fraction * self.budget)

    def noise(self, count: int) -> Points:
        return self.random.standard_normal((count, self.size))

    def run(self, points: Points) -> Sample:
        """Evaluate the points, and update `likeliest`. A NaN margin counts as no failure."""
        self.used += len(points)
        margins = self.margins(points)
        sample = Sample(points, np.where(np.isnan(margins), -np.inf, margins))
        failures = [*points[sample.failed], *([] if self.likeliest is None else [self.likeliest])]
        self.likeliest = min(failures, key=lambda point: point @ point, default=None)
        return sample

    def differentiate(self, points: Points, way: int) -> tuple[Column, Points]:
        assert self.slopes is not None
        margins, slopes = self.slopes(points, way)
        self.used, self.gradients = self.used + len(points), self.gradients + len(points)
        return margins, slopes


def effective_count(weights: Column) -> float:
    """The effective sample size: how many equal weights would give a mean of equal variance."""
    return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0


def log_interval(probability: float, parts: Column, count: int) -> tuple[float, float]:
    """The 95% confidence interval of a sum of `count` independent terms.

    `parts` are the terms that are not zero. The interval is symmetric in the logarithm. It uses
    Student's t with the effective sample size, so it widens when a few terms dominate the sum.
    """
    from scipy.stats import t

    effective = effective_count(parts)
    log_error = np.sqrt(max(1 / effective - 1 / count, 0))
    factor = float(np.exp(t.ppf(0.975, max(effective - 1, 2)) * log_error))
    return probability / factor, min(probability * factor, 1.0)


def plain(sample: Sample) -> Estimate:
    """The fraction of a plain sample that failed, with the exact Clopper-Pearson interval."""
    from scipy.stats import binomtest

    hits, count = int(sample.failed.sum()), len(sample.points)
    lower, upper = map(float, binomtest(hits, count).proportion_ci())
    cautions = (f"only {hits} of the flights failed; allow more flights",) * (0 < hits < 10)
    weights = np.full(count, 1 / count)
    return Estimate(hits / count, lower, upper, "plain sampling", sample, weights, cautions)
