"""Loops and branches that are written once, and take the form that suits the device.

On a CPU they are JAX's own. An accelerator launches a kernel for each array that enters or leaves a
loop or a branch, and its host waits at every iteration of a loop of unknown length. So on an
accelerator the scalars are packed into one array, and loops have a fixed number of iterations.

A lane is one member of a batch under `vmap`.
"""

import abc
import contextlib
import contextvars
import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from equinox.internal import unvmap_any

from jaxentry.numerics import safe
from jaxentry.numerics.types import Flag

Carry = TypeVar("Carry")

WORTH_KEEPING = "root"  # The `checkpoint_name` of a value that is costly to recompute.
ONE_KERNEL = "one_kernel"  # The name by which `compiled.one_kernel` finds such a loop in a program.
# The `named_scope` of a branch that costs more than all of a flight's other cycles, and that each
# flight takes at a time of its own. A GPU's threads wait for each other there.
RENDEZVOUS = "rendezvous"

# Iterations that a long loop runs between checks of whether every lane has ended. Empirical.
_STRIDE = 20
_for_accelerator = contextvars.ContextVar("for_accelerator", default=False)


class Countable(eqx.Module):
    """A part whose loop can be given a fixed number of iterations (`turns`) from its settings."""

    turns: int | None = eqx.field(static=True, default=None, kw_only=True)

    @abc.abstractmethod
    def most_turns(self) -> int:
        """The maximum number of iterations. The part's settings must be concrete, not traced."""

    def counted(self) -> Self:
        return dataclasses.replace(self, turns=self.most_turns())


@contextlib.contextmanager
def shaped(accelerator: bool) -> Iterator[None]:
    """Within this context, trace loops in their accelerator form or else in their CPU form."""
    token = _for_accelerator.set(accelerator)
    try:
        yield
    finally:
        _for_accelerator.reset(token)


def for_accelerator() -> bool:
    return _for_accelerator.get()


def repeat(
    goes_on: Callable[[Carry], Flag],
    body: Callable[[Carry], Carry],
    start: Carry,
    max_steps: int | None,
) -> Carry:
    """`lax.while_loop`, which an accelerator runs for a fixed `max_steps`, if that is given.

    The iterations after `goes_on` becomes false change nothing.
    """
    if max_steps is None or not for_accelerator():
        return jax.lax.while_loop(goes_on, body, start)
    pack, unpack = packing(start)

    def iteration(_: Any, packed: Any) -> Any:
        carry = unpack(packed)
        return pack(safe.select(goes_on(carry), body(carry), carry))

    if max_steps <= _STRIDE:
        return unpack(jax.lax.fori_loop(0, max_steps, iteration, pack(start)))

    def stride(_: Any, packed: Any) -> Any:
        wanted = unvmap_any(goes_on(unpack(packed)))
        return jax.lax.cond(
            wanted, lambda x: jax.lax.fori_loop(0, _STRIDE, iteration, x), lambda x: x, packed
        )

    return unpack(jax.lax.fori_loop(0, math.ceil(max_steps / _STRIDE), stride, pack(start)))


def fold(body: Callable[[Carry, Any], Carry], start: Carry, items: Any) -> Carry:
    """The last carry of a `lax.scan` over `items`."""
    pack, unpack = packing(start)

    # Storing each iteration's values for the reverse pass would compile slower, and run no faster.
    @checkpoint
    def iteration(packed: Any, item: Any) -> tuple[Any, None]:
        return pack(body(unpack(packed), item)), None

    return unpack(jax.lax.scan(iteration, pack(start), items)[0])


def checkpoint(body: Any) -> Any:
    """Make a reverse pass recompute a loop's body, except for values named `WORTH_KEEPING`."""
    policy = jax.checkpoint_policies.save_only_these_names(WORTH_KEEPING)
    return jax.checkpoint(body, prevent_cse=False, policy=policy)  # pyright: ignore[reportPrivateImportUsage]


def as_one_kernel(loop: Callable[[], Carry]) -> Carry:
    """`loop()`, marked as a large loop of cheap operations, which a CPU runs best as one kernel."""

    def named() -> Carry:
        return loop()

    named.__name__ = ONE_KERNEL
    return jax.jit(named)()


def iterate(body: Callable[[Carry], Carry], start: Carry, count: int) -> Carry:
    """Apply a cheap `body` `count` times. An accelerator unrolls it, to run as one kernel."""
    unroll = min(count, _STRIDE) if for_accelerator() else 1
    return jax.lax.scan(lambda x, _: (body(x), None), start, length=count, unroll=unroll)[0]


def if_any(wanted: Flag, compute: Callable[[], Carry], otherwise: Carry) -> Carry:
    """`compute()` if any lane of the batch has `wanted` set, or else `otherwise`."""
    pack, unpack = packing(otherwise)
    return unpack(
        jax.lax.cond(unvmap_any(wanted), lambda: pack(compute()), lambda: pack(otherwise))
    )


def packing(like: Carry) -> tuple[Callable[[Carry], Any], Callable[[Any], Carry]]:
    """Functions that pack the scalars of a structure `like` this into one array, and unpack them.

    On a CPU, both return their argument unchanged.
    """
    if not for_accelerator():
        return (lambda tree: tree), (lambda tree: tree)
    leaves, structure = jax.tree.flatten(like)
    kinds = [jnp.result_type(leaf) for leaf in leaves]
    real = jnp.result_type(float, *(kind for kind in kinds if jnp.issubdtype(kind, jnp.floating)))
    exact = (real, bool, jnp.int32) if real == jnp.float64 else (real, bool)
    chosen = [jnp.ndim(leaf) == 0 and k in exact for leaf, k in zip(leaves, kinds, strict=True)]

    def pack(tree: Carry) -> Any:
        pairs = list(zip(structure.flatten_up_to(tree), chosen, strict=True))
        scalars = jnp.array([jnp.asarray(leaf, real) for leaf, taken in pairs if taken], real)
        return scalars, [leaf for leaf, taken in pairs if not taken]

    def unpack(packed: Any) -> Carry:
        scalars, others = iter(packed[0]), iter(packed[1])
        return structure.unflatten(
            next(scalars).astype(kind) if taken else next(others)
            for kind, taken in zip(kinds, chosen, strict=True)
        )

    return pack, unpack
