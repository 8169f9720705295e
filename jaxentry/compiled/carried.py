"""Measure the state that a batched program's loops carry from one iteration to the next."""

import math
from collections.abc import Iterator
from typing import Any

from jax.extend import core

from jaxentry.compiled import internals
from jaxentry.numerics.passes import without_dead_code


def max_carried_size(traced: Any) -> float:
    """The size of the largest array that any loop outputs, in elements per flight."""
    try:
        jaxpr = without_dead_code(traced.jaxpr.jaxpr)
        lanes = max(x.aval.shape[0] for x in jaxpr.outvars if x.aval.shape)
        return max(_sizes(jaxpr), default=0) / lanes
    except internals.CHANGED:
        return math.inf


def _sizes(jaxpr: Any) -> Iterator[float]:
    for step in jaxpr.eqns:
        if step.primitive.name in ("scan", "while"):
            yield from (x.aval.size for x in step.outvars)
        # An exported program, as sent to a cluster, cannot be inspected.
        if step.primitive.name == "call_exported":
            yield math.inf
        for inner in core.jaxprs_in_params(step.params):
            yield from _sizes(inner)
