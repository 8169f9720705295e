"""The options that commands share, and what they do."""

import enum
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

import jaxentry
from jaxentry.inputs.errors import InputError
from jaxentry.inputs.files import check_destination, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxentry.scenario.scenario import Scenario

PLOT_SUFFIXES = (".png", ".pdf", ".svg")

Value = TypeVar("Value")
Bounds = tuple[float, float] | None


class UnitSystem(enum.StrEnum):
    si = "si"
    us = "us"


Source = Annotated[str, typer.Argument(metavar="SCENARIO", help="A built-in name or a TOML file.")]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help='Override a key: --set "entry.speed=7.5 km/s".'
    ),
]


def _import_plugins(paths: list[Path] | None) -> None:
    for path in paths or ():
        from jaxentry.guidance.plugins import import_plugin

        import_plugin(path)


Plugins = Annotated[
    list[Path] | None,
    typer.Option(
        "--plugin",
        metavar="FILE.py",
        help="Import a file that registers laws of your own.",
        callback=_import_plugins,
    ),
]
Out = Annotated[Path | None, typer.Option(help="Write the result to a .csv or .nc file.")]
Plot = Annotated[Path | None, typer.Option(help="Draw the result in a .png, .pdf or .svg file.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, in SI and degrees.")]
Units = Annotated[UnitSystem, typer.Option(case_sensitive=False, help="For tables and plots.")]
Seed = Annotated[int, typer.Option(help="Sample i depends only on the seed and i.")]
KeepLimits = Annotated[
    str | None,
    typer.Option(metavar="SHARE", help="The fraction of flights to keep in every limit, as 99%."),
]


def overrides(settings: list[str] | None) -> dict[str, Any]:
    """`--set` arguments by key. A value is read as TOML if it can be, and otherwise as text."""
    parsed = {}
    for setting in settings or ():
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not (key and equals and text):
            raise InputError(f"--set {setting}: write KEY=VALUE, as in guidance.corrector=brent")
        parsed.pop(key, None)  # Overrides apply in order.
        try:
            parsed[key] = tomllib.loads(f"value = {text}")["value"]
        except (tomllib.TOMLDecodeError, RecursionError):
            parsed[key] = text
    return parsed


def quantity(option: str, text: str, si_units: str, is_difference: bool = False) -> float:
    from jaxentry.inputs import units

    try:
        return (units.to_si if is_difference else units.level_to_si)(text, si_units)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def fraction(option: str, text: str | None) -> float | None:
    return None if text is None else quantity(option, text, "1")


def weights(terms: list[str]) -> dict[str, float]:
    """The weight of each `--objective` argument, by its term."""
    pairs = []
    for text in terms:
        name, _, weight = text.partition("=")
        try:
            pairs.append((name.strip().replace("-", "_"), float(weight or 1)))
        except ValueError:
            raise InputError(
                f"--objective {text}: write TERM=WEIGHT, as in reversals=0.1"
            ) from None
    return distinct("--objective", pairs)


def key_values(option: str, scenario: "Scenario", text: str, form: str) -> tuple[str, list[float]]:
    """A key and its SI values, from KEY=LOW:HIGH, KEY=LOW:HIGH:COUNT or KEY=A,B,C."""
    import numpy as np

    from jaxentry.scenario.origin import units_of

    key, _, values = (part.strip() for part in text.partition("="))
    known, ends = units_of(scenario, key, option), values.split(":")
    counted = len(ends) == 3 and ends[2].strip().isdecimal() and int(ends[2]) <= 10**6
    if not values or not (len(ends) == 2 if form == "LOW:HIGH" else counted or len(ends) == 1):
        raise InputError(f"{option} {text}: write KEY={form}")
    written = ends[:2] if len(ends) > 1 else values.split(",")
    try:
        parsed = [known.parse(value) for value in written]
    except ValueError as error:
        raise InputError(f"{option} {key}: {error}") from None
    return key, list(np.linspace(parsed[0], parsed[1], int(ends[2]))) if counted else parsed


def key_bounds(option: str, scenario: "Scenario", text: str) -> tuple[str, Bounds]:
    """A key and any SI bounds, from KEY or KEY=LOW:HIGH."""
    if "=" not in text:
        return text.strip(), None
    key, (low, high) = key_values(option, scenario, text, "LOW:HIGH")
    return key, (low, high)


def distinct(option: str, pairs: list[tuple[str, Value]]) -> dict[str, Value]:
    names = [name for name, _ in pairs]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{option} {name}: is given twice; keep one")
    return dict(pairs)


def check_outputs(out: Path | None, plot: Path | None, suffixes: tuple[str, ...] = ()) -> None:
    """`suffixes` are those that `out` may have, by default a dataset's."""
    from jaxentry.results import export

    if out is not None:
        check_destination(out, suffixes or export.DATA_SUFFIXES)
    if plot is not None:
        check_destination(plot, PLOT_SUFFIXES)


def write_outputs(
    result: object, out: Path | None, plot: Path | None, draw: Callable[[], "Figure"]
) -> None:
    if out is not None:
        jaxentry.save(result, out)
    if plot is not None:
        with replacing(plot.expanduser()) as scratch:
            draw().savefig(scratch, dpi=120)
