"""An ellipse that holds a given fraction of points in a plane, whatever their distribution."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

_FLOOR = 1e-6  # A minimum variance in m², for points that coincide or lie on a line.
# These three are empirical choices.
_FOLDS = 10  # Cross-validation folds.
_STEPS = 20  # Iterations of the fit.
_MAX_FITTED = 20_000  # Only this many points are used to fit the shape, to limit the time taken.
# The fit minimises the mean of the squared distance raised to this power, which emphasises the
# outer points. A power of 1 would give the covariance. That follows the dense core, and makes the
# ellipse far too long when the points form a cross, as guided landings can.
_POWER = 4
# The share of the points outside the ellipse that may lie beyond the ends of one axis. At under a
# half, those beyond either axis are too few to set the size.
_BEYOND_AN_AXIS = 1 / 3
_OUTLYING = 1.5  # Times the radius that holds the fraction. Points beyond that shape no axis.


class Enclosure(NamedTuple):
    """An ellipse, whose `length` and `width` are its full axes.

    `direction` is a unit vector along the length. `holds` is the 95% confidence interval of the
    fraction of the distribution that lies inside.
    """

    centre: np.ndarray
    direction: np.ndarray
    length: float
    width: float
    holds: tuple[float, float]


def enclosing(points: np.ndarray, probability: float, repeats: int = 1) -> Enclosure:
    """The ellipse that holds the fraction `probability` of new points like these.

    `points` has two rows, one for each coordinate. The size comes from an order statistic of the
    points' distances. If there are too few points for that, a Gaussian distribution is assumed.
    Each run of `repeats` points comes from one random draw, and so counts once in the interval.
    """
    count = points.shape[1]
    # Sort the points by distance. A new point is equally likely to fall in any of the count + 1
    # gaps, so it lies inside the point of this rank with probability rank / (count + 1).
    rank = math.ceil((count + 1) * probability - 1e-9)
    if rank <= count and count >= 2 * _FOLDS * repeats:
        centre, shape = _fitted(points, probability)
        distances, folds = np.empty(count), np.arange(count) // repeats % _FOLDS
        # Measure each fold against a fit to the others, as a fit lies too close to its own points.
        for held_out in (folds == fold for fold in range(_FOLDS)):
            distances[held_out] = _distances(
                points[:, held_out], *_fitted(points[:, ~held_out], probability)
            )
        edge_distance = np.partition(distances, rank - 1)[rank - 1]
        # The fraction inside follows a beta distribution.
        low, high = special.betaincinv(rank / repeats, (count + 1 - rank) / repeats, [0.025, 0.975])
    else:
        centre, shape = points.mean(axis=1), _floored(np.cov(points))
        # The Gaussian prediction region, from Hotelling's T², enlarged if need be to hold every
        # point.
        hotelling = 2 * (count**2 - 1) / (count * (count - 2))
        edge_distance = hotelling * special.fdtri(2, count - 2, probability)
        edge_distance = max(edge_distance, _distances(points, centre, shape).max())
        low, high = np.nan, np.nan
    variances, directions = np.linalg.eigh(shape)
    width, length = 2 * np.sqrt(np.maximum(edge_distance * variances, _FLOOR))
    holds = float(low), float(high)
    return Enclosure(centre, directions[:, 1], float(length), float(width), holds)


def _fitted(points: np.ndarray, probability: float) -> tuple[np.ndarray, np.ndarray]:
    """Fit a centre and a shape matrix of unit determinant, by iterative reweighting.

    Only the nearest fraction `probability` of the points is used, or 90% if that is more, so that
    outliers cannot stretch the ellipse.
    """
    points = points[:, :_MAX_FITTED]
    centre, shape = np.median(points, axis=1), np.eye(2)
    for step in range(_STEPS):
        distances = _distances(points, centre, shape)
        edge = np.quantile(distances, max(probability, 0.9), method="lower")
        power = _POWER if step else 1
        weights = (distances <= edge) * ((distances + _FLOOR) / (edge + _FLOOR)) ** (power - 1)
        centre = centre + (np.average(points, 1, weights) - centre) / power
        away = points - centre[:, None]
        wanted = _unit(_floored((weights * away) @ away.T / weights.sum()))
        # The step is damped, because a full step would overshoot.
        shape = _unit(shape + (wanted - shape) / power)
    # That gives the directions of the axes. Each then gets its length from the points' reach along
    # it alone. Otherwise a few points to the side of a thin cloud would set its length too.
    _, axes = np.linalg.eigh(shape)
    away = np.abs(axes.T @ (points - centre[:, None]))
    radii = np.hypot(*away)
    near = radii <= _OUTLYING * np.quantile(radii, max(probability, 0.9), method="lower")
    reach = np.quantile(away[:, near], 1 - _BEYOND_AN_AXIS * (1 - probability), axis=1)
    return centre, _unit(_floored(axes * reach**2 @ axes.T))


def _floored(covariance: np.ndarray) -> np.ndarray:
    return covariance + (_FLOOR + 1e-10 * np.trace(covariance)) * np.eye(2)


def _unit(shape: np.ndarray) -> np.ndarray:
    return shape / np.sqrt(np.linalg.det(shape))


def _distances(points: np.ndarray, centre: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Squared Mahalanobis distances."""
    away = points - centre[:, None]
    return np.sum(away * (np.linalg.inv(shape) @ away), axis=0)
