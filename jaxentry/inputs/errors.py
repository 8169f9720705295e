"""The error for bad input."""

import difflib
import numbers
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message is one line that names the cause and suggests the fix."""


def suggest(word: str, choices: Iterable[str], listed: bool = True) -> str:
    """A hint for an unknown word: the closest choice, or else all the choices if `listed`."""
    choices = list(choices)
    close = difflib.get_close_matches(word.lower(), choices, n=1)
    if close:
        return f"did you mean {close[0]!r}?"
    return f"use one of {', '.join(choices)}" if listed else "see `jaxentry show` for the keys"


def one_of(choices: Iterable[str]) -> str:
    """Join the choices for a message, as in "m, km or ft"."""
    *others, last = choices
    return f"{', '.join(others)} or {last}" if others else last


def require_whole(name: str, value: object, minimum: int, maximum: int) -> None:
    in_range = isinstance(value, numbers.Integral) and minimum <= int(value) <= maximum
    if not in_range or isinstance(value, bool):
        raise InputError(f"{name}: {value!r} is not a whole number from {minimum} to {maximum:,}")
