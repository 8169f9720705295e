"""A while loop with forward and reverse derivatives, which runs as fast as a plain one.

With Equinox's bounded loop, the gradient of `osiris-rex` took 4.6 times as long.
"""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxentry.numerics import loops, safe
from jaxentry.numerics.loops import Carry
from jaxentry.numerics.types import Flag


def while_loop(
    goes_on: Callable[[Carry], Flag], body: Callable[[Carry], Carry], start: Carry, max_steps: int
) -> Carry:
    """`lax.while_loop`, limited to `max_steps` iterations, which must be a square number.

    Derivatives are taken through two nested scans of √`max_steps` iterations each, which skip the
    iterations that are not needed.
    """
    assert math.isqrt(max_steps) ** 2 == max_steps
    pack, unpack = loops.packing(start)
    packed = pack(start)
    test = eqx.filter_closure_convert(lambda x: goes_on(unpack(x)), packed)
    step = eqx.filter_closure_convert(lambda x: pack(body(unpack(x))), packed)
    return unpack(_loop(test, step, packed, max_steps=max_steps))


@eqx.filter_custom_jvp
def _loop(goes_on: Any, body: Any, start: Any, *, max_steps: int) -> Any:
    return jax.lax.while_loop(
        lambda x: goes_on(x[0]) & (x[1] < max_steps),
        lambda x: (body(x[0]), x[1] + 1),
        (start, jnp.int32(0)),
    )[0]


@_loop.def_jvp
def _loop_jvp(primals: Any, tangents: Any, *, max_steps: int) -> tuple[Any, Any]:
    return eqx.filter_jvp(_as_scans, primals, tangents, max_steps=max_steps)


def _as_scans(goes_on: Any, body: Any, start: Any, *, max_steps: int) -> Any:
    def repeated(work: Callable[[Any], Any]) -> Callable[[Any], Any]:
        # Without the checkpoint, a reverse pass would store every value of every step, and take
        # minutes to compile.
        def iteration(carry: Any, _: None) -> tuple[Any, None]:
            return loops.if_any(goes_on(carry), lambda: work(carry), carry), None

        iteration = jax.checkpoint(iteration, prevent_cse=False)  # pyright: ignore[reportPrivateImportUsage]
        return lambda carry: jax.lax.scan(iteration, carry, length=math.isqrt(max_steps))[0]

    return repeated(repeated(lambda x: safe.select(goes_on(x), body(x), x)))(start)
