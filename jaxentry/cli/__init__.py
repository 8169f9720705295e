"""The `jaxentry` command. Each command imports what it needs when it runs, so help is quick."""

import gc
import os
import sys
import warnings
from typing import cast

import typer

import jaxentry
from jaxentry.cli import (
    aoa_zone,
    cache,
    compare,
    disperse,
    export,
    fly,
    front,
    maps,
    optimize,
    panels,
    plan,
    reconstruct,
    report,
    reproduce,
    risk,
    scenarios,
    schema,
    sensitivity,
    solve,
    tune,
)
from jaxentry.inputs.errors import InputError

# The class of every usage error, which typer does not export.
_UsageError = cast("type[typer.BadParameter]", typer.BadParameter.__base__)

app = typer.Typer(
    help="Fly, disperse and differentiate guided atmospheric entries.\n\n"
    "Exit status: 0 done, 1 the computation failed, 2 bad input.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command("list")(scenarios.list_scenarios)
app.command()(scenarios.show)
app.command()(schema.schema)
app.command()(fly.fly)
app.command()(solve.solve)
app.command()(disperse.disperse)
app.command()(report.report)
app.command()(sensitivity.sensitivity)
app.command()(risk.risk)
app.command()(tune.tune)
app.command()(compare.compare)
app.command()(front.front)
app.command()(export.export)
app.command()(reconstruct.reconstruct)
app.command()(maps.footprint)
app.command()(maps.corridor)
app.command()(aoa_zone.aoa_zone)
app.command()(optimize.optimize)
app.command()(plan.plan)
app.command()(panels.panels)
app.command()(reproduce.reproduce)
app.command()(cache.cache)


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: bool = typer.Option(False, "--version", help="Print the version."),
) -> None:
    if version or context.invoked_subcommand is None:
        print(f"jaxentry {jaxentry.__version__}" if version else context.get_help())
        raise typer.Exit


def run(arguments: list[str]) -> int:
    """Run a command line, and return its exit status."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return app(arguments, prog_name="jaxentry", standalone_mode=False) or 0
    except InputError as error:
        return _fail(str(error), 2)
    except typer.Abort:
        return _fail("interrupted", 130)
    except BrokenPipeError:
        return 1
    except OSError as error:
        return _fail(str(error), 1)
    except _UsageError as error:
        return _fail(f"{error.format_message()} See --help.", 2)


def main() -> None:
    os.environ.setdefault("MPLBACKEND", "agg")
    # Source lines in a compiled program serve only a profiler, and take time to compile.
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
    sys.stdout.reconfigure(errors="replace")  # pyright: ignore[reportAttributeAccessIssue]
    # Importing and tracing make millions of objects that stay alive, so Python need not search them
    # for garbage so often, nor at all on the way out.
    gc.set_threshold(100_000)
    status = run(sys.argv[1:])
    gc.freeze()
    sys.exit(status)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print("warning:", message, file=sys.stderr)


def _fail(message: str, status: int) -> int:
    print("error:", " ".join(message.split()), file=sys.stderr)
    return status
