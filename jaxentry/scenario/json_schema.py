"""A JSON Schema of scenario files, made from the tables that check them.

A file may be one layer over a base, so no key is required, "none" may stand anywhere, and a table
that does not name its model may have the keys of any.
"""

import types
import typing
from collections.abc import Iterable
from typing import Any

from jaxentry.environment.keys import Body
from jaxentry.environment.wind_dispersion import DEVIATIONS
from jaxentry.inputs import units
from jaxentry.inputs.choice import Choice
from jaxentry.inputs.declared import AnyQuantity, is_built_in, section_of
from jaxentry.inputs.schema import AUTO, Coordinate, OrAuto, Quantity, Section
from jaxentry.scenario import catalogue
from jaxentry.scenario.layers import UNSET
from jaxentry.scenario.meanings import meaning
from jaxentry.scenario.sections.distributions import DISTRIBUTIONS
from jaxentry.scenario.sections.profiles import (
    DENSITY_PROFILE_KEY,
    WIND_PROFILE_KEY,
    GaussMarkov,
    WindGaussMarkov,
)
from jaxentry.scenario.sections.root import ScenarioFile
from jaxentry.scenario.sections.vehicle import AlphaSchedule, Polynomial
from jaxentry.subsystems.attitude.keys import Inertia
from jaxentry.subsystems.keys import NamedTables
from jaxentry.subsystems.navigation.sensors import SENSOR_KEYS
from jaxentry.tables.lists import Lists

Schema = dict[str, Any]

ANY_NAME = "NAME"  # In a key's path, it stands for a name of the user's choosing.
_NUMBER = r"^\s*[+\-−]?(\d[\d_]*\.?\d*|\.\d+)([eE][+\-−]?\d+)?"
_COLUMNS = {"type": "object", "description": "How to read the file's columns."}
_PLAIN = {bool: "boolean", int: "integer", str: "string"}
_FIXED = ("simulation.", "covariance.")  # No dispersion moves them.

_KINDS = {
    "1": "a number",
    "rad": "an angle",
    "rad/s": "an angular rate",
    "rad/s^2": "an angular acceleration",
    "rad/s^0.5": "an angle random walk",
    "m": "a length",
    "m^2": "an area",
    "m/s": "a speed",
    "m/s^2": "an acceleration",
    "m/s^3": "a jerk",
    "m/s^1.5": "a velocity random walk",
    "m/rad": "a length per angle",
    "m^3/s^2": "a gravitational parameter",
    "1/m": "an inverse length",
    "1/s": "a rate",
    "s": "a time",
    "g": "a load",
    "kg": "a mass",
    "kg m^2": "a moment of inertia",
    "kg/m^3": "a density",
    "kg/mol": "a molar mass",
    "K": "a temperature",
    "N": "a force",
    "N m": "a torque",
    "Pa": "a pressure",
    "W/m^2": "a heat rate",
    "J/m^2": "a heat load",
    "W/m/K": "a conductivity",
    "J/kg/K": "a specific heat",
}


def scenario_schema() -> Schema:
    """The JSON Schema (draft 7) of scenario files, with the keys of every law known so far.

    It checks names and the form of each value. Units and bounds are checked by `load`.
    """
    writer = _Writer()
    root = writer.table(ScenarioFile, "")
    root["properties"]["dispersions"] = _removable(writer.dispersions())
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "jaxentry scenario",
        **root,
        "definitions": {"quantity": _quantity(True), "number": _quantity(False)} | _distributions(),
    }


def kind_of(section: type[Section], name: str) -> Any:
    """What a key holds: a `Quantity`, `Choice`, table or plain type, or a list of one of them."""
    field = section.model_fields[name]
    return _kind(field.annotation, field.metadata)


def default_of(section: type[Section], name: str) -> Any:
    """A key's default as a file would write it; None if it has none, or it is the planet's."""
    field = section.model_fields[name]
    if field.is_required() or issubclass(section, Body):
        return None
    own = getattr(section, "declared_by", dict)
    fill = getattr(own, "default_keys", dict) if is_built_in(own) else dict
    default = fill({}).get(name, field.default)
    return None if default in ({}, "") else default


def any_named(section: type[Section]) -> type[Section] | None:
    """What a table holds under names of the user's choosing, or None if it has only its keys."""
    return section.table_kind if issubclass(section, NamedTables) else None


def variants(choice: Choice) -> dict[str, type[Section]]:
    return {name: section_of(model, choice.key) for name, model in choice.variants.items()}


def described(quantity: Quantity) -> str:
    """A quantity's kind and its bounds, in words."""
    usual = units.usual(quantity.units)
    unit = "" if usual == "1" else f" {usual}"
    words = {"above": quantity.above, "at least": quantity.least, "at most": quantity.most}
    bounds = (f"{word} {bound:g}{unit}" for word, bound in words.items() if bound is not None)
    auto = [f'or "{AUTO}"'] if isinstance(quantity, OrAuto) else []
    return ", ".join([_KINDS.get(quantity.units, f"a quantity such as 1 {usual}"), *bounds, *auto])


def _kind(annotation: Any, metadata: Iterable[object]) -> Any:
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    marked = [marker for marker in metadata if isinstance(marker, Quantity | Choice)]
    if marked:
        return marked[-1]
    if origin is typing.Annotated:
        return _kind(arguments[0], arguments[1:])
    if origin in (typing.Union, types.UnionType):
        return _kind(arguments[0], ())  # The other is None.
    return [_kind(arguments[0], ())] if origin is list else annotation


class _Writer:
    def __init__(self) -> None:
        self.numbers: dict[str, None] = {}  # Every numeric key met, in order.

    def table(self, section: type[Section], path: str) -> Schema:
        properties = {}
        for name in section.model_fields:
            plain = path.removeprefix("onboard.") + name
            value = WRITTEN.get(plain) or self.value(kind_of(section, name), path + name)
            properties[name] = _removable(value)
            takes = "" if plain in WRITTEN else value.get("description", "")
            text = meaning(section, name)
            if text:
                properties[name]["description"] = f"{text} {takes}".strip()
            default = default_of(section, name)
            if default is not None:
                properties[name]["default"] = default
        if issubclass(section, Lists):
            properties["columns"] = _removable(_COLUMNS)
        others = any_named(section)
        more = others is not None and _removable(self.value(others, path + ANY_NAME))
        return {"type": "object", "properties": properties, "additionalProperties": more}

    def value(self, kind: Any, key: str) -> Schema:
        if isinstance(kind, list):
            items = self.value(kind[0], key)
            return {"type": "array", "items": items} | _description(items)
        if isinstance(kind, Quantity):
            self.numbers[key] = None
            return self._number(kind)
        if isinstance(kind, Choice):
            return self._choice(kind, key)
        if kind is AlphaSchedule:
            return {"anyOf": [self.value(Quantity("rad"), key), self.table(kind, f"{key}.")]}
        if isinstance(kind, type) and issubclass(kind, Section):
            return self.table(kind, f"{key}.")
        if typing.get_origin(kind) is typing.Literal:
            return {"enum": list(typing.get_args(kind))}
        return {"type": _PLAIN[kind]} if kind in _PLAIN else {}

    def _number(self, kind: Quantity) -> Schema:
        one = _reference("number" if kind.units == "1" else "quantity")
        others = [{"type": "array"}] if isinstance(kind, Polynomial | AnyQuantity) else []
        if isinstance(kind, Inertia):
            row = {"type": "array", "items": one}
            one = {"type": "array", "items": {"anyOf": [one, row]}}
        if isinstance(kind, Coordinate):
            others = [{"type": "string", "pattern": f"[{kind.hemispheres}]"}]
        if isinstance(kind, OrAuto):
            others = [{"enum": [AUTO]}]
        return {"anyOf": [one, *others], "description": f"It takes {described(kind)}."}

    def _choice(self, choice: Choice, key: str) -> Schema:
        tables = []
        for name, section in variants(choice).items():
            tables.append({"title": name} | self.table(section, f"{key}."))
            tables[-1]["properties"][choice.key] = {"enum": [name, UNSET]}
        return {"anyOf": [{"enum": list(choice.variants)}, *tables]}

    def dispersions(self) -> Schema:
        density, wind = (self.table(x, "covariance.") for x in (GaussMarkov, WindGaussMarkov))
        for name in DEVIATIONS:
            wind["properties"][name]["anyOf"].append(_reference("number"))
        others = {"profiles": {"type": ["string", "array"]}, "columns": _COLUMNS, "offset": {}}
        drawn = {
            key: _closed({"gauss_markov": table} | others)
            for key, table in ((DENSITY_PROFILE_KEY, density), (WIND_PROFILE_KEY, wind))
        } | dict.fromkeys(SENSOR_KEYS, _closed({"offset": {}}))
        distributions = {
            key: _reference("distribution") for key in self.numbers if not key.startswith(_FIXED)
        }
        return _by_path(distributions | {key: _removable(x) for key, x in drawn.items()})


def _by_path(distributions: dict[str, Schema]) -> Schema:
    """A dispersion's key may be quoted whole, or written as tables within tables."""
    nested: dict[str, dict[str, Schema]] = {}
    for key, distribution in distributions.items():
        first, _, rest = key.partition(".")
        if rest:
            nested.setdefault(first, {})[rest] = distribution
    properties = dict(distributions)
    for first, inner in nested.items():
        table = _by_path(inner)
        properties[first] = (
            {"anyOf": [distributions[first], table]} if first in distributions else table
        )
    patterns = {
        "^" + key.replace(".", r"\.").replace(ANY_NAME, "[^.]+") + "$": properties.pop(key)
        for key in list(properties)
        if ANY_NAME in key
    }
    return _closed(properties) | ({"patternProperties": patterns} if patterns else {})


def _distributions() -> Schema:
    size, sizes = _reference("number"), {"type": "array"}
    sides = {"below": size, "above": size}
    forms = {
        "truncated_normal": _closed({"deviation": size, "within": size} | sides),
        "choice": {"anyOf": [sizes, _closed({"values": sizes, "weights": sizes})]},
        "offset": {"anyOf": [size, sizes]},
    }
    one = _closed(
        {name: forms.get(name, {"anyOf": [size, _closed(sides)]}) for name in DISTRIBUTIONS}
    )
    return {"distribution": _removable(one | {"minProperties": 1, "maxProperties": 1})}


def _quantity(needs_unit: bool) -> Schema:
    if needs_unit:
        return {"type": "string", "pattern": _NUMBER + r"\s*[^\d\s.,_]"}
    return {"type": ["number", "string"], "pattern": _NUMBER}


def _closed(properties: Schema) -> Schema:
    return {"type": "object", "properties": properties, "additionalProperties": False}


def _removable(schema: Schema) -> Schema:
    options = schema.get("anyOf", [schema])
    return {"anyOf": [*options, {"const": UNSET}]} | _description(schema)


def _description(schema: Schema) -> Schema:
    return {"description": schema["description"]} if "description" in schema else {}


def _reference(name: str) -> Schema:
    return {"$ref": f"#/definitions/{name}"}


# The keys that are read before the tables are checked, or by code of their own. Each description
# says what the key takes, for the manual; in the schema, the key's meaning replaces it.
WRITTEN: dict[str, Schema] = {
    "base": {
        "anyOf": [{"enum": list(catalogue.scenarios())}, {"type": "string"}],
        "description": "a name or a path",
    },
    "epoch": {"description": "a date and time"},
    "vehicle.model": {"enum": list(catalogue.vehicles()), "description": "one of"},
    "vehicle.aero": {
        "type": ["string", "array", "object"],
        "description": "one or more table files",
    },
    "vehicle.columns": _COLUMNS,
    "atmosphere.columns": _COLUMNS,
    f"shield.layers.{ANY_NAME}.columns": _COLUMNS,
}
