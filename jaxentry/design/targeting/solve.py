"""`solve`: check the inputs, run the search, and build the `Solution`."""

import functools
import math
import warnings
from collections.abc import Mapping
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxentry.compiled import machine
from jaxentry.compiled.internals import is_tracing
from jaxentry.compiled.notice import notice
from jaxentry.compiled.program import program
from jaxentry.design.tank import with_dry_mass_kept
from jaxentry.design.targeting.derivative import differentiable
from jaxentry.design.targeting.goals import checked_goals
from jaxentry.design.targeting.problem import Problem, Samples
from jaxentry.design.targeting.search import Found, finishing_start, repeat_eagerly, search
from jaxentry.design.targeting.solution import Solution, Validation
from jaxentry.design.targeting.unknowns import Unknowns, Varied
from jaxentry.dispersion.effect import check_varied
from jaxentry.dispersion.sampling import Values
from jaxentry.inputs.errors import InputError, require_whole
from jaxentry.numerics.least_squares import Fit, Point
from jaxentry.results.datasets import smooth_outputs
from jaxentry.results.flight import fly
from jaxentry.scenario import keys, ranges
from jaxentry.scenario.derivation import as_nominal, changed
from jaxentry.scenario.origin import units_of
from jaxentry.scenario.replace import replace
from jaxentry.scenario.scenario import Scenario
from jaxentry.subsystems.status import Status

Tree = TypeVar("Tree")

# Flights for a percentile goal: the least default to solve on, the minimum to validate on, and the
# maximum accepted. The first two are empirical trade-offs between sampling noise and run time.
_DEFAULT_SAMPLES, _MIN_FRESH_SAMPLES, _MAX_SAMPLES = 256, 1000, 10**6
_DEFAULT_BEYOND = 10  # By default, about this many flights lie beyond the percentile.
_CPU_LANES = 64  # Flights that a CPU flies side by side under `vmap`; empirical.


@machine.on_the_host
def solve(
    scenario: Scenario,
    vary: Varied,
    goals: Mapping[str, Any],
    *,
    tolerances: Mapping[str, float] | None = None,
    percentile: float | None = None,
    samples: int | None = None,
    seed: int = 0,
) -> Solution:
    """Find the values of some scenario keys at which outputs of the flight meet their goals.

    All numbers are in SI and radians, with loads in g. A bound or a goal may instead be text with a
    unit, such as "-7 deg".

    - `vary`: a list of dotted keys, or a mapping from each key to `(lower, upper)` or None. The
      search starts from the scenario's own values. If there are more unknowns than goals, it
      returns the solution nearest to those values. Varying `engine.propellant` keeps the dry mass,
      so `vehicle.mass` is then among the solution's values too.
    - `goals`: the wanted value of each output of the summary, such as `{"peak_load": 12.0}`. A
      `miss` of zero is treated as two goals: `downrange_miss` and `crossrange_miss`.
    - `tolerances`: the allowed error of each goal. The defaults are 10 m for a position on the
      ground, 0.01° for any other angle, and otherwise 0.1% of the goal.
    - `percentile`: between 0 and 100. Each goal then applies to that percentile of `samples`
      dispersed flights, drawn from `seed`. By default there are enough for ten to lie beyond it,
      and at least 256. The solution is checked on at least 1,000 fresh flights.

    An unreachable goal does not raise an error: check the `Solution`'s `converged`, or read its
    `warnings`. `solve` works under `jit`, `vmap`, `grad` and `jacfwd`, with respect to both the
    goals and the scenario.
    """
    if not isinstance(scenario, Scenario):
        raise TypeError(f"solve takes a Scenario from jaxentry.load, not {type(scenario).__name__}")
    unknowns, drawn = Unknowns.of(scenario, vary), _samples(scenario, percentile, samples, seed)
    names, wanted = checked_goals(scenario, goals, tolerances or {}, drawn is not None)
    for caution in check_varied(scenario, "vary", dict(unknowns.shapes), drawn is not None):
        warnings.warn(caution, stacklevel=2)
    scenario = replace(scenario, with_dry_mass_kept(scenario, unknowns.by_key(unknowns.start)))
    problem = Problem.of(scenario, unknowns, wanted, drawn)
    if is_tracing():
        found = _traced_search(_without_derivatives(problem))
        return _solution(scenario, problem, found, names)
    with notice("Solving") as say:
        repeat = functools.partial(repeat_eagerly, report=lambda fit: say(_progress(problem, fit)))
        found = search(problem, _start(problem, scenario), repeat)
        values = jax.device_get(with_dry_mass_kept(scenario, unknowns.values(found.fit.point)))
        loaded = _loaded(scenario, values)
        # Loading may choose another step for these values, or another sign of lift.
        if not ranges.flies_alike(loaded, changed(scenario, as_nominal(values))):
            scenario, first = loaded, found
            problem = Problem.of(scenario, unknowns, wanted, drawn)
            found = search(problem, first.fit.point, repeat).after(first)
    return _solution(scenario, problem, found, names)


def _progress(problem: Problem, fit: Fit) -> str:
    worst = float(jnp.max(jnp.abs(fit.residual) / problem.tolerance))
    return f"{int(fit.jacobians)} Jacobians, and an error of {worst:.3g} times its tolerance"


def _loaded(scenario: Scenario, values: Values) -> Scenario:
    try:
        return replace(scenario, values)
    except InputError as error:
        raise InputError(
            f"vary: the values that come nearest to the goals are refused: {error}"
        ) from None


def _solution(
    scenario: Scenario, problem: Problem, found: Found, names: tuple[str, ...]
) -> Solution:
    unknowns, wanted, drawn = problem.unknowns, problem.goals, problem.samples
    point, sides = differentiable(problem, found.fit.point), unknowns.bound_side(found.fit.point)
    values = with_dry_mass_kept(scenario, unknowns.values(point, sides != 0))
    # The second search may end just across the line between two steps. Its own step is then kept.
    solved = keys.with_values(_loaded(scenario, values), {"simulation": scenario.simulation})
    flight, output_units, validation = fly(solved), smooth_outputs(scenario), None
    if drawn is None:
        outputs = {name: getattr(flight.summary, name) for name in output_units}
        errors = problem.errors_of(flight.summary)
    else:
        errors = drawn.of(_sampled_errors(problem, point, jnp.uint32(0))[0])
        outputs = dict(zip(names, wanted.values + errors, strict=True))
        validation = _validation(problem, point, names)
    met = jnp.abs(errors) <= wanted.tolerance
    units = {key: units_of(scenario, key, "vary").units for key in values}
    return Solution(
        converged=met.all(),
        values=values,
        outputs=outputs,
        goals=dict(zip(names, wanted.values, strict=True)),
        met=dict(zip(names, met, strict=True)),
        bound=unknowns.by_key(sides),
        jacobians=found.fit.jacobians,
        differences=found.differences,
        validation=validation,
        scenario=solved,
        flight=flight,
        units=tuple((units | output_units).items()),
    )


def _samples(
    scenario: Scenario, percentile: float | None, samples: int | None, seed: int
) -> Samples | None:
    if percentile is None:
        if samples is not None:
            raise InputError("percentile: missing; with samples, say which one must meet the goals")
        return None
    if not (isinstance(percentile, int | float) and 0 < percentile < 100):
        raise InputError(f"percentile: {percentile!r} is not between 0 and 100; write 99 for 99%")
    if not scenario.dispersions:
        raise InputError("dispersions: missing; a percentile needs some, so add them")
    needed = math.ceil(round(100 / min(percentile, 100 - percentile), 6))
    enough = min(max(_DEFAULT_BEYOND * needed, _DEFAULT_SAMPLES), _MAX_SAMPLES)
    count = enough if samples is None else samples
    require_whole("samples", count, 2, _MAX_SAMPLES)
    require_whole("seed", seed, 0, 2**32 - 1)
    if count < needed:
        raise InputError(
            f"samples: none of {count:,} would lie beyond percentile {percentile:g}; "
            f"give at least {needed:,}, and better {_DEFAULT_BEYOND * needed:,}"
        )
    lanes = int(count if machine.on_accelerator() else min(count, _CPU_LANES))
    return Samples(jnp.asarray(percentile, float), jnp.uint32(seed), int(count), lanes)


def _start(problem: Problem, scenario: Scenario) -> Point:
    """The point to search from: the scenario's own values, if their flight finishes.

    Trying those first avoids compiling `finishing_start` when it is not needed.
    """
    origin = jnp.zeros_like(problem.unknowns.start)
    if problem.samples is None:
        flight = fly(scenario)
        errors = problem.errors_of(flight.summary)
    else:
        errors = problem.samples.of(_sampled_errors(problem, origin, jnp.uint32(0))[0])
    return origin if jnp.isfinite(errors).all() else finishing_start(problem)


@program("the solver")
def _traced_search(problem: Problem) -> Found:
    return search(problem, finishing_start(problem), jax.lax.while_loop)


@program("the solver's samples", "batch")
def _sampled_errors(problem: Problem, point: Point, first: Array) -> tuple[Array, Array]:
    return problem.sampled_errors(point, first)


def _without_derivatives(tree: Tree) -> Tree:
    arrays, rest = eqx.partition(tree, eqx.is_array)
    return eqx.combine(jax.lax.stop_gradient(arrays), rest)


def _validation(problem: Problem, point: Point, names: tuple[str, ...]) -> Validation:
    """Check the solution on the samples that come after those that the search used.

    They are flown in blocks of the search's own size, so that its compiled program is reused.
    """
    problem, point = _without_derivatives((problem, point))
    samples = problem.samples
    assert samples is not None
    count = math.ceil(_MIN_FRESH_SAMPLES / samples.count)
    firsts = samples.count * jnp.arange(1, 1 + count, dtype="uint32")
    if is_tracing():
        errors, status = jax.lax.map(lambda first: _sampled_errors(problem, point, first), firsts)
    else:
        blocks = [_sampled_errors(problem, point, first) for first in firsts]
        errors, status = (jnp.stack(column) for column in zip(*blocks, strict=True))
    errors, status = errors.reshape(-1, len(names)), status.ravel()
    below = (samples.with_failures(errors) <= 0).mean(axis=0, dtype=float)
    return Validation(
        samples.percentile,
        jnp.int32(status.size),
        (status != int(Status.FINISHED)).sum(),
        dict(zip(names, problem.goals.values + samples.of(errors), strict=True)),
        dict(zip(names, below, strict=True)),
    )
