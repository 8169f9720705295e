"""An error-state Kalman filter, whose estimate is fed back after each measurement.

The error that remains after the feedback is the navigation error itself. A flight therefore carries
only that error and the filter's covariance, with no separate estimate. The filter is given the
sensors' true standard deviations.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxentry.environment.planet import Planet
from jaxentry.numerics.types import Flag, Scalar
from jaxentry.numerics.vector import Vector
from jaxentry.subsystems.navigation.inertial import STATES, Errors, Leg, Noise, advance

Matrix = Float[Array, "18 18"]

_DYNAMIC_STATES = 9  # Position, velocity and attitude. The other states are constant.
# Each step inflates every variance by this many machine epsilons, which outweighs the rounding
# error in the matrix. The covariance then stays positive definite in float32, where one fix may
# shrink it ten-million-fold.
_ROUNDING_GUARD = 8


class Measurement(NamedTuple):
    """One scalar measurement: a linear function of the errors, plus noise.

    `of` applies the measurement's row of H along the first axis of an array, so it works on the
    covariance as well as on the errors. The noise is `sigma` times `noise`. The measurement has no
    effect unless `taken` is true.
    """

    of: Callable[[Array], Array]
    sigma: Scalar
    noise: Scalar  # Standard normal.
    taken: Flag


def propagated(
    planet: Planet, covariance: Matrix, leg: Leg, accelerometer: Scalar, gyro: Scalar
) -> Matrix:
    """The covariance after a leg, Φ P Φᵀ + Γ Γᵀ.

    `accelerometer` (m/s²) and `gyro` (rad/s) are the standard deviations of the sensor noise, which
    is held constant through the leg.
    """
    dtype, dynamic = covariance.dtype, slice(_DYNAMIC_STATES)

    def advanced(rows: Float[Array, "18 n"], noise: Float[Array, "6 n"]) -> Float[Array, "9 n"]:
        held = Noise(Vector(*noise[:3]) * accelerometer, Vector(*noise[3:]) * gyro)
        # Without the barrier, XLA recomputes each row wherever the transpose is read.
        return jax.lax.optimization_barrier(
            advance(planet, Errors.of(rows), held, leg).stacked()[dynamic]
        )

    by_noise = advanced(jnp.zeros((STATES, 6), dtype), jnp.eye(6, dtype=dtype))
    rows = advanced(covariance, jnp.zeros((6, STATES), dtype))
    corner, side = advanced(rows.T, by_noise.T), rows[:, _DYNAMIC_STATES:]
    corner = _guarded((corner + corner.T) / 2, leg.duration > 0)
    return jnp.block([[corner, side], [side.T, covariance[_DYNAMIC_STATES:, _DYNAMIC_STATES:]]])


def corrected(
    errors: Float[Array, " 18"], covariance: Matrix, measurements: Sequence[Measurement]
) -> tuple[Float[Array, " 18"], Matrix]:
    """The errors and their covariance after some measurements, processed one at a time.

    Each measurement subtracts u uᵀ from the covariance, where u is the Kalman gain times the
    standard deviation of the innovation. The next measurement needs only one row of the result, so
    the whole matrix is updated just once, at the end.
    """
    gains = []
    for of, sigma, noise, taken in measurements:
        row = of(covariance) - sum(gain * of(gain) for gain in gains)
        innovation_sigma = jnp.sqrt(jnp.maximum(of(row), 0) + sigma**2)
        gains.append(jnp.where(taken, row, 0) / innovation_sigma)
        errors = errors - gains[-1] * ((of(errors) + sigma * noise) / innovation_sigma)
    covariance = _guarded(covariance, any_taken(measurements))
    return errors, covariance - sum(gain[:, None] * gain for gain in gains)


def any_taken(measurements: Sequence[Measurement]) -> Flag:
    return functools.reduce(operator.or_, (measurement.taken for measurement in measurements))


def _guarded(covariance: Array, wanted: Flag) -> Array:
    """The covariance, with its diagonal inflated by `_ROUNDING_GUARD` if `wanted` is true."""
    inflation = jnp.where(wanted, _ROUNDING_GUARD * jnp.finfo(covariance.dtype).eps, 0)
    return covariance * (1 + inflation * jnp.eye(len(covariance), dtype=covariance.dtype))
