"""Nonlinear least squares with bounds, built on optimistix's Gauss-Newton solver and line search.

Optimistix does not support bounds, so this module supplies the step. The unknowns should be scaled
to about one. The constants are empirical.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import optimistix as optx
from jaxtyping import Array, Float

from jaxentry.numerics.types import Count, Scalar, ScalarLike

Point = Float[Array, "unknowns"]
Residual = Float[Array, "residuals"]
Jacobian = Float[Array, "residuals unknowns"]

# The maximum number of steps, and of rejected steps in a row; and the factor that shortens a step.
_MAX_STEPS, _MAX_REJECTIONS, _BACKTRACK = 40, 7, 0.4
# The search ends when a step would change no residual by more than this fraction of its tolerance.
_NEGLIGIBLE = 0.01
_RANK_CUTOFF = 1e-9  # Singular values below this fraction of the largest are treated as zero.
# The maximum passes that fix unknowns on their bounds, and the bisections that find the damping.
_MAX_BOUND_PASSES, _BISECTIONS = 8, 30


class Fit(NamedTuple):
    """The best point, with its residual and Jacobian, and the number of Jacobians evaluated."""

    point: Point
    residual: Residual
    jacobian: Jacobian
    jacobians: Count


def least_squares(
    linearised: Callable[[Point], tuple[Residual, Jacobian]],
    start: Point,
    bounds: tuple[Point, Point],
    tolerance: Residual,
) -> Fit:
    """A local minimum of the residual's norm, within `bounds`.

    `linearised` returns the residual and its Jacobian at a point. A point whose residual is not
    finite is avoided.
    """

    def residual(point: Point, _: None) -> Residual:
        # Optimistix differentiates this function, which is built to have the caller's Jacobian.
        fixed = jax.lax.stop_gradient(point)
        value, jacobian = linearised(jnp.clip(fixed, *bounds))
        return value + jnp.where(jnp.isfinite(jacobian), jacobian, 0) @ (point - fixed)

    solver = _Solver(descent=_BoundedDescent(*bounds), tolerance=tolerance)
    state = optx.least_squares(residual, solver, start, max_steps=_MAX_STEPS, throw=False).state
    best = state.descent_state
    point = jnp.clip(best.point, *bounds)
    return Fit(point, best.residual, best.jacobian, state.num_steps.astype(jnp.int32))


def bounded_step(
    jacobian: Jacobian, residual: Residual, lower: Point, upper: Point, radius: ScalarLike
) -> Point:
    """The shortest step that minimises a linearised residual, within bounds and a trust region.

    `lower` and `upper` bound the step, and its length is at most about `radius`. An unknown that
    reaches a bound is fixed there, and the others are solved for again.
    """
    slope = residual @ jacobian
    blocked = ((lower >= 0) & (slope > 0)) | ((upper <= 0) & (slope < 0))

    def improve(_: Count, carried: tuple[Point, Array]) -> tuple[Point, Array]:
        step, held = carried
        rest = residual + jacobian @ jnp.where(held, step, 0)
        step = jnp.where(held, step, _damped_step(jacobian * ~held, rest, radius))
        return jnp.clip(step, lower, upper), held | (step < lower) | (step > upper)

    passes = min(slope.size, _MAX_BOUND_PASSES)
    return jax.lax.fori_loop(0, passes, improve, (jnp.zeros_like(slope), blocked))[0]


def _damped_step(jacobian: Jacobian, residual: Residual, radius: ScalarLike) -> Point:
    """The Levenberg-Marquardt step, with the minimum damping that keeps it within the radius."""
    left, sizes, right = jnp.linalg.svd(jacobian, full_matrices=False)
    used = sizes > _RANK_CUTOFF * sizes[0]
    along, sizes = jnp.where(used, residual @ left, 0), jnp.where(used, sizes, 1)

    def step(damping: ScalarLike) -> Point:
        return -(along * sizes / (sizes**2 + damping)) @ right

    def narrow(_: Count, ends: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        low, high = ends
        middle = jnp.sqrt(low) * jnp.sqrt(high)
        too_long = jnp.linalg.norm(step(middle)) > radius
        return jnp.where(too_long, middle, low), jnp.where(too_long, high, middle)

    enough = jnp.linalg.norm(along * sizes) / radius
    _, damping = jax.lax.fori_loop(0, _BISECTIONS, narrow, (enough * _RANK_CUTOFF**2, enough))
    return step(jnp.where(jnp.linalg.norm(step(0.0)) > radius, damping, 0))


class _Linear(NamedTuple):
    """The last accepted point, and the length of a whole step from it."""

    point: Point
    residual: Residual
    jacobian: Jacobian
    length: Scalar


class _BoundedDescent(optx.AbstractDescent):
    lower: Point
    upper: Point

    def init(self, y: Point, f_info_struct: Any) -> _Linear:
        residual = jnp.zeros(f_info_struct.residual.shape, y.dtype)
        return _Linear(y, residual, jnp.outer(residual, y), jnp.zeros((), y.dtype))

    def query(self, y: Point, f_info: Any, state: _Linear) -> _Linear:
        # The maximum step grows with the distance from the origin, to reach a far solution quickly.
        longest = jnp.maximum(jnp.linalg.norm(y), 1)
        here = _Linear(y, f_info.residual, f_info.jac.as_matrix(), longest)
        return here._replace(length=jnp.linalg.norm(self.step(jnp.ones(()), here)[0]))

    def step(self, step_size: Scalar, state: _Linear) -> tuple[Point, optx.RESULTS]:
        room = self.lower - state.point, self.upper - state.point
        radius = jnp.maximum(step_size * state.length, 1e-30)
        step = bounded_step(state.jacobian, state.residual, *room, radius)
        return jnp.nan_to_num(step), optx.RESULTS.successful


def _silent(**_: Any) -> None:
    pass


class _Solver(optx.AbstractGaussNewton):
    descent: Any
    tolerance: Residual
    search: Any = optx.BacktrackingArmijo(_BACKTRACK)
    # Optimistix requires these, but `terminate` replaces the test that reads them.
    rtol: float = 0.0
    atol: float = 0.0
    norm: Callable[..., Any] = eqx.field(static=True, default=optx.max_norm)
    verbose: Callable[..., None] = eqx.field(static=True, default=_silent)

    def terminate(
        self, fn: Any, y: Point, args: Any, options: Any, state: Any, tags: Any
    ) -> tuple[Array, optx.RESULTS]:
        best, rejections = state.descent_state, state.num_steps_since_acceptance
        change = best.jacobian @ (state.y_eval - y)
        gains = (jnp.abs(change) > _NEGLIGIBLE * self.tolerance).any()
        # Once the largest residual is within its tolerance, stop at the first rejected step, which
        # shows that the function is not smooth at this scale.
        is_met = (jnp.abs(best.residual) <= self.tolerance)[jnp.argmax(jnp.abs(best.residual))]
        stuck = rejections > jnp.where(is_met, 0, _MAX_REJECTIONS)
        return ~state.first_step & (~gains | stuck), optx.RESULTS.successful
