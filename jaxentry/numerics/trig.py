"""Sine and cosine for inner loops."""

import math

import jax

from jaxentry.numerics import safe
from jaxentry.numerics.types import Scalar

# Taylor series, with enough terms for float64 at a half angle of up to π/2.
_SINE_SERIES = [(-1) ** k / math.factorial(2 * k + 1) for k in range(10)]
_COSINE_SERIES = [(-1) ** k / math.factorial(2 * k) for k in range(11)]


@jax.custom_jvp
def sin_cos(angle: Scalar) -> tuple[Scalar, Scalar]:
    """Sine and cosine to 1e-15, as polynomials: XLA's own do not vectorise on the CPU."""
    half = safe.wrap(angle) / 2
    sin, cos = half * _series(_SINE_SERIES, half**2), _series(_COSINE_SERIES, half**2)
    return 2 * sin * cos, (cos - sin) * (cos + sin)


@sin_cos.defjvp
def _sin_cos_jvp(
    primals: tuple[Scalar], tangents: tuple[Scalar]
) -> tuple[tuple[Scalar, Scalar], tuple[Scalar, Scalar]]:
    sin, cos = sin_cos(*primals)
    return (sin, cos), (cos * tangents[0], -sin * tangents[0])


def _series(coefficients: list[float], x: Scalar) -> Scalar:
    total = coefficients[-1] * x
    for coefficient in reversed(coefficients[1:-1]):
        total = (total + coefficient) * x
    return total + coefficients[0]
