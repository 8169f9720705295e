"""Read users' text files."""

from pathlib import Path

from bs4 import UnicodeDammit

from jaxentry.inputs.errors import InputError

MAX_FILE_SIZE = 50_000_000  # bytes

# Tried in this order, after any byte-order mark; a statistical guess misreads the ° and ³ of a
# short file. Latin-1 decodes any byte, so a comment in another code page does no harm.
_ENCODINGS = ["utf-8", "cp1252", "latin-1"]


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
    raw = read_bytes(path)
    # For an empty file, the library would log that it could not decode some characters.
    text = UnicodeDammit(raw, user_encodings=_ENCODINGS).unicode_markup if raw else ""
    if text is None or "\0" in text:
        raise InputError(f"{path}: not a text file; save it as UTF-8 text")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
