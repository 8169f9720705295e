"""`jaxentry optimize`."""

import sys
import time
from pathlib import Path
from typing import Annotated

import typer

import jaxentry
from jaxentry.cli import options, output
from jaxentry.cli.fly import print_summary, summary_json


def optimize(
    source: options.Source,
    samples: Annotated[
        int,
        typer.Option("--samples", "-n", help="Keep the limits over this many dispersed flights."),
    ] = 0,
    seed: options.Seed = 0,
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    out: Annotated[
        Path | None,
        typer.Option(help="Write the flight to a .csv or .nc file, or its scenario to a .toml."),
    ] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    units: options.Units = options.UnitSystem.si,
) -> None:
    """Optimise the angle of attack and bank, or a powered descent, and fly the optimum."""
    from jaxentry.design.profile.optimize import compile_optimize
    from jaxentry.results.export import DATA_SUFFIXES

    scenario = jaxentry.load(source, options.overrides(settings))
    options.check_outputs(out, plot, (*DATA_SUFFIXES, ".toml"))
    began = time.perf_counter()
    run = compile_optimize(scenario, samples, seed)
    compiled = time.perf_counter()
    optimum = run()
    times = {"compile_s": compiled - began, "run_s": time.perf_counter() - compiled}

    failures, flight = optimum.failures(), optimum.flight
    if as_json:
        failed = {
            key: {"excess": excess, "units": unit} for key, (excess, unit) in failures.items()
        }
        head = {"status": optimum.status, "iterations": int(optimum.iterations), "failures": failed}
        if scenario.engine is not None:
            head["propellant_kg"] = float(flight.summary.propellant)
        output.print_json(head | {"flight": summary_json(flight.summary)} | times)
    else:
        print(f"{optimum.status.capitalize()} after {optimum.iterations} iterations.")
        print(f"Compiled in {times['compile_s']:.1f} s, solved in {times['run_s']:.1f} s.\n")
        print_summary("The optimum, flown again", flight.summary, units)
    saved = optimum.scenario if out is not None and out.suffix.lower() == ".toml" else flight
    options.write_outputs(saved, out, plot, lambda: jaxentry.plot.panels(flight, units))
    for key, (excess, unit) in failures.items():
        print(f"{key} fails by {excess:.4g} {unit}", file=sys.stderr)
    if optimum.status != "converged":
        raise typer.Exit(1)
