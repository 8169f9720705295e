"""What every root finder takes and returns."""

import abc
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import equinox as eqx

from jaxentry.numerics.types import Count, Flag, Scalar

Residual: TypeAlias = Callable[[Scalar, Flag], Scalar]
"""A function of x and a flag, which is positive below its root and negative above it.

If the flag is false, the value is not used, so a costly function may return early. That matters
under `vmap`, where a batch waits for its slowest lane (one member of the batch).
"""


class Search(NamedTuple):
    """Where to look for a root. A search that is not `wanted` returns its guess."""

    lower: Scalar
    upper: Scalar
    guess: Scalar
    wanted: Flag

    def on_bound(self, x: Scalar) -> Flag:
        return (x <= self.lower) | (x >= self.upper)


class Root(NamedTuple):
    """A root or, if the residual does not change sign, the bound beyond which the root lies."""

    value: Scalar
    evaluations: Count
    converged: Flag


class AbstractRootFinder(eqx.Module):
    """A bounded search for the root of a decreasing function. Call it through `find_root`."""

    tolerance: eqx.AbstractVar[Scalar]

    @abc.abstractmethod
    def search(self, residual: Residual, search: Search) -> Root:
        """Find the root, with no regard for derivatives."""
