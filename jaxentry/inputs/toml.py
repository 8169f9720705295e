"""Read TOML, allowing for the characters that a web page or a word processor introduces."""

import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from jaxentry.inputs.errors import InputError
from jaxentry.inputs.text import read_text

_BLANKS, _INVISIBLE = "\u00a0\u2000-\u200a\u202f\u205f\u3000", "\u200b-\u200d\u2060\ufeff\u00ad"
# Strings and comments are matched first, so that what they hold is left alone.
_ODD_SPACE = re.compile(
    r'"""(?:[^\\]|\\.)*?"""|\'\'\'.*?\'\'\'|"(?:[^"\\\n]|\\.)*+"|\'[^\'\n]*+\'|#[^\n]*+'
    rf"|(?P<blank>[{_BLANKS}])|(?P<invisible>[{_INVISIBLE}])",
    re.DOTALL,
)
_PLACE = re.compile(r"line (\d+), column (\d+)")


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a file. Outside strings, a non-breaking or other unusual space counts as a space."""
    text = read_text(path)
    if not text.isascii():
        text = _ODD_SPACE.sub(lambda x: " " if x["blank"] else "" if x["invisible"] else x[0], text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}; {_hint(text, str(error))}") from None
    except RecursionError:
        raise InputError(f"{path}: nested too deeply to be a scenario") from None


def _hint(text: str, error: str) -> str:
    place = _PLACE.search(error)
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    found = line[int(place[2]) - 1 :][:1] if place else ""
    if re.search(r"""["].*\d ?['′] ?[\d.]+ ?".*"|\d ?°.*\d""[\s,}]*$""", line):
        return 'a straight " for seconds of arc ends the string, so write it as ″ or \\"'
    if found.isascii() or "QUOTATION" in unicodedata.name(found, ""):
        return 'quantities go in straight quotes, as speed = "2500 ft/s"'
    name = unicodedata.name(found, "character").lower()
    return f"a {name} (U+{ord(found):04X}) stands there; type it again in plain text"
