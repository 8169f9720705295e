"""The classical Runge–Kutta method, as a diffrax solver."""

import functools
from typing import Any, ClassVar

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp

from jaxentry.numerics import loops, safe
from jaxentry.numerics.hermite import hermite
from jaxentry.numerics.safe import Tree
from jaxentry.numerics.types import Scalar, ScalarLike

# For each stage: its time as a fraction of the step, and its weight in sixths.
_STAGES = (0, 1), (0.5, 2), (0.5, 2), (1, 1)


class _CubicInterpolation(diffrax.AbstractLocalInterpolation):
    """The cubic through a step's ends, with the slopes of its first and last stages."""

    t0: Any
    t1: Any
    y0: Any
    y1: Any
    k0: Any
    k1: Any

    def evaluate(self, t0: Any, t1: Any = None, left: bool = True) -> Any:
        if t1 is not None:
            return _added(self.evaluate(t1), -1, self.evaluate(t0))
        span = self.t1 - self.t0
        # The second term avoids dividing by zero in a step of zero length.
        fraction = (t0 - self.t0) / (span + (span == 0))
        cubic = functools.partial(hermite, fraction=fraction)
        return jax.tree.map(cubic, self.y0, self.y1, self.k0, self.k1)


class RK4(diffrax.AbstractSolver):
    """The classical fourth-order Runge–Kutta method, which diffrax does not supply.

    The papers that this package reproduces prescribe it. The class does not derive from
    `diffrax.AbstractERK`, because that stacks the stages into arrays, which is slow for a state of
    scalars under `vmap`. With `unrolled`, the stages run faster but take four times as long to
    compile.
    """

    unrolled: bool = eqx.field(static=True, default=False)

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar = _CubicInterpolation

    def order(self, terms: diffrax.AbstractTerm) -> int:
        return 4

    def init(self, terms: diffrax.AbstractTerm, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        return None

    def func(self, terms: diffrax.AbstractTerm, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: None, made_jump: Any
    ) -> tuple[Any, None, dict[str, Any], None, diffrax.RESULTS]:
        control = terms.contr(t0, t1)

        def increment(offset: ScalarLike, y: Any) -> Any:
            return terms.vf_prod(t0 + offset * (t1 - t0), y, args, control)

        def stage(carry: tuple[Any, ...], row: tuple[Scalar, Scalar]) -> tuple[Any, ...]:
            first, latest, total = carry
            offset, weight = row
            k = increment(offset, _added(y0, offset, latest))
            return safe.select(offset == 0, k, first), k, _added(total, weight, k)

        if self.unrolled or loops.for_accelerator():
            k1 = increment(0.0, y0)
            k2 = increment(0.5, _added(y0, 0.5, k1))
            k3 = increment(0.5, _added(y0, 0.5, k2))
            k4 = increment(1.0, _added(y0, 1.0, k3))
            total = jax.tree.map(lambda a, b, c, d: a + 2 * (b + c) + d, k1, k2, k3, k4)
        else:
            zero = jax.tree.map(jnp.zeros_like, y0)
            rows = jnp.array(_STAGES, jax.tree.leaves(zero)[0].dtype)
            k1, k4, total = loops.fold(stage, (zero, zero, zero), tuple(rows.T))
        y1 = _added(y0, 1 / 6, total)
        return y1, None, {"y0": y0, "y1": y1, "k0": k1, "k1": k4}, None, diffrax.RESULTS.successful


def _added(y: Tree, weight: ScalarLike, change: Tree) -> Tree:
    return jax.tree.map(lambda a, b: a + weight * b, y, change)
