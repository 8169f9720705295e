"""`jaxentry report`."""

from pathlib import Path
from typing import Annotated

import typer

import jaxentry
from jaxentry.cli import options


def report(
    source: Annotated[
        Path, typer.Argument(metavar="STORE", help="A .zarr store or a .nc file, from disperse.")
    ],
    out: Annotated[Path, typer.Option(help="The .html file to write.")] = Path("report.html"),
    plugins: options.Plugins = None,
    units: options.Units = options.UnitSystem.si,
) -> None:
    """Write a sweep's report, as one HTML file that opens offline."""
    print("Wrote", jaxentry.report(source, out, units=units.value))
