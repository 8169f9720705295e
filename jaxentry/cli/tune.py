"""`jaxentry tune`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import jaxentry
from jaxentry.cli import options, output
from jaxentry.inputs.files import check_destination

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_SHOWN = 40  # Values of one key.


def tune(
    source: options.Source,
    gains: Annotated[
        list[str],
        typer.Option(
            "--gain",
            metavar="KEY=LOW:HIGH",
            help="Any numeric key and its bounds, with units; a KEY alone has no bounds.",
        ),
    ],
    terms: Annotated[
        list[str] | None,
        typer.Option(
            "--objective",
            metavar="TERM[=WEIGHT]",
            help="An output to minimise, such as heat_load; or tail_miss or violations. "
            "[default: miss=1, violations=10; for aerocapture, delta_v=1, violations=100]",
        ),
    ] = None,
    keep_limits: options.KeepLimits = None,
    steps: Annotated[
        int | None, typer.Option(help="The most steps to take, if the objective keeps improving.")
    ] = None,
    batch: Annotated[int | None, typer.Option(help="Flights in each of the first steps.")] = None,
    validation: Annotated[int, typer.Option(help="Fresh samples to judge the result on.")] = 1000,
    gradient: Annotated[
        str,
        typer.Option(
            help="auto; sampled, for a population alone; or pathwise, for derivatives first."
        ),
    ] = "auto",
    seed: options.Seed = 0,
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    out: Annotated[
        Path | None, typer.Option(help="Write the tuned scenario to a .toml file.")
    ] = None,
    plot: options.Plot = None,
    report: Annotated[
        Path | None, typer.Option(help="Write the comparison with the start to an .html file.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Tune gains or schedules over dispersed flights. If interrupted, it keeps the best so far."""
    from jaxentry.analysis.comparison import HEADINGS
    from jaxentry.scenario import origin

    scenario = jaxentry.load(source, options.overrides(settings))
    options.check_outputs(out, plot, (".toml",))
    if report is not None:
        check_destination(report, (".html", ".htm"))
    tuned = jaxentry.tune(
        scenario,
        options.distinct("--gain", [options.key_bounds("--gain", scenario, x) for x in gains]),
        options.weights(terms) if terms else None,
        keep_limits=options.fraction("--keep-limits", keep_limits),
        steps=steps,
        batch=batch,
        validation=validation,
        gradient=gradient,
        seed=seed,
    )
    found = {
        k: origin.written(x, origin.units_of(scenario, k, "--gain").units)
        for k, x in tuned.gains.items()
    }
    scores = {
        name: s and s._asdict() for name, s in (("before", tuned.before), ("after", tuned.after))
    }
    if as_json:
        output.print_json(
            {
                "status": "interrupted" if tuned.interrupted else "finished",
                "gains": found,
                "on_bounds": tuned.on_bounds,
                **scores,
                "differences": tuned.comparison and tuned.comparison.differences,
                "gradient": tuned.gradient,
                "steps": tuned.history[-1][0] if tuned.history else 0,
                "kept": tuned.kept,
                "limits_kept": tuned.limits_kept,
            }
        )
    else:
        rows = ((k, _shown(x), "yes" * (k in tuned.on_bounds)) for k, x in found.items())
        output.print_table("Tuned gains", ("Key", "Value", "Near a bound"), rows)
        if tuned.comparison:
            title = f"On {validation:,} fresh samples, where A is the start and B is the result"
            output.print_table(title, HEADINGS, tuned.comparison.rows(), numeric=range(2, 6))
            verdict = {True: ", as asked", False: ", too few", None: ""}[tuned.limits_kept]
            print(f"{tuned.kept:.1%} of them finish within every limit{verdict}.")
    options.write_outputs(tuned.scenario, out, plot, lambda: _figure(tuned.history))
    if report is not None and tuned.comparison:
        jaxentry.report(tuned.comparison, report)
    if tuned.interrupted:
        print("interrupted; these are the best gains so far, not validated", file=sys.stderr)
        raise typer.Exit(130)
    if tuned.limits_kept is False or (tuned.after and tuned.after.failed == validation):
        raise typer.Exit(1)


def _shown(value: str | float | list) -> str:
    if not isinstance(value, list):
        number, _, unit = str(value).partition(" ")
        return f"{float(number):.5g} {unit}".rstrip()
    return f"{len(value)} values" if len(value) > _MAX_SHOWN else ", ".join(map(_shown, value))


def _figure(history: list[tuple[int, float]]) -> "Figure":
    from jaxentry.plot import common

    figure, (ax,) = common.grid(1, 1)
    common.axes(ax).plot(*zip(*history, strict=True), marker="o")
    ax.set(xlabel="Step", ylabel="Objective on the selection flights")
    return figure
