"""A multiple-shooting problem: its derivatives stage by stage, and its condensed Newton step.

A stage is one shooting interval. Its arrival is the state that it integrates to, and its defect is
the arrival minus the next node's state. The costates are the multipliers of the defects.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Float

from jaxentry.numerics.types import Column, Count, Flag, Scalar

Outputs = TypeVar("Outputs")

_NUDGE = 3e-4  # The step of the Hessian's finite differences, in scaled inputs; empirical.
# Curvatures are the most expensive part of an iteration, so they are reused until a scaled input
# has moved this far. On the Shuttle and X-33 problems, values from 0.1 to 0.3 took about as many
# iterations as resampling every time.
_MAX_DRIFT = 0.2


class _Derivatives(NamedTuple):
    """The derivatives of each stage, then of the end, with respect to its state and parameters."""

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
        """The gradient of the cost plus the weighted inequalities."""
        path, end = self.split(weights)
        return self.cost + jnp.vstack([jnp.einsum("ki,kij->kj", path, self.path), end @ self.end])

    def curvature(self, weights: Column) -> Array:
        path, end = self.split(weights)
        along = jnp.einsum("kia,ki,kib->kab", self.path, path, self.path)
        return self.hessian + jnp.concatenate([along, ((self.end.T * end) @ self.end)[None]])


class Curvatures(NamedTuple):
    """Samples of each stage's cost, arrival and inequalities, at `_nudges` from these `inputs`.

    The Hessian is formed from them. They are stored before they are weighted and summed, so they
    stay valid when the multipliers change.
    """

    inputs: Float[Array, "intervals curved"]
    samples: Float[Array, "intervals nudges outputs"]


class Linearisation(NamedTuple):
    cost: Scalar
    defects: Float[Array, "intervals size"]
    inequalities: Column
    stationarity: Scalar
    derivatives: _Derivatives


class StagedProblem(NamedTuple):
    """Minimise the sum of the costs, subject to zero defects and inequalities ≤ 0.

    The inputs of node k are its state and the parameters with the indices `uses[k]`. The first
    state is fixed.

    - `stage(state, parameters, index, rough)` returns an interval's cost, arrival and inequalities.
      If `rough` is true, the result is used only for the Hessian, and may be a cheap approximation.
    - `end(state, parameters)` returns the final node's cost and inequalities.
    - `stage_penalties` and `end_penalties` are the penalty weights for violating each inequality.
    - `curved` lists the inputs in which a stage has second derivatives.
    - `exact` is needed only if `stage` is a smoothed model. It gives the true arrival and
      inequalities, and the solution is corrected to satisfy those.
    """

    stage: Callable[[Column, Column, Count, bool], tuple[Scalar, Column, Column]]
    end: Callable[[Column, Column], tuple[Scalar, Column]]
    uses: np.ndarray
    stage_penalties: Column
    end_penalties: Column
    curved: np.ndarray
    exact: Callable[[Column, Column, Count], tuple[Column, Column]] | None

    @property
    def penalties(self) -> Column:
        """The penalty weights of all the inequalities: the stages' first, then the end's."""
        return jnp.append(jnp.tile(self.stage_penalties, len(self.uses) - 1), self.end_penalties)

    def evaluate(self, parameters: Column, states: Array) -> tuple[Scalar, Array, Column]:
        """The cost, the defects and the inequalities."""
        own = parameters[self.uses]
        costs, arrivals, path = jax.vmap(self.stage, (0, 0, 0, None))(
            states[:-1], own[:-1], jnp.arange(len(own) - 1), False
        )
        cost, end = self.end(states[-1], own[-1])
        return costs.sum() + cost, arrivals - states[1:], jnp.append(path, end)

    def errors(
        self, parameters: Column, states: Array, linear: Linearisation
    ) -> tuple[Array, Column]:
        """What to add to the linearised defects and inequalities to have the exact ones."""
        assert self.exact is not None
        own = parameters[self.uses[:-1]]
        arrivals, path = jax.vmap(self.exact)(states[:-1], own, jnp.arange(len(own)))
        along = path.ravel() - linear.inequalities[: path.size]
        rest = linear.inequalities.size - path.size
        return arrivals - states[1:] - linear.defects, jnp.pad(along, (0, rest))

    def unknown_curvatures(self, states: Array) -> Curvatures:
        (intervals, size), count = states[1:].shape, self.curved.size
        nudges = len(_nudges(self.curved, size + self.uses.shape[1]))
        return Curvatures(
            jnp.full((intervals, count), jnp.inf),
            jnp.zeros((intervals, nudges, 1 + size + self.stage_penalties.size)),
        )

    def curvatures(self, parameters: Column, states: Array, last: Curvatures) -> Curvatures:
        """The `last` curvatures, or new ones if an input has moved far since those were sampled."""
        size, inputs = states.shape[1], jnp.hstack([states, parameters[self.uses]])[:-1]

        def outputs(w: Column, index: Count) -> Column:
            return jnp.hstack(self.stage(w[:size], w[size:], index, True))

        def taken() -> Curvatures:
            nudged = inputs[:, None] + _nudges(self.curved, inputs.shape[1])
            sample = jax.vmap(jax.vmap(outputs, (0, None)))
            return Curvatures(inputs[:, self.curved], sample(nudged, jnp.arange(len(inputs))))

        near = jnp.abs(inputs[:, self.curved] - last.inputs).max() < _MAX_DRIFT
        return jax.lax.cond(near, lambda: last, taken)

    def linearise(
        self,
        parameters: Column,
        states: Array,
        multipliers: Column,
        costates: Array,
        curvatures: Curvatures,
    ) -> Linearisation:
        size, intervals = states.shape[1], len(states) - 1
        inputs = jnp.hstack([states, parameters[self.uses]])
        width, every = inputs.shape[1], np.arange(inputs.shape[1])
        weights, end_weights = jnp.split(multipliers, [intervals * self.stage_penalties.size])

        def at_end(w: Column) -> tuple[Scalar, Column]:
            return self.end(w[:size], w[size:])

        def expand_stage(w: Column, index: Count) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
            return with_jacobians(lambda w: self.stage(w[:size], w[size:], index, False), w)

        (end_cost, end), (end_cost_slope, end_slopes) = with_jacobians(at_end, inputs[-1])
        end_costs, end_values = jax.vmap(at_end)(inputs[-1] + _nudges(every, width))
        end_hessian = _hessian(end_costs + end_values @ end_weights, every, width)
        (costs, arrivals, path), slopes = jax.vmap(expand_stage)(inputs[:-1], jnp.arange(intervals))
        cost_slopes, arrival_slopes, path_slopes = slopes
        factors = jnp.hstack([jnp.ones((intervals, 1)), costates, weights.reshape(intervals, -1)])
        lagrangians = jnp.einsum("kno,ko->kn", curvatures.samples, factors)
        hessians = jax.vmap(lambda samples: _hessian(samples, self.curved, width))(lagrangians)
        derivatives = _Derivatives(
            jnp.vstack([cost_slopes, end_cost_slope]),
            jnp.concatenate([hessians, end_hessian[None]]),
            arrival_slopes,
            path_slopes,
            end_slopes,
        )
        gradient = derivatives.gradient(multipliers)
        gradient = gradient.at[:-1].add(jnp.einsum("ki,kij->kj", costates, derivatives.arrival))
        by_parameter = jnp.zeros_like(parameters).at[self.uses].add(gradient[:, size:])
        stationarity = jnp.abs(jnp.append(by_parameter, gradient[1:, :size] - costates)).max()
        return Linearisation(
            costs.sum() + end_cost,
            arrivals - states[1:],
            jnp.append(path, end),
            stationarity,
            derivatives,
        )


def with_jacobians(
    function: Callable[[Column], Outputs], inputs: Column
) -> tuple[Outputs, Outputs]:
    """A function's outputs and their Jacobians, from one forward-mode pass."""
    jacobians, values = jax.jacfwd(lambda w: (function(w),) * 2, has_aux=True)(inputs)
    return values, jacobians


def _nudges(curved: np.ndarray, width: int) -> np.ndarray:
    """The offsets at which a function is sampled for its second differences.

    Take one small step along each curved input, and a zero step. The offsets are the sums of every
    pair of those.
    """
    single = np.vstack([_NUDGE * np.eye(width)[curved], np.zeros(width)])
    first, second = np.triu_indices(len(single))
    return single[first] + single[second]


def _hessian(samples: Column, curved: np.ndarray, width: int) -> Array:
    """The Hessian, from a function's values at `_nudges`.

    The Hessian affects only the step, not the optimum, so second differences of the rough function
    are good enough. XLA then has no second or reverse-mode derivative to compile.
    """
    first, second = np.triu_indices(curved.size + 1)
    pair = np.zeros((curved.size + 1,) * 2, int)
    pair[first, second] = pair[second, first] = np.arange(first.size)
    # Any other input gets no nudge, so its differences are exactly zero.
    nudge = np.full(width + 1, curved.size)
    nudge[curved] = np.arange(curved.size)
    found = samples[pair[np.ix_(nudge, nudge)]]
    slopes = found[:-1] - found[-1:]
    return (slopes[:, :-1] - slopes[:, -1:]) / _NUDGE**2


class NewtonStep(NamedTuple):
    """The first-order changes that a full step makes, except that `costates` are the new values."""

    parameters: Column
    states: Array
    cost: Scalar
    inequalities: Column
    costates: Array
    regularisation: Scalar


class _Factorisation(NamedTuple):
    next_amount: Scalar  # Of regularisation, to try if this `amount` is too little.
    amount: Scalar
    factor: Array
    slopes: Column


def newton_step(
    problem: StagedProblem,
    linear: Linearisation,
    stiffness: Column,
    weights: Column,
    regularisation: Scalar,
) -> NewtonStep:
    """The step that closes the linearised defects and minimises a quadratic model of the problem.

    In the model, a change d in an inequality costs `weights`·d + `stiffness`·d²/2. The
    regularisation, a multiple of the identity added to the Hessian, grows until the model is
    convex.
    """
    derivatives, size = linear.derivatives, linear.defects.shape[1]
    # Each node's inputs are affine in the parameters' step; the last column is the constant.
    picks = (problem.uses[..., None] == jnp.arange(problem.uses.max() + 2)).astype(float)

    def forward(state: Array, stage: tuple[Array, Array]) -> tuple[Array, Array]:
        # Written out, as a matrix product would keep XLA from compiling the loop as one kernel.
        arrival, following = stage
        for i in range(size):
            following += arrival[:, i, None] * state[i]
        return following, following

    forcing = (derivatives.arrival[:, :, size:] @ picks[:-1]).at[:, :, -1].add(linear.defects)
    first = jnp.zeros((size, picks.shape[2]))
    _, later = jax.lax.scan(forward, first, (derivatives.arrival, forcing))
    affine = jnp.concatenate([jnp.concatenate([first[None], later]), picks], axis=1)

    def backward(adjoint: Array, stage: tuple[Array, Array]) -> tuple[Array, Array]:
        arrival, rows = stage
        for i in range(size):
            rows += arrival[i, :, None] * adjoint[i]
        return rows[:size], rows

    def accumulated(rows: Array) -> Array:
        """Each node's rows, plus those of all later nodes carried back through the dynamics."""
        stages = derivatives.arrival, rows[:-1]
        _, earlier = jax.lax.scan(backward, rows[-1, :size], stages, reverse=True)
        return jnp.concatenate([earlier, rows[-1:]])

    curvature, gradient = derivatives.curvature(stiffness), derivatives.gradient(weights)
    count = picks.shape[2] - 1

    def factorise(last: _Factorisation) -> _Factorisation:
        amount = last.next_amount
        rows = (curvature + amount * jnp.eye(curvature.shape[1])) @ affine
        # The transpose of `affine` times the rows; a dense product would cost several times more.
        own = accumulated(rows.at[:, :, -1].add(gradient))[:, size:]
        reduced = jnp.zeros((count, count + 1)).at[problem.uses].add(own)
        factor = jnp.linalg.cholesky(reduced[:, :-1])
        return _Factorisation(jnp.maximum(6 * amount, 1e-8), amount, factor, reduced[:, -1])

    def indefinite(last: _Factorisation) -> Flag:
        return ~jnp.isfinite(last.factor).all() & (last.amount < 1e12)

    no_factor = jnp.full((count, count), jnp.nan)
    unknown = _Factorisation(regularisation, 0 * regularisation, no_factor, jnp.zeros(count))
    _, amount, factor, slopes = jax.lax.while_loop(indefinite, factorise, unknown)
    step = -cho_solve((factor, True), slopes)
    inputs = affine @ jnp.append(step, 1)

    forces = gradient + jnp.einsum("kab,kb->ka", curvature, inputs) + amount * inputs
    costates = accumulated(forces[..., None])[1:, :size, 0]
    cost = jnp.sum(derivatives.cost * inputs)
    return NewtonStep(step, inputs[:, :size], cost, derivatives.times(inputs), costates, amount)
