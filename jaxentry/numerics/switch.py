"""Derivatives that see a switch move.

A law switches in the first cycle in which some guard g is above zero. A small change of a gain
leaves that cycle the same in most flights, and moves it by a whole cycle in a few. On average the
switch comes later by δ = −Δg / ġ. The state then gains (f⁻ − f⁺) δ, where f⁻ and f⁺ are its rates
before and after the switch. That is the saltation term of Kong, Payne, Zhu and Johnson, "Saltation
Matrices".

Both δ and that gain are zero in value, so a flight that is not differentiated computes neither.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp

from jaxentry.numerics import safe
from jaxentry.numerics.types import Flag, Scalar, ScalarLike

Tree = TypeVar("Tree")


class Switch(NamedTuple):
    """Lets derivatives see a jump in a law's command, such as a bank reversal, move in time.

    Keep a `Switch()` in the law's memory, call `watch` in each cycle, and give the delay that it
    returns to `Command`. If there are several switches, give the sum of their delays.
    """

    guard: ScalarLike = math.inf
    time: ScalarLike = 0.0

    def watch(
        self, guard: Scalar, time: Scalar, when: Flag | bool = True
    ) -> tuple[Scalar, "Switch"]:
        """The delay, and the switch to remember, for a jump that comes as `guard` rises above zero.

        `time` is that of this cycle. A cycle in which `when` is false is passed over. The delay is
        always zero, and only its derivative matters.
        """
        crossed = when & (self.guard <= 0) & (guard > 0)
        delay = crossing_delay(crossed, self.guard, guard, time - self.time)
        return delay, safe.select(jnp.asarray(when), Switch(guard, time), self)


def crossing_delay(crossed: Flag, before: ScalarLike, after: Scalar, period: ScalarLike) -> Scalar:
    """Zero, with the derivative of the time at which a guard has `crossed` zero in this period.

    The guard's change and its rate are both means over the period. A flight that is only shifted in
    time then has its switch shifted by just as much.
    """
    before, after = jnp.where(crossed, before, 0), jnp.where(crossed, after, 0)
    seconds = safe.divide(*jax.lax.stop_gradient((period, after - before)))
    return moved(jnp.zeros_like(seconds), -seconds, (before + after) / 2)


def watch_all(
    switches: Iterable[Switch], guards: Iterable[tuple[Scalar, Flag | bool]], time: Scalar
) -> tuple[tuple[Scalar, ...], tuple[Switch, ...]]:
    """`Switch.watch` for several switches, each with its guard and its `when`."""
    pairs = zip(switches, guards, strict=True)
    delays, after = zip(*(own.watch(x, time, when) for own, (x, when) in pairs), strict=True)
    return delays, after


@jax.custom_jvp
def moved(value: Tree, slope: Tree, change: Scalar) -> Tree:
    """The value, whose derivative gains `slope` times that of `change`."""
    return value


@moved.defjvp
def _moved_tangent(primals: tuple, tangents: tuple) -> tuple:
    (value, slope, _), (own, _, change) = primals, tangents
    return value, jax.tree.map(lambda tangent, rate: tangent + rate * change, own, slope)
