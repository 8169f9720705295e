"""Carry the change between two loaded scenarios over to one that may have been edited since."""

import copy
import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxentry.numerics.named import Named
from jaxentry.numerics.namespace import is_traced
from jaxentry.scenario.origin import is_close


def merged(before: Any, after: Any, present: Any, derived: Any) -> Any:
    """A three-way merge, as of two branches of a text.

    `before` and `after` are loaded without and with some new values. `present` is `before` with any
    edits, and `derived` is `present` with those values. The result is `derived`, except that it
    takes from `after` whatever loading changed and no edit had touched.
    """
    trees = before, after, present, derived
    if before is after or (not _parts(before) and _is_same(before, after)):
        return derived
    parts = [_parts(tree) for tree in trees]
    if parts[0] and len({type(tree) for tree in trees}) == 1:
        # A part that is missing from a mapping is taken as None.
        names = dict.fromkeys([*parts[3], *parts[1]])
        found = {name: merged(*(own.get(name) for own in parts)) for name in names}
        return _with_parts(derived, found)
    if is_traced(present, derived):
        is_untouched = derived is present and eqx.is_array(present) and eqx.is_array(after)
        return jnp.where(present == before, after, present) if is_untouched else derived
    # A value is kept exactly as it was given, and not as it was written and read again.
    return after if _is_same(present, before) and not _is_same(derived, after) else derived


def _parts(tree: Any) -> dict[str, Any]:
    if isinstance(tree, eqx.Module):
        return {field.name: getattr(tree, field.name, None) for field in dataclasses.fields(tree)}
    return dict(tree) if isinstance(tree, dict | Named) else {}


def _with_parts(tree: Any, parts: dict[str, Any]) -> Any:
    if not isinstance(tree, eqx.Module):
        return type(tree)({name: part for name, part in parts.items() if part is not None})
    tree = copy.copy(tree)
    vars(tree).update(parts)
    return tree


def _is_same(one: Any, other: Any) -> bool:
    (first, structure), (second, others) = jax.tree.flatten(one), jax.tree.flatten(other)
    pairs = zip(first, second, strict=False)
    return structure == others and all(_is_same_leaf(*pair) for pair in pairs)


def _is_same_leaf(one: Any, other: Any) -> bool:
    if eqx.is_array(one) or eqx.is_array(other):
        return eqx.is_array_like(one) and eqx.is_array_like(other) and is_close(one, other)
    return one == other
