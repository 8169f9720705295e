"""Gains as a point in the unit cube, and the cost of the flights that they give."""

from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jaxentry.compiled.program import program
from jaxentry.dispersion.batch import fly_each
from jaxentry.dispersion.sampling import Sampler, Values
from jaxentry.flight.fly import as_flown, fly, with_array_leaves
from jaxentry.flight.result import Summary
from jaxentry.flight.status import Status
from jaxentry.inputs.errors import InputError, suggest
from jaxentry.scenario import keys
from jaxentry.scenario.keys import with_values
from jaxentry.scenario.scenario import Scenario

Point = NDArray[np.float64]
Objective = Mapping[str, float] | Callable[[Summary], Any]

DEFAULT_OBJECTIVE = {"miss": 1.0, "violations": 10.0}
TAIL = 0.05
_FAILURE_COST = 10  # Times the batch's mean cost.


def _tail(values: Any) -> Any:
    """Terms whose mean is that of the worst twentieth, after Rockafellar and Uryasev."""
    edge = jax.lax.stop_gradient(jnp.nanquantile(values, 1 - TAIL))
    return edge + jnp.maximum(values - edge, 0) / TAIL


# Each flight's share of a term, from its summary and its miss in km.
TERMS = {
    "miss": lambda flights, miss: miss,
    "tail_miss": lambda flights, miss: _tail(miss),
    "violations": lambda flights, miss: sum(
        (1.0 * over for over in flights.violations.values()), 0.0
    ),
    "reversals": lambda flights, miss: 1.0 * flights.reversals,
    "bank_travel": lambda flights, miss: flights.bank_travel,
}


class Problem:
    """Each element of each gain is one coordinate: 0 at its lower bound, and 1 at its upper."""

    def __init__(
        self, scenario: Scenario, gains: Mapping[str, tuple[Any, Any]], objective: Objective
    ) -> None:
        self.scenario, self._objective = with_array_leaves(scenario), objective
        self._sampler = Sampler.of(self.scenario)
        _check_objective(scenario, objective)
        if not gains:
            raise InputError("gains: name at least one, with its bounds")
        given = {key: _checked_gain(self.scenario, key, bounds) for key, bounds in gains.items()}
        self._shapes = {key: value.shape for key, (value, _, _) in given.items()}
        value, self._lower, upper = (
            np.concatenate([x.ravel() for x in part]) for part in zip(*given.values(), strict=True)
        )
        self._span = upper - self._lower
        self.start: Point = (value - self._lower) / self._span

    def gains(self, points: Any) -> Values:
        """The leaves at a point, or at each row of points."""
        flat, values, used = self._lower + self._span * points, {}, 0
        for key, shape in self._shapes.items():
            size = int(np.prod(shape))
            values[key] = flat[..., used : used + size].reshape(flat.shape[:-1] + shape)
            used += size
        return values

    def fly(self, points: Point, numbers: NDArray[np.int_], seed: int) -> Summary:
        """Each numbered sample at its row of points, or all at one point."""
        points = np.broadcast_to(points, (len(numbers), self.start.size))
        return fly_each(self.scenario, self._sampler.draw(numbers, seed) | self.gains(points))

    def costs(self, flights: Summary) -> Any:
        """Each flight's cost; the objective is their mean."""
        if callable(self._objective):
            costs = jnp.broadcast_to(self._objective(flights), jnp.shape(flights.status))
        else:
            miss = jnp.abs(flights.miss - self.scenario.guidance.standoff) / 1e3
            terms = (
                weight * TERMS[name](flights, miss) for name, weight in self._objective.items()
            )
            costs = sum(terms, jnp.zeros(jnp.shape(flights.status)))
        sound = (flights.status == int(Status.FINISHED)) & jnp.isfinite(costs)
        typical = jax.lax.stop_gradient(jnp.mean(jnp.where(sound, jnp.abs(costs), 0)))
        return jnp.where(
            sound, costs, _FAILURE_COST * (1 + typical) + jnp.nan_to_num(jnp.abs(costs), posinf=0)
        )

    def sampled_gradient(
        self, point: Point, numbers: NDArray[np.int_], seed: int, radius: float
    ) -> Point:
        """The slope of the objective smoothed over ±`radius`, switches and all.

        Each sample is flown at two opposite corners of a box about the point, so that its own luck
        cancels, and a plane is fitted to the differences.
        """
        signs = np.random.default_rng([seed, int(numbers[0])]).choice(
            [-1.0, 1.0], (len(numbers), point.size)
        )
        corners = np.clip(point + radius * np.concatenate([signs, -signs]), 0, 1)
        costs = np.asarray(self.costs(self.fly(corners, np.tile(numbers, 2), seed)))
        return np.linalg.lstsq(
            np.subtract(*np.split(corners, 2)), np.subtract(*np.split(costs, 2))
        )[0]

    def pathwise_gradient(self, point: Point, numbers: NDArray[np.int_], seed: int) -> Point:
        """The derivative with every switch held where it is, in forward mode."""
        moves = jax.jacfwd(self.gains)(jnp.asarray(point))
        drawn = self._sampler.draw(numbers, seed)
        flights, changes = _tangents(as_flown(self.scenario), drawn, self.gains(point), moves)
        floats, rest = eqx.partition(flights, eqx.is_inexact_array)
        weights = jax.grad(lambda x: self.costs(eqx.combine(x, rest)).mean())(floats)
        terms = jax.tree.map(lambda w, change: jnp.nansum(w * change, axis=1), weights, changes)
        return np.sum(jax.tree.leaves(terms), axis=0)


@program("the gradient", batched=True)
def _tangents(
    scenario: Scenario, drawn: Values, gains: Values, moves: Values
) -> tuple[Summary, Any]:
    def flights(gains: Values) -> Summary:
        return jax.vmap(lambda values: fly(with_values(scenario, values | gains)).summary)(drawn)

    def along(move: Values) -> tuple[Summary, Any]:
        flown, changes = jax.jvp(flights, (gains,), (move,))
        return flown, eqx.filter(changes, eqx.is_inexact_array)

    return jax.vmap(along, in_axes=-1, out_axes=(None, 0))(moves)


def _check_objective(scenario: Scenario, objective: Objective) -> None:
    if not scenario.dispersions:
        raise InputError(
            "dispersions: missing; gains are tuned over dispersed flights, so add some"
        )
    if callable(objective):
        return
    for name in objective or ("",):
        if name not in TERMS:
            raise InputError(f"objective: unknown term {name!r}; {suggest(name, TERMS)}")
        if "miss" in name and scenario.target is None:
            raise InputError("target: missing; the objective's miss needs one")


def _checked_gain(
    scenario: Scenario, key: str, bounds: tuple[Any, Any]
) -> tuple[Point, Point, Point]:
    known = keys.leaves_under(scenario, ("guidance", "abort"))
    if key not in known:
        raise InputError(f"gain {key}: the law has no such number; {suggest(key, known)}")
    value = np.asarray(known[key], float)
    try:
        lower, upper = (np.broadcast_to(np.asarray(bound, float), value.shape) for bound in bounds)
    except (TypeError, ValueError):
        raise InputError(
            f"gain {key}: give its bounds as (lower, upper), in SI and radians"
        ) from None
    slack = 1e-9 * np.abs(upper - lower)
    if not (
        (lower < upper) & (lower - slack <= value) & (value <= upper + slack) & np.isfinite(slack)
    ).all():
        raise InputError(
            f"gain {key}: its bounds must rise, and hold its present value of {value} in SI"
        )
    return value, lower, upper
