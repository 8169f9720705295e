"""Cache keys, which cover everything that determines a compiled program.

A program has up to two keys. The call key (`of_call`) needs no tracing, but exists only if all the
code is jaxentry's own. The module key (`of_module`) is a digest of the traced StableHLO, so it also
covers a user's code.
"""

import contextlib
import dataclasses
import functools
import hashlib
import os
import platform
import re
import sys
from pathlib import Path
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jaxlib
import numpy as np

from jaxentry.compiled import internals
from jaxentry.compiled.user_code import array_digest, is_python_class

_PACKAGE = Path(__file__).parents[1]
_TRACED_LIBRARIES = ("diffrax", "optax", "lineax", "optimistix")
_IRRELEVANT_SETTINGS = re.compile("cache|_log|dump|default_device|traceback|transfer_guard")


class Node(NamedTuple):
    """A pytree node whose class is not jaxentry's. Its static fields may be mutable."""

    kind: type
    static: Any


class Described(NamedTuple):
    """The static part of a call: jaxentry's own objects as `text`, and the rest in `foreign`."""

    text: str
    foreign: list[object]


def source() -> str:
    """A digest of the package's code as it is on disk now."""
    digest = hashlib.sha256()
    for file in sorted(_PACKAGE.rglob("*.py")):
        digest.update(file.name.encode() + file.read_bytes())
    return digest.hexdigest()


IMPORTED_SOURCE = source()


def source_has_changed() -> bool:
    """Whether jaxentry's source files have been edited since the package was imported.

    Modules are imported on first use, so the process may then be running a mixture of two versions.
    """
    return source() != IMPORTED_SOURCE


def describe(static: Any) -> Described:
    foreign = []
    return Described(repr(_describe(static, foreign)), foreign)


def of_call(name: str, signature: str | None, target: str | None) -> str | None:
    """The key of a call that uses only jaxentry's code, which is known without tracing."""
    return signature and target and _digest(name, signature, of_toolchain(), target)


def of_traced(traced: jax.stages.Traced, stablehlo: str) -> str | None:
    """A digest of all that a traced function computes; None if that cannot be known."""
    if calls_python(stablehlo):
        return None
    try:
        return _digest(stablehlo, [array_digest(x) for x in internals.constants(traced)])
    except internals.CHANGED:
        return None


def calls_python(stablehlo: str) -> bool:
    """Whether the program has a Python callback, which is valid only in this process."""
    return "callback" in stablehlo


def of_module(traced: str | None, target: str | None) -> str | None:
    """The key of a program after it is traced."""
    return traced and target and _digest(traced, target)


def of_toolchain() -> str:
    """A digest of everything that affects how a user's code is traced, apart from that code."""
    equinox = sorted(item for item in os.environ.items() if item[0].startswith("EQX_"))
    return _digest(IMPORTED_SOURCE, jax.__version__, _libraries(), jax_settings(), equinox)


def of_target(device: Any, options: dict[str, Any]) -> str | None:
    """A digest of the compiler and what it compiles for; None if that cannot be known."""
    try:
        client, compiler = device.client, (jax.__version__, jaxlib.version.__version__)
        hardware = client.platform, client.platform_version, device.device_kind, device.id
    except AttributeError:
        return None
    flags = internals.xla_flags()
    if flags is None:
        return None
    return _digest(compiler, jax_settings(), flags, options, hardware, _processor())


def jax_settings() -> str:
    """A digest of the JAX settings in force in this thread that can affect a program."""
    return _relevant(tuple(jax.config.values.items()))


@functools.lru_cache(maxsize=32)
def _relevant(settings: tuple[tuple[str, Any], ...]) -> str:
    # Importing a JAX submodule can add settings, so unset ones are left out to keep the key stable.
    chosen = (x for x in settings if x[1] and not _IRRELEVANT_SETTINGS.search(x[0]))
    return _digest(sorted((name, str(value)) for name, value in chosen))


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _describe(value: Any, foreign: list[object]) -> Any:
    if value is None or type(value) in (bool, int, float, str) or isinstance(value, np.dtype):
        return repr(value)
    if type(value) in (tuple, list):
        return [_describe(item, foreign) for item in value]
    if isinstance(value, jax.tree_util.PyTreeDef):
        node = value.node_data()
        if node and _home(node[0]) not in ("jaxentry", "builtins"):
            foreign.append(Node(*node))
            node = None
        return _describe(node, foreign), _describe(value.children(), foreign)
    kind = value if isinstance(value, type) else type(value)
    if _home(kind) == "equinox" and repr(value) == "Missing":
        return None
    if isinstance(value, type) and _home(kind) in ("jaxentry", "builtins"):
        return f"{kind.__module__}.{kind.__qualname__}"
    if _home(kind) == "jaxentry" and dataclasses.is_dataclass(value):
        compared = (getattr(value, f.name) for f in dataclasses.fields(value) if f.compare)
        return _describe([kind, *compared], foreign)
    foreign.append(value)
    return None


def _home(kind: type) -> str:
    """The top-level package that defines a class.

    A class made by `exec` reports its module as `builtins`, and is given no package.
    """
    is_from_exec = kind.__module__ == "builtins" and is_python_class(kind)
    return "" if is_from_exec else kind.__module__.partition(".")[0]


@functools.cache
def _libraries() -> list[str]:
    from importlib import metadata

    versions = [sys.version, eqx.__version__, np.__version__]
    for name in _TRACED_LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions.append(metadata.version(name))
    return versions


@functools.cache
def _processor() -> list[str]:
    try:
        first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0]
    except OSError:
        first = ""
    lines = re.findall(r"^(?:model name|flags|Features|CPU part)\s*:.*", first, re.MULTILINE)
    # If the CPU's features cannot be read, use the host name, so no other machine loads the
    # program.
    return [platform.machine(), *(lines or (platform.processor(), platform.node()))]
