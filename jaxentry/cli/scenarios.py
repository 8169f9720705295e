"""`jaxentry list` and `jaxentry show`."""

import json
import textwrap
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jaxentry.cli import options, output
from jaxentry.scenario import catalogue

if TYPE_CHECKING:
    from jaxentry.inputs.reading import Reading


def list_scenarios(as_json: options.Json = False) -> None:
    """List the built-in scenarios."""
    described = {
        name: tomllib.loads(path.read_text(encoding="utf-8"))["description"]
        for name, path in catalogue.scenarios().items()
    }
    if as_json:
        output.print_json(described)
    else:
        rows = ((name, catalogue.law_of(name), text) for name, text in described.items())
        output.print_table("Built-in scenarios", ("Name", "Law", "Description"), rows)


def show(
    source: options.Source,
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    out: Annotated[Path | None, typer.Option(help="Write it to a .toml file.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Check a scenario, and print it as one file, with what was read from each of its tables."""
    import tomli_w

    from jaxentry.inputs import reading
    from jaxentry.results import export
    from jaxentry.scenario import building, layers

    table = layers.resolve(source, options.overrides(settings))
    with reading.recorded() as readings:
        scenario = building.build(table)
    if out is not None:
        export.save(scenario, out)
    if as_json:
        tables = [r._asdict() | {"used": [used._asdict() for used in r.used]} for r in readings]
        more = {"tables": tables} | output.burn_json(scenario)
        output.print_json(json.loads(json.dumps(table, default=str)) | more)
        return
    if out is None:
        print(tomli_w.dumps(table), end="")
    burn = output.burn_table(scenario)
    if burn:
        print("", *(f"# {line}" for line in burn.text().splitlines()), sep="\n")
    for found in readings:
        print("", *(f"# {line}" for line in _described(found)), sep="\n")


def _described(reading: "Reading") -> list[str]:
    """Lines for comments, so that what is printed stays a scenario file."""
    lines = [f"{reading.key}: {reading.rows:,} rows of {reading.file}"]
    for used in reading.used:
        span = f"{used.least:g} to {used.most:g} {used.unit}".rstrip()
        lines.append(f'  {used.quantity}: "{used.heading}", {span}')
    passed = ["Passed over: " + ", ".join(reading.passed_over)] if reading.passed_over else []
    for text in (*passed, *reading.notes):
        lines += textwrap.wrap(text, 96, initial_indent="  ", subsequent_indent="    ")
    return ["".join(c if c.isprintable() else " " for c in line) for line in lines]
