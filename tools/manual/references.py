"""The references for Python and the commands, as Markdown made from the code.

Run this file after changing a key or an option, to bring the copies in docs/ up to date.
"""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import key_reference
import typer

import jaxentry
from jaxentry.cli import app
from jaxentry.flight.result import History, Summary
from jaxentry.results.datasets import field_units

DOCS = Path(__file__).parents[2] / "docs"
OVERVIEW = DOCS / "api.md"
COMMITTED = (DOCS / "keys.md", DOCS / "commands.md")  # So that they can be read without the site.

# Results that have no public name of their own.
_RESULTS = (
    "jaxentry.analysis.ellipse.Ellipse",
    "jaxentry.analysis.risk.result.Risk",
    "jaxentry.design.tuning.tune.Tuned",
    "jaxentry.design.tuning.tune.Score",
    "jaxentry.design.profile.optimize.Optimum",
    "jaxentry.analysis.eguide_plan.Plan",
    "jaxentry.analysis.capture.CaptureBounds",
)


def filled(page: str) -> str:
    """A page whose reference replaces all that follows its mark, `<!-- reference: keys -->`."""
    makers = {"python": python, "commands": commands, "keys": key_reference.keys}
    if (mark := re.search(r"<!-- reference: (\w+) -->", page)) is None:
        return page
    return "\n\n".join([page[: mark.end()], *makers[mark[1]]()]) + "\n"


def public() -> Iterator[tuple[Any, str, Any]]:
    """Each public module, name and object."""
    for module in (jaxentry, jaxentry.plot, jaxentry.parts):
        for name in module.__all__:
            if not name.startswith("_") and not inspect.ismodule(getattr(module, name)):
                yield module, name, getattr(module, name)


def units() -> dict[str, str]:
    """The last column of the overview's tables, by the names in the first, as `plot.history`."""
    found = {}
    for names, stated in re.findall(
        r"^\| (`.*?) \|.*\| (.+) \|$", OVERVIEW.read_text("utf-8"), re.M
    ):
        found |= dict.fromkeys(re.findall(r"`([\w.]+)", names), stated)
    return found


def python() -> Iterator[str]:
    stated, last = units(), None
    for module, name, thing in public():
        if module is not last:
            yield f"## {(last := module).__name__}"
        short = f"{module.__name__}.{name}".removeprefix("jaxentry.")
        yield f"### {short}\n\n**Units:** {stated[short]}"
        yield f"::: {thing.__module__}.{thing.__qualname__}"
    yield "## Results"
    for record in (Summary, History):
        yield f"### {record.__name__}\n\n::: {record.__module__}.{record.__name__}"
        rows = [(f"`{name}`", unit) for name, unit in field_units(record).items()]
        yield key_reference.table(("Field", "Unit"), rows)
    for path in _RESULTS:
        yield f"### {path.rpartition('.')[2]}\n\n::: {path}"


def commands() -> Iterator[str]:
    group: Any = typer.main.get_command(app)
    for name, command in group.commands.items():
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        usage = " ".join((p.metavar or p.name).upper() for p in arguments)
        yield f"## {name}\n\n```text\njaxentry {name} {usage}".rstrip() + " [OPTIONS]\n```"
        yield inspect.cleandoc(command.help)
        records = (p.get_help_record(typer.Context(command)) for p in command.params)
        yield key_reference.table(("Option", "Meaning"), (_option(*r) for r in records if r))


def _option(flags: str, meaning: str) -> tuple[str, str]:
    return f"`{flags.replace('|', ' or ')}`", meaning.replace("  [", " [").replace("[", r"\[")


if __name__ == "__main__":
    for page in COMMITTED:
        page.write_text(filled(page.read_text("utf-8")), "utf-8")
