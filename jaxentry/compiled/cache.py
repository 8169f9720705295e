"""Find a compiled program by its key, in memory or on disk."""

import contextlib
import pickle
import zlib
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxentry.compiled import disk, internals
from jaxentry.compiled.machine import Device

# The latest programs are also kept in memory, so that undoing an edit is fast without a disk cache.
_MAX_IN_MEMORY = 16
_recent: dict[str, "Compiled"] = {}


# A pytree without its arrays: its structure, and the leaves that are not arrays.
Static = tuple[Any, tuple[Any, ...]]
# What a program that another version or back end wrote, or cannot write, may raise.
UNUSABLE = (*internals.CHANGED, RuntimeError, ValueError, pickle.PickleError)


class Compiled(NamedTuple):
    """JAX's compiled program, which takes and returns flat lists of arrays."""

    program: jax.stages.Compiled
    calls_lapack: bool
    calls_python: bool = False
    # The form in which it came from another process. It would lose its kernels if serialised again.
    serialised: Any = None


def find(key: str | None, device: Device) -> Compiled | None:
    """The program with this module key (see `fingerprint.of_module`), or None."""
    if key in _recent:
        return _recent[key]
    content = key and disk.read(key)
    if not content:
        return None
    with contextlib.suppress(*UNUSABLE):
        from jax.experimental.serialize_executable import deserialize_and_load

        serialised, calls_lapack = pickle.loads(zlib.decompress(content))
        if calls_lapack:
            _load_lapack()
        program = deserialize_and_load(
            *serialised, backend=device.client, execution_devices=[device]
        )
        return Compiled(program, calls_lapack)
    return None


def _load_lapack() -> None:
    """Load LAPACK's routines, without which a deserialised program that calls one would crash.

    jaxlib loads them only when it lowers such a call for the CPU, which may not be the default.
    """
    jax.jit(jax.numpy.linalg.cholesky).trace(np.ones((1, 1))).lower(lowering_platforms=("cpu",))


def keep(key: str, compiled: Compiled, on_disk: bool) -> None:
    _recent[key] = compiled
    for old in list(_recent)[:-_MAX_IN_MEMORY]:
        _recent.pop(old, None)
    if not on_disk or disk.folder() is None:
        return
    try:
        from jax.experimental.serialize_executable import serialize

        content = pickle.dumps(
            (compiled.serialised or serialize(compiled.program), compiled.calls_lapack)
        )
    except UNUSABLE:
        return
    disk.write(key, zlib.compress(content, 1))


def find_call(key: str | None, device: Device) -> tuple[Compiled, Static] | None:
    """The program with this call key, and the structure of its results; found without tracing."""
    pointer = key and disk.read(key)
    if not pointer:
        return None
    module_key, skeleton, rest = pickle.loads(pointer)
    compiled = find(module_key, device)
    return compiled and (compiled, (jax.tree.structure(skeleton), rest))


def keep_call(key: str, module_key: str, results: Static) -> None:
    """Store the link from a call key to its program's module key."""
    structure, rest = results
    # The tree structure of an Equinox module does not survive pickling, but the module itself does.
    # So store a result with zeros for leaves, and recover the structure from that.
    disk.write(key, pickle.dumps((module_key, structure.unflatten([0] * len(rest)), rest)))


def forget() -> None:
    """Drop what is held in memory."""
    _recent.clear()
