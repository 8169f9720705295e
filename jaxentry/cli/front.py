"""`jaxentry front`."""

from typing import TYPE_CHECKING, Annotated

import typer

import jaxentry
from jaxentry.cli import options, output

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def front(
    source: options.Source,
    parameters: Annotated[
        list[str],
        typer.Option("--vary", metavar="KEY=LOW:HIGH", help="Any numeric key, and its bounds."),
    ],
    terms: Annotated[
        list[str],
        typer.Option(
            "--objective",
            metavar="TERM[=-1]",
            help="An output to minimise, or with -1 to maximise. Give two or three.",
        ),
    ],
    keep_limits: options.KeepLimits = None,
    samples: Annotated[int, typer.Option("--samples", "-n", help="For each design.")] = 64,
    candidates: Annotated[int, typer.Option(help="Designs in each generation.")] = 32,
    generations: Annotated[int, typer.Option(help="Steps of the search.")] = 25,
    validation: Annotated[int, typer.Option(help="Fresh samples to choose the front on.")] = 512,
    seed: options.Seed = 0,
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    out: options.Out = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    units: options.Units = options.UnitSystem.si,
) -> None:
    """Find the designs that no other beats on every objective."""
    from jaxentry.formatting.labels import flat_name

    scenario = jaxentry.load(source, options.overrides(settings))
    options.check_outputs(out, plot)
    found = jaxentry.front(
        scenario,
        options.distinct("--vary", [options.key_bounds("--vary", scenario, x) for x in parameters]),
        options.weights(terms),
        keep_limits=options.fraction("--keep-limits", keep_limits),
        samples=samples,
        candidates=candidates,
        generations=generations,
        validation=validation,
        seed=seed,
    )
    if as_json:
        variables = found.to_xarray().data_vars.items()
        columns = {flat_name(str(k), x.attrs["units"]): x.values.tolist() for k, x in variables}
        designs = [dict(zip(columns, x, strict=True)) for x in zip(*columns.values(), strict=True)]
        output.print_json({"designs": designs})
    elif len(found):
        columns = found.columns(units)
        rows = zip(range(len(found)), *columns.values(), strict=True)
        output.print_table("The designs that no other beats", ("Design", *columns), rows)
    if not len(found):
        raise typer.Exit(1)

    def draw() -> "Figure":
        from jaxentry.plot import common

        figure, (ax,) = common.grid(1, 1)
        jaxentry.plot.front(found, ax, units)
        return figure

    options.write_outputs(found, out, plot, draw)
