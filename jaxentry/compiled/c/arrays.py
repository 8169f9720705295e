"""C for JAX's operations that move, pick or combine the elements of arrays.

Each rule takes the writer, the result's shape and type, and the operation's operands and settings.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax import lax
from jax.core import ShapedArray

from jaxentry.compiled.c.arithmetic import expression
from jaxentry.compiled.c.writer import Array, Index, Unsupported, Writer, literal, row_major

Rule = Callable[..., Array | list[Array]]


def _broadcast(
    _: Writer, out: ShapedArray, x: Array, *, broadcast_dimensions: Any, **__: Any
) -> Array:
    strides = [0] * out.ndim
    for axis, size, stride in zip(broadcast_dimensions, x.shape, x.strides, strict=True):
        strides[axis] = stride if size > 1 else 0
    return x.viewed(out.shape, strides)


def _reshape(c: Writer, out: ShapedArray, x: Array, **settings: Any) -> Array:
    if x.is_scalar:
        return x.viewed(out.shape, [0] * out.ndim)
    order = settings.get("dimensions") or range(len(x.shape))
    x = x.viewed([x.shape[axis] for axis in order], [x.strides[axis] for axis in order])
    steps = zip(x.strides, row_major(x.shape), x.shape, strict=True)
    if any(stride != dense for stride, dense, size in steps if size > 1):
        x = c.mapped(x.dtype, x.shape, x.at)
    return x.viewed(out.shape, row_major(out.shape))


def _slice(
    _: Writer, out: ShapedArray, x: Array, *, start_indices: Any, strides: Any, **__: Any
) -> Array:
    steps = np.multiply(x.strides, strides or 1).tolist()
    return x.viewed(out.shape, steps, [int(i) for i in start_indices])


def _transpose(_: Writer, out: ShapedArray, x: Array, *, permutation: Sequence[int]) -> Array:
    return x.viewed(out.shape, [x.strides[axis] for axis in permutation])


def _reverse(_: Writer, out: ShapedArray, x: Array, *, dimensions: Sequence[int]) -> Array:
    strides = [-stride if axis in dimensions else stride for axis, stride in enumerate(x.strides)]
    start = [size - 1 if axis in dimensions else 0 for axis, size in enumerate(x.shape)]
    return x.viewed(out.shape, strides, start)


def _part(x: Array, axis: int, start: int, size: int) -> Array:
    shape = [size if i == axis else own for i, own in enumerate(x.shape)]
    return x.viewed(shape, x.strides, [0] * axis + [int(start)])


def _without(x: Array, axis: int) -> Array:
    return x.viewed(*(own[:axis] + own[axis + 1 :] for own in (x.shape, x.strides)))


def _split(_: Writer, __: ShapedArray, x: Array, *, sizes: Sequence[int], axis: int) -> list[Array]:
    starts = np.cumsum([0, *sizes])
    return [_part(x, axis, start, int(size)) for start, size in zip(starts, sizes, strict=False)]


def _unstack(_: Writer, __: ShapedArray, x: Array, *, axis: int) -> list[Array]:
    return [_without(_part(x, axis, i, 1), axis) for i in range(x.shape[axis])]


def _concatenate(c: Writer, out: ShapedArray, *parts: Array, dimension: int) -> Array:
    with c.new(out.dtype, out.shape) as result:
        sizes = [x.shape[dimension] for x in parts]
        for target, x in zip(
            _split(c, out, result, sizes=sizes, axis=dimension), parts, strict=True
        ):
            c.copy(target, x)
    return result


def _stack(c: Writer, out: ShapedArray, *parts: Array, axis: int) -> Array:
    with c.new(out.dtype, out.shape) as result:
        for target, x in zip(_unstack(c, out, result, axis=axis), parts, strict=True):
            c.copy(target, x)
    return result


def _tile(c: Writer, out: ShapedArray, x: Array, **_: Any) -> Array:
    def element(index: Index) -> str:
        return x.at([f"({i} % {size})" for i, size in zip(index, x.shape, strict=True)])

    return c.mapped(out.dtype, out.shape, element)


def _pad(c: Writer, out: ShapedArray, x: Array, fill: Array, *, padding_config: Any) -> Array:
    low, high, inner = np.reshape(padding_config, (-1, 3)).T
    cut = np.maximum(-low, 0)
    shape = np.maximum(low, 0) + np.maximum(high, 0) + (inner + 1) * np.array(x.shape) - inner
    with c.new(out.dtype, tuple(np.maximum(shape, out.shape + cut).tolist())) as result:
        c.copy(result, fill)
        strides = np.multiply(result.strides, inner + 1).tolist()
        c.copy(result.viewed(x.shape, strides, np.maximum(low, 0).tolist()), x)
    return result.viewed(out.shape, result.strides, cut.tolist())


def _clamped(c: Writer, index: str, last: int) -> str:
    return c.scalar(
        "int32", f"(long long){index} < 0 ? 0 : {index} > {last} ? {last} : (int){index}"
    ).base


def _window(c: Writer, x: Array, starts: Sequence[Array], shape: Sequence[int]) -> Array:
    room = np.subtract(x.shape, shape).tolist()
    start = [_clamped(c, i.at(), last) if last else 0 for i, last in zip(starts, room, strict=True)]
    return x.viewed(shape, x.strides, start)


def _dynamic_slice(c: Writer, out: ShapedArray, x: Array, *starts: Array, **_: Any) -> Array:
    return _window(c, x, starts, out.shape)


def _dynamic_update(c: Writer, out: ShapedArray, x: Array, new: Array, *starts: Array) -> Array:
    with c.new(out.dtype, out.shape) as result:
        c.copy(result, x)
        c.copy(_window(c, result, starts, new.shape), new)
    return result


def _take(c: Writer, out: ShapedArray, column: Array, node: Array, *, offset: int) -> Array:
    rest = _part(column, 0, offset, column.shape[0] - offset)
    return c.scalar(out.dtype, rest.at([_clamped(c, node.at(), rest.shape[0] - 1)]))


def _picked(
    c: Writer, x: Array, indices: Array, index: Index, sizes: Sequence[int], numbers: Any
) -> tuple[str, str]:
    """The element of `x` that a gather reads or a scatter writes, and whether it is in range.

    `index` is in the gather's result or the scatter's updates, and `sizes` are those of a window.
    """
    window_axes, dropped, mapped, batched, batched_indices = numbers
    batch = [i for axis, i in enumerate(index) if axis not in window_axes]
    within = iter(index[axis] for axis in window_axes)
    start: list[str | int] = [0] * len(x.shape)
    for axis, own in zip(batched, batched_indices, strict=True):
        start[axis] = batch[own]
    inside = ["1"]
    for number, axis in enumerate(mapped):
        given, last = indices.at([*batch, number]), x.shape[axis] - sizes[axis]
        start[axis] = _clamped(c, given, last)
        inside.append(f"(long long){start[axis]} == (long long){given}")
    place = [0 if axis in (*dropped, *batched) else next(within) for axis in range(len(x.shape))]
    return x.viewed(x.shape, x.strides, start).at(place), " && ".join(inside[1:] or inside)


def _gather(c: Writer, out: ShapedArray, x: Array, indices: Array, **settings: Any) -> Array:
    with c.new(out.dtype, out.shape) as result, c.loops(out.shape) as index:
        sizes, numbers = settings["slice_sizes"], settings["dimension_numbers"]
        element, inside = _picked(c, x, indices, index, sizes, numbers)
        if settings["mode"] == lax.GatherScatterMode.FILL_OR_DROP:
            element = f"{inside} ? {element} : {literal(settings['fill_value'], x.dtype)}"
        c.line(f"{result.at(index)} = {element};")
    return result


def _scatter(
    combine: str | None,
    c: Writer,
    out: ShapedArray,
    x: Array,
    indices: Array,
    new: Array,
    **settings: Any,
) -> Array:
    if combine is None and getattr(settings["update_jaxpr"], "eqns", None):
        raise Unsupported("the operation scatter with a function")
    numbers = settings["dimension_numbers"]
    window_axes, dropped, _, batched, _ = numbers
    lengths = iter(new.shape[axis] for axis in window_axes)
    sizes = [1 if axis in (*dropped, *batched) else next(lengths) for axis in range(out.ndim)]
    with c.new(out.dtype, out.shape) as result:
        c.copy(result, x)
        with c.loops(new.shape) as index:
            element, inside = _picked(c, result, indices, index, sizes, numbers)
            value = (
                expression(combine, x.dtype, element, new.at(index)) if combine else new.at(index)
            )
            is_clipped = settings["mode"] == lax.GatherScatterMode.CLIP
            c.line(f"{'' if is_clipped else f'if ({inside}) '}{element} = {value};")
    return result


def _identity(combine: str, dtype: np.dtype) -> str:
    if combine not in ("max", "min") or dtype.kind == "b":
        return literal(combine in ("mul", "and", "min"), dtype)
    low, high = (
        (-math.inf, math.inf) if dtype.kind == "f" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    )
    return literal(low if combine == "max" else high, dtype)


def _last(x: Array, axes: Sequence[int]) -> Array:
    """The array with these axes moved to the end."""
    order = [*(axis for axis in range(len(x.shape)) if axis not in axes), *axes]
    if order == sorted(order):
        return x
    return x.viewed([x.shape[i] for i in order], [x.strides[i] for i in order])


def _reduce(
    combine: str, c: Writer, out: ShapedArray, x: Array, *, axes: Sequence[int], **_: Any
) -> Array:
    x = _last(x, sorted(axes))

    def total(outer: Index) -> str:
        with c.new(out.dtype, ()) as running:
            so_far = running.at()
            c.line(f"{so_far} = {_identity(combine, x.dtype)};")
            with c.loops(x.shape[out.ndim :]) as inner:
                term = x.at([*outer, *inner])
                c.line(f"{so_far} = {expression(combine, x.dtype, so_far, term)};")
        return so_far

    return c.mapped(out.dtype, out.shape, total)


def over_lanes(combine: str, c: Writer, out: ShapedArray, x: Array) -> Array:
    return _reduce(combine, c, out, x, axes=range(len(x.shape))) if x.shape else x


def _extreme(
    sign: str, c: Writer, out: ShapedArray, x: Array, *, axes: Sequence[int], **_: Any
) -> Array:
    x = _last(x, axes)
    with c.new(out.dtype, out.shape) as result, c.loops(out.shape) as outer:
        found = result.at(outer)
        c.line(f"{found} = 0;")
        with c.loops(x.shape[-1:]) as (i,):
            best, this = x.at([*outer, found]), x.at([*outer, i])
            is_nan = f" || (isnan({this}) && !isnan({best}))" * (x.dtype.kind == "f")
            c.line(f"if ({this} {sign} {best}{is_nan}) {found} = {i};")
    return result


def _running(
    combine: str, c: Writer, out: ShapedArray, x: Array, *, axis: int, reverse: bool
) -> Array:
    with c.new(out.dtype, out.shape) as result:
        c.copy(result, x)
        rows = _reverse(c, out, result, dimensions=[axis] * reverse)
        before, after = (_part(rows, axis, start, out.shape[axis] - 1) for start in (0, 1))
        with c.loops(after.shape) as i:
            c.line(f"{after.at(i)} = {expression(combine, x.dtype, before.at(i), after.at(i))};")
    return result


def _dot(
    c: Writer, out: ShapedArray, a: Array, b: Array, *, dimension_numbers: Any, **_: Any
) -> Array:
    (summed_a, summed_b), (batch_a, batch_b) = dimension_numbers
    a, b = _last(a, [*batch_a, *summed_a]), _last(b, [*batch_b, *summed_b])
    shared, dtype = len(batch_a), np.dtype(out.dtype)
    split = len(a.shape) - len(summed_a)

    def total(outer: Index) -> str:
        with c.new(dtype, ()) as running:
            so_far = running.at()
            c.line(f"{so_far} = 0;")
            with c.loops(a.shape[split:]) as inner:
                left = a.at([*outer[shared:split], *outer[:shared], *inner])
                right = b.at([*outer[split:], *outer[:shared], *inner])
                product = f"({expression('mul', dtype, left, right)})"
                c.line(f"{so_far} = {expression('add', dtype, so_far, product)};")
        return so_far

    return c.mapped(dtype, out.shape, total)


def _clamp(c: Writer, out: ShapedArray, low: Array, x: Array, high: Array) -> Array:
    raised = c.mapped(x.dtype, x.shape, lambda i: expression("max", x.dtype, x.at(i), low.at(i)))
    return c.mapped(
        x.dtype, x.shape, lambda i: expression("min", x.dtype, raised.at(i), high.at(i))
    )


_COMBINED = {"sum": "add", "prod": "mul", "max": "max", "min": "min"}
# Over its last axes, a reduction reads each element once, so its operand may be a `Formula`.
REDUCTIONS: dict[str, Rule] = {
    **{f"reduce_{name}": functools.partial(_reduce, x) for name, x in _COMBINED.items()},
    **{f"reduce_{name}": functools.partial(_reduce, name) for name in ("and", "or")},
}
RULES: dict[str, Rule] = {
    "broadcast_in_dim": _broadcast,
    "reshape": _reshape,
    "squeeze": lambda c, out, x, **_: _reshape(c, out, x),
    "slice": _slice,
    "transpose": _transpose,
    "rev": _reverse,
    "split": _split,
    "unstack": _unstack,
    "concatenate": _concatenate,
    "stack": _stack,
    "tile": _tile,
    "pad": _pad,
    "dynamic_slice": _dynamic_slice,
    "dynamic_update_slice": _dynamic_update,
    "jaxentry_take": _take,
    "gather": _gather,
    "scatter": functools.partial(_scatter, None),
    **{f"scatter-{x}": functools.partial(_scatter, x) for x in ("sub", *_COMBINED.values())},
    **REDUCTIONS,
    **{f"cum{name}": functools.partial(_running, x) for name, x in _COMBINED.items()},
    "unvmap_any": functools.partial(over_lanes, "or"),
    "unvmap_all": functools.partial(over_lanes, "and"),
    "unvmap_max": functools.partial(over_lanes, "max"),
    "argmax": functools.partial(_extreme, ">"),
    "argmin": functools.partial(_extreme, "<"),
    "dot_general": _dot,
    "clamp": _clamp,
}
