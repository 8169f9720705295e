"""What a kernel's translation adds to that into plain C.

Whatever follows from the shared values alone is left to JAX, and reaches the kernel as data. So the
threads do not repeat that work, and new shared values need no new kernel.
"""

import contextlib
import itertools
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import ShapedArray, Tracer, eval_context
from jax.extend import core
from jax.extend.random import threefry_prng_impl

from jaxentry.compiled.c import storage
from jaxentry.compiled.c.translate import Translator, Turn, Value, is_known
from jaxentry.compiled.c.writer import TYPES, Array, Writer, c_type, row_major
from jaxentry.compiled.internals import elementary
from jaxentry.numerics.loops import RENDEZVOUS

# Small shared arrays are arguments of the kernel, which an instruction reads at no cost. Every
# driver takes 4,096 bytes of arguments, and the rest of those are left for pointers.
_ARGUMENT_BYTES = 3200

# For each type's name, a flat array. It is a C struct once the types are in the order of `TYPES`.
Fields = dict[str, Any]


class _Struct:
    """Shared arrays, gathered into one flat array for each type."""

    def __init__(self, prefix: str) -> None:
        self._prefix = prefix
        self._parts = {name: [np.zeros(1, name)] for name in TYPES}  # C has no empty array.
        self._sizes = dict.fromkeys(TYPES, 1)

    def bytes(self) -> int:
        return sum(size * np.dtype(name).itemsize for name, size in self._sizes.items())

    def add(self, value: Any) -> Array:
        c_type(value.dtype)
        name = value.dtype.name
        start = self._sizes[name]
        self._parts[name].append(value.ravel())
        self._sizes[name] += value.size
        base = f"{self._prefix}{name}_"
        return Array(base, value.dtype, value.shape, row_major(value.shape), (start,))

    def fields(self) -> Fields:
        return {name: jnp.concatenate(parts) for name, parts in self._parts.items()}


class KernelTranslator(Translator):
    """To this translator a shared value is known, as one of JAX's tracers."""

    left_out = ()

    def __init__(self, c: Writer) -> None:
        super().__init__(c)
        self.small, self.large = _Struct("small."), _Struct("tables->")
        # These also keep each tracer alive, so that no other takes its `id`.
        self._evaluated: dict[Hashable, tuple[Sequence[Value], Sequence[Value]]] = {}
        self._placed: dict[int, tuple[Value, Array]] = {}
        self._labels = itertools.count()
        self._end_of_turn: str | None = None

    def constant(self, value: Value) -> Array:
        if not isinstance(value, Tracer):
            return super().constant(value)
        if id(value) not in self._placed:
            fits = self.small.bytes() + value.size * value.dtype.itemsize <= _ARGUMENT_BYTES
            struct = self.small if fits and value.size < storage.LARGE else self.large
            self._placed[id(value)] = value, struct.add(value)
        return self._placed[id(value)][1]

    def evaluate(self, equation: core.JaxprEqn, operands: Sequence[Value]) -> Sequence[Value]:
        """An equation that is met again gives the same tracers, which are then stored once."""
        key = equation.primitive, tuple(equation.params.items()), tuple(map(_identity, operands))
        if key not in self._evaluated:
            self._evaluated[key] = operands, self._results(equation, operands)
        return self._evaluated[key][1]

    def _results(self, equation: core.JaxprEqn, operands: Sequence[Value]) -> Sequence[Value]:
        if not any(isinstance(x, Tracer) for x in operands):
            with eval_context():
                return super().evaluate(equation, operands)
        found = equation.primitive.bind(*operands, **equation.params)
        found = found if equation.primitive.multiple_results else [found]
        return [x if isinstance(x, Tracer) else np.asarray(x) for x in found]

    def apply(self, equation: core.JaxprEqn, operands: list[Value]) -> Sequence[Value]:
        """One key of JAX's default generator is held as its two words, until bits are drawn."""
        name, settings = equation.primitive.name, equation.params
        out: Any = equation.outvars[0].aval if equation.outvars else None
        if all(map(is_known, operands)):
            return super().apply(equation, operands)
        if name == "random_wrap" and not out.shape and settings["impl"] is threefry_prng_impl:
            return operands
        if name == "random_bits":
            draw = threefry_prng_impl.random_bits
            return self._inlined(lambda x: draw(x, settings["bit_width"], out.shape), *operands)
        if name == "cond" and RENDEZVOUS in str(equation.source_info.name_stack):
            self._wait_for_the_others(*self.arrays(operands[:1]))
        if name == "threefry2x32":
            words = self.arrays([self._call("threefry", out.update(dtype="uint64"), *operands)])
            return [self.formula(out, words, part.format) for part in ("{} >> 32", "{}")]
        if name == "bitcast_convert_type" and out.shape == operands[0].shape:
            return [self._call(f"same_bits<{c_type(out.dtype)}>", out, *operands)]
        if name == "erf_inv":
            return [self._call("erfinv", out, *operands)]
        return super().apply(equation, operands)

    @contextlib.contextmanager
    def loop(self) -> Iterator[Turn]:
        """A block's threads start each turn of an outermost loop together.

        A guidance cycle is far larger than the instruction cache. Threads that keep in step share
        each fetch, which doubles their speed.
        """
        c = self._c
        if not c.is_outermost:
            with super().loop() as turn:
                yield turn
            return

        @contextlib.contextmanager
        def together(goes_on: str) -> Iterator[None]:
            c.line(f"if (!__syncthreads_or({goes_on})) break;")
            c.line(f"const bool all_wait = !__syncthreads_or({goes_on} && !waits);")
            with c.block(f"if ({goes_on} && (all_wait || !waits))"):
                self._end_of_turn = f"end_of_turn_{next(self._labels)}"
                with c.block(""):
                    yield
                c.line("waits = false;")
                c.line(f"{self._end_of_turn}:;")
                self._end_of_turn = None

        with c.block("for (bool waits = false;;)"):
            yield together

    def _wait_for_the_others(self, taken: Array) -> None:
        """Give up this turn, and start it again once every other thread waits too, or has ended.

        A turn changes nothing until its last statements, so it can be given up at any point.
        """
        if self._end_of_turn:
            with self._c.block(f"if ({taken.at()} && !waits)"):
                self._c.line("waits = true;")
                self._c.line(f"goto {self._end_of_turn};")

    def elementwise(
        self, name: str, out: ShapedArray, operands: Sequence[Value], settings: Any
    ) -> Value:
        """Some operations call the quicker functions of prelude.cuh."""
        is_real = operands[0].dtype.kind == "f"
        if is_real and name == "sqrt":
            return self._call("root", out, *operands)
        if is_real and name == "div":
            return self._quotient(out, *operands)
        if is_real and name == "convert_element_type" and out.dtype == np.int32:
            return self._call("truncated", out, *operands)
        return super().elementwise(name, out, operands, settings)

    def _quotient(self, out: ShapedArray, x: Value, y: Value) -> Value:
        if not is_known(y):
            return self._call("quotient", out, x, y)
        (reciprocal,) = self._inlined(jax.lax.reciprocal, y)
        is_power_of_two = isinstance(y, np.ndarray) and (np.frexp(y)[0] == 0.5).all()
        if is_power_of_two:
            return super().elementwise("mul", out, [x, reciprocal], {})
        return self._call("quotient", out, x, y, reciprocal)

    def _call(self, function: str, out: ShapedArray, *operands: Value) -> Value:
        return self.formula(out, operands, lambda *x: f"{function}({', '.join(x)})")

    def _inlined(self, function: Callable[..., Any], *operands: Value) -> list[Value]:
        shapes = (jax.ShapeDtypeStruct(x.shape, x.dtype) for x in operands)
        return self.run(elementary(function, *shapes), operands)


def _identity(value: Value) -> Hashable:
    return id(value) if isinstance(value, Tracer) else (value.dtype, value.shape, value.tobytes())
