"""`jaxentry solve`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import jaxentry
from jaxentry.cli import options, output
from jaxentry.formatting import display
from jaxentry.inputs.errors import InputError

if TYPE_CHECKING:
    from jaxentry.design.targeting.solution import Solution, Validation
    from jaxentry.scenario.scenario import Scenario


def solve(
    source: options.Source,
    varied: Annotated[
        list[str],
        typer.Option(
            "--vary",
            metavar="KEY[=LOW:HIGH]",
            help="A numeric key to solve for, and any bounds, with units.",
        ),
    ],
    goals: Annotated[
        list[str],
        typer.Option(
            "--goal",
            metavar="OUTPUT=VALUE",
            help='An output and its wanted value: --goal "peak_load=12 g".',
        ),
    ],
    tolerances: Annotated[
        list[str] | None,
        typer.Option(
            "--tolerance",
            metavar="OUTPUT=SIZE",
            help="How near a goal must be met. [default: 10 m on each axis of a place, 0.01 deg "
            "for another angle, and otherwise 0.1%]",
        ),
    ] = None,
    percentile: Annotated[
        float | None,
        typer.Option(help="Meet the goals at this percentile of dispersed flights, such as 99."),
    ] = None,
    samples: Annotated[
        int | None,
        typer.Option(
            "--samples",
            "-n",
            help="Dispersed flights for a percentile. [default: ten beyond it, and 256 or more]",
        ),
    ] = None,
    seed: options.Seed = 0,
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    out: Annotated[
        Path | None, typer.Option(help="Write the solved scenario to a .toml file.")
    ] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    units: options.Units = options.UnitSystem.si,
) -> None:
    """Find the values of some keys at which the flight meets given goals."""
    scenario = jaxentry.load(source, options.overrides(settings))
    options.check_outputs(out, plot, (".toml",))
    wanted = options.distinct("--goal", [_output_value("--goal", scenario, text) for text in goals])
    solution = jaxentry.solve(
        scenario,
        options.distinct(
            "--vary", [options.key_bounds("--vary", scenario, text) for text in varied]
        ),
        wanted,
        tolerances=dict(_tolerance(scenario, text, wanted) for text in tolerances or ()),
        percentile=percentile,
        samples=samples,
        seed=seed,
    )
    if as_json:
        output.print_json(_document(solution) | output.burn_json(solution.scenario))
    else:
        _print_tables(source, solution, units)
        output.print_burn(solution.scenario, units)
    output.warn(solution.warnings)
    options.write_outputs(
        solution.scenario, out, plot, lambda: jaxentry.plot.panels(solution.flight, units)
    )
    if not solution.converged:
        raise typer.Exit(1)


def _output_value(option: str, scenario: "Scenario", text: str) -> tuple[str, float]:
    """An output may also go by its JSON key, whose unit a bare number then has."""
    from jaxentry.design.targeting.goals import output_units
    from jaxentry.formatting.labels import flat_name, labelled
    from jaxentry.inputs import angles
    from jaxentry.results.datasets import smooth_outputs

    name, _, value = (part.strip() for part in text.partition("="))
    if not value:
        raise InputError(f"{option} {text}: write OUTPUT=VALUE, as in peak_load=12g")
    name, implied = name.replace("-", "_"), None
    for smooth, si_units in smooth_outputs(scenario).items():
        _, labels = labelled(0, si_units)
        if name == flat_name(smooth, labels["units"]):
            name, implied = smooth, labels["units"]
    si_units = output_units(scenario, name, option)
    try:
        number = float(value)
        if number == 0:  # Zero is the same in every unit.
            return name, 0.0
        value = value if implied is None else f"{number} {implied}"
    except ValueError:
        if name.endswith(("latitude", "longitude")):
            try:
                value = angles.signed(value, "NS" if name.endswith("latitude") else "EW")
            except ValueError as error:
                raise InputError(f"{option} {name}: {error}") from None
    return name, options.quantity(f"{option} {name}", value, si_units, option == "--tolerance")


def _tolerance(scenario: "Scenario", text: str, goals: dict[str, float]) -> tuple[str, float]:
    """A size with units, or a percentage of the goal."""
    if not text.rstrip().endswith("%"):
        return _output_value("--tolerance", scenario, text)
    written, _, fraction = text.partition("=")
    name, _ = _output_value("--tolerance", scenario, f"{written}=0")
    return name, options.quantity(f"--tolerance {name}", fraction, "1") * abs(goals.get(name, 1))


def _document(solution: "Solution") -> dict[str, Any]:
    from jaxentry.formatting.labels import flat_name, labelled

    units = dict(solution.units)

    def json_key(name: str) -> str:
        _, labels = labelled(0, units[name])
        return flat_name(name, labels["units"])

    def flat(outputs: dict[str, Any]) -> dict[str, float]:
        return {json_key(k): labelled(x, units[k])[0].item() for k, x in outputs.items()}

    fresh = solution.validation
    return {
        "converged": bool(solution.converged),
        "least_squares": solution.least_squares,
        "values": {k: labelled(x, units[k])[0].tolist() for k, x in solution.values.items()},
        "outputs": flat(solution.outputs),
        "goals": flat(solution.goals),
        "unmet": [json_key(name) for name, met in solution.met.items() if not met],
        "on_bounds": [key for key, sides in solution.bound.items() if sides.any()],
        "jacobians": int(solution.jacobians),
        "differences": int(solution.differences),
        "validation": fresh
        and {
            "percentile": float(fresh.percentile),
            "samples": int(fresh.samples),
            "failed": int(fresh.failed),
            "outputs": flat(fresh.outputs),
            "below": {json_key(name): float(fraction) for name, fraction in fresh.below.items()},
        },
        "warnings": solution.warnings,
    }


def _print_tables(source: str, solution: "Solution", system: str) -> None:
    from jaxentry.formatting.labels import labelled

    verdict = "least-squares answer" if solution.least_squares else "closest flight"
    verdict = "solved" if solution.converged else f"not solved; the {verdict}"
    output.print_table(
        f"{source}: {verdict}", ("Key", "Value", "Unit"), solution.value_rows(system), (1,)
    )
    fresh, rows = solution.validation, []
    for name, goal in solution.goals.items():
        numbers = [goal, solution.outputs[name], *([fresh.outputs[name]] if fresh else [])]
        numbers, labels = labelled(numbers, dict(solution.units)[name])
        unit = display.unit(name, labels["units"], system)
        met = "yes" if solution.met[name] else "no"
        rows.append((display.title(name), *numbers / unit.size, unit.label, met))
    more = [f"On {int(fresh.samples):,} fresh samples"] if fresh else []
    title = f"Goals at percentile {float(fresh.percentile):g}" if fresh else "Goals"
    met = "Met on the search's samples" if fresh else "Met"
    output.print_table(title, ("Output", "Goal", "Reached", *more, "Unit", met), rows)
    if fresh:
        _print_fresh_check(fresh)


def _print_fresh_check(fresh: "Validation") -> None:
    from jaxentry.analysis.statistics import wilson_interval

    count = int(fresh.samples)
    for name, fraction in fresh.below.items():
        low, high = wilson_interval(float(fraction) * count, count)
        print(
            f"{display.title(name)}: {float(fraction):.1%} of the fresh samples are at or below",
            f"the goal (95% confidence interval: {low:.1%} to {high:.1%}).",
        )
    print("More --samples make the fresh samples agree better with the search's.\n")
