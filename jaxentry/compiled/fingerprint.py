"""Keys that cover all that decides a compiled program."""

import contextlib
import dataclasses
import functools
import hashlib
import os
import platform
import re
import sys
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jaxlib
import numpy as np

_PACKAGE = Path(__file__).parents[1]
_TRACED_LIBRARIES = ("diffrax", "optax", "lineax", "optimistix")
_IRRELEVANT_SETTINGS = re.compile("cache|_log|dump")


class _Foreign(Exception):
    """Raised on meeting something whose behaviour our own source does not decide."""


def source() -> str:
    """A digest of the package's code as it is on disk now."""
    digest = hashlib.sha256()
    for file in sorted(_PACKAGE.rglob("*.py")):
        digest.update(file.name.encode() + file.read_bytes())
    return digest.hexdigest()


IMPORTED_SOURCE = source()


def of_call(name: str, signature: Any, target: Any) -> str | None:
    """The key of a program before it is traced; None if a user's code has a part in it.

    Nothing short of tracing such code shows what it depends on: it may read any global or file.
    """
    try:
        described = _describe(signature)
    except _Foreign:
        return None
    return _digest(name, described, IMPORTED_SOURCE, _libraries(), _setting(), target)


def of_module(text: str, target: Any) -> str:
    """The key of a traced program, from its StableHLO."""
    return _digest(text, _setting(), target)


def of_target(device: Any, options: dict[str, Any]) -> tuple:
    client = device.client
    return client.platform, client.platform_version, device.device_kind, device.id, str(options)


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _describe(value: Any) -> Any:
    if value is None or type(value) in (bool, int, float, str) or isinstance(value, np.dtype):
        return repr(value)
    if type(value) in (tuple, list):
        return [_describe(item) for item in value]
    if isinstance(value, jax.tree_util.PyTreeDef):
        return _describe(value.node_data()), _describe(value.children())
    kind = value if isinstance(value, type) else type(value)
    home = kind.__module__.partition(".")[0]
    if home == "equinox" and repr(value) == "Missing":
        return None
    if isinstance(value, type) and home in ("jaxentry", "builtins"):
        return f"{kind.__module__}.{kind.__qualname__}"
    if home == "jaxentry" and dataclasses.is_dataclass(value):
        compared = (field.name for field in dataclasses.fields(value) if field.compare)
        return _describe(kind), [_describe(getattr(value, name)) for name in compared]
    raise _Foreign


@functools.cache
def _libraries() -> list[str]:
    from importlib import metadata

    versions = [sys.version, eqx.__version__, np.__version__]
    for name in _TRACED_LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions.append(metadata.version(name))
    return versions


def _setting() -> tuple:
    """JAX, its settings, XLA's flags and the processor."""
    flags = os.environ.get("XLA_FLAGS", "")
    if os.path.isfile(flags):  # noqa: PTH113 - pathlib's raises on a long name
        flags = Path(flags).read_text()
    settings = {k: v for k, v in jax.config.values.items() if not _IRRELEVANT_SETTINGS.search(k)}
    settings |= {k: v for k, v in os.environ.items() if k.startswith("EQX_")}
    # Importing a part of JAX can add settings; only those that are set can matter.
    chosen = sorted((name, str(value)) for name, value in settings.items() if value)
    return jax.__version__, jaxlib.version.__version__, chosen, flags, _processor()


@functools.cache
def _processor() -> list[str]:
    try:
        first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0]
    except OSError:
        first = ""
    lines = re.findall(r"^(?:model name|flags|Features|CPU part)\s*:.*", first, re.MULTILINE)
    # Where the features cannot be read, the programs stay with the machine that made them.
    return [platform.machine(), *(lines or (platform.processor(), platform.node()))]
