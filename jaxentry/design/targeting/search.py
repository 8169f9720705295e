"""Search for the point that meets the goals.

1. If the first flight fails, `finishing_start` scans each key for a value at which it finishes.
2. Gauss-Newton steps run on Jacobians from forward-mode autodiff. Each is damped, kept within the
   bounds, and shortened if its flight fails.
3. With more unknowns than goals, `_nearest_fit` moves along the solutions toward the start.
4. If a goal is still unmet, the search goes on with central differences, whose steps are wide
   enough to span the jumps that switches cause. A percentile uses differences from the start.
5. If an output jumps over its goal, `_improved` accepts its nearest value and meets the others.

Traced code must compile every stage, where a plain call compiles only those that it reaches.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxentry.compiled.program import program
from jaxentry.design.targeting.problem import Problem
from jaxentry.numerics import safe
from jaxentry.numerics.least_squares import Fit, Point, bounded_step, least_squares
from jaxentry.numerics.types import Count, Flag, Scalar

# Half-widths of the central differences, in scaled unknowns, in the order in which they are tried.
# The first spans most switches, the second spans a flat region, and the third resolves a sharp
# bend. These and the constants below are empirical.
_DIFFERENCE_STEPS = (0.01, 0.2, 0.001)
# For `_nearest_fit`: the maximum number of moves along the set of solutions, and the shortest move
# worth making, as a fraction of the distance from the start.
_MAX_SLIDES, _MIN_SLIDE = 16, 1e-3
# For `finishing_start`: the points in one scan, how often a scan may be narrowed, and how many
# unknowns are scanned.
_SCAN_POINTS, _MAX_SCAN_ZOOMS, _MAX_SCANNED_AXES = 9, 5, 8


class Found(NamedTuple):
    """A search's best fit. `fit.jacobians` counts autodiff Jacobians, `differences` the rest."""

    fit: Fit
    differences: Count

    def after(self, earlier: "Found") -> "Found":
        """This result, with the Jacobians of an earlier search added to its counts."""
        fit = self.fit._replace(jacobians=self.fit.jacobians + earlier.fit.jacobians)
        return Found(fit, self.differences + earlier.differences)


def search(problem: Problem, start: Point, repeat: Callable) -> Found:
    """Search from `start` until every goal is met or every method has been tried.

    `repeat` is `jax.lax.while_loop` in traced code. Otherwise it is `repeat_eagerly`, so that a
    method is compiled only if the search reaches it.
    """
    fit = _untried(problem, start)
    # Autodiff is skipped for a percentile, whose derivative is that of only one or two flights and
    # so is mostly noise.
    if problem.samples is None:
        fit = _improved(problem, fit, lambda own, point, _: _by_autodiff(own, point), 1, repeat)
    steps = jnp.array((*_DIFFERENCE_STEPS, _DIFFERENCE_STEPS[0]))

    def by_differences(own: Problem, point: Point, number: Count) -> Fit:
        return _by_differences(own, point, steps[number])

    uncounted = fit._replace(jacobians=jnp.int32(0))
    best = _improved(problem, uncounted, by_differences, len(_DIFFERENCE_STEPS), repeat)
    return Found(best._replace(jacobians=fit.jacobians), best.jacobians)


def _improved(problem: Problem, fit: Fit, fitter: Callable, tries: int, repeat: Callable) -> Fit:
    """The best result of up to `tries` calls of `fitter`, stopping once every goal is met.

    If an output jumps across its goal, that goal cannot be met, and the least-squares compromise
    would spoil the others too. So if there are enough unknowns, one extra try moves the worst goal
    to the value that it has reached, and solves for the rest.
    """
    can_settle = 1 < fit.residual.size <= fit.point.size

    def goes_on(carried: tuple[Count, Fit]) -> Flag:
        number, best = carried
        return (number < tries + can_settle) & ~problem.is_met(best.residual)

    def count_met(fit: Fit) -> Count:
        return (jnp.abs(fit.residual) <= problem.tolerance).sum()

    def step(carried: tuple[Count, Fit]) -> tuple[Count, Fit]:
        number, best = carried
        settles, sizes = number == tries, jnp.abs(best.residual)
        conceded = jnp.where(settles & (sizes == sizes.max()), best.residual, 0)
        fit = fitter(problem.conceding(conceded), best.point, number)
        fit = fit._replace(residual=fit.residual + conceded)
        closer = ~(jnp.linalg.norm(best.residual) <= jnp.linalg.norm(fit.residual))
        better = jnp.where(settles, count_met(fit) > count_met(best), closer)
        chosen = safe.select(better | problem.is_met(fit.residual), fit, best)
        return number + 1, chosen._replace(jacobians=best.jacobians + fit.jacobians)

    return repeat(goes_on, step, (jnp.int32(0), fit))[1]


def repeat_eagerly(
    goes_on: Callable, step: Callable, carried: tuple[Count, Fit], report: Callable[[Fit], object]
) -> tuple[Count, Fit]:
    while goes_on(carried):
        carried = step(carried)
        report(carried[1])
    return carried


@program("the solver", "gradient")
def _by_autodiff(problem: Problem, start: Point) -> Fit:
    return _nearest_fit(problem, problem.by_autodiff, start)


@program("the solver's differences", "batch")
def _by_differences(problem: Problem, start: Point, step: Scalar) -> Fit:
    return _nearest_fit(problem, lambda point: problem.by_differences(point, step), start)


def _untried(problem: Problem, start: Point) -> Fit:
    residual = jnp.full_like(problem.goals.values, jnp.nan)
    return Fit(start, residual, jnp.outer(residual, start), jnp.int32(0))


class _Slide(NamedTuple):
    """The loop state of `_nearest_fit`.

    The `best` fit's Jacobian predicts which solution is nearest to the start. The next `move` goes
    a `fraction` of the way there.
    """

    passes: Count
    best: Fit
    move: Point
    fraction: Scalar


def _nearest_fit(problem: Problem, linearised: Callable, start: Point) -> Fit:
    """A least-squares fit which, if there are more unknowns than goals, is nearest to the start.

    The method is gradient projection: move along the linearised set of solutions toward the origin
    (the scenario's own values), solve again, and cut the move to a third if that did not help.
    """
    bounds, norm = problem.unknowns.bounds, jnp.linalg.norm
    if start.size <= problem.goals.values.size:
        return least_squares(linearised, start, bounds, problem.tolerance)

    def goes_on(slide: _Slide) -> Flag:
        gains = norm(slide.move) > _MIN_SLIDE * norm(slide.best.point)
        is_met = problem.is_met(slide.best.residual)
        return (slide.passes == 0) | (is_met & gains & (slide.passes < _MAX_SLIDES))

    def step(slide: _Slide) -> _Slide:
        best, is_first = slide.best, slide.passes == 0
        fit = least_squares(linearised, best.point + slide.move, bounds, problem.tolerance)
        nearer = is_first | (problem.is_met(fit.residual) & (norm(fit.point) < norm(best.point)))
        best = safe.select(nearer, fit, best)._replace(jacobians=best.jacobians + fit.jacobians)
        at_origin = best.residual - best.jacobian @ best.point
        nearest = bounded_step(best.jacobian, at_origin, *bounds, jnp.inf)
        fraction = jnp.where(nearer, slide.fraction, slide.fraction / 3)
        return _Slide(slide.passes + 1, best, fraction * (nearest - best.point), fraction)

    first = _Slide(jnp.int32(0), _untried(problem, start), 0 * start, jnp.ones((), start.dtype))
    return jax.lax.while_loop(goes_on, step, first).best


class _Scan(NamedTuple):
    """The loop state of `finishing_start`: the `axis` being scanned, between `ends`.

    `zooms` counts how often that interval has been narrowed.
    """

    axis: Count
    zooms: Count
    ends: jax.Array
    point: Point
    found: Flag


@program("the search for a flight that finishes", "batch")
def finishing_start(problem: Problem) -> Point:
    """The origin if its flight finishes, or else a point along one axis whose flight does.

    Between two flights that fail in different ways, such as an escape and a crash, there is usually
    one that finishes. So each scan zooms in on such a pair. If none is found, this is the origin.
    """
    unknowns, origin = problem.unknowns, jnp.zeros_like(problem.unknowns.start)
    spans = jnp.clip(jnp.stack(unknowns.bounds), -unknowns.scan_range, unknowns.scan_range).T

    def goes_on(scan: _Scan) -> Flag:
        return ~scan.found & (scan.axis < min(origin.size, _MAX_SCANNED_AXES))

    def step(scan: _Scan) -> _Scan:
        line = jnp.linspace(scan.ends[0], scan.ends[1], _SCAN_POINTS)
        offsets = jnp.append(line, 0)
        points = jnp.outer(offsets, jnp.arange(origin.size) == scan.axis)
        residuals, status = jax.lax.map(problem.evaluate, points)
        finished = jnp.isfinite(residuals[:, 0])
        nearest = points[jnp.argmin(jnp.where(finished, jnp.abs(offsets), jnp.inf))]
        point = jnp.where(finished.any(), nearest, origin)

        changes = status[: _SCAN_POINTS - 1] != status[1:_SCAN_POINTS]
        pair = jnp.argmin(jnp.where(changes, jnp.abs(line[:-1]), jnp.inf)) + jnp.arange(2)
        narrowed = scan.axis, scan.zooms + 1, line[pair]
        onward = scan.axis + 1, jnp.int32(0), spans[(scan.axis + 1) % origin.size]
        zooms = changes.any() & (scan.zooms < _MAX_SCAN_ZOOMS)
        return _Scan(*safe.select(zooms, narrowed, onward), point, finished.any())

    first = _Scan(jnp.int32(0), jnp.int32(0), spans[0], origin, jnp.array(False))
    return jax.lax.while_loop(goes_on, step, first).point
