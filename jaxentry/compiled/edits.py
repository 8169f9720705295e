"""Stop JAX from reusing a trace that was made before a user's code was edited.

"Foreign" objects are the classes, functions and other static values in a call that are not
jaxentry's own. `fingerprint.describe` finds them.
"""

import contextlib
import itertools
import sys
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import jax

from jaxentry.compiled import fingerprint, user_code


class Version(NamedTuple):
    """One state of a user's code. It lasts until the user changes the code or what it reads.

    Tracing and callbacks can change the digest without any edit, so several digests may map to one
    version. `first_digest` is the digest from before any such change.
    """

    first_digest: str
    number: int


RELEASED = Version("", 0)  # The version of a call that runs only jaxentry's code.

# JAX includes this in the key of all its caches, including those of a user's own jitted functions.
_traced_version = jax.make_user_context()

_versions: dict[str, Version] = {}  # By digest.
_numbers = itertools.count(1)


def version(foreign: list[object]) -> Version:
    """The current version of some foreign objects."""
    return _version_of(_digest(foreign))


@contextlib.contextmanager
def tracing(foreign: list[object]) -> Iterator[Version]:
    """Yield the current version. Inside the block, JAX reuses only traces of that version."""
    before = _digest(foreign)
    traced = _version_of(before)
    with _traced_version(traced):
        yield traced
    # Tracing can itself change what a law reads, as when it imports a module or fills a table.
    after = _digest(foreign)
    if before and after and after != before:
        _versions[after] = traced
        _versions.pop(before, None)


def accept_effects(foreign: list[object], ran: Version) -> None:
    """Record that what a program's callbacks have just changed, such as a log, is not an edit."""
    jax.effects_barrier()
    _versions[user_code.digest(foreign)] = ran


def warn_of_redefined_classes(foreign: list[object]) -> None:
    """Warn if an object is an instance of an earlier definition of its class.

    This happens in a notebook: running a cell again makes a new class, but existing objects keep
    the old one.
    """
    for kind in {node.kind for node in foreign if isinstance(node, fingerprint.Node)}:
        latest = getattr(sys.modules.get(kind.__module__), kind.__qualname__, kind)
        redefined = latest is not kind and isinstance(latest, type)
        if redefined and user_code.digest(latest) != user_code.digest(kind):
            warnings.warn(
                f"the scenario holds an earlier version of your class {kind.__name__}; to fly the "
                "latest, register it if it is a law, and make the scenario again",
                stacklevel=2,
            )


def forget() -> None:
    _versions.clear()


def _digest(foreign: list[object]) -> str | None:
    return user_code.digest(foreign) if foreign else None


def _version_of(digest: str | None) -> Version:
    if digest is None:
        return RELEASED
    return _versions.get(digest) or _versions.setdefault(digest, Version(digest, next(_numbers)))
