"""Map a dotted scenario key to its field in the schema and to its value in a `Scenario`.

A `Scenario` is a JAX pytree, which is a nested structure of arrays. Each array is called a leaf.
"""

import copy
import functools
import typing
from collections.abc import Iterator, Mapping
from typing import Any

import equinox as eqx
import jax

from jaxentry.inputs.choice import Choice
from jaxentry.inputs.errors import suggest
from jaxentry.inputs.schema import Quantity, Section
from jaxentry.numerics import flat
from jaxentry.sim.setup import AnySetup, Setup
from jaxentry.subsystems.navigation.sensors import SENSOR_KEYS

# The few keys whose attribute path in a `Scenario` differs from the key itself.
_LEAF_PATHS = {
    "vehicle.cl": "vehicle.aero.cl",
    "vehicle.cd": "vehicle.aero.cd",
    "vehicle.alpha": "vehicle.alpha.angle",
} | {key: f"{key}.draws" for key in SENSOR_KEYS}


def path_of(key: str) -> str:
    """The dotted attribute path at which a `Scenario` holds a key's value."""
    root = "onboard." if key.startswith("onboard.") else ""
    return root + _LEAF_PATHS.get(key.removeprefix(root), key.removeprefix(root))


def node(scenario: Any, key: str) -> Any:
    return functools.reduce(getattr, path_of(key).split("."), scenario)


def leaf(scenario: Any, key: str) -> Any:
    """The value at a key. A pytree, such as a network in a user's law, is flattened to a vector."""
    found = node(scenario, key)
    return found if flat.is_plain(found) else flat.ravel(found)


def key_of(path: str) -> str:
    """The key of a scenario file whose value is held at a path."""
    root = "onboard." if path.startswith("onboard.") else ""
    own = path.removeprefix(root)
    return root + {"vehicle.aero.cl": "vehicle.cl", "vehicle.aero.cd": "vehicle.cd"}.get(own, own)


def find(scenario: Any, key: str) -> Any:
    """As `node`, or None if the scenario has nothing there."""
    try:
        return node(scenario, key)
    except AttributeError:
        return None


def with_values(scenario: AnySetup, values: Mapping[str, Any]) -> AnySetup:
    """The scenario with new values at these keys. Nothing follows; see `derivation.changed`."""
    for key, value in values.items():
        old = node(scenario, key)
        if eqx.is_array(value) and not flat.is_plain(old):
            value = flat.unravel(old, value)
        scenario = _with_node(scenario, path_of(key).split("."), value)
    return scenario


def _with_node(tree: Any, names: list[str], value: Any) -> Any:
    if not names:
        return value
    changed = _with_node(getattr(tree, names[0]), names[1:], value)
    if isinstance(tree, tuple):
        return tree._replace(**{names[0]: changed})  # pyright: ignore[reportAttributeAccessIssue]
    # Unlike `tree_at`, this visits no other branch, and unlike `replace`, it runs no `__init__`.
    tree = copy.copy(tree)
    object.__setattr__(tree, names[0], changed)
    return tree


def leaves_under(scenario: Setup, tables: tuple[str, ...]) -> dict[str, Any]:
    """The leaves in these top-level tables of a scenario, by their dotted paths."""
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
    for name, value in section:
        kind = marker(type(section), name)
        if isinstance(value, list) and value and isinstance(value[0], Section):
            value = value[0]  # A list of tables is stored as one array for each key.
        if isinstance(value, Section):
            found |= quantities(value, f"{prefix}{name}.")
        elif isinstance(kind, Quantity):
            found[prefix + name] = kind
    return found


def quantity(declared: Mapping[str, Quantity], scenario: Setup, key: str) -> Quantity:
    """The units and allowed range of a key. Raises `ValueError` if the key cannot be varied."""
    known = {**declared, **{k: declared[x] for k, x in _LEAF_PATHS.items() if x in declared}}
    if key not in known:
        raise ValueError(f"this scenario has no such number; {suggest(key, known, listed=False)}")
    if find(scenario, key) is None or not eqx.is_array(leaf(scenario, key)):
        fix = "it cannot vary" if key.startswith("simulation.") else "give it a nominal value first"
        if key.startswith("entry_state.") and node(scenario, "entry_state") is None:
            fix = "the state is read from a file, so vary the keys of [entry] instead"
        raise ValueError(f"{key} has no value that can be changed in this scenario; {fix}")
    return known[key]
