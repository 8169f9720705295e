"""`jaxentry sensitivity`."""

from typing import Annotated

import typer

import jaxentry
from jaxentry.cli import options, output
from jaxentry.results import display

_DRIVERS = 3


def sensitivity(
    source: options.Source,
    samples: Annotated[
        int,
        typer.Option(
            "--samples", "-n", help="Check against a Monte Carlo of this size; 0 for none."
        ),
    ] = 256,
    seed: options.Seed = 0,
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    out: options.Out = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    units: options.Units = options.UnitSystem.si,
) -> None:
    """Rank the dispersions by how much they move each result, from one Jacobian."""
    from jaxentry.results.labels import flat_name

    scenario = jaxentry.load(source, options.overrides(settings))
    options.check_outputs(out, plot)
    budget = jaxentry.sensitivity(scenario, samples, seed)
    document, rows = {}, []
    for name in map(str, budget["output"].values):
        own = budget.sel(output=name)
        ranked = own["share"].to_series().sort_values(ascending=False)
        figures = {
            k: own[k].item() if k in own else None
            for k in ("deviation", "sampled_deviation", "agrees")
        }
        document[flat_name(name, own["output_units"].item())] = figures | {
            "shares": ranked.to_dict()
        }
        unit = display.unit(name, own["output_units"].item(), units)
        sizes = (
            None if x is None else x / unit.size
            for x in (figures["deviation"], figures["sampled_deviation"])
        )
        drivers = ", ".join(
            f"{key} {share:.0%}" for key, share in ranked.head(_DRIVERS).items() if share >= 0.01
        )
        rows.append(
            (
                display.title(name),
                unit.label,
                *sizes,
                "disagrees" if figures["agrees"] is False else "",
                drivers,
            )
        )
    if as_json:
        output.print_json(document)
    else:
        headings = ("Quantity", "Unit", "Linear σ", "Sampled σ", "", "Share of the variance")
        output.print_table(f"{source}: dispersion budget", headings, rows)
    options.write_outputs(budget, out, plot, lambda: jaxentry.plot.budget(budget).figure)  # pyright: ignore[reportArgumentType]
