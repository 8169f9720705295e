"""`jaxentry schema`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from jaxentry.cli import options
from jaxentry.inputs.files import check_destination, replacing


def schema(
    plugins: options.Plugins = None,
    out: Annotated[Path | None, typer.Option(help="Write it to a .json file.")] = None,
) -> None:
    """Print the JSON Schema of scenario files, for completion and checks in an editor."""
    from jaxentry.scenario.json_schema import scenario_schema

    text = json.dumps(scenario_schema())
    if out is None:
        print(text)
        return
    with replacing(check_destination(out, (".json",))) as scratch:
        scratch.write_text(text + "\n")
