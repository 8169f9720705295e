"""`jaxentry disperse`."""

import enum
import math
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import jaxentry
from jaxentry.cli import options, output
from jaxentry.inputs.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from jaxentry.analysis.ellipse import Ellipse
    from jaxentry.reporting.points import Points
    from jaxentry.reporting.tables import Grid

_PLOTTED_HISTORIES = 100
_PRECISION = "simulation.precision"
_LISTED_FAILURES = 10
_HEADING_WIDTH = 13  # Characters. A longer heading wraps, which keeps the table narrow.


class Precision(enum.StrEnum):
    float64 = "float64"
    float32 = "float32"


def disperse(
    source: options.Source,
    samples: Annotated[int, typer.Option("--samples", "-n", help="How many flights.")] = 1000,
    seed: options.Seed = 0,
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    method: Annotated[
        str, typer.Option(help="How to sample: random, sobol or latin-hypercube.")
    ] = "random",
    grid: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=A,B,C", help="Fly every sample at these values, or at LOW:HIGH:COUNT."
        ),
    ] = None,
    histories: Annotated[int, typer.Option(help="Keep the histories of this many flights.")] = 0,
    thin: Annotated[int, typer.Option(help="Keep only every Nth row of each history.")] = 1,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="The scheduler of a Dask cluster to fly on."),
    ] = None,
    chunk_size: Annotated[
        int | None, typer.Option(help="How many flights are flown together as one batch.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(help="A .csv or .nc file, or a .zarr store, which resumes and extends."),
    ] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    units: options.Units = options.UnitSystem.si,
    precision: Annotated[
        Precision | None,
        typer.Option(help="float32 is faster, and gives the same statistics as float64."),
    ] = None,
) -> None:
    """Fly a Monte Carlo over the scenario's dispersions, and print its statistics."""
    from jaxentry.analysis import statistics
    from jaxentry.analysis.ellipse import landing_ellipse
    from jaxentry.reporting.points import Points
    from jaxentry.reporting.tables import spread

    overrides = options.overrides(settings)
    if precision is not None and overrides.setdefault(_PRECISION, precision.value) != precision:
        raise InputError(f"--precision: conflicts with --set {_PRECISION}; keep one of them")
    scenario = jaxentry.load(source, overrides)
    store, out = (out, None) if out and out.suffix.lower() == ".zarr" else (None, out)
    options.check_outputs(out, plot)
    form = "A,B,C or LOW:HIGH:COUNT"
    axes = options.distinct(
        "--grid", [options.key_values("--grid", scenario, x, form) for x in grid or ()]
    )
    flights = samples * math.prod(map(len, axes.values()))
    if not scenario.dispersions:
        output.warn(["there are no [dispersions], so every sample is the same"])
    sweep = jaxentry.disperse(
        scenario,
        samples,
        seed,
        method=method,
        grid=axes,
        histories=histories or (_PLOTTED_HISTORIES if plot and not store else 0),
        thin=thin,
        store=store,
        scheduler=scheduler,
        chunk_size=chunk_size,
    )
    sweep["status"].load()  # Both threads read it.
    with ThreadPoolExecutor(1) as pool:
        fitting = pool.submit(landing_ellipse, sweep)
        figures, ellipse = statistics.statistics(sweep), fitting.result()
    document = _document(sweep, figures, scenario.simulation.precision)
    document["ellipse"] = ellipse and ellipse.figures()
    points = Points(sweep) if axes else None
    if as_json:
        output.print_json(document | ({"points": points.documents()} if points else {}))
    else:
        finished = document["samples"] - document["failed"]
        title = f"{source}: {finished:,} of {document['samples']:,} samples finished"
        if points:
            _print_points(title, points, units)
        else:
            _print_spread(title, spread(sweep, units, figures), document, ellipse, units)
        _print_ending(sweep, document)
    output.warn(sweep.attrs["warnings"])
    options.write_outputs(sweep, out, plot, lambda: jaxentry.plot.sweep_panels(sweep, units))
    if document["failed"] == flights:
        print("no sample finished; `jaxentry fly` says why the nominal does not", file=sys.stderr)
        raise typer.Exit(1)


def _document(sweep: "xr.Dataset", table: dict[str, Any], precision: str) -> dict[str, Any]:
    from jaxentry.analysis import statistics
    from jaxentry.compiled import machine
    from jaxentry.formatting.labels import flat_name

    failures = statistics.failures(sweep)
    return {
        "samples": sweep["status"].size,
        "failed": sum(failures.values()),
        "failures": failures,
        "statistics": {
            flat_name(name, sweep[name].attrs["units"]): figures for name, figures in table.items()
        },
        "violations": statistics.violations(sweep),
        "violation_probabilities": statistics.violation_probabilities(sweep),
        "warnings": sweep.attrs["warnings"] + machine.idle_card(),
        "backend": sweep.attrs["backend"],
        "device": sweep.attrs["device"],
        "precision": precision,
        "compile_s": sweep.attrs["compile_s"],
        "run_s": sweep.attrs["run_s"],
    }


def _print_grid(title: str, table: "Grid", first_number: int) -> None:
    headings = [textwrap.fill(x, _HEADING_WIDTH, break_long_words=False) for x in table.headings]
    output.print_table(title, headings, table.rows, numeric=range(first_number, len(headings)))


def _print_points(title: str, points: "Points", units: str) -> None:
    _print_grid(title, points.chances(units), 0)
    for name, table in points.spreads(units).items():
        _print_grid(f"\n{name}", table, 0)
    print(f"Every point flies the same samples. {points.note}".strip())


def _print_spread(
    title: str, table: "Grid", document: dict[str, Any], ellipse: "Ellipse | None", units: str
) -> None:
    if table.rows:
        _print_grid(title, table, 2)
    else:
        print(title)
    for limit, count in document["violations"].items():
        ends = document["violation_probabilities"][limit]
        print(f"Over the {limit} limit: {count:,} ({ends['low']:.2%} to {ends['high']:.2%})")
    if ellipse is not None:
        _print_ellipse(ellipse, units)


def _print_ending(sweep: "xr.Dataset", document: dict[str, Any]) -> None:
    for status, count in document["failures"].items():
        places, *_ = (sweep["status"].values == status).nonzero()
        which = list(dict.fromkeys(sweep["sample"].values[places]))
        listed = ", ".join(map(str, which[:_LISTED_FAILURES]))
        more = ", …" if len(which) > _LISTED_FAILURES else ""
        print(f"Failed, {status}: {count:,} (samples {listed}{more})")
    print("Each range is a 95% confidence interval.")
    figures = document["statistics"].values()
    if any(math.isfinite(x["mean"]) and math.isnan(x["p99_high"]) for x in figures):
        print("A dash marks an end of an interval that needs more samples.")
    print(
        f"Compiled in {document['compile_s']:.1f} s, and flown in {document['run_s']:.1f} s;",
        f"device: {document['device']}, in {document['precision']}.",
    )


def _print_ellipse(ellipse: "Ellipse", units: str) -> None:
    holds = f" ({ellipse.holds_low:.2%} to {ellipse.holds_high:.2%})"
    print(
        f"{ellipse.probability:.0%} ellipse{holds if math.isfinite(ellipse.holds_low) else ''}:",
        f"{ellipse.size(units)} at an azimuth of {ellipse.azimuth_deg:.0f} deg,",
        f"about latitude {ellipse.latitude_deg:.4f} deg, longitude {ellipse.longitude_deg:.4f} deg",
    )
    for caution in ellipse.warnings:
        print(f"  Note: {caution}.")
