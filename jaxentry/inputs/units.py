"""Quantities written with units, such as "400000 ft"."""

import contextlib
import functools
import math
import re
from tokenize import TokenError

import pint

from jaxentry.inputs import angles
from jaxentry.inputs.errors import one_of
from jaxentry.numerics.constants import STANDARD_GRAVITY

_NUMBER = r"[+-]?(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_FACTOR = r"(?:[^\W\d]|[°%])+(?:(?:\^|\*\*)?-?\d(?:\.\d)?)?"
# pint evaluates arithmetic; only products and quotients of named units are passed to it.
_UNIT = re.compile(rf"(?:1 ?/ ?)?\(?{_FACTOR}\)?(?:(?: ?[*/·] ?| )\(?{_FACTOR}\)?){{0,5}}")
# Handbooks join the factors of a denominator by a hyphen, a dot or a space, as in "W/m-K".
_JOINT = re.compile(r"(?<=[\w°])(?:[-.](?=[^\W\d]|°)| ?[·*] ?| )(?=[^\W\d]|°)")
_DEGREE = re.compile(r"(?<=/)(m|kg|lb|lbm|cm|g|m\^?2)?(?:°|deg ?)?([KCFR])$")
MIL = re.compile(r"\bmils?\b", re.I)
_MILS = "write 'thou' for 0.001 in or 'mrad' for an angle, or convert 6,400 mils to 360 deg"
_QUANTITY = re.compile(rf"({_NUMBER})\s*(.*)", re.DOTALL)
_MAX_LENGTH = 80  # Characters in a unit, and in the text that an error message quotes.
# pint's parser raises all of these for a malformed unit.
_PARSER_ERRORS = (
    pint.PintError, TokenError, ArithmeticError, AssertionError, KeyError, TypeError, ValueError
)  # fmt: skip

# How each SI unit is usually written in a scenario, for messages.
_USUAL = {"rad": "deg", "rad/s": "deg/s", "rad/s^2": "deg/s^2", "rad/s^0.5": "deg/s^0.5"}
# The units that a number without one is likely to be in.
_CHOICES = {
    "m": ("m", "km", "ft"),
    "m/s": ("m/s", "km/s", "ft/s", "knot"),
    "rad": ("deg", "rad"),
    "kg": ("kg", "t", "lb"),
    "kg/m^3": ("kg/m^3", "g/cm^3", "slug/ft^3"),
    "K": ("K", "°C", "°F"),
    "Pa": ("Pa", "hPa", "psf"),
}

RAISED = str.maketrans("⁻¹²³\u2212º˚", "-123-°°")
# Spellings that are usual in aerospace, but that pint reads differently or not at all.
_MEANT = {
    **dict.fromkeys(("nm", "NM", "NMI", "Nmi", "nMi"), "nmi"),
    **dict.fromkeys(("mt", "MT"), "tonne"),
    "gm": "gram",
    "mb": "mbar",
    "pct": "percent",
}
_TONS = "write 't' for 1,000 kg, 'short_ton' for 2,000 lb or 'long_ton' for 2,240 lb"
_TEMPERATURE = re.compile(
    r"(?:°|deg(?:rees?)?)?[ _]?(k(?:elvin)?|c(?:elsius)?|f(?:ahrenheit)?|r(?:ankine)?)", re.I
)
# In an accelerometer's data sheet, g is gravity and not the gram.
_ACCELERATIONS = ("m/s^2", "m/s^1.5")
_GRAVITIES = re.compile(r"^(µ|μ|u|micro|m|milli|)-?[gG]\b")
_PREFIXES = {"": "", "m": "milli", "milli": "milli"}  # The others are micro.
_ROOT = re.compile(r"(?:√|\bsqrt|\brt-?) ?\(?(Hz|hz|HZ|hr|h|sec|s)\b\)?")
_SCALES = {"k": "kelvin", "c": "degC", "f": "degF", "r": "degR"}


@functools.cache
def _registry() -> pint.UnitRegistry:
    registry = pint.UnitRegistry()
    registry.define("psf = force_pound / foot ** 2")
    registry.define("lbm = pound")
    registry.define("dps = degree / second")
    registry.define("dph = degree / hour")
    registry.define("@alias hertz = hz = HZ")
    registry.define("@alias british_thermal_unit = btu")
    return registry


def usual(units: str) -> str:
    """The unit in which people write a quantity held in `units`."""
    return _USUAL.get(units, units)


def choices(units: str) -> tuple[str, ...]:
    return _CHOICES.get(units, (usual(units),))


@functools.cache
def factor(written: str, units: str) -> float:
    """The factor that converts a value from the `written` units to `units`.

    "1" is a pure number and "g" a load. An angle is never accepted as a pure number, nor a pure
    number as an angle.
    """
    if units == "g":
        return 1.0 if written in ("g", "G") else factor(written, "m/s^2") / STANDARD_GRAVITY
    if written in ("ton", "tons", "Mt"):
        raise ValueError(f"{written!r} is ambiguous; {_TONS}")
    if MIL.search(written):
        raise ValueError(f"{written!r} is ambiguous; {_MILS}")
    try:
        return _factor(written, units)
    except ValueError:
        # A second reading is safe, as it counts only if it gives the right kind of unit.
        with contextlib.suppress(ValueError):
            return _factor(_as_in_handbooks(written), units)
        raise


def _as_in_handbooks(written: str) -> str:
    """The unit with all that follows its slash as the denominator, and a last letter as degrees."""
    above, slash, below = written.translate(RAISED).partition("/")
    text = _JOINT.sub("*", above) + slash + _JOINT.sub("/", below.strip("() "))
    scales = {"K": "K", "C": "K", "F": "degR", "R": "degR"}
    return _DEGREE.sub(lambda x: "/".join(filter(None, (x[1], scales[x[2]]))), text)


def _factor(written: str, units: str) -> float:
    advice = f"use {usual(units)!r} or the like" if units != "1" else "use a plain number or %"
    try:
        text = _for_pint(_with_gravity(written) if units in _ACCELERATIONS else written)
    except ValueError as error:
        raise ValueError(f"{error}; {advice}") from None
    registry = _registry()
    try:
        given, given_base = registry.get_root_units(text)
    except _PARSER_ERRORS as error:
        raise ValueError(f"unknown unit {written!r}; {advice}") from error
    needed, needed_base = registry.get_root_units("" if units == "1" else units)
    if given_base != needed_base or registry.Quantity(0, text).to_root_units().magnitude != 0:
        raise ValueError(f"{written!r} is the wrong kind of unit; {advice}")
    return float(given) / float(needed)  # pyright: ignore[reportArgumentType]


def conversion(written: str, units: str) -> tuple[float, float]:
    """The `factor`, and the offset to add after it, which is zero except for °C and °F."""
    scale = _TEMPERATURE.fullmatch(written)
    if units == "K" and scale:
        name = _SCALES[scale[1][0].lower()]
        zero, more = (_registry().Quantity(x, name).to("K").magnitude for x in (0.0, 900.0))
        return round((more - zero) / 900, 14), float(zero)
    return factor(written, units), 0.0


def _with_gravity(written: str) -> str:
    return _GRAVITIES.sub(lambda g: _PREFIXES.get(g[1], "micro") + "standard_gravity", written)


def _for_pint(written: str) -> str:
    text = written[: 2 * _MAX_LENGTH].translate(RAISED).replace("°", "deg").replace("·", "*")
    text = re.sub(r"\bn\.? ?mi\b\.?|\bnautical miles?\b", "nmi", text, flags=re.I)
    text = _ROOT.sub(r"\1^0.5", text)
    text = re.sub(r"\bmetric ton(?:ne)?s?\b", "tonne", text)
    text = re.sub(r"[^\W\d]+", lambda word: _MEANT.get(word[0], word[0]), text)
    if len(text) > _MAX_LENGTH or not _UNIT.fullmatch(text):
        raise ValueError(f"cannot read the unit {written[:_MAX_LENGTH]!r}")
    return re.sub(r"(?<=[^\W\d])(-?\d)", r"^\1", text)


def split(text: str) -> tuple[float, str]:
    """The number and the unit of a written quantity."""
    match = _QUANTITY.fullmatch(text.strip().replace("\u2212", "-").replace("\u00a0", " "))
    if match is None or match[2].startswith(","):
        raise ValueError(
            f"cannot read {text[:_MAX_LENGTH]!r}; write a number with no commas, then its unit"
        )
    return float(match[1].replace("_", "")), " ".join(match[2].split())


def to_si(value: object, units: str) -> float:
    """A scenario value in `units`. Only a pure number may go without a unit."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        example = "1.5" if units == "1" else f'"1.5 {usual(units)}"'
        raise ValueError(f"expected one quantity, such as {example}")
    number, written = split(angles.in_degrees(str(value)) if units == "rad" else str(value))
    if not written and units != "1":
        examples = one_of(f'"{value} {unit}"' for unit in choices(units))
        raise ValueError(f"{value!r} has no unit; write, for example, {examples}")
    if units == "K" and written and conversion(written, "K")[1]:
        raise ValueError(
            f"{value!r} is a temperature, but a difference of temperatures is needed; write it in "
            "K, of which one equals a difference of 1 °C or 1.8 °F"
        )
    result = number * factor(written, units) if written else number
    if not math.isfinite(result):
        raise ValueError(f"{value!r} is too large; give a finite value")
    return result


def level_to_si(value: object, units: str) -> float:
    """As `to_si`, but for a level and not a difference, so a temperature may be in °C or °F."""
    if units == "K" and isinstance(value, str):
        number, written = split(value)
        if written:
            scale, offset = conversion(written, "K")
            value = f"{number * scale + offset} K"
    return to_si(value, units)


def any_to_si(value: object) -> float:
    """A plain number as it is, or a quantity of any kind in SI and radians, with loads in g."""
    written = split(value)[1] if isinstance(value, str) else ""
    if written in ("", "g", "G"):
        return to_si(value, "g" if written else "1")
    if re.search(r"[^\W\d]-[^\W\d]", written):
        written = _as_in_handbooks(written)
    try:
        base = _registry().get_base_units(_for_pint(written))[1]
    except _PARSER_ERRORS as error:
        raise ValueError(f"unknown unit {written[:_MAX_LENGTH]!r}; check its spelling") from error
    return to_si(value, f"{base:C}" if f"{base:C}" != "dimensionless" else "1")
