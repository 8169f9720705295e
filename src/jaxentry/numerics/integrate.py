"""The classical Runge–Kutta method as a diffrax solver, and stepping with any solver.

Sampled-data flight and the predictors drive diffrax's solvers one step at a time:
`diffeqsolve` checks its arguments through host callbacks, which stall a GPU and keep XLA from
compiling a loop as one CPU kernel.
"""

from collections.abc import Callable
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import diffrax
import jax

from jaxentry.numerics.types import Scalar, ScalarLike

Y = TypeVar("Y")


class _Hermite(diffrax.AbstractLocalInterpolation):
    """The cubic through both ends of a step, with increments k0 and k1 as its end slopes."""

    t0: Any
    t1: Any
    y0: Any
    y1: Any
    k0: Any
    k1: Any

    def evaluate(self, t0: Any, t1: Any = None, left: bool = True) -> Any:
        if t1 is not None:
            return jax.tree.map(lambda b, a: b - a, self.evaluate(t1), self.evaluate(t0))
        fraction = (t0 - self.t0) / (self.t1 - self.t0)
        return jax.tree.map(
            lambda *ends: hermite(*ends, fraction), self.y0, self.y1, self.k0, self.k1
        )


def hermite(y0: Scalar, y1: Scalar, k0: Scalar, k1: Scalar, fraction: ScalarLike) -> Scalar:
    """The cubic from y0 to y1 as `fraction` goes from 0 to 1, with end slopes k0 and k1."""
    change = y1 - y0
    bulge = (1 - fraction) * (k0 - change) - fraction * (k1 - change)
    return y0 + fraction * (change + (1 - fraction) * bulge)


class RK4(diffrax.AbstractSolver):
    """The fixed-step fourth-order method that the papers prescribe.

    Its stages are written out, where diffrax's own methods loop over a tableau: XLA can then
    fuse them, and a pytree state is never stacked.
    """

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar[Callable[..., diffrax.AbstractLocalInterpolation]] = _Hermite

    def order(self, terms: Any) -> int:
        return 4

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: None, made_jump: Any
    ) -> tuple[Any, None, dict[str, Any], None, Any]:
        size = terms.contr(t0, t1)

        def increment(time: Scalar, y: Any) -> Any:
            return jax.tree.map(lambda rate: size * rate, terms.vf(time, y, args))

        def moved(weight: float, k: Any) -> Any:
            return jax.tree.map(lambda y, change: y + weight * change, y0, k)

        middle = 0.5 * (t0 + t1)
        k1 = increment(t0, y0)
        k2 = increment(middle, moved(0.5, k1))
        k3 = increment(middle, moved(0.5, k2))
        k4 = increment(t1, moved(1.0, k3))
        y1 = moved(1 / 6, jax.tree.map(lambda a, b, c, d: a + 2 * (b + c) + d, k1, k2, k3, k4))
        return y1, None, {"y0": y0, "y1": y1, "k0": k1, "k1": k4}, None, diffrax.RESULTS.successful


class Step(NamedTuple, Generic[Y]):
    """One solver step: its end state, and the state at any fraction of it."""

    end: Y
    at: Callable[[ScalarLike], Y]


def take_step(
    solver: diffrax.AbstractSolver, rates: Callable[[Any, Y], Y], y0: Y, size: ScalarLike
) -> Step[Y]:
    """Advance `dy/dt = rates(t, y)` by `size`, with t counted from the start of the step."""
    term = diffrax.ODETerm(lambda time, y, _: rates(time, y))
    state = solver.init(term, 0.0, size, y0, None)
    end, _, dense, _, _ = solver.step(term, 0.0, size, y0, None, state, False)

    def at(fraction: ScalarLike) -> Y:
        return solver.interpolation_cls(t0=0.0, t1=1.0, **dense).evaluate(fraction)

    return Step(end, at)
