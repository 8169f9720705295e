"""Find the most probable unknowns, by SciPy's least squares on our own derivatives.

A fit to the whole record from the nominal has several minima. So the record is first lengthened in
stages, and its noise is taken as larger than it is until the path is nearly right.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import linalg, optimize

from jaxentry.analysis.reconstruction import model as flight
from jaxentry.analysis.reconstruction.prior import FIRST_ROUGHNESS, ROUGHNESSES, Prior, Roughness
from jaxentry.analysis.reconstruction.record import Noise, Record
from jaxentry.inputs.errors import InputError
from jaxentry.inputs.schema import array
from jaxentry.numerics.types import Column

# Each early stage's fraction of the record, and the factor on its noise.
_STAGES = (0.25, 30), (0.5, 30), (0.75, 30), (1.0, 30), (1.0, 5)
_FEW_ROWS = 512  # The most that an early stage uses. Rows are padded to this times a power of two.
_EARLY_EVALUATIONS, _MAX_EVALUATIONS = 8, 40
_COST_TOLERANCE = 0.02  # Of half the sum of squares. A move of 0.2σ changes it by this much.
_ROBUST_BEYOND, _WILD = 3.0, 5.0  # Standard deviations.


class Fit(NamedTuple):
    """`residuals` are the record minus the model in standard deviations, with NaN in the gaps."""

    model: flight.Model  # With the altitudes that the fit was made at.
    flat: np.ndarray
    covariance: np.ndarray
    roughness: Roughness
    residuals: np.ndarray
    wild: np.ndarray
    slopes: np.ndarray  # Of the residuals that were used, by the flattened unknowns.
    noise_factors: np.ndarray  # By which each column's noise had to be raised.
    converged: bool


def padded(times: np.ndarray) -> Column:
    size = _FEW_ROWS * 2 ** int(np.ceil(np.log2(max(times.size / _FEW_ROWS, 1))))
    return array(np.pad(times, (0, size - times.size)))


def _steadied(noise: Noise, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Values on a scale in which their noise is 1, and the slope of that scale.

    For a relative noise this is the log, in which a load is nearly linear in the unknowns.
    """
    if not noise.fraction:
        return values / noise.floor, np.full_like(values, 1 / noise.floor)
    return np.arcsinh(values * noise.fraction / noise.floor) / noise.fraction, 1 / noise.at(values)


class _Misfit:
    """The model minus a record, in standard deviations, against the flattened unknowns."""

    def __init__(self, model: flight.Model, prior: Prior, record: Record) -> None:
        self.model, self._prior, self._record = model, prior, record
        self.measured = np.column_stack([record.columns[name] for name in record.measured])

    def _run(self, program: Callable[..., Any], flat: np.ndarray) -> Any:
        time, names = self._record.time, self._record.measured
        return jax.device_get(program(self.model, self._prior.unknowns(flat), padded(time), names))

    def follow(self, flat: np.ndarray) -> None:
        """From now on, read the density's profile at the altitudes of these unknowns."""
        _, altitude = self._run(flight.predicted, flat)
        self.model = self.model._replace(altitude=np.nan_to_num(altitude))

    def errors(self, flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The errors, and their slopes by the model's values."""
        found = np.array(self._run(flight.predicted, flat)[0][: self._record.time.size])
        slopes = np.empty_like(found)
        for i, name in enumerate(self._record.measured):
            noise, measured = self._record.noise[name], self.measured[:, i]
            if name == "longitude":
                found[:, i] = measured + (found[:, i] - measured + np.pi) % (2 * np.pi) - np.pi
            steadied, slopes[:, i] = _steadied(noise, found[:, i])
            found[:, i] = steadied - _steadied(noise, measured)[0]
        return found, slopes

    def slopes(self, flat: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The derivatives of the weighted errors, for those that have a weight."""
        used = weights > 0
        slopes = self._run(flight.slopes, flat)[: self._record.time.size]
        return slopes[used] * (weights * self.errors(flat)[1])[used, None]


def fitted(model: flight.Model, prior: Prior, record: Record, suspect: np.ndarray) -> Fit:
    """`suspect` marks the points that stand out from their neighbours, by row and column."""
    rows = _spread_rows(record)
    thinned, flat = _Misfit(model, prior, record.rows(rows)), prior.mean
    usable, factor = np.isfinite(thinned.measured) & ~suspect[rows], prior.factor(FIRST_ROUGHNESS)
    for fraction, inflation in _STAGES:
        is_reached = record.time[rows] <= record.time[0] + fraction * np.ptp(record.time)
        weights = usable * is_reached[:, None] / inflation
        flat, _ = _minimised(thinned, weights, prior, factor, flat, _EARLY_EVALUATIONS)

    misfit, roughness, converged = thinned, FIRST_ROUGHNESS, False
    factors = np.ones(len(record.measured))
    errors = misfit.errors(flat)[0]
    for turn in range(4):
        weights = usable / factors
        if turn:
            slopes = misfit.slopes(flat, weights)
            roughness = _most_probable(prior, slopes, (errors * weights)[usable], flat)
        if turn == 2:
            misfit = _Misfit(misfit.model, prior, record)
            usable = np.isfinite(misfit.measured) & ~suspect
            weights = usable / factors
        factor = prior.factor(roughness)
        flat, converged = _minimised(misfit, weights, prior, factor, flat, _MAX_EVALUATIONS)
        errors = misfit.errors(flat)[0]
        if turn in (1, 2):
            factors = _noise_factors(errors)
            usable &= np.abs(errors) < _WILD * factors
    slopes = misfit.slopes(flat, usable / factors)
    whitened = slopes @ factor
    information = np.eye(flat.size) + whitened.T @ whitened
    covariance = factor @ linalg.solve(information, factor.T, assume_a="pos")
    wild = np.isfinite(errors) & ~usable
    return Fit(misfit.model, flat, covariance, roughness, -errors, wild, slopes, factors, converged)


def _spread_rows(record: Record) -> np.ndarray:
    """Few enough rows for the early stages, spread evenly over each column's values."""
    if record.time.size <= _FEW_ROWS:
        return np.arange(record.time.size)
    known = [np.flatnonzero(np.isfinite(record.columns[name])) for name in record.measured]
    count = _FEW_ROWS // len({rows.tobytes() for rows in known})
    return np.unique([x[np.linspace(0, x.size - 1, count).astype(int)] for x in known])


def _minimised(
    misfit: _Misfit,
    weights: np.ndarray,
    prior: Prior,
    factor: np.ndarray,
    flat: np.ndarray,
    max_evaluations: int,
) -> tuple[np.ndarray, bool]:
    misfit.follow(flat)
    used = weights > 0
    start = linalg.solve_triangular(factor, flat - prior.mean, lower=True)

    def residuals(move: np.ndarray) -> np.ndarray:
        errors, _ = misfit.errors(flat + factor @ move)
        return np.concatenate([errors[used] * weights[used], start + move])

    def jacobian(move: np.ndarray) -> np.ndarray:
        return np.vstack([misfit.slopes(flat + factor @ move, weights) @ factor, np.eye(move.size)])

    first = residuals(0 * start)
    if not np.isfinite(first).all():
        raise InputError(
            "record: the scenario's flight cannot be followed to its end; check that its time "
            "counts from entry, and that it stops before the ground"
        )
    found = optimize.least_squares(
        residuals,
        0 * start,
        jacobian,  # pyright: ignore[reportArgumentType]
        loss="soft_l1",
        f_scale=_ROBUST_BEYOND,
        x_scale=10.0,  # The first step may then be of ten standard deviations.
        ftol=2 * _COST_TOLERANCE / min(float(first @ first) + 1, int(used.sum()) + 1),
        max_nfev=max_evaluations,
    )
    return flat + factor @ found.x, found.status > 0


def _noise_factors(errors: np.ndarray) -> np.ndarray:
    """Each column's scatter over its stated noise, or 1 if that is within chance."""
    scatter = 1.4826 * np.nanmedian(np.abs(errors), axis=0)
    return np.where(scatter > 1 + 3 / np.sqrt(np.isfinite(errors).sum(axis=0)), scatter, 1)


def _most_probable(
    prior: Prior, slopes: np.ndarray, errors: np.ndarray, flat: np.ndarray
) -> Roughness:
    """The roughness with the most evidence, for the model made linear about `flat`."""
    gram, pull = slopes.T @ slopes, slopes.T @ (slopes @ (flat - prior.mean) - errors)

    def surprise(roughness: Roughness) -> float:
        factor = prior.factor(roughness)
        root = linalg.cholesky(np.eye(flat.size) + factor.T @ gram @ factor, lower=True)
        explained = linalg.solve_triangular(root, factor.T @ pull, lower=True)
        return 2 * np.log(np.diag(root)).sum() - explained @ explained

    return min(ROUGHNESSES, key=surprise)
