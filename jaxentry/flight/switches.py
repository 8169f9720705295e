"""Find the switches of a law that declares none, in the trace of its step.

Each comparison of two real numbers is a possible guard. When the command jumps, the first of them
that has changed since the last cycle is taken as the cause. That is a guess, and `tune` checks the
gradient that it gives.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxentry.numerics.passes import bind, read
from jaxentry.numerics.switch import crossing_delay
from jaxentry.numerics.types import Scalar
from jaxentry.sim.interface import AbstractGuidance, Command, Navigation, Onboard

_COMPARISONS = ("gt", "ge", "lt", "le", "sign")
_MAX_GUARDS = 32
_JUMP = math.radians(2)  # A smaller change of the bank and the angle of attack counts as smooth.


class _Memory(NamedTuple):
    own: PyTree
    guards: tuple[Scalar, ...]  # In the last cycle. They are scalars, so unused ones cost nothing.
    bank: Scalar
    alpha: Scalar


class WithSwitches(AbstractGuidance):
    """Flies as a prepared `law` does, with derivatives that see that law's switches move."""

    law: AbstractGuidance

    def init(self, onboard: Onboard, navigation: Navigation) -> _Memory:
        zero = jnp.zeros_like(navigation.time)
        return _Memory(self.law.init(onboard, navigation), (zero,) * _MAX_GUARDS, zero, zero)

    def step(
        self, memory: _Memory, onboard: Onboard, navigation: Navigation
    ) -> tuple[Command, _Memory]:
        (command, own), guards = _with_guards(
            lambda: self.law.step(memory.own, onboard, navigation)
        )
        if command.delay is not None or not guards:
            return command, memory._replace(own=own)
        guards = [x.astype(navigation.time.dtype) for x in guards[:_MAX_GUARDS]]
        alpha = memory.alpha if command.alpha is None else command.alpha
        bank, alpha = jax.lax.stop_gradient((command.bank, alpha))
        unexplained = jnp.abs(bank - memory.bank) + jnp.abs(alpha - memory.alpha) > _JUMP
        delay = jnp.zeros_like(navigation.time)
        for guard, before in zip(guards, memory.guards, strict=False):
            crossed = unexplained & (navigation.time > 0) & ((guard > 0) != (before > 0))
            delay += crossing_delay(crossed, before, guard, onboard.period)
            unexplained &= ~crossed
        remembered = _Memory(own, (*guards, *memory.guards[len(guards) :]), bank, alpha)
        return command._replace(delay=delay), remembered


def _with_guards(function: Callable[[], Any]) -> tuple[Any, list[Array]]:
    """A function's result, and the difference of the two sides of each comparison that it makes."""
    traced, shapes, static = eqx.filter_make_jaxpr(function)()
    jaxpr = traced.jaxpr
    known = dict(zip(jaxpr.constvars, traced.consts, strict=True))
    guards = []
    for step in jaxpr.eqns:
        inputs = [read(known, x) for x in step.invars]
        known.update(zip(step.outvars, bind(step, inputs), strict=True))
        is_guard = step.primitive.name in _COMPARISONS and not step.outvars[0].aval.shape
        if is_guard and jnp.issubdtype(step.invars[0].aval.dtype, jnp.floating):
            guards.append(jnp.asarray(inputs[0] - sum(inputs[1:])))
    arrays = jax.tree.structure(shapes).unflatten(read(known, x) for x in jaxpr.outvars)
    return eqx.combine(arrays, static), guards
