"""The values of a scenario's table in words, and where two such tables differ."""

from collections.abc import Iterator
from typing import Any

_MAX_LISTED = 4


def words(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} {words(x)}".rstrip() for name, x in value.items())
    if isinstance(value, list):
        is_short = len(value) <= _MAX_LISTED
        return ", ".join(map(words, value)) if is_short else f"({len(value)} values)"
    return str(value)


def differing(
    a: dict[str, Any], b: dict[str, Any], prefix: str = ""
) -> Iterator[tuple[str, str, str]]:
    """Each key that two tables set differently, with its two values."""
    for name in a | b:
        first, second = a.get(name, {}), b.get(name, {})
        if isinstance(first, dict) and isinstance(second, dict):
            yield from differing(first, second, f"{prefix}{name}.")
        elif first != second:
            yield prefix + name, words(first) or "(not given)", words(second) or "(not given)"
