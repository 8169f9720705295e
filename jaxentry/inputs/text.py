"""Read users' text files."""

import math
from pathlib import Path

import charset_normalizer

from jaxentry.inputs.errors import InputError

MAX_FILE_SIZE = 50_000_000  # bytes

# With a free choice, the library reads the ° and ³ of a short cp1252 file as Japanese. Latin-1
# decodes any byte, so a comment in another code page does no harm.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]


def read_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise InputError(f"{path}: no such file; check the path")
        if path.stat().st_size > MAX_FILE_SIZE:
            raise InputError(f"{path}: larger than the limit of {MAX_FILE_SIZE // 10**6} MB")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from error


def read_text(path: Path) -> str:
    """A file's text with plain line ends, from UTF-8, UTF-16 or a Windows code page.

    The choice of code page does not matter: only comments and unit signs lie outside ASCII.
    """
    # The default threshold is for prose, and refuses a small table with many signs.
    found = charset_normalizer.from_bytes(
        read_bytes(path), threshold=math.inf, cp_isolation=_ENCODINGS, preemptive_behaviour=False
    )
    text = str(found.best())
    if not found or "\0" in text:
        raise InputError(f"{path}: not a text file; save it as UTF-8 text")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
