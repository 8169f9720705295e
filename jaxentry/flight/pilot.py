"""Run a scenario's guidance, handing over to its abort law when the time comes."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Array, PyTree

from jaxentry.numerics import loops, safe
from jaxentry.numerics.loops import Carry
from jaxentry.numerics.types import Count, Flag, Scalar, ScalarLike
from jaxentry.sim.interface import AbstractGuidance, Command, Navigation, Onboard
from jaxentry.sim.plant import onboard_of
from jaxentry.sim.setup import Abort, Setup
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

    @staticmethod
    def of(command: Command, like: Scalar) -> "Order":
        """`like` gives the flight's precision."""

        def real(value: ScalarLike | None) -> Scalar:
            return jnp.asarray(0.0 if value is None else value, like.dtype)

        bank = real(command.bank)
        sets_alpha = jnp.array(command.alpha is not None)
        attitude = Attitude(bank, real(command.bank_rate), real(command.alpha), sets_alpha)
        saturated = ~is_banked(bank) if command.saturated is None else command.saturated
        return Order(
            goal=Goal(attitude, real(command.alpha_rate), real(command.jettison)),
            phase=jnp.asarray(command.phase, jnp.int32),
            evaluations=jnp.asarray(command.evaluations, jnp.int32),
            converged=jnp.asarray(command.converged, bool),
            planned=jnp.asarray(command.planned, bool),
            saturated=jnp.asarray(saturated, bool),
            limited=jnp.asarray(command.limited, bool),
        )

    @staticmethod
    def holding(navigation: Navigation) -> "Order":
        """The order while a subsystem has suspended guidance."""
        return Order.of(Command(navigation.bank, saturated=False), navigation.time)


class _Handover(NamedTuple):
    """The memory of a flight with an abort: that of the main law, and that of the abort law."""

    first: PyTree
    second: PyTree
    time: Scalar  # When the second law took over; negative until then.


class Pilot(eqx.Module):
    """Runs the guidance law and any abort law, both of which have been through `prepare`."""

    onboard: Onboard
    law: AbstractGuidance
    abort: Abort | None

    @staticmethod
    def of(scenario: Setup) -> "Pilot":
        onboard, abort = onboard_of(scenario), scenario.abort
        if abort is not None:
            abort = Abort(abort.time, abort.guidance.prepare(onboard))
        return Pilot(onboard, scenario.guidance.prepare(onboard), abort)

    def init(self, navigation: Navigation) -> PyTree:
        first = self._init(self.law, navigation)
        if self.abort is None:
            return first
        return _Handover(first, self._init(self.abort.guidance, navigation), navigation.time - 1)

    def step(self, memory: PyTree, navigation: Navigation) -> tuple[Order, PyTree]:
        if self.abort is None:
            return self._step(self.law, memory, navigation)
        law, aborted = self.abort.guidance, navigation.time >= self.abort.time
        starting = aborted & (memory.time < 0)
        began = jnp.where(starting, navigation.time, memory.time)
        restarted = dataclasses.replace(navigation, time=navigation.time - began)
        second = _where(starting, lambda: self._init(law, restarted), memory.second)

        idle = Order.of(Command(0.0), navigation.time)
        order, first = _where(
            ~aborted, lambda: self._step(self.law, memory.first, navigation), (idle, memory.first)
        )
        order, second = _where(aborted, lambda: self._step(law, second, restarted), (order, second))
        return order, _Handover(first, second, began)

    def step_unless(
        self, idle: Flag | None, memory: PyTree, navigation: Navigation
    ) -> tuple[Order, PyTree]:
        """Like `step`, but where `idle` is true the memory is unchanged and the bank is held."""
        if idle is None:
            return self.step(memory, navigation)
        held = Order.holding(navigation), memory
        return _where(~idle, lambda: self.step(memory, navigation), held)

    def _init(self, law: AbstractGuidance, navigation: Navigation) -> PyTree:
        return memory_arrays(law.init(self.onboard, navigation), navigation.time.dtype)

    def _step(
        self, law: AbstractGuidance, memory: PyTree, navigation: Navigation
    ) -> tuple[Order, PyTree]:
        returned = law.step(memory, self.onboard, navigation)
        if (
            isinstance(returned, Command)
            or not isinstance(returned, tuple)
            or not isinstance(returned[0], Command)
        ):
            raise TypeError("a law's step must return the pair (Command(bank), memory)")
        return Order.of(returned[0], navigation.time), memory_like(memory, returned[1])


def _where(wanted: Flag, compute: Callable[[], Carry], otherwise: Carry) -> Carry:
    """`compute()` where `wanted`, or else `otherwise`. It is skipped if no flight wants it."""
    return loops.if_any(wanted, lambda: safe.select(wanted, compute(), otherwise), otherwise)


def is_banked(bank: Scalar) -> Flag:
    """Whether a bank is clearly to the left or the right, rather than lift-up or lift-down."""
    return jnp.abs(jnp.abs(safe.wrap(bank)) - math.pi / 2) < math.pi / 2 - _SIDE_DEAD_BAND


def memory_arrays(memory: PyTree, precision: DTypeLike) -> PyTree:
    """A law's first memory as arrays, with its floats in the flight's precision."""

    def as_array(leaf: ArrayLike) -> Array:
        floating = jnp.issubdtype(jnp.result_type(leaf), jnp.floating)
        return jnp.asarray(leaf, precision if floating else jnp.result_type(leaf))

    return jax.tree.map(as_array, memory)


def memory_like(before: PyTree, after: PyTree) -> PyTree:
    """The new memory cast to the types of the old, because a JAX loop cannot change its types."""
    if jax.tree.structure(before) != jax.tree.structure(after):
        raise TypeError("a law's step must return memory with the structure that its init returns")

    def cast(old: Array, new: Array) -> Array:
        if jnp.issubdtype(jnp.result_type(new), jnp.floating) and not eqx.is_inexact_array(old):
            raise TypeError("a law's step put a float where its init put an integer; use 0.0")
        return new if new is old else jnp.asarray(new, old.dtype)

    return jax.tree.map(cast, before, after)
