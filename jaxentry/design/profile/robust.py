"""Adjust a nominal optimum until it stays within the path limits over a batch of dispersed flights.

A batch has too many states for multiple shooting. So each sample is flown end to end (single
shooting), and an augmented Lagrangian is minimised with optax's L-BFGS.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array

from jaxentry.analysis.open_flight import entry_state, truth_of
from jaxentry.analysis.zone import PATH_LIMITS
from jaxentry.design.excess import Excess, stacked
from jaxentry.design.profile.nominal import Solved, assess, roll_out
from jaxentry.design.profile.transcription import STEPS, Objective, Transcription
from jaxentry.dispersion.sampling import sample
from jaxentry.formatting.labels import LIMIT_UNITS
from jaxentry.numerics import safe
from jaxentry.numerics.types import Column, Count, Scalar

# The constants of this module are empirical. Each round of L-BFGS steps ends with an update of the
# multipliers, and the penalty weight then grows by `_PENALTY_GROWTH`.
_ROUNDS, _STEPS_PER_ROUND = 9, 40
_FIRST_PENALTY, _PENALTY_GROWTH = 30.0, 2.0
# The method meets its constraints only approximately, so it aims this fraction inside the limits.
_MARGIN = 0.02
_PROJECTIONS = 4  # Newton steps that restore the end conditions afterwards.
# A dispersed flight may last this fraction longer than the nominal, holding its last attitude.
_OVERRUN = 0.15


class _Descent(NamedTuple):
    """The loop state of `solve`: the round's best move, its Lagrangian, and the step to try."""

    base: Column
    value: Scalar
    direction: Column
    memory: optax.OptState
    multipliers: Column


def tail_excesses(
    problem: Transcription, parameters: Column, samples: int, seed: Count
) -> dict[str, Excess]:
    """At each step, how far the mean plus `optimize.deviations` σ is over each path limit."""
    scenario, used = problem.scenario, parameters[problem.uses[:-1]]
    held = jnp.concatenate(
        [jnp.full(3, used[-1, i : i + 2].mean()) for i in (1, 4)] + [used[-1, 6:]]
    )
    used = jnp.vstack([used, jnp.tile(held, (round(_OVERRUN * problem.intervals), 1))])

    def path(index: Count) -> Array:
        drawn = sample(scenario, index, seed)
        flown = problem.roll_out(truth_of(drawn), entry_state(drawn), used)
        path = flown.path.reshape(len(used) * STEPS, 3)
        if scenario.stop.speed is None:
            return path
        # Once a flight has slowed through its stop speed, it keeps its last values. The change is
        # blended over 5% of that speed, so that the gradient stays continuous.
        going = jnp.clip((flown.speeds.ravel() / scenario.stop.speed - 0.95) / 0.05, 0, 1)

        def keep(last: Column, now: tuple[Scalar, Column]) -> tuple[Column, Column]:
            share, values = now
            kept = last + share * (values - last)
            return kept, kept

        return jax.lax.scan(keep, path[0], (going, path))[1]

    paths = jax.vmap(path)(jnp.arange(samples))
    tails = paths.mean(axis=0) + scenario.optimize.deviations * safe.sqrt(paths.var(axis=0, ddof=1))
    limits = {name: getattr(scenario.limits, name) for name in PATH_LIMITS}
    return {
        f"limits.{name} over the batch": Excess(tails[:, i] - limit, limit, LIMIT_UNITS[name])
        for i, (name, limit) in enumerate(limits.items())
        if limit is not None
    }


def solve(nominal: Solved, objective: Objective, samples: int, seed: Count) -> Solved:
    problem = nominal.problem

    def evaluate(parameters: Column) -> tuple[Scalar, Column]:
        outcome, excesses = assess(problem, parameters, roll_out(problem, parameters, exact=False))
        rough = jax.vmap(lambda used: problem.roughness(problem.own(used)))(
            parameters[problem.uses[:-1]]
        )
        for key, tail in tail_excesses(problem, parameters, samples, seed).items():
            excesses[key] = tail._replace(value=tail.value + _MARGIN * tail.scale)
        return objective(outcome) / nominal.cost_scale + rough.sum(), stacked(excesses)

    # The end conditions are far more sensitive to the parameters than anything else is. So the
    # search is preconditioned: it moves in a basis that shrinks the directions that change them.
    def end_conditions(parameters: Column, exact: bool = False) -> Column:
        _, excesses = assess(problem, parameters, roll_out(problem, parameters, exact))
        return stacked({key: excess for key, excess in excesses.items() if excess.equality})

    linearised = jax.jit(jax.jacfwd(end_conditions))
    sensitivity = linearised(nominal.parameters)
    values, vectors = jnp.linalg.eigh(
        jnp.eye(nominal.parameters.size) + 10 * sensitivity.T @ sensitivity
    )
    basis = vectors / jnp.sqrt(values)

    def lagrangian(move: Column, multipliers: Column, penalty: Scalar) -> tuple[Scalar, Column]:
        cost, inequalities = evaluate(nominal.parameters + basis @ move)
        estimates = jnp.maximum(multipliers + penalty * inequalities, 0)
        return cost + jnp.sum(estimates**2) / (2 * penalty), estimates

    descent = optax.lbfgs(memory_size=_STEPS_PER_ROUND, linesearch=None)

    def new_round(base: Column, multipliers: Column) -> _Descent:
        return _Descent(base, jnp.asarray(jnp.inf), 0 * base, descent.init(base), multipliers)

    def step(carry: _Descent, index: Count) -> tuple[_Descent, None]:
        """Evaluate one trial point. Accept it if it is better, or else cut the step to a third."""
        base, value, direction, state, multipliers = carry
        penalty = _FIRST_PENALTY * _PENALTY_GROWTH ** (index // _STEPS_PER_ROUND)
        trial = base + direction
        (found, estimates), gradient = jax.value_and_grad(lagrangian, has_aux=True)(
            trial, multipliers, penalty
        )
        following, updated = descent.update(gradient, state, trial)
        following = jnp.asarray(following)
        following *= jnp.minimum(1, 1 / jnp.abs(following).max())
        accepted = _Descent(trial, found, following, updated, multipliers)
        carry = safe.select(found < value, accepted, carry._replace(direction=direction / 3))
        # A round's last evaluation is of its best point, and updates the multipliers.
        left = -(index + 1) % _STEPS_PER_ROUND
        carry = safe.select(left == 1, carry._replace(direction=0 * base), carry)
        return safe.select(left == 0, new_round(base, estimates), carry), None

    still = jnp.zeros_like(nominal.parameters)
    zero_multipliers = jnp.zeros(jax.eval_shape(evaluate, still)[1].shape)
    evaluations = _ROUNDS * _STEPS_PER_ROUND
    last, _ = jax.lax.scan(step, new_round(still, zero_multipliers), jnp.arange(evaluations))

    # The constraints are met only approximately so far. Clip the parameters to their bounds, then
    # meet the end conditions by the smallest change to the parameters that are clear of the bounds.
    lower, upper = problem.parameter_bounds()
    parameters = jnp.clip(nominal.parameters + basis @ last.base, lower, upper)
    free = jnp.minimum(parameters - lower, upper - parameters) > 0.1

    def project(parameters: Column, _: None) -> tuple[Column, None]:
        jacobian, errors = linearised(parameters), end_conditions(parameters, exact=True)
        return parameters - jnp.linalg.lstsq(jacobian * free, errors, rcond=1e-9)[0], None

    parameters, _ = jax.lax.scan(project, parameters, length=_PROJECTIONS)
    return nominal._replace(parameters=parameters, iterations=nominal.iterations + evaluations)
