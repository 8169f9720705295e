"""`jaxentry fly`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

import jaxentry
from jaxentry.cli import options, output
from jaxentry.inputs.errors import require_whole

if TYPE_CHECKING:
    from jaxentry.flight.result import Summary
    from jaxentry.results.flight import Flight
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
    from jaxentry.compiled import machine
    from jaxentry.results import concerns, export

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
    options.check_outputs(out, plot, export.FLIGHT_SUFFIXES)
    flight = jaxentry.fly(scenario)
    warnings = concerns.of_flight(flight, scenario, units) + machine.idle_card()
    if as_json:
        more = {"warnings": warnings, "backend": flight.backend}
        output.print_json(summary_json(flight.summary) | output.burn_json(scenario) | more)
    else:
        if sample is not None:
            _print_inputs(sample, scenario, units)
        output.print_burn(scenario, units)
        title = source if sample is None else f"{source}, sample {sample}"
        print_summary(title, flight.summary, units)
        print(f"Backend: {flight.backend}")
    output.warn(warnings)
    if from_store and sample is not None:
        _warn_if_changed(source, sample, point, scenario, flight)
    if out is not None:
        export.save(flight, out, scenario)
    options.write_outputs(flight, None, plot, lambda: jaxentry.plot.panels(flight, units))
    if flight.summary.status != jaxentry.Status.FINISHED:
        raise typer.Exit(1)


def _print_inputs(sample: int, scenario: "Scenario", units: str) -> None:
    """The dispersed keys that hold one number. Profiles and sensor noise are left out."""
    from jaxentry.scenario.keys import leaf
    from jaxentry.scenario.overview import key_rows

    drawn = {key: leaf(scenario, key) for key in scenario.dispersions}
    single = {key: value for key, value in drawn.items() if not getattr(value, "ndim", 0)}
    rows = key_rows(single, scenario.origin, units)
    if rows:
        output.print_table(f"Inputs of sample {sample}", ("Key", "Value", "Unit"), rows, (1,))


def _warn_if_changed(
    store: str, sample: int, point: int, scenario: "Scenario", flight: "Flight"
) -> None:
    from jaxentry.dispersion.running import blocks
    from jaxentry.dispersion.storage import continuity
    from jaxentry.dispersion.storage.store import stored_flight

    flown = {name: values for name, (values, _) in blocks.summary_columns(flight.summary).items()}
    if continuity.changed(stored_flight(store, sample, point), flown, scenario, flight.backend):
        cause = "the law or a model has changed since the store was written"
        output.warn([f"this flight differs from the stored one; {cause}"])


def summary_json(summary: "Summary") -> dict[str, Any]:
    from jaxentry.results.datasets import quantities

    return {
        "status": jaxentry.Status(int(summary.status)).label,
        **output.flat_outputs(quantities(summary)),
        "miss_cause": jaxentry.MissCause(int(summary.miss_cause)).label,
        "violations": [name for name, exceeded in summary.violations.items() if exceeded],
    }


def print_summary(title: str, summary: "Summary", units: str) -> None:
    from jaxentry.results.notebook import summary_rows

    document, rows = summary_json(summary), summary_rows(summary, units)
    output.print_table(f"{title}: {document['status']}", ("Output", "Value", "Unit"), rows, (1,))
    if summary.violations:
        print("Limits exceeded:", ", ".join(document["violations"]) or "none")
