"""The built-in scenarios, vehicles and aerodynamic tables, by name."""

from pathlib import Path

_HERE = Path(__file__).parent


def scenarios() -> dict[str, Path]:
    return _named("scenarios/*.toml")


def vehicles() -> dict[str, Path]:
    return _named("vehicles/*.toml")


def aero_tables() -> dict[str, Path]:
    return _named("vehicles/*.csv")


def _named(pattern: str) -> dict[str, Path]:
    return {path.stem.replace("_", "-"): path for path in sorted(_HERE.glob(pattern))}
