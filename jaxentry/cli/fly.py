"""`jaxentry fly`."""

import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

import jaxentry
from jaxentry.cli import options, output
from jaxentry.inputs.errors import require_whole

if TYPE_CHECKING:
    from jaxentry.flight.result import Flight, Summary
    from jaxentry.scenario.scenario import Scenario


def fly(
    source: options.Source,
    sample: Annotated[
        int | None,
        typer.Option(help="Fly this dispersed sample; SCENARIO may then be a .zarr store."),
    ] = None,
    seed: options.Seed = 0,
    point: Annotated[int, typer.Option(help="The number of its grid point, in a store.")] = 0,
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    out: options.Out = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    units: options.Units = options.UnitSystem.si,
) -> None:
    """Fly one entry, and print how it ended."""
    from_store = source.rstrip("/\\").lower().endswith(".zarr")
    if from_store:
        if sample is None or settings:
            raise jaxentry.InputError(f"{source}: a store takes --sample NUMBER, and no --set")
        scenario = jaxentry.stored_sample(source, sample, point)
    else:
        scenario = jaxentry.load(source, options.overrides(settings))
        if sample is not None:
            require_whole("--sample", sample, 0, 2**32 - 1)
            require_whole("--seed", seed, 0, 2**32 - 1)
            scenario = jaxentry.sample(scenario, sample, seed)
    options.check_outputs(out, plot)
    flight = jaxentry.fly(scenario)
    if as_json:
        output.print_json(summary_json(flight.summary) | {"backend": flight.backend})
    else:
        print_summary(source, flight.summary, units)
    _warn_off_table(scenario, flight, units)
    if from_store and sample is not None:
        _warn_if_changed(source, sample, point, scenario, flight.summary)
    options.write_outputs(flight, out, plot, lambda: jaxentry.plot.panels(flight, units))
    status = jaxentry.Status(int(flight.summary.status))
    if status is not jaxentry.Status.FINISHED:
        print(f"{status.label}: {status.advice}", file=sys.stderr)
        raise typer.Exit(1)


def _warn_if_changed(
    store: str, sample: int, point: int, scenario: "Scenario", summary: "Summary"
) -> None:
    from jaxentry.dispersion import blocks, continuity
    from jaxentry.dispersion.store import stored_flight

    flown = {name: values for name, (values, _) in blocks.summary_columns(summary).items()}
    if continuity.changed(
        stored_flight(store, sample, point), flown, scenario.simulation.precision
    ):
        print(
            "warning: this flight differs from the stored one; "
            "the law or a model has changed since the store was written",
            file=sys.stderr,
        )


def _warn_off_table(scenario: "Scenario", flight: "Flight", units: str) -> None:
    import numpy as np

    from jaxentry.flight import coverage, result
    from jaxentry.results import datasets, display, labels

    for name, nodes in coverage.table_axes(scenario).items():
        nodes, flown = np.asarray(nodes), np.asarray(getattr(flight.history, name))
        if coverage.outside(nodes, flown).any():
            ends, label = labels.labelled(
                [flown.min(), flown.max(), nodes[0], nodes[-1]],
                datasets.field_units(result.History)[name],
            )
            unit = display.unit(name, label["units"], units)
            low, high, first, last = ends / unit.size
            print(
                f"warning: {name} ran from {low:.4g} to {high:.4g} {unit.label}".rstrip()
                + f", beyond its table's {first:.4g} to {last:.4g}",
                file=sys.stderr,
            )


def summary_json(summary: "Summary") -> dict[str, Any]:
    from jaxentry.results.datasets import quantities

    return {
        "status": jaxentry.Status(int(summary.status)).label,
        **output.flat_figures(quantities(summary)),
        "violations": [name for name, exceeded in summary.violations.items() if exceeded],
    }


def print_summary(title: str, summary: "Summary", units: str) -> None:
    from jaxentry.results.datasets import quantities

    document = summary_json(summary)
    output.print_figures(f"{title}: {document['status']}", quantities(summary), units)
    if summary.violations:
        print("Limits exceeded:", ", ".join(document["violations"]) or "none")
