"""The built-in scenarios, vehicles and aerodynamic tables, by name."""

import functools
from pathlib import Path

from jaxentry.inputs.toml import read_toml

_HERE = Path(__file__).parent


def scenarios() -> dict[str, Path]:
    return _named("scenarios/*.toml")


def vehicles() -> dict[str, Path]:
    return _named("vehicles/*.toml")


def aero_tables() -> dict[str, Path]:
    return _named("vehicles/*.csv")


def law_of(name: str) -> str:
    """The entry law that a built-in scenario or its base names, or "" if it names none."""
    table = read_toml(scenarios()[name])
    law = table.get("guidance", {}).get("law", "")
    return law_of(table["base"]) if not law and "base" in table else law


def has_dispersion(key: str, spec: object) -> bool:
    """Whether a built-in scenario disperses a key in just this way."""
    return any(table.get(key) == spec for table in _dispersions())


@functools.cache
def _dispersions() -> list[dict[str, object]]:
    return [read_toml(path).get("dispersions", {}) for path in scenarios().values()]


def _named(pattern: str) -> dict[str, Path]:
    return {path.stem.replace("_", "-"): path for path in sorted(_HERE.glob(pattern))}
