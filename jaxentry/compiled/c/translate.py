"""Turn a traced function into C. What does not depend on its arguments is computed here."""

import collections
import contextlib
import math
import sysconfig
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import ShapedArray
from jax.extend import core

from jaxentry.compiled.c.arithmetic import ELEMENTWISE, expression
from jaxentry.compiled.c.arrays import REDUCTIONS, RULES, over_lanes
from jaxentry.compiled.c.writer import Array, Formula, Index, Unsupported, Writer, c_type
from jaxentry.compiled.internals import elementary, pruned, scan_parts

# An `Array` or a `Formula` is computed by the C code. Anything else is known before that runs.
Value = Any
# Given the condition on which a loop goes on, the context in which to write its body.
Turn = Callable[[str], contextlib.AbstractContextManager[None]]

_CALLS = "jit", "pjit", "closed_call", "custom_jvp_call", "custom_vjp_call", "remat2", "checkpoint"
_IDENTITIES = "stop_gradient", "name", "copy", "device_put", "optimization_barrier", "nonbatchable"
_LIBRARIES = (
    str(Path(__file__).parents[2]),
    sysconfig.get_path("purelib"),
    sysconfig.get_path("stdlib"),
)


def write(
    c: Writer,
    function: Callable[..., Sequence[Any]],
    inputs: Sequence[Array],
    outputs: Sequence[Array],
) -> None:
    """Write the statements that set `outputs` to `function(*inputs)`, or raise `Unsupported`."""
    traced = elementary(function, *(jax.ShapeDtypeStruct(x.shape, x.dtype) for x in inputs))
    translator = Translator(c)
    c.assign(outputs, translator.arrays(translator.run(pruned(traced), inputs)))


def is_known(value: Value) -> bool:
    return not isinstance(value, Array | Formula)


class Translator:
    left_out: tuple[str, ...] = "debug_callback", "debug_print"

    def __init__(self, c: Writer) -> None:
        self._c = c

    def arrays(self, values: Sequence[Value]) -> list[Array]:
        return [self.constant(x) if is_known(x) else self._stored(x) for x in values]

    def constant(self, value: Value) -> Array:
        return self._c.constant(value)

    def evaluate(self, equation: core.JaxprEqn, operands: Sequence[Value]) -> Sequence[Value]:
        """The results of an equation whose operands are all known."""
        found = equation.primitive.bind(*operands, **equation.params)
        return [np.asarray(x) for x in (found if equation.primitive.multiple_results else [found])]

    def run(self, function: Any, arguments: Sequence[Value]) -> list[Value]:
        jaxpr, constants = getattr(function, "jaxpr", function), getattr(function, "consts", ())
        read_atoms = [*jaxpr.outvars, *(x for equation in jaxpr.eqns for x in equation.invars)]
        uses = collections.Counter(map(id, read_atoms))
        values: dict[Any, Value] = {}

        def define(names: Sequence[Any], given: Sequence[Value]) -> None:
            for name, value in zip(names, given, strict=True):
                values[name] = self._stored(value) if uses[id(name)] > 1 else value

        def read(atom: Any) -> Value:
            return np.asarray(atom.val, atom.aval.dtype) if hasattr(atom, "val") else values[atom]

        _refuse_keys([x.aval for x in jaxpr.constvars])
        define(jaxpr.constvars, [np.asarray(x) for x in constants])
        define(jaxpr.invars, arguments)
        for equation in (x for x in jaxpr.eqns if x.primitive.name not in self.left_out):
            try:
                results = self.apply(equation, [read(atom) for atom in equation.invars])
            except Unsupported as problem:
                # Within one of JAX's own functions, only an outer equation knows the user's line.
                problem.place = problem.place or _where(equation)
                raise
            define(equation.outvars, results)
        return [read(atom) for atom in jaxpr.outvars]

    def apply(self, equation: core.JaxprEqn, operands: list[Value]) -> Sequence[Value]:
        name, settings = equation.primitive.name, equation.params
        if name in _CALLS:
            return self.run(settings.get("jaxpr") or settings["call_jaxpr"], operands)
        if name in _IDENTITIES:
            return operands
        results: list[Any] = [x.aval for x in equation.outvars]
        _refuse_keys(results)
        if not equation.effects and all(map(is_known, operands)):
            return self.evaluate(equation, operands)
        if name in ("cond", "while", "scan"):
            return getattr(self, f"_{name}")(list(map(self._stored, operands)), results, settings)
        if name in ELEMENTWISE:
            return [self.elementwise(name, results[0], operands, settings)]
        if name not in RULES:
            raise Unsupported(f"the operation {name}")
        out = results[0]
        reads_in_order = name in REDUCTIONS and min(settings["axes"], default=0) == out.ndim
        arrays = operands if reads_in_order else self.arrays(operands)
        found = RULES[name](self._c, out, *arrays, **settings)
        return found if isinstance(found, list) else [found]

    def elementwise(
        self, name: str, out: ShapedArray, operands: Sequence[Value], settings: Any
    ) -> Value:
        return self.formula(
            out, operands, lambda *x: expression(name, operands[0].dtype, *x, **settings)
        )

    def formula(self, out: ShapedArray, operands: Sequence[Value], of: Callable[..., str]) -> Value:
        """The array whose elements are `of` the operands' elements."""
        c_type(out.dtype)  # Refuse a type here, where the user's line is known.
        sources = [
            x if isinstance(x, Formula) and x.shape == out.shape else self.arrays([x])[0]
            for x in operands
        ]

        def element(index: Index) -> str:
            return of(*(x.at(index) for x in sources))

        found = Formula(self._c, np.dtype(out.dtype), out.shape, element)
        return found if math.prod(out.shape) > 1 else found.stored()

    def _stored(self, value: Value) -> Value:
        return value.stored() if isinstance(value, Formula) else value

    def _variables(self, results: Sequence[Any]) -> list[Array]:
        return [self._c.variable(x.dtype, x.shape) for x in results]

    def _cond(self, operands: list[Value], results: list[Any], settings: Any) -> Sequence[Value]:
        (index, *arguments), branches = operands, settings["branches"]
        if isinstance(index, np.ndarray):
            return self.run(branches[int(index)], arguments)
        found, (index,) = self._variables(results), self.arrays([index])
        for number, branch in enumerate(branches):
            test = f"if ({index.at()} <= {number})" if number < len(branches) - 1 else ""
            with self._c.block(("else " * (number > 0) + test).strip()):
                self._c.assign(found, self.arrays(self.run(branch, arguments)))
        return found

    def _while(self, operands: list[Value], results: list[Any], settings: Any) -> Sequence[Value]:
        c, first = self._c, settings["cond_nconsts"]
        second, carry = first + settings["body_nconsts"], self._variables(results)
        c.assign(carry, self.arrays(operands[second:]))
        with self.loop() as turn:
            (goes_on,) = self.arrays(self.run(settings["cond_jaxpr"], [*operands[:first], *carry]))
            # Under `vmap`, the loop goes on while any lane does, and the others stand still.
            in_any = over_lanes("or", c, ShapedArray((), np.dtype(bool)), goes_on)
            with turn(in_any.at()):
                following = self.run(settings["body_jaxpr"], [*operands[first:second], *carry])
                following = self.arrays(following)
                if goes_on.shape:
                    pairs = zip(following, carry, strict=True)
                    following = [_chosen(c, goes_on, *pair) for pair in pairs]
                c.assign(carry, following)
        return carry

    @contextlib.contextmanager
    def loop(self) -> Iterator[Turn]:
        """A loop of unknown length."""

        def turn(goes_on: str) -> contextlib.AbstractContextManager[None]:
            self._c.line(f"if (!{goes_on}) break;")
            return contextlib.nullcontext()

        with self._c.block("for (;;)"):
            yield turn

    def _scan(self, operands: list[Value], results: list[Any], settings: Any) -> Sequence[Value]:
        c, (fixed, carried), length = self._c, scan_parts(settings), settings["length"]
        found, items = self._variables(results), self.arrays(operands[fixed + carried :])
        carry, stacks = found[:carried], found[carried:]
        c.assign(carry, self.arrays(operands[fixed : fixed + carried]))
        with c.turns(length) as turn:
            row = f"({length - 1} - {turn})" if settings["reverse"] else str(turn)
            arguments = [*operands[:fixed], *carry, *(x.row(row) for x in items)]
            following = self.arrays(self.run(settings["jaxpr"], arguments))
            c.assign(
                [*(x.row(row) for x in stacks), *carry], following[carried:] + following[:carried]
            )
        return found


def _refuse_keys(arrays: Sequence[Any]) -> None:
    if any(jnp.issubdtype(x.dtype, jax.dtypes.prng_key) for x in arrays):
        raise Unsupported("random numbers")


def _chosen(c: Writer, flags: Array, new: Array, old: Array) -> Array:
    return c.mapped(old.dtype, old.shape, lambda i: f"{flags.at(i)} ? {new.at(i)} : {old.at(i)}")


def _where(equation: core.JaxprEqn) -> str:
    """The user's line that made an equation."""
    frames = equation.source_info.traceback.frames if equation.source_info.traceback else ()
    own = next((x for x in frames if not x.file_name.startswith(_LIBRARIES)), None)
    return "" if own is None else f", which comes from line {own.line_num} of {own.file_name}"
