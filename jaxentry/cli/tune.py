"""`jaxentry tune`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import jaxentry
from jaxentry.cli import options, output
from jaxentry.inputs.errors import InputError
from jaxentry.inputs.files import check_destination

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def tune(
    source: options.Source,
    gains: Annotated[
        list[str],
        typer.Option("--gain", metavar="KEY=LOW:HIGH", help="A gain and its bounds, with units."),
    ],
    terms: Annotated[
        list[str] | None,
        typer.Option(
            "--objective",
            metavar="TERM[=WEIGHT]",
            help="miss, tail_miss, violations, reversals or bank_travel. "
            "[default: miss=1, violations=10]",
        ),
    ] = None,
    steps: Annotated[int, typer.Option(help="Steps of Adam.")] = 40,
    batch: Annotated[int, typer.Option(help="Samples a step.")] = 128,
    validation: Annotated[int, typer.Option(help="Fresh samples to judge the result on.")] = 1000,
    gradient: Annotated[str, typer.Option(help="sampled or pathwise.")] = "sampled",
    seed: options.Seed = 0,
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    out: Annotated[
        Path | None, typer.Option(help="Write the tuned scenario to a .toml file.")
    ] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Tune a law's gains over dispersed flights. If interrupted, it keeps the best so far."""
    from jaxentry.scenario import origin

    scenario = jaxentry.load(source, options.overrides(settings))
    options.check_outputs(None, plot)
    if out is not None:
        check_destination(out, (".toml",))
    bounds = dict(options.key_values("--gain", scenario, gain, "LOW:HIGH") for gain in gains)
    tuned = jaxentry.tune(
        scenario,
        {key: (values[0], values[-1]) for key, values in bounds.items()},
        dict(map(_term, terms)) if terms else None,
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
            {"status": "interrupted" if tuned.interrupted else "finished", "gains": found, **scores}
        )
    else:
        output.print_table("Tuned gains", ("Key", "Value"), ((k, str(v)) for k, v in found.items()))
        if tuned.before and tuned.after:
            names = (
                "Objective",
                "Mean miss, m",
                "Mean reversals",
                "Flights over a limit",
                "Failed flights",
            )
            rows = zip(names, tuned.before, tuned.after, strict=True)
            output.print_table(f"On {validation:,} fresh samples", ("", "Before", "After"), rows)
    options.write_outputs(tuned.scenario, out, plot, lambda: _figure(tuned.history))
    if tuned.interrupted:
        print("interrupted; these are the best gains so far, not validated", file=sys.stderr)
        raise typer.Exit(130)


def _term(text: str) -> tuple[str, float]:
    name, _, weight = text.partition("=")
    try:
        return name.strip().replace("-", "_"), float(weight or 1)
    except ValueError:
        raise InputError(f"--objective {text}: write TERM=WEIGHT, as in reversals=0.1") from None


def _figure(history: Any) -> "Figure":
    from jaxentry.plot import common

    figure, (ax,) = common.grid(1, 1)
    common.axes(ax).plot(*zip(*history, strict=True), marker="o")
    ax.set(xlabel="Step", ylabel="Objective on the selection flights")
    return figure
