"""`jaxentry compare`."""

from pathlib import Path
from typing import Annotated

import typer

import jaxentry
from jaxentry.cli import options, output
from jaxentry.inputs.files import check_destination


def compare(
    first: Annotated[str, typer.Argument(metavar="A", help="A built-in name or a TOML file.")],
    second: Annotated[str, typer.Argument(metavar="B", help="Another, or the same again.")],
    samples: Annotated[int, typer.Option("--samples", "-n", help="How many pairs.")] = 1000,
    seed: options.Seed = 0,
    settings: options.Settings = None,
    set_a: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="Override a key of A alone.")
    ] = None,
    set_b: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="Override a key of B alone.")
    ] = None,
    plugins: options.Plugins = None,
    plot: options.Plot = None,
    report: Annotated[Path | None, typer.Option(help="Write a report to an .html file.")] = None,
    as_json: options.Json = False,
    units: options.Units = options.UnitSystem.si,
) -> None:
    """Fly two scenarios on the same draws, and print each output's difference, B − A."""
    from jaxentry.analysis.comparison import HEADINGS, SETTING_HEADINGS

    a, b = (
        jaxentry.load(source, options.overrides([*(settings or ()), *(own or ())]))
        for source, own in ((first, set_a), (second, set_b))
    )
    options.check_outputs(None, plot)
    if report is not None:
        check_destination(report, (".html", ".htm"))
    found = jaxentry.compare(a, b, samples, seed)
    if first != second:
        found.names = first, second
    if as_json:
        output.print_json(
            {
                "samples": samples,
                "pairs": found.pairs,
                "differences": found.differences,
                "probabilities": {name: x._asdict() for name, x in found.probabilities.items()},
                "warnings": found.warnings,
            }
        )
    else:
        if found.settings():
            output.print_table("What differs", SETTING_HEADINGS, found.settings())
        title = f"{found.legend()} {found.pairs:,} of {samples:,} pairs finished".lstrip()
        output.print_table(title, HEADINGS, found.rows(units), numeric=range(2, 6))
    output.warn(found.warnings)
    options.write_outputs(found, None, plot, lambda: jaxentry.plot.comparison(found, units))
    if report is not None:
        jaxentry.report(found, report, units=units.value)
    if not found.pairs:
        raise typer.Exit(1)
