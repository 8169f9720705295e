"""Turn a traced function into C. What does not depend on its arguments is computed here."""

import sysconfig
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import ShapedArray
from jax.extend import core

from jaxentry.codegen.arithmetic import ELEMENTWISE, expression
from jaxentry.codegen.arrays import RULES, over_lanes
from jaxentry.codegen.writer import Array, Unsupported, Writer
from jaxentry.compiled.internals import elementary, pruned, scan_parts
from jaxentry.inputs.errors import InputError

Value = Array | np.ndarray  # The second is known now.

_CALLS = "jit", "pjit", "closed_call", "custom_jvp_call", "custom_vjp_call", "remat2", "checkpoint"
_IDENTITIES = "stop_gradient", "name", "copy", "device_put", "optimization_barrier", "nonbatchable"
_PRINTS = "debug_callback", "debug_print"
_LIBRARIES = (
    str(Path(__file__).parents[1]),
    sysconfig.get_path("purelib"),
    sysconfig.get_path("stdlib"),
)


def write(
    c: Writer,
    function: Callable[..., Sequence[Any]],
    inputs: Sequence[Array],
    outputs: Sequence[Array],
) -> None:
    """Write the statements that set `outputs` to `function(*inputs)`."""
    traced = elementary(function, *(jax.ShapeDtypeStruct(x.shape, x.dtype) for x in inputs))
    translator = _Translator(c)
    try:
        c.assign(outputs, translator.arrays(translator.run(pruned(traced), inputs)))
    except Unsupported as problem:
        cause = f"there is no C for {problem}{problem.place}"
        raise InputError(f"the law cannot be exported: {cause}") from None


class _Translator:
    def __init__(self, c: Writer) -> None:
        self._c = c

    def arrays(self, values: Sequence[Value]) -> list[Array]:
        return [x if isinstance(x, Array) else self._c.constant(x) for x in values]

    def run(self, function: Any, arguments: Sequence[Value]) -> list[Value]:
        jaxpr, constants = getattr(function, "jaxpr", function), getattr(function, "consts", ())
        values: dict[Any, Value] = dict(
            zip(jaxpr.constvars, map(np.asarray, constants), strict=True)
        )
        values |= zip(jaxpr.invars, arguments, strict=True)

        def read(atom: Any) -> Value:
            return np.asarray(atom.val, atom.aval.dtype) if hasattr(atom, "val") else values[atom]

        for equation in (x for x in jaxpr.eqns if x.primitive.name not in _PRINTS):
            try:
                results = self._apply(equation, [read(atom) for atom in equation.invars])
            except Unsupported as problem:
                # Within one of JAX's own functions, only an outer equation knows the user's line.
                problem.place = problem.place or _where(equation)
                raise
            values |= zip(equation.outvars, results, strict=True)
        return [read(atom) for atom in jaxpr.outvars]

    def _apply(self, equation: core.JaxprEqn, operands: list[Value]) -> Sequence[Value]:
        name, settings = equation.primitive.name, equation.params
        if name in _CALLS:
            return self.run(settings.get("jaxpr") or settings["call_jaxpr"], operands)
        if name in _IDENTITIES:
            return operands
        results: list[Any] = [x.aval for x in equation.outvars]
        if any(jnp.issubdtype(x.dtype, jax.dtypes.prng_key) for x in results):
            raise Unsupported("random numbers")
        if not equation.effects and not any(isinstance(x, Array) for x in operands):
            found = equation.primitive.bind(*operands, **settings)
            return [
                np.asarray(x) for x in (found if equation.primitive.multiple_results else [found])
            ]
        if name in ("cond", "while", "scan"):
            return getattr(self, f"_{name}")(operands, results, settings)
        out, arrays = results[0], self.arrays(operands)
        if name in ELEMENTWISE:

            def element(index: Any) -> str:
                return expression(name, arrays[0].dtype, *(x.at(index) for x in arrays), **settings)

            return [self._c.mapped(out.dtype, out.shape, element)]
        if name not in RULES:
            raise Unsupported(f"the operation {name}")
        found = RULES[name](self._c, out, *arrays, **settings)
        return found if isinstance(found, list) else [found]

    def _variables(self, results: Sequence[Any]) -> list[Array]:
        return [self._c.variable(x.dtype, x.shape) for x in results]

    def _cond(self, operands: list[Value], results: list[Any], settings: Any) -> Sequence[Value]:
        (index, *arguments), branches = operands, settings["branches"]
        if not isinstance(index, Array):
            return self.run(branches[int(index)], arguments)
        found = self._variables(results)
        for number, branch in enumerate(branches):
            test = f"if ({index.at()} <= {number})" if number < len(branches) - 1 else ""
            with self._c.block(("else " * (number > 0) + test).strip()):
                self._c.assign(found, self.arrays(self.run(branch, arguments)))
        return found

    def _while(self, operands: list[Value], results: list[Any], settings: Any) -> Sequence[Value]:
        c, first = self._c, settings["cond_nconsts"]
        second, carry = first + settings["body_nconsts"], self._variables(results)
        c.assign(carry, self.arrays(operands[second:]))
        with c.block("for (;;)"):
            (goes_on,) = self.arrays(self.run(settings["cond_jaxpr"], [*operands[:first], *carry]))
            # Under `vmap`, the loop goes on while any lane does, and the others stand still.
            in_any = over_lanes("or", c, ShapedArray((), np.dtype(bool)), goes_on)
            c.line(f"if (!{in_any.at()}) break;")
            following = self.run(settings["body_jaxpr"], [*operands[first:second], *carry])
            following = self.arrays(following)
            if goes_on.shape:
                following = [_chosen(c, goes_on, *x) for x in zip(following, carry, strict=True)]
            c.assign(carry, following)
        return carry

    def _scan(self, operands: list[Value], results: list[Any], settings: Any) -> Sequence[Value]:
        c, (fixed, carried), length = self._c, scan_parts(settings), settings["length"]
        found, items = self._variables(results), self.arrays(operands[fixed + carried :])
        carry, stacks = found[:carried], found[carried:]
        c.assign(carry, self.arrays(operands[fixed : fixed + carried]))
        with c.loops([length]) as (turn,):
            row = f"({length - 1} - {turn})" if settings["reverse"] else str(turn)
            arguments = [*operands[:fixed], *carry, *(x.row(row) for x in items)]
            following = self.arrays(self.run(settings["jaxpr"], arguments))
            c.assign(
                [*(x.row(row) for x in stacks), *carry], following[carried:] + following[:carried]
            )
        return found


def _chosen(c: Writer, flags: Array, new: Array, old: Array) -> Array:
    return c.mapped(old.dtype, old.shape, lambda i: f"{flags.at(i)} ? {new.at(i)} : {old.at(i)}")


def _where(equation: core.JaxprEqn) -> str:
    """The user's line that made an equation."""
    frames = equation.source_info.traceback.frames if equation.source_info.traceback else ()
    own = next((x for x in frames if not x.file_name.startswith(_LIBRARIES)), None)
    return "" if own is None else f", which comes from line {own.line_num} of {own.file_name}"
