"""A multiple-shooting problem: its derivatives stage by stage, and its condensed Newton step."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Float

from jaxentry.numerics.types import Column, Count, Flag, Scalar

_NUDGE = 1e-6


class _Derivatives(NamedTuple):
    """Of each stage and then the end, with respect to its own state and parameters."""

    cost: Float[Array, "nodes inputs"]
    hessian: Float[Array, "nodes inputs inputs"]  # Of the Lagrangian.
    arrival: Float[Array, "intervals size inputs"]
    path: Float[Array, "intervals inequalities inputs"]
    end: Float[Array, "end_inequalities inputs"]

    def times(self, inputs: Array) -> Column:
        """The inequalities' change for a change of each node's inputs."""
        return jnp.append(jnp.einsum("kij,kj->ki", self.path, inputs[:-1]), self.end @ inputs[-1])

    def split(self, weights: Column) -> tuple[Array, Column]:
        count = self.end.shape[0]
        return weights[:-count].reshape(self.path.shape[:2]), weights[-count:]

    def gradient(self, weights: Column) -> Array:
        """That of the cost plus the weighted inequalities."""
        path, end = self.split(weights)
        return self.cost + jnp.vstack([jnp.einsum("ki,kij->kj", path, self.path), end @ self.end])

    def curvature(self, weights: Column) -> Array:
        path, end = self.split(weights)
        along = jnp.einsum("kia,ki,kib->kab", self.path, path, self.path)
        return self.hessian + jnp.concatenate([along, ((self.end.T * end) @ self.end)[None]])


class Linearisation(NamedTuple):
    cost: Scalar
    defects: Float[Array, "intervals size"]
    inequalities: Column
    stationarity: Scalar
    derivatives: _Derivatives


class StagedProblem(NamedTuple):
    """Minimise the sum of costs, with each stage arriving at the next state and inequalities ≤ 0.

    Node k sees its state and the parameters numbered `uses[k]`. From those, `stage` returns its
    cost, arrival and inequalities, and `end` its cost and inequalities. The first state is fixed.
    `penalties` price the violation of each inequality, the stages' first. When its last argument
    is true, `stage` may be rough: only its curvature is used.
    """

    stage: Callable[[Column, Column, Count, bool], tuple[Scalar, Column, Column]]
    end: Callable[[Column, Column], tuple[Scalar, Column]]
    uses: np.ndarray
    penalties: Column

    def evaluate(self, parameters: Column, states: Array) -> tuple[Scalar, Array, Column]:
        """The cost, the defects and the inequalities."""
        own = parameters[self.uses]
        costs, arrivals, path = jax.vmap(self.stage, (0, 0, 0, None))(
            states[:-1], own[:-1], jnp.arange(len(own) - 1), False
        )
        cost, end = self.end(states[-1], own[-1])
        return costs.sum() + cost, arrivals - states[1:], jnp.append(path, end)

    def linearise(
        self, parameters: Column, states: Array, multipliers: Column, costates: Array
    ) -> Linearisation:
        size, intervals = states.shape[1], len(states) - 1
        inputs = jnp.hstack([states, parameters[self.uses]])
        end, end_slopes, end_hessian = _expand(
            lambda w, _: self.end(w[:size], w[size:]),
            inputs[-1],
            lambda g: (1.0, multipliers[-g[1].size :]),
        )

        def expand_stage(w: Column, index: Count, costate: Column, weights: Column) -> Any:
            return _expand(
                lambda w, rough: self.stage(w[:size], w[size:], index, rough),
                w,
                lambda _: (1.0, costate, weights),
            )

        weights = multipliers[: -end[1].size].reshape(intervals, -1)
        (costs, arrivals, path), slopes, hessians = jax.vmap(expand_stage)(
            inputs[:-1], jnp.arange(intervals), costates, weights
        )
        derivatives = _Derivatives(
            jnp.vstack([slopes[0], end_slopes[0]]),
            jnp.concatenate([hessians, end_hessian[None]]),
            slopes[1],
            slopes[2],
            end_slopes[1],
        )
        gradient = derivatives.gradient(multipliers)
        gradient = gradient.at[:-1].add(jnp.einsum("ki,kij->kj", costates, derivatives.arrival))
        by_parameter = jnp.zeros_like(parameters).at[self.uses].add(gradient[:, size:])
        stationarity = jnp.abs(jnp.append(by_parameter, gradient[1:, :size] - costates)).max()
        return Linearisation(
            costs.sum() + end[0],
            arrivals - states[1:],
            jnp.append(path, end[1]),
            stationarity,
            derivatives,
        )


def _expand(function: Callable, inputs: Column, weights: Callable) -> tuple[Any, Any, Array]:
    """A function's values and Jacobians, and the Hessian of their weighted sum.

    The Hessian only shapes the step, not the optimum, so it is a difference of the rough
    function's gradients. Forward-over-reverse takes three times as long to compile.
    """
    jacobians, values = jax.jacfwd(lambda w: (function(w, False),) * 2, has_aux=True)(inputs)
    cotangents = jax.tree.map(jnp.asarray, weights(values))
    nudged = inputs + _NUDGE * jnp.eye(inputs.size + 1, inputs.size)
    gradients = jax.vmap(lambda w: jax.vjp(lambda w: function(w, True), w)[1](cotangents)[0])(
        nudged
    )
    hessian = (gradients[:-1] - gradients[-1]) / _NUDGE
    return values, jacobians, (hessian + hessian.T) / 2


class NewtonStep(NamedTuple):
    """First-order changes; but `costates` are the new values."""

    parameters: Column
    states: Array
    cost: Scalar
    inequalities: Column
    costates: Array
    regularisation: Scalar


def newton_step(
    problem: StagedProblem,
    linear: Linearisation,
    stiffness: Column,
    weights: Column,
    regularisation: Scalar,
) -> NewtonStep:
    """Close the defects, and minimise the model in which each inequality is a weighted spring.

    The regularisation grows until that model is convex.
    """
    derivatives, size = linear.derivatives, linear.defects.shape[1]
    # Each node's inputs are affine in the parameters' step; the last column is the constant.
    picks = jnp.eye(problem.uses.max() + 2)[problem.uses]

    def forward(state: Array, stage: tuple[Array, Array, Column]) -> tuple[Array, Array]:
        arrival, pick, defect = stage
        following = (arrival @ jnp.vstack([state, pick])).at[:, -1].add(defect)
        return following, following

    first = jnp.zeros((size, picks.shape[2]))
    _, later = jax.lax.scan(forward, first, (derivatives.arrival, picks[:-1], linear.defects))
    by_state = jnp.concatenate([first[None], later])
    affine = jnp.concatenate([by_state, picks], axis=1)
    flat = by_state.reshape(-1, by_state.shape[2])

    def condensed(rows: Array) -> Array:
        """The transpose of `affine` times `rows`; the picks need no multiplying."""
        dense = flat.T @ rows[:, :size].reshape(len(flat), *rows.shape[2:])
        return dense.at[problem.uses].add(rows[:, size:])

    curvature, gradient = derivatives.curvature(stiffness), derivatives.gradient(weights)
    reduced, metric = condensed(curvature @ affine), condensed(affine)

    def factorise(amount: Scalar) -> tuple[Scalar, Array]:
        return amount, jnp.linalg.cholesky((reduced + amount * metric)[:-1, :-1])

    def indefinite(carry: tuple[Scalar, Array]) -> Flag:
        return ~jnp.isfinite(carry[1]).all() & (carry[0] < 1e12)

    amount, factor = jax.lax.while_loop(
        indefinite,
        lambda carry: factorise(jnp.maximum(6 * carry[0], 1e-8)),
        factorise(regularisation),
    )
    slope = condensed(gradient) + (reduced + amount * metric)[-1]
    step = -cho_solve((factor, True), slope[:-1])
    inputs = affine @ jnp.append(step, 1)

    forces = (gradient + jnp.einsum("kab,kb->ka", curvature, inputs) + amount * inputs)[:, :size]

    def backward(costate: Column, stage: tuple[Array, Column]) -> tuple[Column, Column]:
        return stage[1] + costate @ stage[0][:, :size], costate

    _, costates = jax.lax.scan(
        backward, forces[-1], (derivatives.arrival, forces[:-1]), reverse=True
    )
    cost = jnp.sum(derivatives.cost * inputs)
    return NewtonStep(step, inputs[:, :size], cost, derivatives.times(inputs), costates, amount)
