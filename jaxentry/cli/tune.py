"""`jaxentry tune`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import jaxentry
from jaxentry.cli import options, output
from jaxentry.inputs.errors import InputError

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
    keep_limits: Annotated[
        str | None,
        typer.Option(
            metavar="SHARE", help="The fraction of flights that must keep every limit: 99%."
        ),
    ] = None,
    steps: Annotated[
        int | None,
        typer.Option(
            help="Steps of the Adam optimiser; by default, until the objective stops improving."
        ),
    ] = None,
    batch: Annotated[int | None, typer.Option(help="Dispersed flights in each step.")] = None,
    validation: Annotated[int, typer.Option(help="Fresh samples to judge the result on.")] = 1000,
    gradient: Annotated[
        str, typer.Option(help="How to estimate the gradient: auto, sampled or pathwise.")
    ] = "auto",
    seed: options.Seed = 0,
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    out: Annotated[
        Path | None, typer.Option(help="Write the tuned scenario to a .toml file.")
    ] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Tune gains or schedules over dispersed flights. If interrupted, it keeps the best so far."""
    from jaxentry.results.notebook import score_rows
    from jaxentry.scenario import origin

    scenario = jaxentry.load(source, options.overrides(settings))
    options.check_outputs(out, plot, (".toml",))
    bounds = dict(options.key_bounds("--gain", scenario, gain) for gain in gains)
    fraction = None if keep_limits is None else options.quantity("--keep-limits", keep_limits, "1")
    tuned = jaxentry.tune(
        scenario,
        bounds,
        dict(map(_term, terms)) if terms else None,
        keep_limits=fraction,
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
                **scores,
                "gradient": tuned.gradient,
                "steps": tuned.history[-1][0] if tuned.history else 0,
                "kept": tuned.kept,
                "limits_kept": tuned.limits_kept,
            }
        )
    else:
        output.print_table(
            "Tuned gains", ("Key", "Value"), ((k, _shown(v)) for k, v in found.items())
        )
        if tuned.before and tuned.after:
            rows, headings = score_rows(tuned.before, tuned.after), ("", "Before", "After", "Unit")
            output.print_table(f"On {validation:,} fresh samples", headings, rows)
            verdict = {True: ", as asked", False: ", too few", None: ""}[tuned.limits_kept]
            print(f"{tuned.kept:.1%} of them finish within every limit{verdict}.")
    options.write_outputs(tuned.scenario, out, plot, lambda: _figure(tuned.history))
    if tuned.interrupted:
        print("interrupted; these are the best gains so far, not validated", file=sys.stderr)
        raise typer.Exit(130)
    if tuned.limits_kept is False:
        raise typer.Exit(1)


def _term(text: str) -> tuple[str, float]:
    name, _, weight = text.partition("=")
    try:
        return name.strip().replace("-", "_"), float(weight or 1)
    except ValueError:
        raise InputError(f"--objective {text}: write TERM=WEIGHT, as in reversals=0.1") from None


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
