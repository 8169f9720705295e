"""Write files atomically, so that a failure never leaves a partial file."""

import contextlib
import os
import secrets
from collections.abc import Collection, Iterator
from pathlib import Path

from jaxentry.inputs.errors import InputError


def check_destination(path: str | os.PathLike[str], suffixes: Collection[str]) -> Path:
    """Refuse a path that cannot be written, before a long run rather than after it."""
    path = Path(path).expanduser()
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: unknown format; end the name with {' or '.join(suffixes)}")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist; create it first")
    if path.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"{path}: cannot write there; choose another path")
    return path


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file that takes the place of `path` if the block succeeds."""
    path = path.resolve()
    scratch = path.with_name(f".{secrets.token_hex(8)}{path.suffix}")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)
