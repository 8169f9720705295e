"""`jaxentry reproduce`."""

import importlib
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxentry.cli import options, output
from jaxentry.compiled.notice import notice
from jaxentry.inputs.errors import InputError, suggest

STUDIES = (
    "hl20",
    "eguide",
    "aoa",
    "smv",
    "orion",
    "laws",
    "missions",
    "flights",
    "aerocapture",
    "shield",
    "landing",
)

_VERDICTS = {True: "pass", False: "FAIL", None: ""}


def reproduce(
    study: Annotated[str, typer.Argument(help=f"One of: {', '.join(STUDIES)}; or all.")],
    samples: Annotated[
        int | None, typer.Option("--samples", "-n", help="Flights a sweep; by default the study's.")
    ] = None,
    seed: options.Seed = 0,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Fly a paper's cases, and compare our results with its own. Exits 1 if a check fails."""
    if study not in (*STUDIES, "all"):
        raise InputError(f"study: unknown study {study!r}; {suggest(study, (*STUDIES, 'all'))}")
    options.check_outputs(None, plot)
    documents = {}
    for name in STUDIES if study == "all" else (study,):
        figure = plot and (plot if name == study else plot.with_stem(f"{plot.stem}-{name}"))
        documents[name] = _run(name, samples, seed, figure, quiet=as_json)
    passed = all(document["passed"] for document in documents.values())
    if as_json:
        output.print_json(documents.get(study, {"passed": passed, "studies": documents}))
    else:
        print("Every band is met." if passed else "Some bands are missed.")
    if not passed:
        raise typer.Exit(1)


def _run(
    study: str, samples: int | None, seed: int, plot: Path | None, quiet: bool
) -> dict[str, Any]:
    from jaxentry.compiled import machine

    module = importlib.import_module(f"jaxentry.studies.{study}")
    with notice(f"Reproducing {study}") as say, machine.suited_to(flights=1):
        report = module.reproduce(module.SAMPLES if samples is None else samples, seed, say)
    if not quiet:
        for title, rows in report.tables.items():
            cells = ((x.name, x.paper, x.ours, x.band, _VERDICTS[x.passed]) for x in rows)
            output.print_table(title, ("Quantity", "Published", "Ours", "Check", ""), cells)
        print(report.note, flush=True)
    options.write_outputs(None, None, plot, report.figure)
    tables = {title: [row._asdict() for row in rows] for title, rows in report.tables.items()}
    return {"passed": report.passed, "tables": tables, "note": report.note}
