"""The error for bad input."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message is one line that names the cause and suggests the fix."""


def suggest(word: str, choices: Iterable[str], listed: bool = True) -> str:
    """The nearest choice as a question; failing that, all of them if they may be `listed`."""
    choices = list(choices)
    if close := difflib.get_close_matches(word.lower(), choices, n=1):
        return f"did you mean {close[0]!r}?"
    return f"use one of {', '.join(choices)}" if listed else "see `jaxentry show` for the keys"
