"""Run a scenario's guidance, handing over to its abort law when the time comes."""

import dataclasses
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Array, PyTree

from jaxentry.flight.switches import WithSwitches
from jaxentry.inputs.declared import is_built_in
from jaxentry.numerics import loops, safe
from jaxentry.numerics.loops import Carry
from jaxentry.numerics.switch import moved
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
    signals: dict[str, Scalar]  # NaN for one that was not logged.

    @staticmethod
    def of(command: Command, like: Scalar, signals: Iterable[str]) -> "Order":
        """`like` gives the flight's precision, and `signals` the names of those that it keeps."""

        def real(value: ScalarLike | None) -> Scalar:
            return jnp.asarray(0.0 if value is None else value, like.dtype)

        bank = real(command.bank)
        sets_alpha = jnp.array(command.alpha is not None)
        attitude = Attitude(bank, real(command.bank_rate), real(command.alpha), sets_alpha)
        saturated = ~is_banked(bank) if command.saturated is None else command.saturated
        delay, logged = (
            None if command.delay is None else real(command.delay),
            command.signals or {},
        )
        return Order(
            goal=Goal(attitude, real(command.alpha_rate), real(command.jettison), delay),
            phase=jnp.asarray(command.phase, jnp.int32),
            evaluations=jnp.asarray(command.evaluations, jnp.int32),
            converged=jnp.asarray(command.converged, bool),
            planned=jnp.asarray(command.planned, bool),
            saturated=jnp.asarray(saturated, bool),
            limited=jnp.asarray(command.limited, bool),
            signals={name: real(logged.get(name, math.nan)) for name in signals},
        )

    @staticmethod
    def holding(navigation: Navigation, signals: Iterable[str]) -> "Order":
        """The order while a subsystem has suspended guidance."""
        command = Command(navigation.bank, saturated=False, delay=0.0)
        return Order.of(command, navigation.time, signals)

    def delayed(self, delay: ScalarLike = 0.0) -> "Order":
        """The order with this added to its delay, which it then has even if its law gave none."""
        own = jnp.zeros_like(self.goal.jettison) if self.goal.delay is None else self.goal.delay
        return self._replace(goal=self.goal._replace(delay=own + delay))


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
    signals: tuple[str, ...] = eqx.field(static=True)

    @staticmethod
    def of(scenario: Setup, signals: tuple[str, ...]) -> "Pilot":
        onboard, abort = onboard_of(scenario), scenario.abort
        if abort is not None:
            abort = Abort(abort.time, abort.guidance.prepare(onboard))
        law = scenario.guidance.prepare(onboard)
        if scenario.simulation.finds_switches and not is_built_in(type(law)):
            law = WithSwitches(law)
        return Pilot(onboard, law, abort, signals)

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

        def step(law: AbstractGuidance, memory: PyTree, now: Navigation) -> tuple[Order, PyTree]:
            order, memory = self._step(law, memory, now)
            return order.delayed(), memory

        idle = Order.holding(navigation, self.signals), memory.first
        order, first = _where(~aborted, lambda: step(self.law, memory.first, navigation), idle)
        order, second = _where(aborted, lambda: step(law, second, restarted), (order, second))
        is_late = starting & (navigation.time > 0)
        delay = moved(jnp.zeros_like(began), is_late.astype(began.dtype), self.abort.time)
        return order.delayed(delay), _Handover(first, second, began)

    def step_unless(
        self, idle: Flag | None, memory: PyTree, navigation: Navigation
    ) -> tuple[Order, PyTree]:
        """Like `step`, but where `idle` is true the memory is unchanged and the bank is held."""
        if idle is None:
            return self.step(memory, navigation)

        def step() -> tuple[Order, PyTree]:
            order, remembered = self.step(memory, navigation)
            return order.delayed(), remembered

        return _where(~idle, step, (Order.holding(navigation, self.signals), memory))

    def first_commands(self, navigation: Navigation) -> list[Command]:
        """Each law's command at entry."""
        laws = [self.law] if self.abort is None else [self.law, self.abort.guidance]
        laws = [law.law if isinstance(law, WithSwitches) else law for law in laws]
        return [_ask(law, self._init(law, navigation), self.onboard, navigation)[0] for law in laws]

    def _init(self, law: AbstractGuidance, navigation: Navigation) -> PyTree:
        return memory_arrays(law.init(self.onboard, navigation), navigation.time.dtype)

    def _step(
        self, law: AbstractGuidance, memory: PyTree, navigation: Navigation
    ) -> tuple[Order, PyTree]:
        command, remembered = _ask(law, memory, self.onboard, navigation)
        return Order.of(command, navigation.time, self.signals), memory_like(memory, remembered)


def _ask(
    law: AbstractGuidance, memory: PyTree, onboard: Onboard, navigation: Navigation
) -> tuple[Command, PyTree]:
    # A user's law is also traced to find its signals, and `jit` lets the flight reuse that trace.
    step = _law_step if is_built_in(type(law)) else _cached_law_step
    return step(law, memory, onboard, navigation, loops.for_accelerator())


def _law_step(
    law: AbstractGuidance, memory: PyTree, onboard: Onboard, navigation: Navigation, _form: bool
) -> tuple[Command, PyTree]:
    """`_form` is that of the loops, on which the trace depends."""
    returned = law.step(memory, onboard, navigation)
    is_pair = isinstance(returned, tuple) and not isinstance(returned, Command)
    if not (is_pair and isinstance(returned[0], Command)):
        raise TypeError("a law's step must return the pair (Command(bank), memory)")
    return returned[0], returned[1]


_cached_law_step = eqx.filter_jit(_law_step)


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
        raise TypeError(
            "a law's step must return memory with the structure that its init returns, which is "
            f"{jax.tree.structure(before)} and not {jax.tree.structure(after)}"
        )

    def cast(old: Array, new: Array) -> Array:
        if jnp.issubdtype(jnp.result_type(new), jnp.floating) and not eqx.is_inexact_array(old):
            raise TypeError("a law's step put a float where its init put an integer; use 0.0")
        return new if new is old else jnp.asarray(new, old.dtype)

    return jax.tree.map(cast, before, after)
