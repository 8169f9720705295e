"""Event location: where, inside one integration step, an event's margin falls through zero."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxentry.numerics import safe
from jaxentry.numerics.types import Scalar

Margin = Callable[[Scalar], Scalar]

# A smooth margin needs three or four iterations. The rest leave room to bisect past a corner.
_ITERATIONS = 8


def linear_crossing(before: Scalar, after: Scalar) -> Scalar:
    """The fraction of a step at which the margin is zero, by linear interpolation of its ends."""
    return jnp.clip(safe.divide(before, before - after), 0, 1)


def find_crossing(margin: Margin, guess: Scalar) -> Scalar:
    """The fraction of the step, from 0 to 1, at which `margin` falls through zero.

    The method is Newton's, with bisection whenever a step would leave the bracket. The result is
    differentiated by the implicit function theorem, with respect to whatever `margin` closes over.
    """
    return _crossing(eqx.filter_closure_convert(margin, guess), guess)


def _search(margin: Margin, guess: Scalar) -> tuple[Scalar, Scalar]:
    """The crossing, and the margin's slope there."""

    def improve(carry: tuple[Scalar, ...], _: None) -> tuple[tuple[Scalar, ...], None]:
        fraction, _slope, lower, upper = carry
        value, slope = jax.jvp(margin, (fraction,), (jnp.ones_like(fraction),))
        lower, upper = jnp.where(value > 0, fraction, lower), jnp.where(value > 0, upper, fraction)
        newton = fraction - safe.divide(value, slope)
        inside = (slope < 0) & (newton >= lower) & (newton <= upper)
        return (jnp.where(inside, newton, (lower + upper) / 2), slope, lower, upper), None

    zero = jnp.zeros_like(guess)
    end, _ = jax.lax.scan(improve, (guess, zero, zero, zero + 1), length=_ITERATIONS)
    fraction, slope, _lower, _upper = end
    return fraction, slope


@eqx.filter_custom_jvp
def _crossing(margin: Margin, guess: Scalar) -> Scalar:
    fraction, _ = _search(margin, guess)
    return fraction


@_crossing.def_jvp
def _crossing_jvp(primals: tuple[Margin, Scalar], tangents: Any) -> tuple[Scalar, Scalar]:
    margin, guess = primals
    margin_tangent, _ = tangents
    fraction, slope = _search(margin, guess)
    _, change = eqx.filter_jvp(lambda moved: moved(fraction), (margin,), (margin_tangent,))
    return fraction, jnp.zeros_like(slope) if change is None else change * safe.divide(-1.0, slope)
