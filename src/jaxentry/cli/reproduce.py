"""`jaxentry reproduce`."""

import importlib
from typing import Annotated

import typer

from jaxentry.cli import options, output
from jaxentry.io.errors import InputError, suggest

STUDIES = ("hl20", "eguide", "aoa", "smv", "orion", "laws")

_VERDICTS = {True: "pass", False: "FAIL", None: ""}


def reproduce(
    study: Annotated[str, typer.Argument(help=f"One of: {', '.join(STUDIES)}.")],
    samples: Annotated[
        int | None, typer.Option("--samples", "-n", help="Flights a sweep; by default the paper's.")
    ] = None,
    seed: options.Seed = 0,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Fly a paper's cases, and set our figures beside its own. Exits 1 if a band is missed."""
    if study not in STUDIES:
        raise InputError(f"study: unknown study {study!r}; {suggest(study, STUDIES)}")
    options.check_outputs(None, plot)
    module = importlib.import_module(f"jaxentry.studies.{study}")
    with output.progress_bars() as start:
        report = module.reproduce(module.SAMPLES if samples is None else samples, seed, start)
    if as_json:
        tables = {title: [row._asdict() for row in rows] for title, rows in report.tables.items()}
        output.print_json({"passed": report.passed, "tables": tables, "note": report.note})
    else:
        for title, rows in report.tables.items():
            cells = ((*row[:4], _VERDICTS[row.passed]) for row in rows)
            output.print_table(title, ("Figure", "Paper", "Ours", "Band", ""), cells)
        print(report.note)
        print("Every band is met." if report.passed else "Some bands are missed.")
    options.write_outputs(None, None, plot, report.figure)
    if not report.passed:
        raise typer.Exit(1)
