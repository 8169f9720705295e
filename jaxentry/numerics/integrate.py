"""One step of a diffrax solver.

A flight calls its solver one step at a time, rather than through `diffeqsolve`. That function
checks its arguments through host callbacks, which stall a GPU and keep XLA from compiling a loop as
one CPU kernel. Solvers are identified by name, and diffrax is imported only while tracing, so a
cached program starts without importing it.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from jaxentry.numerics.types import Flag, Scalar, ScalarLike

if TYPE_CHECKING:
    import diffrax

Y = TypeVar("Y")

# Our RK4, then diffrax's explicit Runge–Kutta methods: a map from solver name to class name.
SOLVERS = {
    name.lower(): name
    for name in (
        "RK4",
        "Euler",
        "Heun",
        "Midpoint",
        "Ralston",
        "Bosh3",
        "Tsit5",
        "Dopri5",
        "Dopri8",
    )
}

# s. A step this short is accepted whatever its error, so that a jump in a force can be crossed.
_MIN_STEP = 1e-7


class Step(NamedTuple, Generic[Y]):
    """One solver step: the state at its `end`, and `at`, the state at any fraction of the step.

    If a tolerance was given, `accepted` says whether the step met it, and `next_size` is the size
    to try next. If a `remainder` was given, this holds the one to pass to the next step.
    """

    end: Y
    at: Callable[[ScalarLike], Y]
    accepted: Flag | None = None
    next_size: Scalar | None = None
    remainder: Y | None = None


def take_step(
    rates: Callable[[Any, Y], Y],
    y0: Y,
    size: ScalarLike,
    solver: "str | diffrax.AbstractSolver" = "rk4",
    *,
    tolerance: float | None = None,
    unrolled: bool = False,
    remainder: Y | None = None,
) -> Step[Y]:
    """Advance `dy/dt = rates(t, y)` by `size`, with t counted from the start of the step.

    `tolerance` is used as both the relative and the absolute tolerance. `unrolled` is passed to
    `RK4`. `remainder` is the rounding error that was left out of `y0`; passing it from step to step
    gives Kahan's compensated summation.
    """
    import diffrax

    from jaxentry.numerics.rk4 import RK4

    # diffrax would treat a Python number as a float64, and promote a float32 state to match.
    size = jnp.asarray(size, jnp.result_type(*jax.tree.leaves(y0)))
    method = solver
    if isinstance(method, str):
        method = RK4(unrolled) if method == "rk4" else _diffrax_solver(method)
    if tolerance is None and isinstance(method, RK4):
        return _fixed_step(method, rates, y0, size, remainder)
    if tolerance is not None and not isinstance(method, diffrax.AbstractAdaptiveSolver):
        method = diffrax.HalfSolver(method)  # It estimates the error from two half steps.
    return _step_in_change(method, rates, y0, size, tolerance, remainder)


def _diffrax_solver(name: str) -> "diffrax.AbstractSolver":
    import diffrax

    kind = getattr(diffrax, SOLVERS[name])
    # By default a solver's loop over its stages has no forward derivative.
    return kind(scan_kind="bounded") if issubclass(kind, diffrax.AbstractERK) else kind()


def _solve(
    method: "diffrax.AbstractSolver", term: "diffrax.ODETerm", y0: Any, size: ScalarLike
) -> tuple[Step, Any]:
    """A step, and the solver's estimate of its error."""
    memory = method.init(term, 0.0, size, y0, None)
    end, error, dense, _, _ = method.step(term, 0.0, size, y0, None, memory, False)
    return Step(end, lambda x: method.interpolation_cls(t0=0.0, t1=1.0, **dense).evaluate(x)), error


def _fixed_step(
    method: "diffrax.AbstractSolver",
    rates: Callable[[Any, Y], Y],
    y0: Y,
    size: ScalarLike,
    remainder: Y | None,
) -> Step[Y]:
    import diffrax

    if remainder is None:
        step, _ = _solve(method, diffrax.ODETerm(lambda time, y, _: rates(time, y)), y0, size)
        return step

    def state(change: Y) -> Y:
        return jax.tree.map(jnp.add, y0, change)

    term = diffrax.ODETerm(lambda time, change, _: rates(time, state(change)))
    change, _ = _solve(method, term, remainder, size)
    end = state(change.end)
    lost = jax.tree.map(_rounded_off, y0, change.end, end)
    return Step(end, lambda fraction: state(change.at(fraction)), remainder=lost)


def _rounded_off(start: Array, change: Array, end: Array) -> Array:
    return change - (end - start)


def _step_in_change(
    method: Any,
    rates: Callable[[Any, Y], Y],
    y0: Y,
    size: Scalar,
    tolerance: float | None,
    remainder: Y | None,
) -> Step[Y]:
    """A step that integrates the change in the state, flattened into one vector.

    The change is used because diffrax's interpolants subtract large multiples of the state, which
    in float32 would put a position off by metres. One vector is used because its solvers keep a
    buffer for each array of the state, and a gradient through so many buffers can take LLVM over
    ten minutes to compile.
    """
    import diffrax

    start, unravel = ravel_pytree(y0)
    term = diffrax.ODETerm(lambda t, change, _: ravel_pytree(rates(t, unravel(start + change)))[0])
    first = jnp.zeros_like(start) if remainder is None else ravel_pytree(remainder)[0]
    change, error = _solve(method, term, first, size)

    def at(fraction: ScalarLike) -> Y:
        # `HalfSolver` interpolates along the single full step, which does not end where the two
        # half steps do. A linear correction closes that gap.
        return unravel(start + (change.at(fraction) + fraction * (change.end - change.at(1.0))))

    end = start + change.end
    step = Step(unravel(end), at)
    if remainder is not None:
        step = step._replace(remainder=unravel(_rounded_off(start, change.end, end)))
    if tolerance is None:
        return step
    error = jnp.where(jnp.isnan(error), jnp.inf, error)
    size, before, after, error = jax.lax.stop_gradient((size, start, end, error))
    controller, order = diffrax.PIDController(tolerance, tolerance), method.error_order(term)
    _, memory = controller.init(term, 0.0, size, before, size, None, method.func, order)
    accepted, next_t0, next_t1, *_ = controller.adapt_step_size(
        0.0, size, before, after, None, error, order, memory
    )
    return step._replace(
        accepted=jnp.logical_or(accepted, size <= _MIN_STEP),
        next_size=jnp.maximum(next_t1 - next_t0, _MIN_STEP),
    )
