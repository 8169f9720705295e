"""Angles in degrees, minutes and seconds, and latitudes and longitudes with a hemisphere."""

import re

_WHOLE, _DECIMAL = r"\d{1,3}", r"\d{1,3}(?:\.\d*)?"
_DEGREES = r"(?:[°º˚:]|d(?:eg(?:rees?)?)?)"
_MINUTES = r"(?:['′’:]|m|(?:arc)?min(?:utes?)?)"
_SECONDS = r"""(?:["″”]|''|′′|’’|s|(?:arc)?sec(?:onds?)?)"""
# `_MARKED` needs marks such as ° and ′ between the numbers. `_BARE` also accepts spaces or hyphens,
# and is used only when a hemisphere shows that the text is an angle.
_MARKED, _BARE = (
    re.compile(
        rf"([+-]?)({_WHOLE})(?: ?{_DEGREES} ?{gap})"
        rf"(?:({_DECIMAL}) ?{_MINUTES}?|({_WHOLE})(?: ?{_MINUTES} ?{gap})({_DECIMAL}) ?{_SECONDS}?)"
    )
    for gap in ("", "|[ -]")
)
_WORDS = r"[NSEW]|(?i:north|south|east|west)"
# A lower-case hemisphere is accepted only where it cannot be the last letter of a unit, or the "s"
# that means seconds.
_TRAILING = re.compile(
    r"""(?P<size>.*[\d.°º˚'′’"″” ,sgm])"""
    rf"""(?P<side>{_WORDS}|(?<![a-z])[new]|(?<=[°'"″g] )s|(?<=[°"″])s)\.?"""
)
# A final "s" means south in "28 36 30 s", but seconds in "28d36m30s", where "m" marks the minutes.
_SOUTH_AFTER_SECONDS = re.compile(r"[^m]*\d[^\d.m]+[\d.]+ ?s")
_LEADING = re.compile(rf"(?P<side>{_WORDS})[ .]?(?P<size>[+-]?\d.*)")
_MAX_LENGTH = 80  # Characters. Longer text is not an angle, and is kept away from the patterns.


def in_degrees(text: str, bare: bool = False) -> str:
    """Rewrite degrees, minutes and seconds as decimal degrees. Other text is returned unchanged."""
    tidy = _tidy(text)
    pattern = _BARE if bare else _MARKED
    match = pattern.fullmatch(tidy) if len(tidy) <= _MAX_LENGTH else None
    if match is None:
        return text
    sign, degrees, last_minutes, minutes, seconds = match.groups()
    minutes, seconds = float(last_minutes or minutes), float(seconds or 0)
    if minutes >= 60 or seconds >= 60:
        raise ValueError(f"{text!r} has 60 or more minutes or seconds; check it")
    return f"{sign}{int(degrees) + minutes / 60 + seconds / 3600!r} deg"


def signed(text: str, hemispheres: str) -> str:
    """Replace a hemisphere with a sign. `hemispheres` is "NS" or "EW", the positive one first."""
    tidy = _tidy(text)
    if len(tidy) > _MAX_LENGTH:
        return text
    if _SOUTH_AFTER_SECONDS.fullmatch(tidy):
        tidy = f"{tidy[:-1]}S"
    match = _LEADING.fullmatch(tidy) or _TRAILING.fullmatch(tidy)
    if match is None:
        return text
    size, letter = match["size"].rstrip(" ,"), match["side"][0].upper()
    if letter not in hemispheres:
        kind = "latitude" if hemispheres == "NS" else "longitude"
        raise ValueError(f"{text!r} is no {kind}, which is {' or '.join(hemispheres)}; check it")
    if size.startswith(("+", "-")):
        raise ValueError(f"{text!r} has both a sign and a hemisphere; keep one")
    size = f"{size} deg" if re.fullmatch(_DECIMAL, size) else in_degrees(size, bare=True)
    return size if letter == hemispheres[0] else f"-{size}"


def _tidy(text: str) -> str:
    return " ".join(text.replace("\u2212", "-").split())
