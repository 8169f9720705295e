"""The classical Runge–Kutta method, and stepping with it or with a solver of diffrax's.

Sampled-data flight drives diffrax's solvers one step at a time, and imports them only if asked:
`diffeqsolve` checks its arguments through host callbacks, which stall a GPU and keep XLA from
compiling a loop as one CPU kernel.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxentry.numerics import loops, safe
from jaxentry.numerics.types import Scalar, ScalarLike

if TYPE_CHECKING:
    import diffrax

Y = TypeVar("Y")


def hermite(y0: Scalar, y1: Scalar, k0: Scalar, k1: Scalar, fraction: ScalarLike) -> Scalar:
    """The cubic from y0 to y1 as `fraction` goes from 0 to 1, with end slopes k0 and k1."""
    change = y1 - y0
    bulge = (1 - fraction) * (k0 - change) - fraction * (k1 - change)
    return y0 + fraction * (change + (1 - fraction) * bulge)


class Step(NamedTuple, Generic[Y]):
    """One solver step: its end state, and the state at any fraction of it."""

    end: Y
    at: Callable[[ScalarLike], Y]


class RK4(eqx.Module):
    """The fixed-step fourth-order method that the papers prescribe.

    Unlike diffrax's methods it never stacks its stages into arrays, which is slow for a state
    of scalars under `vmap`. `unrolled` stages run faster, and take four times as long to compile.
    """

    unrolled: bool = eqx.field(static=True, default=False)

    def step(self, rates: Callable[[Any, Y], Y], y0: Y, size: ScalarLike) -> Step[Y]:
        def increment(time: ScalarLike, y: Any) -> Any:
            return jax.tree.map(lambda rate: size * rate, rates(time, y))

        def stage(carry: tuple[Any, Any, Any], tableau: Any) -> tuple[Any, Any, Any]:
            first, latest, total = carry
            offset, weight = tableau
            k = increment(offset * size, _added(y0, offset, latest))
            return safe.select(offset == 0, k, first), k, _added(total, weight, k)

        if self.unrolled or loops.for_accelerator():
            k1 = increment(0.0, y0)
            k2 = increment(size / 2, _added(y0, 0.5, k1))
            k3 = increment(size / 2, _added(y0, 0.5, k2))
            k4 = increment(size, _added(y0, 1.0, k3))
            total = jax.tree.map(lambda a, b, c, d: a + 2 * (b + c) + d, k1, k2, k3, k4)
        else:
            zero = jax.tree.map(jnp.zeros_like, y0)
            tableau = jnp.array(
                [[0, 1], [0.5, 2], [0.5, 2], [1, 1]], jax.tree.leaves(zero)[0].dtype
            )
            k1, k4, total = loops.fold(stage, (zero, zero, zero), tuple(tableau.T))
        y1 = _added(y0, 1 / 6, total)
        return Step(
            y1, lambda x: jax.tree.map(lambda a, b, c, d: hermite(a, b, c, d, x), y0, y1, k1, k4)
        )


def _added(y: Any, weight: ScalarLike, change: Any) -> Any:
    return jax.tree.map(lambda a, b: a + weight * b, y, change)


def take_step(
    solver: "RK4 | diffrax.AbstractSolver", rates: Callable[[Any, Y], Y], y0: Y, size: ScalarLike
) -> Step[Y]:
    """Advance `dy/dt = rates(t, y)` by `size`, with t counted from the start of the step."""
    if isinstance(solver, RK4):
        return solver.step(rates, y0, size)
    import diffrax

    term = diffrax.ODETerm(lambda time, y, _: rates(time, y))
    state = solver.init(term, 0.0, size, y0, None)
    end, _, dense, _, _ = solver.step(term, 0.0, size, y0, None, state, False)

    def at(fraction: ScalarLike) -> Y:
        return solver.interpolation_cls(t0=0.0, t1=1.0, **dense).evaluate(fraction)

    return Step(end, at)
