"""A JAX container (a pytree) of named parts. Unlike a dict in JAX, it keeps their order."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Generic, TypeVar

import jax

Part = TypeVar("Part")


@jax.tree_util.register_pytree_with_keys_class
class Named(Generic[Part]):
    """Each part is an attribute, so it has a dotted key. Iterating gives (name, part) pairs."""

    def __init__(self, parts: Mapping[str, Part]) -> None:
        vars(self).update(parts)

    def __iter__(self) -> Iterator[tuple[str, Part]]:
        return iter(vars(self).items())

    def __len__(self) -> int:
        return len(vars(self))

    def __repr__(self) -> str:
        return f"Named({vars(self)})"

    def tree_flatten_with_keys(self) -> tuple[list[Any], tuple[str, ...]]:
        return [(jax.tree_util.GetAttrKey(name), part) for name, part in self], tuple(vars(self))

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], parts: Iterable[Part]) -> "Named":
        return cls(dict(zip(names, parts, strict=True)))
