"""Find the design points (the failures nearest the nominal) by following the gradient.

The constants are empirical choices. `benchmarks/risk.py` measures the accuracy that they give.
"""

import numpy as np

from jaxentry.analysis.risk.trials import MAX_DISTANCE, Point, Points, Sample, Trials

STARTS = 16  # The maximum starting points of a first search, and the batch size for gradients.

# Probability falls as exp(-distance² / 2), so a failure whose distance² is greater by this much is
# about 20,000 times less likely, and is ignored.
NEGLIGIBLE = 20

_MAX_ITERATIONS = 14
# The next four are in standard deviations.
_MAX_STEP = 3.0
_STEP_TOLERANCE = 0.03  # A search has converged once its step is shorter than this.
_BOUNDARY_TOLERANCE = 0.2  # A design point must be this near the failure boundary.
_PROBE_STEP = 0.15  # The step in each noise for the finite differences of `roughness`.


def roughness(trials: Trials, sample: Sample) -> np.ndarray:
    """For each way, the ratio of the margin's second differences to its first differences.

    The ratio is near 0 for a smooth margin. It is near √3 ≈ 1.7, the value for pure noise, if
    discrete guidance decisions make the margin jump at random between neighbouring points.
    """
    step = _PROBE_STEP * trials.noise(len(sample.points))
    both = trials.run(np.concatenate([sample.points + step, sample.points - step]))
    ahead, behind = np.split(both.margins, 2)
    bend, slope = (
        np.median(np.nan_to_num(np.abs(x)), axis=0)
        for x in (ahead + behind - 2 * sample.margins, ahead - behind)
    )
    return np.where(slope > 0, bend / slope, np.inf)


def design_points(trials: Trials, way: int, starts: Points, max_trials: int) -> list[Point] | None:
    """The design points that the `starts` lead to, or None if there is no usable gradient.

    The search uses up to `max_trials` trials. Each step heads for the point nearest the origin at
    which the linearised margin is zero, as in Rackwitz and Fiessler, "Structural reliability under
    combined random load sequences". To stop oscillation, the part of the step along the failure
    boundary is halved whenever it reverses direction.
    """
    points, count = starts.copy(), len(starts)
    held = np.isin(np.arange(trials.size), trials.discrete)
    best, distances = points.copy(), np.full(count, np.inf)
    damping, last = np.ones(count), np.zeros_like(points)
    active, has_gradient = np.arange(count), False
    for number in range(_MAX_ITERATIONS):
        if not 0 < active.size <= max_trials:
            break
        max_trials -= active.size
        margins, slopes = trials.differentiate(points[active], way)
        sizes = np.linalg.norm(slopes, axis=1)
        valid = np.isfinite(margins) & np.isfinite(sizes) & (sizes > 0)
        active, has_gradient = active[valid], has_gradient or valid.any()
        here, normals = points[active], slopes[valid] / sizes[valid, None]
        # The signed distance past the linearised failure boundary.
        beyond = margins[valid] / sizes[valid]

        # Estimate the distance from the origin to the boundary, with a penalty for being off it.
        distance = np.linalg.norm(here, axis=1) - beyond + np.abs(beyond) / 2
        better = (
            (np.abs(beyond) < _BOUNDARY_TOLERANCE) & (distance < distances[active]) & (number > 0)
        )
        best[active[better]] = (here - beyond[:, None] * normals)[better]
        distances[active[better]] = distance[better]

        reach = np.clip(np.sum(here * normals, axis=1) - beyond, -MAX_DISTANCE, MAX_DISTANCE)
        # Most of a start's components do not affect the margin, so keep only the part that lies
        # along the gradient.
        if number == 0:
            here = points[active] = np.where(held, here, normals * (here * normals).sum(1)[:, None])
        step = np.where(held, 0, reach[:, None] * normals - here)
        reversed_step = np.sum(step * last[active], axis=1) < 0
        damping[active] = np.where(
            reversed_step, damping[active] / 2, np.minimum(1.2 * damping[active], 1)
        )
        # Only the part along the boundary is damped, so every step still aims at the boundary.
        across = np.sum(step * normals, axis=1, keepdims=True) * normals
        last[active] = step - across
        step = across + damping[active, None] * last[active]
        lengths = np.linalg.norm(step, axis=1)
        points[active] = here + step / np.maximum(lengths / _MAX_STEP, 1)[:, None]
        active = active[(lengths > _STEP_TOLERANCE) | (number == 0)]
    return list(best[np.isfinite(distances)]) if has_gradient else None


def distinct(centres: list[Point]) -> list[Point]:
    """The centres, nearest first, without duplicates and without those too far to matter.

    Centres within 0.7 standard deviations of each other count as duplicates.
    """
    kept: list[Point] = []
    for centre in sorted(centres, key=lambda point: point @ point):
        matters = not kept or centre @ centre < kept[0] @ kept[0] + NEGLIGIBLE
        if matters and all(np.linalg.norm(centre - other) > 0.7 for other in kept):
            kept.append(centre)
    return kept


def unexplained(points: Points, centres: list[Point], fraction: float) -> np.ndarray:
    """Which points lie towards none of the centres.

    A point lies towards a centre if its projection on that centre's direction is at least
    `fraction` of the centre's distance from the origin.
    """
    toward = np.reshape(centres, (-1, points.shape[1]))
    return np.all(points @ toward.T < fraction * np.sum(toward**2, axis=1), axis=1)


def approach_nominal(trials: Trials, centres: list[Point], count: int) -> None:
    """Look for a failure nearer the nominal than `trials.likeliest`, with `count` trials.

    This needs no gradient. A third of the trials are scaled copies of the nearest two centres. The
    rest are variations of the best failure so far, either scaled down or with some of its inputs,
    or parts of a profile, reset to nominal.
    """
    count //= 3
    if centres:
        # A design point lies on the failure boundary, so the scales are concentrated near one.
        scales = 1.001 + 0.9 * np.linspace(-0.6, 1, count) ** 3
        nearest = np.array(centres[:2])
        trials.run(scales[:, None] * nearest[np.arange(count) % len(nearest)])
    pieces = [p for block in trials.blocks for p in np.array_split(block, min(block.size, 8))]
    for _ in range(2):
        if trials.likeliest is None or not trials.likeliest.any():
            return
        tried = np.tile(trials.likeliest, (count, 1))
        tried[::2] *= 1 - np.geomspace(1e-3, 0.5, len(tried[::2]))[:, None]
        for row in tried[1::2]:
            dropped = trials.random.random(len(pieces)) < trials.random.random() ** 2
            for piece in np.flatnonzero(dropped):
                row[pieces[piece]] = 0
        trials.run(tried)
