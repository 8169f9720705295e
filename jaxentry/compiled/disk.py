"""The files of the program cache. A file that cannot be read or written is just a cache miss.

An entry is executable code, so only files that no other user could have written are read. Each file
is written in full under a temporary name and then renamed, so processes need no lock.
"""

import contextlib
import hashlib
import os
import re
import secrets
from pathlib import Path

import platformdirs

from jaxentry.inputs.errors import InputError

_DEFAULT_MEGABYTES = 1000
_ENTRY_NAME = re.compile(r"[0-9a-f]{64}(\.[0-9a-f]{16})?\.program")


def folder() -> Path | None:
    """Where programs are kept; None if the cache is off."""
    chosen = os.environ.get("JAXENTRY_CACHE", "")
    if chosen.lower() in ("off", "0", "false", "no", "none"):
        return None
    default = platformdirs.user_cache_dir("jaxentry", appauthor=False)
    return Path(os.path.expanduser(chosen or default)) / "programs"  # noqa: PTH111 - never raises


def limit() -> int:
    """The maximum size of the cache, in bytes."""
    written = os.environ.get("JAXENTRY_CACHE_MB") or str(_DEFAULT_MEGABYTES)
    if not written.isdecimal():
        raise InputError(f"JAXENTRY_CACHE_MB: {written!r} is not a whole number of megabytes")
    return int(written) * 10**6


def read(key: str) -> bytes | None:
    place = folder()
    if place is None:
        return None
    path = place / f"{key}.program"
    try:
        with path.open("rb") as file:
            if not _private(os.fstat(file.fileno())):
                return None
            checksum, content = file.read(32), file.read()
    except OSError:
        return None
    with contextlib.suppress(OSError):
        os.utime(path)  # Mark it as used, as the least recently used entries are evicted first.
    return content if checksum == _checksum(key, content) else None


def write(key: str, content: bytes) -> None:
    place = folder()
    if place is None or len(content) > limit():
        return
    scratch = place / f"{key}.{secrets.token_hex(8)}.program"
    with contextlib.suppress(OSError):
        place.mkdir(mode=0o700, parents=True, exist_ok=True)
        try:
            with open(
                scratch, "xb", opener=lambda path, flags: os.open(path, flags, 0o600)
            ) as file:
                file.write(_checksum(key, content) + content)
            scratch.replace(place / f"{key}.program")
        finally:
            scratch.unlink(missing_ok=True)
        _trim(limit())


def entries() -> list[tuple[Path, os.stat_result]]:
    """The cache's files, the most recently used first."""
    found, place = [], folder()
    with contextlib.suppress(OSError):
        for path in place.iterdir() if place else ():
            with contextlib.suppress(OSError):  # Another process may have just removed it.
                if _ENTRY_NAME.fullmatch(path.name):
                    found.append((path, path.stat()))
    return sorted(found, key=lambda entry: -entry[1].st_mtime)


def clear() -> None:
    _trim(0)


def _trim(bytes_left: int) -> None:
    for path, status in entries():
        bytes_left -= max(status.st_size, 1)
        if bytes_left < 0:
            path.unlink(missing_ok=True)


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _private(status: os.stat_result) -> bool:
    if not hasattr(os, "getuid"):
        return True  # On Windows, a user's own folders are private.
    return status.st_uid == os.getuid() and not status.st_mode & 0o022
