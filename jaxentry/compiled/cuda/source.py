"""Write a function of shared values and one flight's own values as a CUDA kernel."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from jaxentry.compiled.c import storage
from jaxentry.compiled.c.writer import TYPES, Array, Writer, c_type, row_major, tables_read_by
from jaxentry.compiled.cuda.translate import Fields, KernelTranslator
from jaxentry.compiled.internals import elementary, pruned
from jaxentry.compiled.program import array_type, joined, split

_BYTES = {kind: np.dtype(name).itemsize for name, kind in TYPES.items()}


@dataclasses.dataclass(frozen=True)
class Source:
    """The kernel `fly`, and the bytes that each thread needs for its large arrays."""

    text: str
    work_bytes: int


class Translation(NamedTuple):
    source: Source
    small: Fields
    tables: Fields
    blank: PyTree  # One flight's results, with zeros for values.


def translated(function: Callable[..., PyTree], shared: PyTree, own: PyTree) -> Translation:
    """Translate `function(shared, own)`, or raise `Unsupported`. `shared` must be traced.

    The kernel takes the number of lanes, `small` itself, and pointers to `tables`, to the work
    space, to the results and to a list of the arrays of `own`. Each array has a row for each lane.
    The results lie one after another, in the order of `placed`.
    """
    (arrays, static), results = split((shared, own)), []
    count = len(arrays) - len(jax.tree.leaves(own))

    def flat(*arrays: Any) -> list[Any]:
        outputs, rest = split(function(*joined(arrays, static)))
        results.append(rest)
        return outputs

    traced = pruned(elementary(flat, *(jax.ShapeDtypeStruct(*array_type(x)) for x in arrays)))
    tables: dict[str, str] = {}
    c = _KernelWriter(tables)
    inputs = [_row(c, f"own.arrays[{i}]", x, "const ") for i, x in enumerate(arrays[count:])]
    translator = KernelTranslator(c)
    found = translator.arrays(translator.run(traced, [*arrays[:count], *inputs]))
    starts, _ = placed(found)
    outputs = [_row(c, f"(results + lanes * {at})", x) for at, x in zip(starts, found, strict=True)]
    c.assign(outputs, found)

    lines, pools = storage.shared(c.lines(), "const Interleaved<{kind}>")
    opening, work_bytes = _pools(pools)
    body = "\n".join(opening + lines)
    small, large = translator.small.fields(), translator.large.fields()
    text = _KERNEL.format(
        constants="\n".join(f"__device__ {x}" for x in tables_read_by(tables, body)),
        small=_members(small),
        tables=_members(large),
        inputs=max(len(inputs), 1),
        body=body,
    )
    blank = joined([jnp.zeros(x.shape, x.dtype) for x in found], results[0])
    return Translation(Source(text, work_bytes), small, large, blank)


_KERNEL = """\
{constants}
struct Small {{ {small} }};
struct Tables {{ {tables} }};
struct Own {{ const char *arrays[{inputs}]; }};

extern "C" __global__ void __launch_bounds__(MAX_BLOCK, 1) fly(
    const long long lanes,
    const __grid_constant__ Small small,
    const Tables *__restrict__ tables,
    char *__restrict__ work,
    char *__restrict__ results,
    const __grid_constant__ Own own)
{{
    const long long thread = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    const long long lane = thread < lanes ? thread : lanes - 1;  // No thread may miss a barrier.
{body}
}}
"""


def placed(results: Sequence[Any]) -> tuple[list[int], int]:
    """Where each result starts and where the last ends, in bytes for each lane.

    The widest types come first, which keeps every array aligned.
    """
    starts, end = [0] * len(results), 0
    for number in sorted(range(len(results)), key=lambda i: -results[i].dtype.itemsize):
        starts[number] = end
        end += math.prod(results[number].shape) * results[number].dtype.itemsize
    return starts, end


def as_struct(fields: Fields) -> np.ndarray:
    """The bytes of the struct that `_members` declares."""
    kind = np.dtype([(name, name, (len(fields[name]),)) for name in TYPES], align=True)
    return np.array([tuple(fields[name] for name in TYPES)], kind).view(np.uint8)


def _members(fields: Fields) -> str:
    return " ".join(f"{kind} {name}_[{len(fields[name])}];" for name, kind in TYPES.items())


def _row(c: Writer, address: str, like: Any, qualifier: str = "") -> Array:
    """This lane's row of the array at an address."""
    kind, size = qualifier + c_type(like.dtype), math.prod(like.shape)
    base = f"(({kind} *){address} + lane * {size})"
    if qualifier and not like.shape:
        return c.scalar(like.dtype, f"{base}[0]")
    return Array(base, np.dtype(like.dtype), like.shape, row_major(like.shape))


def _pools(sizes: dict[str, int]) -> tuple[list[str], int]:
    """The statements that give a thread its pools of large arrays, and their bytes."""
    lines, used = [], 0
    for kind, size in sizes.items():
        start = f"({kind} *)(work + {used}LL * WARP) + thread % WARP"
        lines.append(f"    const Interleaved<{kind}> {storage.pool(kind)} = {{{start}}};")
        used += size * _BYTES[kind]
    return [f"    work += {used}LL * (thread - thread % WARP);", *lines], used


class _KernelWriter(Writer):
    def hint(self, shape: Sequence[int] | None) -> str:
        """A small array stays in registers only if every loop over it is unrolled."""
        if shape is None:
            return '_Pragma("unroll 1") '
        return '_Pragma("unroll") ' if math.prod(shape) < storage.LARGE else ""
