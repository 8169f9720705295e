"""`jaxentry export`."""

from pathlib import Path
from typing import Annotated

import typer

import jaxentry
from jaxentry.cli import options


def export(
    source: options.Source,
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Where to write the files.")],
    flights: Annotated[int, typer.Option(help="How many flights give test vectors.")] = 3,
    seed: options.Seed = 0,
    settings: options.Settings = None,
    plugins: options.Plugins = None,
) -> None:
    """Write the entry guidance law as C99, with test vectors and a Makefile."""
    scenario = jaxentry.load(source, options.overrides(settings))
    folder = jaxentry.export(scenario, out, flights=flights, seed=seed).folder
    print(f"Wrote guidance.c and guidance.h in {folder}. Run `make test` there to check them.")
