"""Gradients of functions that loop with `lax.while_loop`, which JAX itself cannot reverse.

Without this, the gradient of `x33-aoa` by its schedule took 28 times as long.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from equinox.internal import unvmap_any
from jax.extend import core

from jaxentry.numerics import safe
from jaxentry.numerics.passes import bind, read
from jaxentry.numerics.types import Scalar

# The number of loop states stored for the reverse pass. A longer loop is run again for each further
# stretch of this many steps, so the value trades memory against time.
_KEPT = 64


def gradient(function: Callable[[Any], Scalar], point: Any) -> Any:
    """`jax.grad(function)(point)`, for a function that may contain `lax.while_loop`.

    The cost does not grow with the size of the point, unless such a loop lies inside a branch or
    another loop. Forward mode is used in that case.
    """
    traced = jax.make_jaxpr(function)(point)
    # This reads JAX's internal form of a program. If that form changes, fall back on forward mode,
    # which is slower but still correct.
    with contextlib.suppress(AttributeError, KeyError):
        if _reversible(traced.jaxpr):
            return jax.grad(lambda point: _evaluate(traced, jax.tree.leaves(point))[0])(point)
    return jax.jacfwd(function)(point)


def _loops(jaxpr: "core.Jaxpr") -> bool:
    inner = (part for step in jaxpr.eqns for part in core.jaxprs_in_params(step.params))
    return any(step.primitive.name == "while" for step in jaxpr.eqns) or any(map(_loops, inner))


def _reversible(jaxpr: "core.Jaxpr") -> bool:
    """Whether no loop of unknown length lies inside a branch or another loop."""
    return all(
        _reversible(part) if step.primitive.name == "jit" else not _loops(part)
        for step in jaxpr.eqns
        for part in core.jaxprs_in_params(step.params)
    )


def _evaluate(traced: "core.ClosedJaxpr", arguments: list[Any]) -> list[Any]:
    jaxpr = traced.jaxpr
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*traced.consts, *arguments], strict=True))

    for step in jaxpr.eqns:
        inputs, settings = [read(known, name) for name in step.invars], step.params
        if step.primitive.name == "while":
            first, second = (
                settings["cond_nconsts"],
                settings["cond_nconsts"] + settings["body_nconsts"],
            )
            inputs = [jnp.asarray(x) for x in inputs]
            outputs = _loop(
                (inputs[first:second], inputs[second:]),
                jax.lax.stop_gradient(inputs[:first]),
                core.jaxpr_as_fun(settings["cond_jaxpr"]),
                core.jaxpr_as_fun(settings["body_jaxpr"]),
            )
        elif step.primitive.name == "jit" and _loops(settings["jaxpr"].jaxpr):
            outputs = _evaluate(settings["jaxpr"], inputs)
        else:
            outputs = bind(step, inputs)
        known.update(zip(step.outvars, outputs, strict=True))
    return [read(known, name) for name in jaxpr.outvars]


def _run(
    inputs: Any, bounds: list[Any], goes_on: Any, body: Any, max_steps: Any
) -> tuple[Any, ...]:
    """Run the loop, and return the step count, the last state, and a ring buffer of earlier states.

    All lanes (members of a batch) share one count, so that they write to the same slot of the ring.
    """
    constants, start = inputs

    def running(carry: Any) -> Any:
        return unvmap_any(goes_on(*bounds, *carry[1])[0]) & (carry[0] < max_steps)

    def step(carry: Any) -> Any:
        count, state, ring = carry
        ring = [
            jax.lax.dynamic_update_index_in_dim(kept, x, count % _KEPT, 0)
            for kept, x in zip(ring, state, strict=True)
        ]
        (active,) = goes_on(*bounds, *state)
        return count + 1, safe.select(active, body(*constants, *state), state), ring

    ring = [jnp.broadcast_to(x, (_KEPT, *x.shape)) for x in start]
    return jax.lax.while_loop(running, step, (jnp.int32(0), start, ring))


@eqx.filter_custom_vjp
def _loop(inputs: Any, bounds: list[Any], goes_on: Any, body: Any) -> list[Any]:
    return _run(inputs, bounds, goes_on, body, jnp.iinfo(jnp.int32).max)[1]


@_loop.def_fwd
def _loop_forward(perturbed: Any, *arguments: Any) -> tuple[list[Any], Any]:
    count, end, ring = _run(*arguments, jnp.iinfo(jnp.int32).max)  # pyright: ignore[reportCallIssue]
    return end, (count, ring)


@_loop.def_bwd
def _loop_backward(
    kept: Any, pulled: Any, perturbed: Any, inputs: Any, bounds: Any, goes_on: Any, body: Any
) -> Any:
    moving, fixed = eqx.partition(inputs[0], perturbed[0])
    start, reals = inputs[1], functools.partial(eqx.filter, filter_spec=eqx.is_inexact_array)

    def back(carry: Any, ring: list[Any]) -> Any:
        count, pulled, totals = carry
        state = [jax.lax.dynamic_index_in_dim(x, (count - 1) % _KEPT, 0, False) for x in ring]
        (active,) = goes_on(*bounds, *state)
        # The body may not be finite at the state where a lane ended, so use the start instead.
        state = safe.select(active, state, start)

        def step(moving: Any, real: Any) -> Any:
            return reals(body(*eqx.combine(moving, fixed), *eqx.combine(real, state)))

        weights = jax.tree.map(lambda x: jnp.where(active, x, 0), pulled)
        contributions, before = jax.vjp(step, moving, reals(state))[1](weights)
        return (
            count - 1,
            safe.select(active, before, pulled),
            jax.tree.map(jnp.add, totals, contributions),
        )

    def stretch(carry: Any) -> Any:
        (count, *_), ring = carry
        first = jnp.maximum(count - _KEPT, 0)
        done = jax.lax.while_loop(lambda c: c[0] > first, lambda c: back(c, ring), carry[0])
        return done, _run(inputs, bounds, goes_on, body, first)[2]

    pulled = [
        None if x is None else jnp.zeros_like(x) if given is None else given
        for x, given in zip(reals(start), pulled, strict=True)
    ]
    carry = (kept[0], pulled, jax.tree.map(jnp.zeros_like, moving)), kept[1]
    (_, pulled, totals), _ = jax.lax.while_loop(lambda c: c[0][0] > 0, stretch, carry)
    return totals, eqx.filter(pulled, perturbed[1], is_leaf=lambda x: x is None)
