"""The classical Runge–Kutta method as a diffrax solver, and stepping with any solver.

Sampled-data flight and the predictors drive diffrax's solvers one step at a time:
`diffeqsolve` checks its arguments through host callbacks, which stall a GPU and keep XLA from
compiling a loop as one CPU kernel.
"""

from collections.abc import Callable
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp

from jaxentry.numerics import safe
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
            lambda a, b, c, d: hermite(a, b, c, d, fraction), self.y0, self.y1, self.k0, self.k1
        )


def hermite(y0: Scalar, y1: Scalar, k0: Scalar, k1: Scalar, fraction: ScalarLike) -> Scalar:
    """The cubic from y0 to y1 as `fraction` goes from 0 to 1, with end slopes k0 and k1."""
    change = y1 - y0
    bulge = (1 - fraction) * (k0 - change) - fraction * (k1 - change)
    return y0 + fraction * (change + (1 - fraction) * bulge)


class RK4(diffrax.AbstractSolver):
    """The fixed-step fourth-order method that the papers prescribe.

    Unlike diffrax's own methods it never stacks its stages into arrays, which is slow for a state
    of scalars under `vmap`. `unrolled` stages run faster, and take four times as long to compile.
    """

    unrolled: bool = eqx.field(static=True, default=False)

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

        def stage(carry: tuple[Any, Any, Any], tableau: Any) -> tuple[tuple[Any, Any, Any], None]:
            first, latest, total = carry
            offset, weight = tableau
            k = increment(t0 + offset * size, _added(y0, offset, latest))
            return (safe.select(offset == 0, k, first), k, _added(total, weight, k)), None

        if self.unrolled:
            k1 = increment(t0, y0)
            k2 = increment(t0 + size / 2, _added(y0, 0.5, k1))
            k3 = increment(t0 + size / 2, _added(y0, 0.5, k2))
            k4 = increment(t1, _added(y0, 1.0, k3))
            total = jax.tree.map(lambda a, b, c, d: a + 2 * (b + c) + d, k1, k2, k3, k4)
        else:
            zero = jax.tree.map(jnp.zeros_like, y0)
            tableau = jnp.array(
                [[0, 1], [0.5, 2], [0.5, 2], [1, 1]], jax.tree.leaves(zero)[0].dtype
            )
            (k1, k4, total), _ = jax.lax.scan(stage, (zero, zero, zero), tuple(tableau.T))
        y1 = _added(y0, 1 / 6, total)
        return y1, None, {"y0": y0, "y1": y1, "k0": k1, "k1": k4}, None, diffrax.RESULTS.successful


def _added(y: Any, weight: ScalarLike, change: Any) -> Any:
    return jax.tree.map(lambda a, b: a + weight * b, y, change)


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
