"""The cost of each flight, and the penalty for exceeding its limits."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp

from jaxentry.flight.result import Summary, limit_usage
from jaxentry.formatting import display
from jaxentry.inputs.errors import InputError, suggest
from jaxentry.results.datasets import NEED_A_TARGET, output_units
from jaxentry.scenario.scenario import Scenario
from jaxentry.subsystems.status import Status

Objective = Mapping[str, float] | Callable[[Summary], Any]

DEFAULT_OBJECTIVE = {"miss": 1.0, "violations": 10.0}

_TAIL = 0.05  # The fraction of the flights that "tail_miss" averages.
_FAILURE_COST = 10  # A failed flight's extra cost, as a multiple of 1 + the batch's mean cost.

# The excess over a limit is log(value / limit). The excess of the miss is scaled down, because a
# miss can grow tenfold where a peak grows by a tenth. This and the values below are empirical.
_MISS_SCALE = 0.05
_FAILURE_EXCESS = 0.3  # The excess that is charged to a flight that did not finish.
_SOFTNESS = 0.005  # The width, in excess, of the softplus that starts the penalty smoothly.
_VIOLATION_WIDTH = 0.1  # The excess over which the ramp for a count of violations rises by 1.


def usual(scenario: Scenario) -> Objective:
    """The default objective for this scenario."""
    if scenario.target_orbit is None:
        return DEFAULT_OBJECTIVE
    return {"delta_v": 1.0, "violations": 100.0}


def check_terms(scenario: Scenario, objective: Objective) -> None:
    if callable(objective):
        return
    terms = ("tail_miss", "violations", *output_units(scenario))
    for name in objective or ("",):
        if name not in terms:
            advice = suggest(name, terms)
            raise InputError(f"objective: {name!r} is no output of this scenario; {advice}")
        if name in (*NEED_A_TARGET, "tail_miss") and scenario.target is None:
            raise InputError(f"target: missing; the objective's {name} needs one")


def costs(
    scenario: Scenario, objective: Objective, flights: Summary, count: float = 1, ramp: float = 0
) -> jax.Array:
    """Each flight's cost; the objective is their mean."""
    return with_failures(own_costs(scenario, objective, flights, count, ramp), flights.status)


def own_costs(
    scenario: Scenario, objective: Objective, flights: Summary, count: float = 1, ramp: float = 0
) -> jax.Array:
    """Each flight's cost, as if it had finished.

    A count of violations shows a search nothing until a limit is crossed. So it can take a `ramp`
    beside that `count`, or in its place.
    """
    if callable(objective):
        return jnp.broadcast_to(objective(flights), jnp.shape(flights.status))
    terms = {name: term(scenario, name, flights) for name in objective}
    if "violations" in terms:
        sloped = limit_excess(scenario, flights) / _VIOLATION_WIDTH
        terms["violations"] = count * terms["violations"] + ramp * sloped
    weighted = (weight * terms[name] for name, weight in objective.items())
    return sum(weighted, jnp.zeros(jnp.shape(flights.status)))


def with_failures(own: jax.Array, status: jax.Array) -> jax.Array:
    valid = (status == int(Status.FINISHED)) & jnp.isfinite(own)
    typical = jnp.where(valid, jnp.abs(own), 0).sum() / jnp.maximum(valid.sum(), 1)
    extra = _FAILURE_COST * (1 + jax.lax.stop_gradient(typical))
    return jnp.where(valid, own, extra + jnp.nan_to_num(jnp.abs(own), posinf=0))


def limit_excess(scenario: Scenario, flights: Summary) -> jax.Array:
    """Each flight's excesses over its limits, summed. Each passes through a softplus first."""
    total = jnp.where(flights.status == int(Status.FINISHED), 0.0, _FAILURE_EXCESS)
    limits, standoff = scenario.all_limits(), scenario.guidance.standoff
    for name, usage in limit_usage(flights, limits, standoff).items():
        excess = jnp.log(jnp.fmax(usage, 1e-9)) * (_MISS_SCALE if name == "miss" else 1)
        total += _SOFTNESS * jax.nn.softplus(excess / _SOFTNESS)
    return total


def term(scenario: Scenario, name: str, flights: Summary) -> jax.Array:
    if name == "violations":
        return sum(flights.violations.values(), jnp.zeros(jnp.shape(flights.status)))
    if name in ("miss", "tail_miss"):
        miss = jnp.abs(flights.miss - scenario.guidance.standoff) / 1e3
        return miss if name == "miss" else _tail(miss)
    return getattr(flights, name) / display.unit(name, output_units(flights)[name], "si").size


def _tail(values: jax.Array) -> jax.Array:
    """Terms whose mean is the mean of the worst 5% of the values.

    This is the conditional value at risk, in the form of Rockafellar and Uryasev.
    """
    edge = jax.lax.stop_gradient(jnp.nanquantile(values, 1 - _TAIL))
    return edge + jnp.maximum(values - edge, 0) / _TAIL
