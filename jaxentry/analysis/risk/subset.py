"""Subset simulation, which needs no gradient and no trend.

The probability of failure is written as a product of larger conditional probabilities, each that of
passing the next in a sequence of levels. Markov chains sample the region above each level.

See Au and Beck, "Estimation of small failure probabilities in high dimensions by subset
simulation". The adaptive step follows Papaioannou et al., "MCMC algorithms for Subset Simulation".
The constants here are empirical choices.
"""

from collections.abc import Callable

import numpy as np

from jaxentry.analysis.risk.trials import (
    Column,
    Estimate,
    Sample,
    Trials,
    effective_count,
    joined,
    log_interval,
    plain,
)

_LEVEL_FRACTION = 0.2  # The fraction of a level's samples that seeds the next level.
_TARGET_ACCEPTANCE = 0.4  # The chains' step is adapted so that this fraction of moves is accepted.
_MAX_LEVELS = 12  # The limit on the forecast of levels to go, by which the budget is divided.
# A family is all the failures that descend from one plain sample. An effective number of families
# below this gives a warning.
_MIN_FAMILIES = 8


def estimate(
    trials: Trials, pilot: Sample, nearness: Callable[[Sample], Column], count: int
) -> Estimate:
    """Estimate from a plain `pilot` and `count` more trials; `nearness` is positive at failures."""
    end, known = trials.used + count, len(pilot.points)
    more = int((count + known) / (1 + _levels_left(nearness(pilot)))) - known
    first = sample = joined(pilot, trials.run(trials.noise(more))) if more > 0 else pilot
    ancestors, level_probability, step = np.arange(len(first.points)), 1.0, 0.6
    passed: list[tuple[Sample, Column]] = []
    floor, chains = -np.inf, 0
    while True:
        near = nearness(sample)
        level = min(np.quantile(near, 1 - _LEVEL_FRACTION, method="lower"), 0)
        kept, left = near > level, end - trials.used
        if not kept.any() or left < kept.sum() or level == 0:
            break
        passed.append((sample.rows(~kept), np.full((~kept).sum(), level_probability / kept.size)))
        level_probability *= kept.mean()
        moves = max(left // (_levels_left(near) * int(kept.sum())), 1)
        floor, chains = level, int(kept.sum())
        sample, step = _walk(trials, sample.rows(kept), moves, step, nearness, floor)
        ancestors = np.tile(ancestors[kept], moves + 1)

    if not passed:
        more = end - trials.used
        return plain(joined(first, trials.run(trials.noise(more))) if more else first)
    moves = (end - trials.used) // chains
    if moves:  # The last level's chains spend what is left.
        ends = np.arange(-chains, 0)
        longer, _ = _walk(trials, sample.rows(ends), moves, step, nearness, floor)
        sample = joined(sample, longer.rows(np.arange(chains, len(longer.points))))
        ancestors = np.append(ancestors, np.tile(ancestors[ends], moves))
    if not sample.failed.any():
        return plain(first)
    # Different families are nearly independent, so the interval treats each family as one term.
    families = np.bincount(ancestors[sample.failed]).astype(float)
    probability = float(level_probability * sample.failed.mean())
    effective = effective_count(families)
    cautions = (
        f"the failures descend from only about {effective:.0f} of the first flights, so the "
        "estimate is rough; allow more flights",
    ) * (effective < _MIN_FAMILIES)
    passed.append((sample, np.full(len(sample.points), level_probability / len(sample.points))))
    samples, weights = zip(*passed, strict=True)
    interval = log_interval(probability, families, len(first.points))
    return Estimate(
        probability,
        *interval,
        "subset simulation",
        joined(*samples),
        np.concatenate(weights),
        cautions,
    )


def _levels_left(near: Column) -> int:
    """How many more levels should reach failure, if the tail falls exponentially."""
    low, high = np.quantile(near, [1 - _LEVEL_FRACTION, 1 - _LEVEL_FRACTION**2], method="lower")
    levels = -low / (high - low) if high > low > -np.inf else _MAX_LEVELS
    return int(np.clip(np.ceil(levels + 0.3), 1, _MAX_LEVELS))


def _walk(
    trials: Trials,
    seeds: Sample,
    moves: int,
    step: float,
    nearness: Callable[[Sample], Column],
    level: float,
) -> tuple[Sample, float]:
    """Run a Markov chain from each seed; return all their states, and the adapted step size.

    Each proposal preserves the standard normal distribution, and is accepted if it stays above
    `level`.
    """
    states = [seeds]
    for _ in range(moves):
        here = states[-1]
        fresh = trials.noise(len(here.points))
        tried = trials.run(np.sqrt(1 - step**2) * here.points + step * fresh)
        taken = nearness(tried) > level
        states.append(
            Sample(*(np.where(taken[:, None], *pair) for pair in zip(tried, here, strict=True)))
        )
        step = float(np.clip(step * np.exp(taken.mean() - _TARGET_ACCEPTANCE), 0.05, 1))
    return joined(*states), step
