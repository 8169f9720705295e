"""Newton and secant iterations, warm-started and kept inside a bracket."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxentry.numerics import loops
from jaxentry.numerics.roots.base import AbstractRootFinder, Residual, Root, Search
from jaxentry.numerics.types import Count, Flag, Scalar


class _Iterate(NamedTuple):
    x: Scalar
    previous_x: Scalar
    previous_f: Scalar
    below: Scalar  # The nearest x known to lie below the root; -inf until there is one.
    above: Scalar
    evaluations: Count
    done: Flag


class Newton(AbstractRootFinder):
    """Newton's method on a forward-mode derivative.

    From a good guess it takes one or two evaluations. It stops after a step shorter than
    `tolerance`, so its error is of the order of that step's square. Where the slope vanishes or
    has the wrong sign it moves by `max_step`, and it bisects rather than leave a known bracket.
    """

    tolerance: Scalar
    max_step: Scalar
    max_evaluations: int = eqx.field(static=True, default=8)

    def search(self, residual: Residual, search: Search) -> Root:
        def evaluate(state: _Iterate, wanted: Flag) -> tuple[Scalar, Scalar]:
            return jax.jvp(lambda x: residual(x, wanted), (state.x,), (jnp.ones_like(state.x),))

        return _iterate(self, evaluate, search, probe=None)


class Secant(AbstractRootFinder):
    """Newton's safeguarded iteration with the slope through the last two points.

    The second point lies ten tolerances from the guess.
    """

    tolerance: Scalar
    max_step: Scalar
    max_evaluations: int = eqx.field(static=True, default=12)

    def search(self, residual: Residual, search: Search) -> Root:
        def evaluate(state: _Iterate, wanted: Flag) -> tuple[Scalar, Scalar]:
            f = residual(state.x, wanted)
            return f, (f - state.previous_f) / (state.x - state.previous_x)

        return _iterate(self, evaluate, search, probe=10 * self.tolerance)


def _iterate(
    finder: Newton | Secant,
    evaluate: Callable[[_Iterate, Flag], tuple[Scalar, Scalar]],
    search: Search,
    probe: Scalar | None,
) -> Root:
    def running(state: _Iterate) -> Flag:
        return ~state.done & (state.evaluations < finder.max_evaluations)

    def advance(state: _Iterate) -> _Iterate:
        x = state.x
        f, slope = evaluate(state, running(state))
        too_low = f > 0
        below, above = jnp.where(too_low, x, state.below), jnp.where(too_low, state.above, x)

        blind = finder.max_step
        if probe is not None:
            blind = jnp.where(state.evaluations == 0, probe, blind)
        sloped = (slope < 0) & jnp.isfinite(slope) & jnp.isfinite(f)
        length = jnp.where(sloped, jnp.minimum(jnp.abs(f / slope), finder.max_step), blind)
        trial = jnp.clip(x + jnp.where(too_low, length, -length), search.lower, search.upper)
        # Newton's method can cycle between the ends of a bracket, so bisect instead of taking a
        # step that crosses over 90% of it.
        far = jnp.abs(trial - x) > 0.9 * (above - below)
        trial = jnp.where(f == 0, x, jnp.where(far, (below + above) / 2, trial))
        done = jnp.abs(trial - x) < finder.tolerance
        return _Iterate(trial, x, f, below, above, state.evaluations + 1, done)

    x = jnp.clip(search.guess, search.lower, search.upper)
    unknown, infinity = jnp.full_like(x, jnp.nan), jnp.full_like(x, jnp.inf)
    start = _Iterate(x, unknown, unknown, -infinity, infinity, jnp.int32(0), ~search.wanted)
    end = loops.repeat(running, advance, start, finder.max_evaluations)
    return Root(end.x, end.evaluations, end.done)
