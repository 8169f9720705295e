"""Find where the failures lie, starting from two exploratory samples.

The constants are empirical choices. `benchmarks/risk.py` measures the accuracy that they give.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from jaxentry.analysis.risk import search, trend
from jaxentry.analysis.risk.trials import Column, Point, Sample, Trials, joined

# The wide sample's standard deviation. It is large so as to reach failures that plain samples miss.
WIDTH = 2.5

# Fractions of the budget: the points at which roughness is measured, and the search for centres.
_PROBES, _SEARCH = 0.0064, 0.38
# Thresholds of `search.roughness`. Above _SMOOTH, a margin with no trend may hide isolated
# failures. Below _ROUGH, the gradient is followed. Up to _NOISY, which is half the roughness of
# pure noise, the gradient is still tried if there is no trend to follow.
_SMOOTH, _ROUGH, _NOISY = 0.1, 0.4, 0.85
_TRENDLESS = 0.2  # A margin has no trend if a linear fit explains less of its variance than this.
# The fraction of the wide sample's failures that may lie away from every centre. At the same
# fraction, `strategy` warns that the estimate may be low.
_MAX_UNEXPLAINED = 0.2


class Found(NamedTuple):
    centres: list[Point]
    smooth: list[int]  # The ways whose gradient was followed.
    erratic: bool  # Whether some way has neither a gradient nor a trend to follow.
    unforeseen: bool  # Whether some way may hold failures that its gradients do not show.


class Scouting(NamedTuple):
    """The exploratory samples: a plain `pilot`, and a `wide` one of standard deviation `WIDTH`."""

    pilot: Sample
    wide: Sample

    def nearness(self, sample: Sample) -> Column:
        """Each point's maximum margin, with each way scaled by its standard deviation."""
        return np.max(self._scaled(sample), axis=1)

    def ways_that_matter(self) -> list[int]:
        """The ways that failed in the pilot, or that the wide sample shows are not negligible.

        If no sample failed, these are the two ways that came nearest to failing.
        """
        hits = np.sum(self.wide.margins > 0, axis=0)
        distances = -WIDTH * ndtri(np.minimum((hits + 1) / len(self.wide.points), 0.5))
        near = (hits > 0) & (distances**2 < distances.min() ** 2 + search.NEGLIGIBLE)
        ways = np.flatnonzero(near | (self.pilot.margins > 0).any(axis=0)).tolist()
        nearest = np.max(self._scaled(self.wide), axis=0)
        return ways or [int(way) for way in np.argsort(-nearest)[:2] if np.isfinite(nearest[way])]

    def _scaled(self, sample: Sample) -> np.ndarray:
        sigma = np.ma.masked_invalid(self.pilot.margins).std(axis=0).filled(0)
        flat = np.where(sample.margins > 0, np.inf, -np.inf)
        return np.where(sigma > 0, sample.margins / sigma, flat)


def find(trials: Trials, scouting: Scouting, method: str) -> Found:
    """Find centres for each way that matters: by gradient if it is smooth, or else by its trend.

    If a rough margin has no trend either, the gradient is tried after all, unless the margin is so
    rough that it is mostly noise.
    """
    pilot, wide = scouting
    nearest = np.argsort(-scouting.nearness(pilot))[: trials.allowance(_PROBES)]
    rough = search.roughness(trials, pilot.rows(nearest))
    ways = scouting.ways_that_matter()
    end = trials.used + trials.allowance(_SEARCH)
    centres, followed, erratic, unforeseen = [], [], False, False
    for done, way in enumerate(ways):
        max_trials = (end - trials.used) // (len(ways) - done)
        smooth = rough[way] < _ROUGH if method == "auto" else method == "gradient"
        trendless = trend.linear_share(pilot.points, pilot.margins[:, way]) < _TRENDLESS
        last_resort = method == "auto" and trendless and _ROUGH <= rough[way] < _NOISY
        own = None
        if (smooth or last_resort) and way not in trials.yes_or_no and trials.slopes is not None:
            own = _by_gradient(trials, scouting, way, max_trials)
            if own and last_resort and not _explain(own, wide, way):
                own = None
            if own:
                followed.append(way)
                # Guidance can cancel an output's trend, as it does for the miss. Any roughness that
                # remains comes from its discrete decisions, which can cause isolated failures.
                unforeseen |= trendless and bool(rough[way] > _SMOOTH)
        met = (wide.margins[:, way] > 0).any() or (pilot.margins[:, way] > 0).any()
        if own is None or (met and not own):
            own = _by_trend(trials, scouting, way, (end - trials.used) // (len(ways) - done))
        erratic |= own is None
        centres += own or []
    return Found(search.distinct(centres), followed, erratic, unforeseen)


def _explain(centres: list[Point], wide: Sample, way: int) -> bool:
    """Whether the wide sample has failures, and nearly all of them lie towards the centres."""
    unexplained = search.unexplained(wide.points[wide.margins[:, way] > 0], centres, 0.3)
    return bool(unexplained.sum() < _MAX_UNEXPLAINED * unexplained.size)


def _by_gradient(
    trials: Trials, scouting: Scouting, way: int, max_trials: int
) -> list[Point] | None:
    """Design points from two searches, or None if there is no usable gradient.

    The first search starts from the nominal and from the worst samples. The second starts from bad
    samples that lie towards none of the design points that the first one found.
    """
    end, count = trials.used + max_trials, int(np.clip(max_trials // 20, 3, search.STARTS))
    pilot, wide = (s.rows(np.argsort(-s.margins[:, way])) for s in scouting)
    starts = [np.zeros((1, trials.size)), pilot.points[: count // 2], wide.points]
    try:
        centres = search.design_points(trials, way, np.concatenate(starts)[:count], max_trials // 2)
    except NotImplementedError:
        return None
    if centres is None:
        return None
    suspects = np.concatenate([wide.points[wide.margins[:, way] > 0], pilot.points[:count]])
    unexplained = suspects[search.unexplained(suspects, centres, 0.4)][:count]
    return centres + (search.design_points(trials, way, unexplained, end - trials.used) or [])


def _by_trend(trials: Trials, scouting: Scouting, way: int, max_trials: int) -> list[Point] | None:
    """Centres from samples alone, or None if the margin has no consistent trend to follow."""
    (pilot, wide), end, centres = scouting, trials.used + max_trials, []
    margins = pilot.margins[:, way]
    if way not in trials.yes_or_no and np.ptp(margins) > 0:
        if trend.linear_share(pilot.points, margins) < _TRENDLESS:
            return None
        centre = trend.follow(trials, way, pilot, 1, max_trials)
        if centre is None:
            return None if (wide.margins[:, way] > 0).any() else []
        worst = pilot.points[np.argsort(-margins)[: len(margins) // 30]]
        if search.unexplained(worst, [centre], 0).mean() > 0.15:
            return None
        centres.append(centre)
    elif max_trials > trials.allowance(0.2):
        # A yes-or-no margin carries little information, so enlarge the wide sample.
        wide = joined(wide, trials.run(WIDTH * trials.noise(trials.allowance(0.08))))
    # Failures in the wide sample can reveal failure regions that the pilot gives no hint of.
    for _ in range(2):
        unexplained = wide.rows(search.unexplained(wide.points, centres, 0.4))
        failed = unexplained.margins > 0
        too_few = failed[:, way].sum() < (5 if centres else 1)
        if too_few or end - trials.used < trials.allowance(trend.ROUND):
            break
        signs = Sample(unexplained.points, np.where(failed, 1.0, -1.0))
        centre = trend.follow(trials, way, signs, WIDTH, end - trials.used)
        if centre is None:
            break
        centres.append(centre)
    return centres or None
