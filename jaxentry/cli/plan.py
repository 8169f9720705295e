"""`jaxentry plan`."""

import typer

import jaxentry
from jaxentry.cli import options, output


def plan(
    source: options.Source,
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    out: options.Out = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    units: options.Units = options.UnitSystem.si,
) -> None:
    """Run EGuide's planner from the entry state; with no plan, print the nearest and exit 1."""
    from jaxentry.analysis.eguide_plan import OUTPUT_UNITS
    from jaxentry.formatting.labels import labelled
    from jaxentry.guidance.eguide.law import EGuide

    scenario = jaxentry.load(source, options.overrides(settings))
    if not isinstance(scenario.guidance, EGuide):
        raise jaxentry.InputError("guidance.law: only EGuide plans; add --set guidance.law=eguide")
    options.check_outputs(out, plot)
    result = jaxentry.plan(scenario)
    outputs = {name: labelled(getattr(result, name), u) for name, u in OUTPUT_UNITS.items()}
    if as_json:
        output.print_json({"status": result.status, **output.flat_outputs(outputs)})
    else:
        output.print_outputs(f"{source}: {result.status}", outputs, units)
    options.write_outputs(result, out, plot, lambda: jaxentry.plot.panels(result, units))
    if not result.found:
        raise typer.Exit(1)
