"""Newton's method for two unknowns, where each evaluation is a whole trajectory."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxentry.numerics import safe
from jaxentry.numerics.types import Column, Count, Flag, Scalar

Matrix: TypeAlias = Float[Array, "n n"]
Errors: TypeAlias = Callable[[Column, Flag], Column]
"""Gives the errors, each divided by its own allowed size. The flag is as for `Residual`."""


class Shot(NamedTuple):
    """The point with the smallest errors that the search found."""

    unknowns: Column
    errors: Column
    jacobian: Matrix
    iterations: Count

    @property
    def worst(self) -> Scalar:
        return jnp.max(jnp.abs(self.errors))


class _Iterate(NamedTuple):
    nearest: Shot
    base: Shot  # The point that the trial steps from.
    fraction: Scalar  # The fraction of the full Newton step that the trial takes.
    trial: Column


class AbstractShooting(eqx.Module):
    """Iterates until no error is over `tolerance`. The final check counts as an iteration."""

    tolerance: eqx.AbstractVar[Scalar]
    max_iterations: eqx.AbstractVar[int]

    @abc.abstractmethod
    def linearise(self, errors: Callable[[Column], Column], at: Column) -> tuple[Column, Matrix]:
        """The errors and their Jacobian."""

    @abc.abstractmethod
    def _step_from(self, state: _Iterate, shot: Shot) -> tuple[Shot, Scalar]:
        """The point to step from next, and the fraction of its Newton step to take."""

    def solve(self, errors: Errors, guess: Column, wanted: Flag) -> Shot:
        def running(state: _Iterate) -> Flag:
            unfinished = state.nearest.iterations < self.max_iterations
            return wanted & unfinished & ~(state.nearest.worst <= self.tolerance)

        def iterate(state: _Iterate) -> _Iterate:
            count = state.nearest.iterations + 1
            linear = self.linearise(lambda x: errors(x, running(state)), state.trial)
            shot = Shot(state.trial, *linear, count)
            nearer = jnp.sum(shot.errors**2) < jnp.sum(state.nearest.errors**2)
            nearest = safe.select(nearer, shot, state.nearest)._replace(iterations=count)
            base, fraction = self._step_from(state, shot)
            trial = base.unknowns - fraction * solve_pair(base.jacobian, base.errors)
            return _Iterate(nearest, base, fraction, trial)

        identity = jnp.eye(guess.size, dtype=guess.dtype)
        unknown = Shot(guess, jnp.full_like(guess, jnp.inf), identity, jnp.int32(0))
        start = _Iterate(unknown, unknown, jnp.ones_like(guess[0]), guess)
        return jax.lax.while_loop(running, iterate, start).nearest


class DifferenceShooting(AbstractShooting):
    """Undamped Newton, with a Jacobian from forward differences of size `perturbation`.

    Each iteration flies one trajectory for each unknown, plus one.
    """

    tolerance: Scalar
    perturbation: Scalar
    max_iterations: int = eqx.field(static=True, default=20)

    def linearise(self, errors: Callable[[Column], Column], at: Column) -> tuple[Column, Matrix]:
        nudges = self.perturbation * jnp.eye(at.size + 1, at.size, k=-1, dtype=at.dtype)
        flown = jax.vmap(errors)(at + nudges)
        return flown[0], (flown[1:] - flown[0]).T / self.perturbation

    def _step_from(self, state: _Iterate, shot: Shot) -> tuple[Shot, Scalar]:
        return shot, jnp.ones_like(state.fraction)


class AutodiffShooting(AbstractShooting):
    """Damped Newton on a forward-mode Jacobian, with no step longer than `max_step`.

    A step is halved until the Newton step that would follow it is shorter. This is Deuflhard's
    test. Unlike a test on the size of the errors, it does not depend on how they are scaled.
    """

    tolerance: Scalar
    max_step: Scalar
    max_iterations: int = eqx.field(static=True, default=20)

    def linearise(self, errors: Callable[[Column], Column], at: Column) -> tuple[Column, Matrix]:
        jacobian, value = jax.jacfwd(lambda x: (errors(x),) * 2, has_aux=True)(at)
        return value, jacobian

    def _step_from(self, state: _Iterate, shot: Shot) -> tuple[Shot, Scalar]:
        def length(jacobian: Matrix, errors: Column) -> Scalar:
            return jnp.max(jnp.abs(solve_pair(jacobian, errors)))

        old = state.base
        closer = length(old.jacobian, shot.errors) < length(old.jacobian, old.errors)
        # If even a short step fails the test, the old Jacobian is poor, so accept the new point.
        stuck = jnp.max(jnp.abs(shot.unknowns - old.unknowns)) < self.max_step / 10
        accepted = (shot.iterations == 1) | (jnp.isfinite(shot.jacobian).all() & (closer | stuck))
        fraction = jnp.minimum(1, self.max_step / length(shot.jacobian, shot.errors))
        return safe.select(accepted, (shot, fraction), (old, state.fraction / 2))


def solve_pair(matrix: Matrix, values: Column) -> Column:
    """Solve a 2 × 2 system, or return zero if it is singular.

    Cramer's rule keeps LAPACK calls out of the loop.
    """
    (a, b), (c, d) = matrix
    inverse = safe.divide(1.0, a * d - b * c)
    return inverse * jnp.stack([d * values[0] - b * values[1], a * values[1] - c * values[0]])


def implicitly(shot: Shot, errors: Callable[[Column], Column]) -> Column:
    """The shot's unknowns, differentiable by the implicit function theorem.

    When something that `errors` closes over changes, the unknowns move to keep the errors constant.
    """
    shot = jax.lax.stop_gradient(shot)
    return _implicit(shot, eqx.filter_closure_convert(errors, shot.unknowns))


@eqx.filter_custom_jvp
def _implicit(shot: Shot, errors: Callable[[Column], Column]) -> Column:
    return shot.unknowns


@_implicit.def_jvp
def _implicit_jvp(primals: Any, tangents: Any) -> tuple[Column, Column]:
    shot, errors = primals
    _, errors_tangent = tangents
    # The search's own Jacobian may be a coarse finite difference, so an exact one is taken here.
    jacobian = jax.jacfwd(errors)(shot.unknowns)
    _, change = eqx.filter_jvp(lambda f: f(shot.unknowns), (errors,), (errors_tangent,))
    return shot.unknowns, -solve_pair(jacobian, change)
