"""Choose an estimator from the first few hundred trials, and divide the budget between stages.

1. A plain pilot sample is flown, and a wide one to find the failure modes that it misses. If
   failures are common, the rest are plain too, and the interval is the exact binomial one.
2. Small perturbations of the worst samples show whether each margin is smooth.
3. If it is, `search` follows the gradient to the design points. A differentiated flight counts as
   one trial, but takes about six times as long.
4. If it is rough, or only a status, `trend` follows planes that are fitted to samples. Guidance can
   cancel that trend, and the gradient is then tried after all if the margin is not too rough.
5. `importance` samples about all the centres that were found.
6. If there is no trend to follow, `subset` simulation takes its place.

The constants are empirical choices. `benchmarks/risk.py` measures the accuracy that they give.
"""

import numpy as np

from jaxentry.analysis.risk import importance, search, subset, trend
from jaxentry.analysis.risk.scouting import WIDTH, Found, Scouting, find
from jaxentry.analysis.risk.trials import (
    Estimate,
    Point,
    Sample,
    Trials,
    effective_count,
    joined,
    plain,
)

METHODS = ("auto", "gradient", "sampled", "subset")

# Fractions of the budget, for: the plain pilot sample, the wide sample, a trial run of importance
# sampling (the rehearsal), a second search for design points, and refining the most likely failure.
# After these and the first search, at least a quarter of the budget is left for the estimate.
_PILOT, _WIDE, _REHEARSAL, _SECOND_SEARCH, _WORST = 0.128, 0.051, 0.076, 0.04, 0.025

# If a smaller fraction of the rehearsal fails, the centres are wrong and are abandoned.
_MIN_REHEARSAL_FAILURES = 0.005
_COMMON = 0.04  # Above this probability, plain sampling is accurate enough.


@np.errstate(invalid="ignore", divide="ignore")
def probability(trials: Trials, method: str = "auto") -> Estimate:
    """Estimate the probability that any margin is positive.

    This uses plain sampling if failures are common or none can be reached, importance sampling if
    centres are found, and subset simulation otherwise. It also refines `trials.likeliest`.
    """
    nominal_fails = trials.run(np.zeros((1, trials.size))).failed[0]
    pilot = trials.run(trials.noise(trials.allowance(_PILOT)))
    common = pilot.failed.mean() > _COMMON
    if nominal_fails and common:
        return _plain(trials, pilot, 0)
    scouting = Scouting(pilot, trials.run(WIDTH * trials.noise(trials.allowance(_WIDE))))
    found = Found([], [], False, False) if method == "subset" else find(trials, scouting, method)
    reserve = trials.allowance(_WORST)
    unreachable = not (found.centres or found.erratic or trials.likeliest is not None)

    estimate = None
    if common or (unreachable and method != "subset"):
        estimate = _plain(trials, pilot, reserve)
    elif found.centres and not found.erratic:
        found, estimate = _by_importance(trials, scouting, found)
    if estimate is None:
        estimate = subset.estimate(trials, pilot, scouting.nearness, trials.left - reserve)
    if found.erratic or found.unforeseen:
        estimate = _allowing_for_isolated_failures(estimate)
    if not estimate.probability and trials.likeliest is not None:
        estimate = estimate.cautioned(
            "failures exist far from the nominal, but too few were met to measure their probability"
        )
    if estimate.cautions and estimate.method != "plain sampling":
        # Whatever the search has missed, the plain samples still limit its probability.
        # Its own error is also poorly known, so the lower end is twice as far, in the logarithm.
        upper = max(estimate.upper, plain(pilot).upper)
        lower = estimate.lower**2 / estimate.probability if estimate.probability else 0.0
        estimate = estimate._replace(lower=lower, upper=upper)
    search.approach_nominal(trials, found.centres or _centre(trials, estimate), reserve)
    return estimate


def _plain(trials: Trials, pilot: Sample, reserve: int) -> Estimate:
    return plain(joined(pilot, trials.run(trials.noise(trials.left - reserve))))


def _by_importance(
    trials: Trials, scouting: Scouting, found: Found
) -> tuple[Found, Estimate | None]:
    """The updated centres and the importance sampling estimate.

    The estimate is None if too few samples fail in the rehearsal around the centres.
    """
    mixture = importance.Mixture.about(found.centres)
    sample = mixture.draw(trials, trials.allowance(_REHEARSAL))
    # A trend's centre can still be moved outward, so one failure is enough for it.
    if sample.failed.mean() <= _MIN_REHEARSAL_FAILURES * bool(found.smooth):
        return found, None
    # The failures with the largest weights are those that the centres cover worst, so searches from
    # them may find new design points.
    heaviest, centres = sample.rows(np.argsort(-mixture.weights(sample.points))), found.centres
    for way in found.smooth:
        max_trials = trials.allowance(_SECOND_SEARCH) // len(found.smooth)
        failures = heaviest.points[heaviest.margins[:, way] > 0]
        starts = failures[: min(max_trials // 6, 2 * search.STARTS)]
        centres = centres + (search.design_points(trials, way, starts, max_trials) or [])
    found = found._replace(centres=search.distinct(centres))
    rehearsal = importance.Stage(mixture, sample)
    count = trials.left - trials.allowance(_WORST)
    nearness = None if found.smooth else scouting.nearness
    estimate = importance.estimate(
        trials, found.centres, scouting.pilot, rehearsal, count, nearness
    )
    return found, _checked_against(scouting.wide, found.centres, estimate)


def _checked_against(wide: Sample, centres: list[Point], estimate: Estimate) -> Estimate:
    """Add a warning if many of the wide sample's failures lie towards none of the centres."""
    unexplained = search.unexplained(wide.points[wide.failed], centres, 0.3)
    if unexplained.sum() < max(3, 0.2 * unexplained.size):
        return estimate
    return estimate.cautioned(
        f"{unexplained.sum()} of the {unexplained.size} failures among widely dispersed flights "
        "lie away from every failure mode that was found, so the estimate may be low; "
        "allow more flights"
    )


def _allowing_for_isolated_failures(estimate: Estimate) -> Estimate:
    """Add a warning, as a guidance decision can cause isolated failures that no search leads to."""
    if estimate.method == "plain sampling":
        return estimate
    return estimate.cautioned(
        "switches such as bank reversals dominate this output, and can cause isolated failures "
        "that no search finds, so the estimate may be low; the upper end of its confidence "
        "interval allows for them, and `disperse` can count them"
    )


def _centre(trials: Trials, estimate: Estimate) -> list[Point]:
    """The weighted mean of the failures as a list of one centre; empty if nothing failed."""
    failed = estimate.sample.failed
    weights = estimate.weights[failed]
    count = effective_count(weights)
    if not count:
        return []
    mean = weights @ estimate.sample.points[failed] / weights.sum()
    return [trend.denoised(trials, mean, min(count, 30) ** -0.5)]
