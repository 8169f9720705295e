"""A primal-dual interior-point method for multiple shooting, as one batchable JAX function.

It follows Wächter and Biegler, "On the implementation of an interior-point filter line-search
algorithm for large-scale nonlinear programming", with two changes:

- Every inequality is elastic: it may be violated, at the cost of its penalty weight. An infeasible
  problem then converges to its minimum violation, and no restoration phase is needed.
- The states are eliminated from each Newton system, which leaves a small dense system in the
  parameters.

A subproblem is the problem at one value of the barrier parameter. The named constants are
empirical, and assume a problem that is scaled to about one.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxentry.numerics import safe
from jaxentry.numerics.staged import Curvatures, Linearisation, StagedProblem, newton_step
from jaxentry.numerics.types import Column, Count, Flag, Scalar

MAX_ITERATIONS = 300  # In one attempt.
_ATTEMPTS = 2

_FIRST_BARRIER, _LAST_BARRIER = 1e-2, 2e-7
# A warm start's barrier parameter, two reductions above the last. From a lower value, the solver is
# slow to move if the set of active constraints has to change.
_WARM_BARRIER = 5e-5
_TOLERANCE = 1e-6  # The floor of the tolerance on a subproblem's optimality error.
_SETTLED = 5e-6  # The tolerance on the defects of the exact model, if there is one.
_HALVINGS = 14  # The maximum in one line search.
# Caps each constraint's weight (`stiffness`) in the Newton system at the inverse of this, which is
# about the square root of float64's precision. With larger weights, rounding makes the system look
# indefinite. The cap only damps the multipliers' steps, so it does not move the optimum.
_MIN_COMPLIANCE = 1e-8
# A subproblem also counts as solved if the cost changes by less than this several times in a row.
_STALLED = 1e-5
# At the corners of a table, the iterates can circle an optimum without ever closing their defects.
# So once the cost has stayed within this band for this many iterations, each step is damped more
# than the last. A smooth problem solves a whole subproblem in fewer iterations than that.
_PLATEAU_BAND, _PLATEAU_ITERATIONS = 2e-4, 10
_GAP, _COST = 0, 1  # The places of the two measures in a `_merit`.


class _Primal(NamedTuple):
    parameters: Column
    states: Float[Array, "nodes size"]
    slack: Column  # inequality + slack - excess = 0
    excess: Column


class _Iterate(NamedTuple):
    primal: _Primal
    multipliers: Column  # Of the inequalities; each lies between zero and its penalty.
    costates: Float[Array, "intervals size"]
    barrier: Scalar
    regularisation: Scalar
    filter: Float[Array, "entries 2"]
    stalls: Count
    # A reference cost, and the iteration since which the cost has stayed near it.
    plateau: tuple[Scalar, Count]
    iterations: Count
    converged: Flag
    # The exact model's defects and inequalities minus the smooth model's; fixed in a subproblem.
    bias: tuple[Array, Column]
    polishing: Flag  # Whether the last subproblem is solved, and only the bias is still changing.
    curvatures: Curvatures


class Point(NamedTuple):
    parameters: Column
    states: Float[Array, "nodes size"]
    multipliers: Column
    costates: Float[Array, "intervals size"]

    @staticmethod
    def cold(problem: StagedProblem, parameters: Column, states: Array) -> "Point":
        """A start with no knowledge of the multipliers."""
        multipliers = jnp.zeros_like(problem.penalties)
        return Point(parameters, states, multipliers, jnp.zeros_like(states[1:]))


class Optimum(NamedTuple):
    point: Point
    iterations: Count
    converged: Flag  # To the minimum violation, if the problem is infeasible.


def minimise(problem: StagedProblem, start: Point, warm: Flag) -> Optimum:
    """Solve a problem whose variables, cost and inequalities are scaled to about one.

    A `warm` start is the optimum of a similar problem. Any other must be a `Point.cold`.

    Far from the optimum, a search can settle into steps too short to finish. One that runs out of
    iterations therefore starts again from where it stopped, with a new barrier and new slacks.
    """

    def unfinished(carry: tuple[Optimum, Count]) -> Flag:
        found, attempts = carry
        ran_out = found.iterations == attempts * MAX_ITERATIONS
        return ran_out & ~found.converged & (attempts < _ATTEMPTS)

    def attempt(carry: tuple[Optimum, Count]) -> tuple[Optimum, Count]:
        last, attempts = carry
        found = _attempt(problem, last.point, warm | (attempts > 0))
        return found._replace(iterations=last.iterations + found.iterations), attempts + 1

    first = Optimum(start, jnp.int32(0), jnp.array(False))
    return jax.lax.while_loop(unfinished, attempt, (first, jnp.int32(0)))[0]


def _attempt(problem: StagedProblem, start: Point, warm: Flag) -> Optimum:
    _, _, inequalities = problem.evaluate(start.parameters, start.states)
    barrier = jnp.where(warm, _WARM_BARRIER, _FIRST_BARRIER)
    # For a warm start, raise the smaller of each slack and its multiplier until their product
    # reaches the barrier parameter.
    min_slack = barrier / jnp.maximum(start.multipliers, jnp.sqrt(barrier))
    room = jnp.maximum(-inequalities, 0)
    slack = jnp.where(warm, jnp.maximum(room, min_slack), room + 0.1)
    multipliers = jnp.maximum(start.multipliers, barrier / slack)
    multipliers = jnp.minimum(multipliers, problem.penalties * jnp.where(warm, 0.99, 0.5))
    excess = barrier / (problem.penalties - multipliers)
    first = _Iterate(
        primal=_Primal(start.parameters, start.states, slack, excess),
        multipliers=multipliers,
        costates=start.costates,
        barrier=barrier,
        regularisation=jnp.asarray(0.0),
        filter=jnp.full((MAX_ITERATIONS, 2), jnp.inf),
        stalls=jnp.int32(0),
        plateau=(jnp.zeros(()), jnp.int32(0)),
        iterations=jnp.int32(0),
        converged=jnp.array(False),
        bias=(jnp.zeros_like(start.costates), jnp.zeros_like(inequalities)),
        polishing=jnp.array(False),
        curvatures=problem.unknown_curvatures(start.states),
    )

    def running(state: _Iterate) -> Flag:
        finite = jnp.isfinite(state.primal.states).all() & jnp.isfinite(state.multipliers).all()
        return finite & ~state.converged & (state.iterations < MAX_ITERATIONS)

    end = jax.lax.while_loop(running, lambda state: _iterate(problem, state), first)
    point = Point(end.primal.parameters, end.primal.states, end.multipliers, end.costates)
    return Optimum(point, end.iterations, end.converged)


def _iterate(problem: StagedProblem, state: _Iterate) -> _Iterate:
    primal, dual = state.primal, state.multipliers
    spare = problem.penalties - dual
    curvatures = problem.curvatures(primal.parameters, primal.states, state.curvatures)
    linear = problem.linearise(primal.parameters, primal.states, dual, state.costates, curvatures)
    state = _update_barrier(problem, state, linear)
    linear = _biased(linear, state.bias)
    barrier = state.barrier

    # Eliminating its slack, excess and multiplier leaves each inequality as a quadratic term.
    stiffness = 1 / (primal.slack / dual + primal.excess / spare + _MIN_COMPLIANCE)
    pull = linear.inequalities + barrier / dual - barrier / spare
    step = newton_step(problem, linear, stiffness, dual + stiffness * pull, state.regularisation)
    dual_step = stiffness * (step.inequalities + pull)
    direction = _Primal(
        step.parameters,
        step.states,
        (barrier - primal.slack * (dual + dual_step)) / dual,
        (barrier - primal.excess * (spare - dual_step)) / spare,
    )

    margin = jnp.maximum(0.99, 1 - barrier)
    positives = primal.slack, primal.excess
    longest = _to_boundary(margin, positives, (direction.slack, direction.excess))
    dual_length = _to_boundary(margin, (dual, spare), (dual_step, -dual_step))
    slope = step.cost + jnp.sum(problem.penalties * direction.excess)
    slope -= barrier * jnp.sum(direction.slack / primal.slack + direction.excess / primal.excess)
    now = _merit(problem, primal, barrier, (linear.cost, linear.defects, linear.inequalities))
    length, accepted, after, descends = _line_search(problem, state, direction, longest, now, slope)

    # After a failed line search, clear the filter, damp the next step, and resample the curvatures.
    entries = state.filter.at[state.iterations].set(jnp.where(descends, jnp.inf, now))
    regularisation = jnp.where(
        accepted, step.regularisation / 4, jnp.maximum(30 * step.regularisation, 1e-3)
    )
    level, since = state.plateau
    moved = jnp.abs(now[_COST] - level) > _PLATEAU_BAND
    level, since = safe.select(moved, (now[_COST], state.iterations), state.plateau)
    overdue = state.iterations - since - _PLATEAU_ITERATIONS
    damping = jnp.where(overdue > 0, jnp.minimum(1e-3 * 2.0**overdue, 1.0), 0.0)
    regularisation = jnp.maximum(regularisation, damping)
    change = jnp.abs(after[_COST] - now[_COST])
    still = (change < jnp.maximum(_STALLED, barrier)) | (length < longest / 30)
    return state._replace(
        primal=safe.select(accepted & ~state.converged, _moved(primal, direction, length), primal),
        multipliers=dual + dual_length * dual_step,
        costates=state.costates + length * (step.costates - state.costates),
        regularisation=jnp.where(regularisation < 1e-9, 0.0, regularisation),
        filter=jnp.where(accepted, entries, jnp.inf),
        stalls=jnp.where(still, state.stalls + 1, 0),
        plateau=(level, since),
        iterations=state.iterations + 1,
        curvatures=curvatures._replace(inputs=jnp.where(accepted, curvatures.inputs, jnp.inf)),
    )


def _biased(linear: Linearisation, bias: tuple[Array, Column]) -> Linearisation:
    return linear._replace(
        defects=linear.defects + bias[0], inequalities=linear.inequalities + bias[1]
    )


def _update_barrier(problem: StagedProblem, state: _Iterate, linear: Linearisation) -> _Iterate:
    """Lower the barrier parameter if its subproblem is solved, and detect convergence."""
    parameters, states, slack, excess = state.primal
    dual, barrier = state.multipliers, state.barrier
    biased = _biased(linear, state.bias)
    residuals = biased.defects, biased.inequalities + slack - excess
    infeasibility = jnp.maximum(*(jnp.abs(r).max() for r in residuals))
    gaps = slack * dual - barrier, excess * (problem.penalties - dual) - barrier
    error = jnp.stack([linear.stationarity, infeasibility, *(jnp.abs(g).max() for g in gaps)]).max()
    # At a corner of a table the gradient never quite vanishes, so a feasible stall is accepted too.
    stalled = (state.stalls >= 4) & (infeasibility < jnp.maximum(10 * barrier, 1e-4))
    solved = (error < jnp.maximum(10 * barrier, _TOLERANCE)) | stalled
    lower = barrier * jnp.minimum(0.2, barrier**0.25)
    tighter = state._replace(
        # A value just above the last one would solve almost the same subproblem twice.
        barrier=jnp.where(lower < 2 * _LAST_BARRIER, _LAST_BARRIER, lower),
        filter=jnp.full_like(state.filter, jnp.inf),
        stalls=jnp.int32(0),
        converged=barrier <= _LAST_BARRIER,
    )
    if problem.exact is not None:
        # After the last subproblem, short steps remove the remaining error of the smooth model.
        solved |= state.polishing
        bias = jax.lax.cond(
            solved, lambda: problem.errors(parameters, states, linear), lambda: state.bias
        )
        settled = jnp.abs(linear.defects + bias[0]).max() < _SETTLED
        tighter = tighter._replace(
            bias=bias,
            polishing=tighter.converged,
            converged=tighter.converged & settled,
            regularisation=jnp.maximum(state.regularisation, 1.0 * tighter.converged),
        )
    return safe.select(solved, tighter, state)


def _to_boundary(margin: Scalar, values: tuple, steps: tuple) -> Scalar:
    """The longest step length, up to 1, that uses at most the fraction `margin` of each value."""
    shrink = jnp.max(-jnp.concatenate(steps) / jnp.concatenate(values))
    return margin / jnp.maximum(shrink, margin)


def _moved(primal: _Primal, direction: _Primal, length: Scalar) -> _Primal:
    return jax.tree.map(lambda x, step: x + length * step, primal, direction)


def _merit(
    problem: StagedProblem, primal: _Primal, barrier: Scalar, values: tuple[Scalar, Array, Column]
) -> Column:
    """The two measures that the filter compares: the constraint violation and the barrier cost."""
    cost, defects, inequalities = values
    gap = jnp.abs(defects).sum() + jnp.abs(inequalities + primal.slack - primal.excess).sum()
    logs = jnp.log(primal.slack * primal.excess).sum()
    return jnp.stack([gap, cost + jnp.sum(problem.penalties * primal.excess) - barrier * logs])


class _Attempt(NamedTuple):
    length: Scalar
    accepted: Flag
    merit: Column
    descends: Flag  # Whether it was judged on the cost alone.


def _line_search(
    problem: StagedProblem,
    state: _Iterate,
    direction: _Primal,
    longest: Scalar,
    now: Column,
    slope: Scalar,
) -> _Attempt:
    """A backtracking filter line search."""

    def attempt(last: _Attempt) -> _Attempt:
        length = last.length / 2
        trial = _moved(state.primal, direction, length)
        cost, defects, inequalities = problem.evaluate(trial.parameters, trial.states)
        values = cost, defects + state.bias[0], inequalities + state.bias[1]
        merit = _merit(problem, trial, state.barrier, values)
        gap, level = now[_GAP], now[_COST]
        # The switching condition: a nearly feasible point with a good descent direction must pass
        # the Armijo test on the cost. Any other may improve either the violation or the cost.
        descends = (gap < 1e-4) & (slope < 0) & (length * (-slope) ** 2.3 > gap**1.1)
        armijo = merit[_COST] <= level + 1e-8 * length * slope
        better = (merit[_GAP] <= (1 - 1e-5) * gap) | (merit[_COST] <= level - 1e-8 * gap)
        allowed = (merit < state.filter).any(axis=1).all() & (merit[_GAP] < jnp.maximum(gap, 20))
        accepted = allowed & jnp.where(descends, armijo, better) & jnp.isfinite(merit).all()
        return _Attempt(length, accepted, merit, descends)

    def searching(last: _Attempt) -> Flag:
        return ~last.accepted & (last.length > longest / 2**_HALVINGS)

    no = jnp.array(False)
    return jax.lax.while_loop(searching, attempt, _Attempt(2 * longest, no, now, no))
