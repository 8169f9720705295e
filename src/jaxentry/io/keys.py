"""From a dotted scenario key to its place in the schema and its leaf in a `Scenario`."""

import functools
import typing
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax

from jaxentry.flight.scenario import Scenario
from jaxentry.io.errors import suggest
from jaxentry.io.schema.base import Quantity, Section
from jaxentry.io.schema.choice import Choice

# The few keys whose leaves lie deeper than they do.
_LEAF_PATHS = {
    "vehicle.cl": "vehicle.aero.cl",
    "vehicle.cd": "vehicle.aero.cd",
    "vehicle.alpha": "vehicle.alpha.angle",
}


def leaf(scenario: Scenario, key: str) -> Any:
    root, key = (scenario.onboard, key[8:]) if key.startswith("onboard.") else (scenario, key)
    return functools.reduce(getattr, _LEAF_PATHS.get(key, key).split("."), root)


def leaves_under(scenario: Scenario, tables: tuple[str, ...]) -> dict[str, Any]:
    """The leaves of some parts of a scenario, by their dotted paths."""
    paths = ((jax.tree_util.keystr(path)[1:], x) for path, x in jax.tree.leaves_with_path(scenario))
    return {path: x for path, x in paths if path.split(".")[0] in tables}


def marker(section: type[Section], name: str) -> Quantity | Choice | type[Section] | None:
    """What a key of a table holds: a quantity (or a list of them), a choice, or another table."""

    def search(annotation: Any) -> Iterator[Any]:
        is_section = isinstance(annotation, type) and issubclass(annotation, Section)
        if is_section or isinstance(annotation, Quantity | Choice):
            yield annotation
        for argument in reversed(typing.get_args(annotation)):
            yield from search(argument)

    field = section.model_fields.get(name)
    candidates = () if field is None else (*field.metadata, field.annotation)
    return next((found for candidate in candidates for found in search(candidate)), None)


def quantities(section: Section, prefix: str = "") -> dict[str, Quantity]:
    """Every numeric key under a validated table, by its dotted path."""
    found = {}
    for name in type(section).model_fields:
        value, kind = getattr(section, name), marker(type(section), name)
        if isinstance(value, Section):
            found |= quantities(value, f"{prefix}{name}.")
        elif isinstance(kind, Quantity):
            found[prefix + name] = kind
    return found


def quantity(file: Section, scenario: Scenario, key: str) -> Quantity:
    """The units and range of a key that has a leaf in this scenario."""
    known = quantities(file)
    known |= {alias: known[path] for alias, path in _LEAF_PATHS.items() if path in known}
    if key not in known:
        raise ValueError(f"this scenario has no such number; {suggest(key, known, listed=False)}")
    try:
        value = leaf(scenario, key)
    except AttributeError:
        value = None
    if not eqx.is_array(value):
        fix = (
            "it cannot vary"
            if key.startswith(("simulation.", "deorbit."))
            else "give it a nominal value first"
        )
        raise ValueError(f"{key} is not a leaf of this scenario; {fix}")
    return known[key]
