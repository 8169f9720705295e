"""Split a traced function in two, so that each part can be compiled as a program of its own.

The first part is everything that can be computed before the function's argument is known. For a
function from cotangents to gradients, that is the forward pass, and the second part is the reverse
pass.
"""

import contextlib
from collections.abc import Callable
from typing import Any

import jax
from jax.extend import core


class Passes:
    """The two parts of a `function` that returns a pair of results.

    Only the second result may depend on the argument. `example` gives the argument's shapes.
    """

    def __init__(self, function: Callable[[Any], tuple[Any, Any]], example: Any) -> None:
        traced, self._results = jax.make_jaxpr(function, return_shape=True)(example)
        self._jaxpr = jaxpr = without_dead_code(traced.jaxpr)
        self._constants = dict(zip(jaxpr.constvars, traced.consts, strict=True))
        self._early, self._late, waiting = [], [], set(jaxpr.invars)
        for step in jaxpr.eqns:
            is_late = not waiting.isdisjoint(_variables(step.invars))
            if is_late:
                waiting.update(step.outvars)
            (self._late if is_late else self._early).append(step)
        count = len(jax.tree.leaves(self._results[0]))
        self._outputs = jaxpr.outvars[:count], jaxpr.outvars[count:]
        read = _variables([*(x for step in self._late for x in step.invars), *self._outputs[1]])
        self._kept = [x for step in self._early for x in step.outvars if x in read]

    def forward(self) -> tuple[Any, list[Any]]:
        """The first result, and the residuals that `reverse` needs."""
        known = _run(self._early, dict(self._constants))
        return self._result(0, known), [known[x] for x in self._kept]

    def reverse(self, residuals: list[Any], argument: Any) -> Any:
        """The second result."""
        names, values = [*self._kept, *self._jaxpr.invars], jax.tree.leaves((residuals, argument))
        known = self._constants | dict(zip(names, values, strict=True))
        return self._result(1, _run(self._late, known))

    def _result(self, which: int, known: dict[Any, Any]) -> Any:
        values = [read(known, x) for x in self._outputs[which]]
        return jax.tree.structure(self._results[which]).unflatten(values)


def read(known: dict[Any, Any], name: Any) -> Any:
    return name.val if isinstance(name, core.Literal) else known[name]


def bind(step: Any, inputs: list[Any]) -> list[Any]:
    """The outputs of one equation of a jaxpr."""
    outputs = step.primitive.bind(*inputs, **step.primitive.get_bind_params(step.params))
    return outputs if step.primitive.multiple_results else [outputs]


def _run(steps: list[Any], known: dict[Any, Any]) -> dict[Any, Any]:
    for step in steps:
        outputs = bind(step, [read(known, x) for x in step.invars])
        known.update(zip(step.outvars, outputs, strict=True))
    return known


def _variables(names: Any) -> set[Any]:
    return {x for x in names if not isinstance(x, core.Literal)}


def without_dead_code(jaxpr: Any) -> Any:
    """The jaxpr without the steps that no output needs, such as a history that is never read."""
    with contextlib.suppress(ImportError):
        from jax.interpreters.partial_eval import dce_jaxpr

        return dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars), instantiate=True)[0]
    return jaxpr
