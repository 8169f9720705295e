"""Run a scenario's guidance, handing over to its abort law when the time comes."""

import dataclasses
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxentry.numerics import loops, safe
from jaxentry.numerics.types import Count, Flag, Scalar
from jaxentry.sim.interface import AbstractGuidance, Command, Navigation, Onboard
from jaxentry.sim.setup import Abort
from jaxentry.sim.state import Attitude, Goal

# A bank command this close to lift-up or lift-down counts as neither left nor right, so that small
# changes of sign there are not counted as bank reversals. The width is an empirical choice.
_SIDE_DEAD_BAND = math.radians(5)


class Order(NamedTuple):
    """A `Command` converted to arrays of fixed types, so that it is alike for every law."""

    goal: Goal
    phase: Count
    evaluations: Count
    converged: Flag
    planned: Flag
    saturated: Flag
    limited: Flag


class _Handover(NamedTuple):
    """The memory of a flight with an abort: that of the main law, and that of the abort law."""

    first: Any
    second: Any
    time: Scalar  # When the second law took over; negative until then.


class Pilot(eqx.Module):
    """Runs the guidance law and any abort law. Both must already have been through `prepare`."""

    onboard: Onboard
    law: AbstractGuidance
    abort: Abort | None

    def init(self, navigation: Navigation) -> Any:
        first = self._init(self.law, navigation)
        if self.abort is None:
            return first
        return _Handover(first, self._init(self.abort.guidance, navigation), navigation.time - 1)

    def step(self, memory: Any, navigation: Navigation) -> tuple[Order, Any]:
        if self.abort is None:
            return self._step(self.law, memory, navigation)
        law, aborted = self.abort.guidance, navigation.time >= self.abort.time
        starting = aborted & (memory.time < 0)
        began = jnp.where(starting, navigation.time, memory.time)
        restarted = dataclasses.replace(navigation, time=navigation.time - began)
        second = _where(starting, lambda: self._init(law, restarted), memory.second)

        idle = _order(Command(0.0), navigation.time)
        order, first = _where(
            ~aborted, lambda: self._step(self.law, memory.first, navigation), (idle, memory.first)
        )
        order, second = _where(aborted, lambda: self._step(law, second, restarted), (order, second))
        return order, _Handover(first, second, began)

    def step_unless(self, idle: Flag, memory: Any, navigation: Navigation) -> tuple[Order, Any]:
        """Like `step`, but where `idle` is true the memory is unchanged and the bank is held."""
        held = _order(Command(navigation.bank, saturated=False), navigation.time)
        return _where(~idle, lambda: self.step(memory, navigation), (held, memory))

    def _init(self, law: AbstractGuidance, navigation: Navigation) -> Any:
        return memory_arrays(law.init(self.onboard, navigation), navigation.time.dtype)

    def _step(
        self, law: AbstractGuidance, memory: Any, navigation: Navigation
    ) -> tuple[Order, Any]:
        returned = law.step(memory, self.onboard, navigation)
        if (
            isinstance(returned, Command)
            or not isinstance(returned, tuple)
            or not isinstance(returned[0], Command)
        ):
            raise TypeError("a law's step must return the pair (Command(bank), memory)")
        return _order(returned[0], navigation.time), memory_like(memory, returned[1])


def _where(wanted: Flag, compute: Any, otherwise: Any) -> Any:
    """`compute()` where `wanted`, or else `otherwise`. It is skipped if no flight wants it."""
    return loops.if_any(wanted, lambda: safe.select(wanted, compute(), otherwise), otherwise)


def is_banked(bank: Scalar) -> Flag:
    """Whether a bank is clearly to the left or the right, rather than lift-up or lift-down."""
    return jnp.abs(jnp.abs(safe.wrap(bank)) - math.pi / 2) < math.pi / 2 - _SIDE_DEAD_BAND


def _order(command: Command, like: Scalar) -> Order:
    bank, bank_rate, alpha, alpha_rate, jettison = (
        jnp.asarray(0.0 if value is None else value, like.dtype)
        for value in (
            command.bank,
            command.bank_rate,
            command.alpha,
            command.alpha_rate,
            command.jettison,
        )
    )
    saturated = ~is_banked(bank) if command.saturated is None else command.saturated
    flags = command.converged, command.planned, saturated, command.limited
    return Order(
        Goal(
            Attitude(bank, bank_rate, alpha, jnp.array(command.alpha is not None)),
            alpha_rate,
            jettison,
        ),
        *(jnp.asarray(count, jnp.int32) for count in (command.phase, command.evaluations)),
        *(jnp.asarray(flag, bool) for flag in flags),
    )


def memory_arrays(memory: Any, precision: Any) -> Any:
    """A law's first memory as arrays, with its floats in the flight's precision."""

    def as_array(leaf: Any) -> Any:
        floating = jnp.issubdtype(jnp.result_type(leaf), jnp.floating)
        return jnp.asarray(leaf, precision if floating else jnp.result_type(leaf))

    return jax.tree.map(as_array, memory)


def memory_like(before: Any, after: Any) -> Any:
    """The new memory cast to the types of the old, because a JAX loop cannot change its types."""
    if jax.tree.structure(before) != jax.tree.structure(after):
        raise TypeError("a law's step must return memory with the structure that its init returns")

    def cast(old: Any, new: Any) -> Any:
        if jnp.issubdtype(jnp.result_type(new), jnp.floating) and not eqx.is_inexact_array(old):
            raise TypeError("a law's step put a float where its init put an integer; use 0.0")
        return new if new is old else jnp.asarray(new, old.dtype)

    return jax.tree.map(cast, before, after)
