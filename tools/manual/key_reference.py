"""The reference for scenario keys, as Markdown made from the tables that check them."""

import inspect
import json
import re
import typing
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from jaxentry.inputs.choice import Choice
from jaxentry.inputs.schema import Quantity, Section
from jaxentry.scenario import json_schema
from jaxentry.scenario.meanings import meaning
from jaxentry.scenario.sections.profiles import GaussMarkov, WindGaussMarkov
from jaxentry.scenario.sections.root import ScenarioFile
from jaxentry.scenario.sections.vehicle import AlphaSchedule, Polynomial
from jaxentry.tables.lists import Lists

_PLAIN = {bool: "`true` or `false`", int: "a whole number", str: "text"}
_ELSEWHERE = {
    "dispersions": "[a distribution](dispersions.md) for any numeric key",
    "columns": "[how to read the file](tables.md#name-the-columns-yourself)",
}


def keys() -> Iterator[str]:
    writer = _Writer()
    writer.link(ScenarioFile, "")
    writer.link(GaussMarkov, "gauss_markov")
    writer.link(WindGaussMarkov, "gauss_markov for wind")
    for page in writer.pages.values():
        yield from page


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (headings, ["---"] * len(headings), *rows))


class _Writer:
    """Describes each table once, where it is first met, and links to it from everywhere else."""

    def __init__(self) -> None:
        self.anchors: dict[type[Section], str] = {}
        self.law = ""  # The last that was met.
        self.pages: dict[type[Section], list[str]] = {}

    def link(self, section: type[Section], path: str, chosen: str = "", selector: str = "") -> str:
        if section not in self.anchors:
            title = f"{path}: {chosen}" if chosen else path or "The top level"
            self.law = chosen if selector == "law" else self.law
            title += f", for {self.law}" if _anchor(title) in self.anchors.values() else ""
            self.anchors[section] = _anchor(title)
            level = "###" if "." in path else "##"
            self.pages[section] = page = [f"{level} {title}"]
            if model := getattr(section, "declared_by", None):
                page.append(inspect.cleandoc(model.__doc__ or ""))
            page.append(
                table(("Key", "Meaning", "Takes", "Default"), self._rows(section, path, selector))
            )
        return f"#{self.anchors[section]}"

    def _rows(self, section: type[Section], path: str, selector: str) -> list[tuple[str, ...]]:
        rows, prefix = [], f"{path}." if path else ""
        for name, field in section.model_fields.items():
            if name != selector:
                takes = self._takes(json_schema.kind_of(section, name), prefix + name)
                default = json_schema.default_of(section, name)
                default = "required" if field.is_required() else _toml(default)
                rows.append(
                    (f"`{name}`", meaning(section, name).replace("|", r"\|"), takes, default)
                )
        if issubclass(section, Lists):
            rows.append(("`columns`", "How to read the file.", _ELSEWHERE["columns"], ""))
        if (others := json_schema.any_named(section)) is not None:
            rows.append(
                (
                    "any name",
                    "One of these, under a name of your choice.",
                    self._takes(others, prefix + json_schema.ANY_NAME),
                    "",
                )
            )
        return rows

    def _takes(self, kind: Any, key: str) -> str:
        if known := _ELSEWHERE.get(key.rpartition(".")[2]):
            return known
        if written := json_schema.WRITTEN.get(key):
            names = ", ".join(f"`{name}`" for name in written.get("enum", ()))
            return f"{written['description']} {names}".strip()
        if isinstance(kind, list):
            return f"a list, each {self._takes(kind[0], key)}"
        if isinstance(kind, Quantity):
            more = "; or a polynomial in degrees of α" if isinstance(kind, Polynomial) else ""
            return json_schema.described(kind) + more
        if isinstance(kind, Choice):
            variants = json_schema.variants(kind)
            links = []
            for name, section in variants.items():
                alike = ", ".join(other for other in variants if variants[other] is section)
                links.append(f"[`{name}`]({self.link(section, key, alike, kind.key)})")
            return f"a table whose `{kind.key}` is {', '.join(links)}"
        if isinstance(kind, type) and issubclass(kind, Section):
            either = "an angle, or " if kind is AlphaSchedule else ""
            return f"{either}[a table]({self.link(kind, key)})"
        if typing.get_origin(kind) is typing.Literal:
            return " or ".join(map(_toml, typing.get_args(kind)))
        return _PLAIN[kind]


def _anchor(title: str) -> str:
    return re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")


def _toml(value: Any) -> str:
    text = re.sub(r'"(\w+)": ', r"\1 = ", json.dumps(value, ensure_ascii=False))
    return "" if value is None else f"`{text}`"
