"""The derivative of a solution, by the implicit function theorem."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxentry.design.targeting.problem import Problem
from jaxentry.numerics.least_squares import Jacobian, Point, Residual

# Second derivatives are central differences of first derivatives, with this step in the scaled
# unknowns. It is wide enough to average over the corners of interpolated tables.
_CURVATURE_STEP = 2e-3


@eqx.filter_custom_jvp
def differentiable(problem: Problem, point: Point) -> Point:
    """Return the solved `point`, with its derivative with respect to the problem's numbers."""
    return point


@differentiable.def_jvp
def _tangent(primals: tuple[Problem, Point], tangents: Any) -> tuple[Point, Point]:
    """Differentiate the conditions that the solution keeps as the problem changes.

    For residuals r with Jacobian J at a point x, the conditions are:

    - with as many goals as unknowns, r = 0;
    - with more goals (least squares), Jᵀr = 0;
    - with fewer goals (minimum norm), r = 0 and x + Jᵀλ = 0, for Lagrange multipliers λ.

    An unknown that is on a bound stays there.
    """
    problem, point = primals
    held = problem.unknowns.bound_side(point) != 0

    def slopes(point: Point) -> tuple[Residual, Jacobian, Residual]:
        """The residual, its Jacobian, and its change at this point along the problem's tangent."""
        _, change = eqx.filter_jvp(
            lambda own: own.evaluate(point, held)[0], (problem,), tangents[:1]
        )
        return *problem.by_autodiff(point, held), change

    goals, size = problem.goals.values.size, point.size
    if goals == size:
        _, jacobian, change = slopes(point)
        return point, -jnp.linalg.pinv(jacobian) @ change

    points = problem.unknowns.stencil(point, _CURVATURE_STEP)
    residuals, jacobians, changes = jax.vmap(slopes)(points)
    jacobian, change = jacobians[0], changes[0]
    weights = residuals[0] if goals > size else -jnp.linalg.pinv(jacobian.T) @ point
    per_step = ~held / jnp.diag(jnp.subtract(*jnp.split(points[1:], 2)))
    curvature = per_step[:, None] * jnp.subtract(*jnp.split(weights @ jacobians[1:], 2))
    mixed = per_step * jnp.subtract(*jnp.split(changes[1:] @ weights, 2))
    if goals > size:
        hessian = jacobian.T @ jacobian + curvature
        return point, -jnp.linalg.pinv(hessian) @ (change @ jacobian + mixed)
    system = jnp.block(
        [[jnp.eye(size) + curvature, jacobian.T], [jacobian, jnp.zeros((goals, goals))]]
    )
    return point, -(jnp.linalg.pinv(system) @ jnp.concatenate([mixed, change]))[:size]
