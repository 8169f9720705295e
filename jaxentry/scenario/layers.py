"""Merge a scenario file, its bases and any overrides into one table.

Each file or override is a layer, which is merged over the table that the layers below it give.
"""

import copy
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxentry.arrival.entry_source import ENTRY_SOURCES
from jaxentry.inputs.choice import Choice
from jaxentry.inputs.errors import InputError, suggest
from jaxentry.inputs.schema import Section
from jaxentry.inputs.toml import read_toml
from jaxentry.scenario import catalogue, keys
from jaxentry.scenario.derivation import UNKNOWN_ERRORS
from jaxentry.scenario.sections.dispersions import KINDS, PROFILE_KEYS
from jaxentry.scenario.sections.other_planets import named_planet, with_defaults
from jaxentry.scenario.sections.root import ScenarioFile
from jaxentry.subsystems.keys import CONDITIONS, NamedTables, Trigger
from jaxentry.subsystems.navigation.sensors import SENSOR_KEYS
from jaxentry.subsystems.shield.keys import Layer, Layers
from jaxentry.subsystems.shield.materials import BUILT_IN as MATERIALS
from jaxentry.tables.lists import Lists

Table = dict[str, Any]

_MAX_BASE_DEPTH = 32  # An arbitrary cap, well within Python's recursion limit.
UNSET = "none"
_NO_ONBOARD = ({}, {"vehicle": {}})

_STATE = (
    *("latitude", "longitude", "speed", "flight_path_angle", "heading"),
    *("position", "velocity", "rotation_angle"),
)
# If a layer gives one of these keys, the keys that conflict with it are dropped from the base.
_CONFLICTS = {
    "vehicle": {
        "aero": ("cl", "cd", "lift_sign"),
        "cl": ("aero", "columns"),
        "cd": ("aero", "columns"),
    },
    "entry_state": {"file": ("coordinates", "frame", "horizon", "radius", *_STATE)}
    | dict.fromkeys(("latitude", "position"), ("file", "crossing", "object", "covariance")),
    "guidance": {"time": ("speed",), "speed": ("time",)},
}
# Removing one of these, or a part of one, also removes its dispersions.
_REMOVABLE = ("parachutes", "separations", "shield", "engine", "attitude", "thrusters")
_LAYERS = ("shield", "layers")
_ORDERED = (("parachutes",), _LAYERS)  # The order of their tables matters.
_FILE_KEYS = [
    ("vehicle", "aero"),
    ("vehicle", "alpha", "file"),
    ("onboard", "vehicle", "aero"),
    ("onboard", "vehicle", "alpha", "file"),
    ("atmosphere", "file"),
    ("atmosphere", "wind", "file"),
    ("guidance", "file"),
    ("abort", "guidance", "file"),
    *(("dispersions", key, "gauss_markov", "file") for key in PROFILE_KEYS),
    *(("dispersions", key, "profiles") for key in PROFILE_KEYS),
    ("entry_state", "file"),
]


def resolve(source: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Table:
    """Merge a scenario with its bases and overrides, leaving each value as it was written.

    In the result, `base` and `vehicle.model` have been expanded, and file paths are absolute.
    """
    return overridden(_with_bases(_find(source, Path(), "scenario"), ()), overrides)


def overridden(table: Table, overrides: Mapping[str, Any] | None) -> Table:
    """A merged table, with the values at some dotted keys laid over it."""
    before = {path: _table_at(table, path) for path in _ORDERED}
    written: dict[tuple[str, ...], list[str]] = {path: [] for path in _ORDERED}
    for key, value in (overrides or {}).items():
        *tables, last = key.replace('"', "").split(".")
        if (tables or [last])[0] == "base":
            raise InputError("base: cannot be overridden; name that scenario instead")
        nested = {last: value}
        for name in reversed(tables):
            nested = {name: nested}
        table = _overlay(table, nested, Path())
        for path in _ORDERED:
            written[path] += _table_at(nested, path)
            if not _table_at(table, path) and not _table_at(nested, path):  # It was removed whole.
                before[path], written[path] = {}, []
    # Overrides are merged one at a time, so the order of the tables that they add is fixed last.
    for path in (path for path in _ORDERED if before[path] and _table_at(table, path)):
        ordered = _in_written_order(
            _table_at(table, path), before[path], written[path], path == _LAYERS
        )
        _table_at(table, path[:-1])[path[-1]] = ordered
    return table


def with_onboard_vehicle(table: Table) -> Table:
    """The table with its `[onboard.vehicle]`, if it has one, merged over the nominal vehicle."""
    given = _table_at(table, ("onboard", "vehicle"))
    if not given:
        return {key: x for key, x in table.items() if key != "onboard" or x not in _NO_ONBOARD}
    true = _table_at(table, ["vehicle"])
    nominal = {key: x for key, x in true.items() if f"vehicle.{key}" not in UNKNOWN_ERRORS}
    merged = _overlay({"vehicle": nominal}, {"vehicle": given}, Path())
    vehicle = with_defaults(table | merged)["vehicle"]
    return table | {"onboard": table["onboard"] | {"vehicle": vehicle}}


def is_given(table: Table, key: str) -> bool:
    *tables, name = key.split(".")
    return name in _table_at(table, tables)


def _table_at(table: Any, path: Sequence[str]) -> Table:
    """The table at a path, or an empty one."""
    for name in path:
        table = table.get(name) if isinstance(table, dict) else None
    return table if isinstance(table, dict) else {}


def file_keys(table: Table) -> Iterator[tuple[Table, str]]:
    """Yield each table that names a file, with the key in it that holds the name."""
    for _, section, key in named_files(table):
        yield section, key


def named_files(table: Table) -> Iterator[tuple[str, Table, str]]:
    """As `file_keys`, but each item starts with the full dotted key."""
    for *names, key in (*_FILE_KEYS, *_shield_file_keys(table)):
        section = _table_at(table, names)
        dotted = ".".join(f'"{name}"' if "." in name else name for name in (*names, key))
        if isinstance(section.get(key), dict):
            yield from ((dotted, section[key], name) for name in section[key])
        elif key in section:
            yield dotted, section, key


def _shield_file_keys(table: Table) -> Iterator[tuple[str, ...]]:
    for name, layer in _table_at(table, _LAYERS).items():
        for key in ("material", "surface_table"):
            file = layer.get(key) if isinstance(layer, dict) else None
            if isinstance(file, str | Path) and str(file).lower() not in MATERIALS:
                yield *_LAYERS, name, key


def _find(source: str | os.PathLike[str], folder: Path, key: str) -> Path:
    built_in = catalogue.scenarios()
    if isinstance(source, str) and source in built_in:
        return built_in[source]
    path = _absolute(folder, os.fspath(source))
    if not os.path.exists(path):  # noqa: PTH110 - pathlib's raises on an impossible name
        raise InputError(
            f"{key}: {source} is no file or built-in; {suggest(str(source), built_in)}"
        )
    return path


def _absolute(folder: Path, written: str) -> Path:
    return Path(os.path.abspath(folder / os.path.expanduser(written)))  # noqa: PTH100, PTH111


def _with_bases(path: Path, children: tuple[Path, ...]) -> Table:
    """Read a file and merge it over its bases. `children` are the files that led to it."""
    if path in children:
        raise InputError(f"base: {path} is its own base; remove the loop")
    if len(children) > _MAX_BASE_DEPTH:
        raise InputError(f"base: nested more than {_MAX_BASE_DEPTH} deep; flatten the chain")
    layer, below = read_toml(path), {}
    base = layer.pop("base", None)
    if base is not None:
        if not isinstance(base, str):
            raise InputError('base: expected a name or a path, such as "hl20-ascending"')
        below = _with_bases(_find(base, path.parent, "base"), (*children, path))
        below.pop("description", None)
    return _overlay(below, layer, path.parent)


def _overlay(below: Table, layer: Table, folder: Path) -> Table:
    """Merge one layer over a table. The layer's relative paths start from `folder`."""
    below, layer = dict(below), copy.deepcopy(layer)
    if isinstance(layer.get("dispersions"), dict):
        layer["dispersions"] = _by_path(layer["dispersions"])

    def located(name: Any) -> Any:
        if isinstance(name, list):
            return [located(item) for item in name]
        is_path = isinstance(name, str | Path) and name not in (UNSET, *catalogue.aero_tables())
        return str(_absolute(folder, str(name))) if is_path else name

    for section, key in file_keys(layer):
        section[key] = located(section[key])
    if isinstance(layer.get("vehicle"), dict) and "model" in layer["vehicle"]:
        below["vehicle"] = _built_in_vehicle(layer["vehicle"].pop("model"))
    for name in ENTRY_SOURCES:
        if isinstance(layer.get(name), dict) and name not in below:
            below = {k: v for k, v in below.items() if k not in ("entry", *ENTRY_SOURCES)}
    if _unset(layer.get("engine", 0)):
        below.pop("landing", None)
    if named_planet(layer) not in (None, named_planet(below)):
        below.pop("atmosphere", None)
    for name, conflicts in _CONFLICTS.items():
        if isinstance(layer.get(name), dict) and isinstance(below.get(name), dict):
            dropped = {conflict for key in layer[name] for conflict in conflicts.get(key, ())}
            below[name] = {k: v for k, v in below[name].items() if k not in dropped}
    dispersions = below.get("dispersions")
    if isinstance(dispersions, dict):
        gone = _removed({name: layer[name] for name in _REMOVABLE if name in layer}, "")
        correlated = _table_at(layer, ["covariance"]).get("keys")
        correlated = correlated if isinstance(correlated, list) else []
        below["dispersions"] = {
            key: spec
            for key, spec in dispersions.items()
            if not key.startswith(gone) and key not in correlated
        }
    if isinstance(layer.get("dispersions"), dict):
        merged = {**below.pop("dispersions", {}), **layer["dispersions"]}
        # Sensors are dispersed by default, so "none" must become a fixed error of zero.
        merged |= {key: {"offset": 0} for key in SENSOR_KEYS if _unset(merged.get(key, 0))}
        layer["dispersions"] = {key: spec for key, spec in merged.items() if not _unset(spec)}
    return _merge(below, layer, ScenarioFile)


def _removed(value: object, prefix: str) -> tuple[str, ...]:
    """The dotted prefixes of whatever a layer sets to "none"."""
    if not isinstance(value, dict):
        return (prefix,) if _unset(value) else ()
    return sum((_removed(inner, f"{prefix}{name}.") for name, inner in value.items()), ())


def _built_in_vehicle(name: object) -> Table:
    vehicles = catalogue.vehicles()
    if not isinstance(name, str) or name not in vehicles:
        raise InputError(f"vehicle.model: unknown model {name!r}; {suggest(str(name), vehicles)}")
    return read_toml(vehicles[name])


def _by_path(table: Table, prefix: str = "") -> Table:
    """Flatten dispersions to dotted keys; TOML nests a dotted key unless it is quoted."""
    flat = {}
    for name, value in table.items():
        deeper = isinstance(value, dict) and not value.keys() & set(KINDS)
        if deeper and value and all(isinstance(v, dict) or _unset(v) for v in value.values()):
            flat |= _by_path(value, f"{prefix}{name}.")
        else:
            flat[prefix + name] = value
    return flat


def _unset(value: object) -> bool:
    return value is None or (isinstance(value, str) and value == UNSET)


def _merge(below: Table, layer: Table, section: type[Section] | None) -> Table:
    merged = dict(below)
    if section and issubclass(section, Lists) and layer.keys() & {"file", *section.axes}:
        conflicts = section.columns if "file" in layer else ("file", "columns")
        merged = {name: value for name, value in below.items() if name not in conflicts}
    if any(key in below and layer.get(key, below[key]) != below[key] for key in ("file", "aero")):
        merged.pop("columns", None)  # They described the base's file.
    if section is Layer and layer.get("material", below.get("material")) != below.get("material"):
        merged = {key: value for key, value in merged.items() if key == "thickness"}
    if section is Trigger:
        merged = _kept_of_trigger(merged, layer)
    named = section if section is not None and issubclass(section, NamedTables) else None
    for name, value in layer.items():
        is_removable = section is None or named or name in (*section.model_fields, "columns")
        if is_removable and _unset(value):
            merged.pop(name, None)
            continue
        kind = named.table_kind if named else section and keys.marker(section, name)
        under = merged.get(name)
        under = under if isinstance(under, dict) else {}
        value = kind.spelled_out(value) if isinstance(kind, Choice) else value
        if isinstance(kind, Choice) and isinstance(value, dict):
            if kind.key in value and value[kind.key] != under.get(kind.key, value[kind.key]):
                under = {key: under[key] for key in kind.shared if key in under}
            kind = kind.variant({**under, **value})
        inner = kind if isinstance(kind, type) else None
        merged[name] = _merge(under, value, inner) if isinstance(value, dict) else value
    return _in_written_order(merged, below, list(layer), section is Layers) if named else merged


def _kept_of_trigger(below: Table, layer: Table) -> Table:
    """The keys of the base's trigger that remain once a layer is merged over it.

    If the layer gives any conditions, the base's other conditions are dropped. The base's `wait` is
    dropped too if the layer gives a kind of condition that the base did not have.
    """
    given = {key for key in CONDITIONS if key in layer and not _unset(layer[key])}
    if not given:
        return below
    dropped = {*CONDITIONS, *(["wait"] if given - below.keys() else [])} - given
    return {key: value for key, value in below.items() if key not in dropped}


def _in_written_order(merged: Table, below: Table, written: list[str], fills_gaps: bool) -> Table:
    """Order named tables, such as parachutes or shield layers, after a merge.

    Names that were in the base keep their order, so changing a key of one never moves it. A new
    name goes just before the next name in `written` that was in the base, or else last. With
    `fills_gaps`, a name that would go last takes the place of the first name that was removed.
    """
    order, new = [name for name in below if name in merged or fills_gaps], []
    for name in (name for name in dict.fromkeys(written) if name in merged):
        if name in below:
            place = order.index(name)
            order[place:place], new = new, []
        else:
            new.append(name)
    place = next((i for i, name in enumerate(order) if name not in merged), len(order))
    order[place:place] = new
    return {name: merged[name] for name in order if name in merged}
