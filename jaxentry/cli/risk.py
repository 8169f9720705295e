"""`jaxentry risk`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import jaxentry
from jaxentry.cli import options, output
from jaxentry.formatting import display

if TYPE_CHECKING:
    from jaxentry.analysis.risk.result import Risk
    from jaxentry.scenario.scenario import Scenario

_LISTED_INPUTS = 10


def risk(
    source: options.Source,
    limit: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A key of [limits], or 'failure' for a flight that does not finish. "
            "Repeat it for the probability of any of them; without it, they all count.",
        ),
    ] = None,
    above: Annotated[
        str | None,
        typer.Option(
            metavar="LEVEL",
            help="Fail above this level, unknown to guidance. --limit may then be any output.",
        ),
    ] = None,
    below: Annotated[
        str | None, typer.Option(metavar="LEVEL", help="Fail below this level.")
    ] = None,
    flights: Annotated[
        int, typer.Option("--flights", "-n", help="The max number of flights.")
    ] = 5000,
    seed: Annotated[int, typer.Option(help="Another seed gives an independent estimate.")] = 0,
    method: Annotated[
        str, typer.Option(help="How to search: auto, gradient, sampled or subset.")
    ] = "auto",
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    out: Annotated[
        Path | None, typer.Option(help="Write the most likely failure as a .toml scenario.")
    ] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    units: options.Units = options.UnitSystem.si,
) -> None:
    """Estimate the probability of exceeding a limit, or of a failed flight, however rare."""
    scenario = jaxentry.load(source, options.overrides(settings))
    options.check_outputs(out, plot, (".toml",))
    limit = limit or ["any"]
    found = jaxentry.risk(scenario, limit, flights, seed, above=above, below=below, method=method)
    if as_json:
        output.print_json(_document(scenario, found))
    else:
        _print(f"{source}, {' or '.join(limit)}", scenario, found, units)
    options.write_outputs(None, None, plot, lambda: jaxentry.plot.risk_panels(found, units))
    if out is not None and (found.worst or found.probability):
        jaxentry.save(found.scenario, out)
    elif out is not None:
        typer.echo(f"warning: no flight failed, so {out} was not written", err=True)


def _document(scenario: "Scenario", found: "Risk") -> dict[str, Any]:
    from jaxentry.formatting.labels import labelled

    names = "probability lower upper flights gradients method answer trusted warnings ways"
    worst = {k: labelled(x, scenario.dispersions[k].units)[0] for k, x in found.worst.items()}
    return {name: getattr(found, name) for name in names.split()} | {
        "worst": {key: value.tolist() for key, value in worst.items()},
        "worst_sigmas": found.worst_sigmas,
    }


def _print(title: str, scenario: "Scenario", found: "Risk", units: str) -> None:
    from jaxentry.formatting.labels import labelled
    from jaxentry.scenario.keys import leaf

    print(f"{title}\n{found.answer}")
    if not found.trusted:
        print("This estimate is not to be trusted; the warnings say why.")
    if scenario.dispersions:
        slopes = f", {found.gradients:,} of them differentiated" if found.gradients else ""
        print(f"By {found.method}, from {found.flights:,} flights{slopes}.\n")
    if len(found.ways) > 1 and found.probability:
        ways = [(way, f"{chance:.3g}") for way, chance in found.ways.items() if chance]
        output.print_table("The failure modes", ("Mode", "Probability"), ways)
    rows = []
    for key, sigmas in list(found.worst_sigmas.items())[:_LISTED_INPUTS]:
        si_units = scenario.dispersions[key].units
        pair, labels = labelled([leaf(scenario, key), found.worst[key]], si_units)
        # Kilometres would hide an offset of the centre of gravity.
        small = labels["units"] == "m" and abs(pair).max() < 1e3
        unit = display.Unit("m", 1) if small else display.unit(key, labels["units"], units)
        values = (None, None) if pair.ndim > 1 else pair / unit.size
        if abs(sigmas) >= 0.05:
            rows.append((key, round(sigmas, 2), *values, unit.label))
    if rows:
        headings = ("Input", "σ from the median", "Nominal", "Value", "Unit")
        output.print_table("The most likely failure that was found", headings, rows)
    elif found.worst:
        print("The most likely failure is the flight with every input at its median.")
