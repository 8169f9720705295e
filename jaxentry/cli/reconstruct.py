"""`jaxentry reconstruct`."""

from pathlib import Path
from typing import Annotated

import typer

import jaxentry
from jaxentry.cli import options, output
from jaxentry.inputs.errors import InputError
from jaxentry.inputs.files import check_destination


def reconstruct(
    source: options.Source,
    record: Annotated[Path, typer.Argument(metavar="RECORD", help="A table with a time column.")],
    noise: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN=SIZE", help='A column to fit, and its noise: "load=0.3 %".'),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN=HEADING", help="Name a column that its heading does not."),
    ] = None,
    entry_time: Annotated[
        str, typer.Option(help="What the record's clock reads at entry.")
    ] = "0 s",
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    out: Annotated[Path | None, typer.Option(help="Write the atmosphere to .csv or .nc.")] = None,
    path: Annotated[Path | None, typer.Option(help="Write the path to .csv or .nc.")] = None,
    plot: options.Plot = None,
    report: Annotated[Path | None, typer.Option(help="Write a report to an .html file.")] = None,
    as_json: options.Json = False,
    units: options.Units = options.UnitSystem.si,
) -> None:
    """Find the path, the atmosphere and the dispersed keys that best explain a flight's record."""
    from jaxentry.analysis.reconstruction.result import KEY_HEADINGS
    from jaxentry.inputs.units import to_si

    scenario = jaxentry.load(source, options.overrides(settings))
    options.check_outputs(out, plot)
    options.check_outputs(path, None)
    if report is not None:
        check_destination(report, (".html", ".htm"))
    try:
        start = to_si(entry_time, "s")
    except ValueError as error:
        raise InputError(f"--entry-time: {error}") from None
    noises = {name: str(x).split(",") for name, x in options.overrides(noise).items()}
    found = jaxentry.reconstruct(
        scenario, record, noise=noises, entry_time=start, columns=options.overrides(column)
    )
    if as_json:
        said = {
            name: getattr(found, name) for name in ("converged", "confounded", "notes", "warnings")
        }
        output.print_json(said | {"keys": {key: x._asdict() for key, x in found.keys.items()}})
    else:
        title = f"{record}: {found.fit.sizes['time']:,} rows of {', '.join(found.measured)} fitted"
        if found.keys:
            output.print_table(title, KEY_HEADINGS, found.rows(units), numeric=range(2, 6))
        print(*([] if found.keys else [title]), *found.notes, sep="\n")
    output.warn(found.warnings)
    options.write_outputs(
        found, out, plot, lambda: jaxentry.plot.reconstruction_panels(found, units)
    )
    if path is not None:
        jaxentry.save(found.path, path)
    if report is not None:
        jaxentry.report(found, report, units=units.value)
    if not found.converged:
        raise typer.Exit(1)
