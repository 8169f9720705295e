"""`jaxentry list` and `jaxentry show`."""

import tomllib
from pathlib import Path
from typing import Annotated

import typer

from jaxentry.cli import options, output
from jaxentry.scenario import catalogue


def list_scenarios(as_json: options.Json = False) -> None:
    """List the built-in scenarios."""
    described = {
        name: tomllib.loads(path.read_text(encoding="utf-8"))["description"]
        for name, path in catalogue.scenarios().items()
    }
    if as_json:
        output.print_json(described)
    else:
        output.print_table("Built-in scenarios", ("Name", "Description"), described.items())


def show(
    source: options.Source,
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    out: Annotated[Path | None, typer.Option(help="Write it to a .toml file.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Check a scenario, and print it as one file with its bases merged in."""
    import tomli_w

    from jaxentry.results import export
    from jaxentry.scenario import layers, load

    table = layers.resolve(source, options.overrides(settings))
    scenario = load.build(table)
    if out is not None:
        export.save(scenario, out)
    if as_json:
        output.print_json(table)
    elif out is None:
        print(tomli_w.dumps(table), end="")
