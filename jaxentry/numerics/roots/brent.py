"""Brent's method (Algorithms for Minimization without Derivatives, chapter 4)."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxentry.numerics import safe
from jaxentry.numerics.roots.base import AbstractRootFinder, Residual, Root, Search
from jaxentry.numerics.types import Count, Flag, Scalar


class _Point(NamedTuple):
    x: Scalar
    f: Scalar


class _Iterate(NamedTuple):
    best: _Point
    opposite: _Point  # The other end of the bracket.
    trial: Scalar
    step: Scalar
    earlier_step: Scalar
    evaluations: Count
    done: Flag


class Brent(AbstractRootFinder):
    """Bisection, secant and inverse quadratic interpolation over the whole interval.

    It needs no guess and no derivative, and always converges. `tolerance` is the width of the
    final bracket.
    """

    tolerance: Scalar
    max_evaluations: int = eqx.field(static=True, default=60)

    def search(self, residual: Residual, search: Search) -> Root:
        def running(state: _Iterate) -> Flag:
            return ~state.done & (state.evaluations < self.max_evaluations)

        # The two ends of the bracket are evaluated in the loop too, so that the residual is
        # compiled only once.
        def evaluate(state: _Iterate) -> _Iterate:
            new = _Point(state.trial, residual(state.trial, running(state)))
            at_upper = state._replace(best=new, trial=search.lower, done=new.f >= 0)
            at_lower = state._replace(best=new, done=jnp.array(True))
            inside = safe.select(
                (state.evaluations == 1) & (new.f <= 0), at_lower, self._iterate(state, new)
            )
            following = safe.select(state.evaluations == 0, at_upper, inside)
            return following._replace(evaluations=state.evaluations + 1)

        zero = jnp.zeros_like(search.guess)
        unknown = _Point(search.guess, zero)
        start = _Iterate(unknown, unknown, search.upper, zero, zero, jnp.int32(0), ~search.wanted)
        end = jax.lax.while_loop(running, evaluate, start)
        return Root(end.best.x, end.evaluations, end.done)

    def _iterate(self, state: _Iterate, new: _Point) -> _Iterate:
        crossed = (new.f > 0) != (state.best.f > 0)
        opposite = safe.select(crossed, state.best, state.opposite)
        step = jnp.where(crossed, new.x - state.best.x, state.step)
        earlier_step = jnp.where(crossed, step, state.earlier_step)
        previous, best, opposite = safe.select(
            jnp.abs(opposite.f) < jnp.abs(new.f), (new, opposite, new), (state.best, new, opposite)
        )

        min_step = self.tolerance / 2 + 2 * jnp.finfo(best.x.dtype).eps * jnp.abs(best.x)
        bisection = (opposite.x - best.x) / 2
        proposed = _interpolation_step(previous, best, opposite)
        # Interpolate only while that shrinks the bracket fast enough; otherwise bisect.
        trusted = (
            (jnp.abs(earlier_step) > min_step)
            & (jnp.abs(best.f) < jnp.abs(previous.f))
            & (2 * jnp.abs(proposed) < jnp.abs(earlier_step))
            & (2 * jnp.abs(proposed) < 3 * jnp.abs(bisection) - min_step)
        )
        earlier_step, step = safe.select(trusted, (step, proposed), (bisection, bisection))
        trial = best.x + jnp.where(jnp.abs(step) > min_step, step, safe.sign(bisection) * min_step)
        done = (best.f == 0) | (jnp.abs(bisection) < min_step)
        return _Iterate(best, opposite, trial, step, earlier_step, state.evaluations, done)


def _interpolation_step(previous: _Point, best: _Point, opposite: _Point) -> Scalar:
    """The secant step from two distinct points, or the inverse quadratic step from three."""
    near = (previous.x - best.x) / (previous.f - best.f)
    far = (opposite.x - best.x) / (opposite.f - best.f)
    quadratic = (opposite.f * near - previous.f * far) / (opposite.f - previous.f)
    return -best.f * jnp.where(previous.x == opposite.x, near, quadratic)
