"""Turn a scenario back into the table of a scenario file."""

import contextlib
import functools
import json
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.core import eval_context

from jaxentry.guidance.registry import GUIDANCE, law_name, schedule_name
from jaxentry.inputs import units
from jaxentry.inputs.declared import AnyQuantity, hook, is_built_in, own_fields, section_of
from jaxentry.inputs.errors import InputError
from jaxentry.inputs.schema import Quantity, Section
from jaxentry.numerics import flat
from jaxentry.scenario import keys
from jaxentry.scenario.building import build_on_host, validated
from jaxentry.scenario.layers import Table
from jaxentry.scenario.scenario import Scenario
from jaxentry.scenario.sections.dispersions import DRAWN
from jaxentry.scenario.sections.entry_state import Ephemeris
from jaxentry.scenario.sections.heating import HEATING
from jaxentry.vehicle.heating import CorrelatedHeating, SphereHeating, is_radiant

_LAWS = ("guidance", "abort.guidance", "landing")
_MODELS = ("atmosphere", "vehicle.aero", "vehicle.heating")
_AXES = ("time", "speed", "corridor_speed", "altitude", "mach")
_ENTRY_ANGLES = ("entry.heading", "entry.longitude", "entry.latitude", "entry.flight_path_angle")
# A number that has been written and read again differs by less than this, as a fraction.
_ROUNDING = 1e-12


def rebuilt(table: Table) -> Scenario:
    """Load a changed copy of a scenario's table, whose warnings have been given already."""
    with warnings.catch_warnings(action="ignore"), eval_context():
        return build_on_host(table)


def as_table(scenario: Scenario) -> Table:
    """The table that a scenario was loaded from, updated with every value changed since.

    `replace` updates the table itself. The changes that are found here are those made under a JAX
    transformation or by `equinox.tree_at`, and the draws of a sample.
    """
    origin = scenario.origin
    table, loaded = json.loads(origin.text), origin.loaded
    declared = origin.quantities
    for place in _LAWS:
        law, old = keys.find(scenario, place), keys.find(loaded, place)
        if (law_name(law) or schedule_name(law)) and not _differs_only_in_numbers(law, old):
            *tables, name = place.split(".")
            _table_at(table, tables)[name] = _law_table(law)
            loaded = rebuilt(table)
            declared = loaded.origin.quantities
    radiant = [is_radiant(x.vehicle.heating) for x in (loaded, scenario)]
    if radiant == [False, True] and isinstance(
        loaded.vehicle.heating, SphereHeating | CorrelatedHeating
    ):
        # A slow point of a grid has the radiation that its fastest point needs.
        heating = HEATING.spelled_out(table["vehicle"].get("heating", {}))
        table["vehicle"]["heating"] = heating | {"radiative": True}
        loaded = rebuilt(table)
    if _structure(loaded) != _structure(scenario):
        raise InputError(
            "scenario: it holds a law or model that no scenario file can name; if that is a law of "
            "your own, call `register_law` first"
        )
    if origin.drawn:
        table = _without_spreads(table)
    # A number that follows others is written only if it still differs once those are written.
    following = scenario.derivation.defaults if scenario.derivation else ()
    quantities = dict(declared) | {k: Quantity(DRAWN[k]) for k in origin.drawn if k in DRAWN}
    for stage in range(3):
        chosen = {k: x for k, x in quantities.items() if stage == _stage(k, following)}
        if _write_changes(table, chosen, loaded, scenario):
            loaded = rebuilt(table)
    for place in _LAWS:
        _require_same_law(place, keys.find(loaded, place), keys.find(scenario, place))
    for place, vehicle in (
        ("vehicle", scenario.vehicle),
        ("onboard.vehicle", scenario.onboard.vehicle),
    ):
        if vehicle.lift_sign != keys.node(loaded, place).lift_sign:
            _table_at(table, place.split("."))["lift_sign"] = int(vehicle.lift_sign)
    for name in ("step", "guidance_period", "max_time"):
        period = getattr(scenario.simulation, name)
        if period != getattr(loaded.simulation, name):
            _table_at(table, ["simulation"])[name] = written(period, "s")
    if scenario.simulation.precision != loaded.simulation.precision:
        _table_at(table, ["simulation"])["precision"] = scenario.simulation.precision
    return table


def with_own_defaults(table: Table, scenario: Scenario) -> Table:
    """A scenario's table with every field of a user's law, whose defaults may yet be edited."""
    places = [place for place in _LAWS if law_name(keys.find(scenario, place))]
    if not places:
        return table
    loaded = rebuilt(table)
    unshifted = loaded.derivation.unshifted if loaded.derivation else {}
    loaded = keys.with_values(loaded, unshifted)
    for place in places:
        law, (*tables, name) = keys.node(loaded, place), place.split(".")
        parent, own = _table_at(table, tables), {field.name for field in own_fields(type(law))}
        given = GUIDANCE.spelled_out(parent[name])
        parent[name] = given | {k: x for k, x in _law_table(law).items() if k in own - {*given}}
    return table


def loadable_text(scenario: Scenario) -> str:
    """The scenario's table as JSON; as it was loaded, if no file can describe it any longer."""
    try:
        return json.dumps(as_table(scenario))
    except InputError:
        return scenario.origin.text


def flown_text(scenario: Scenario) -> str:
    """The scenario's table as JSON, with the class name of any law or model that no file can name.

    Such a table does not load, so a result is never credited to the model that was replaced.
    """
    with contextlib.suppress(InputError):
        return json.dumps(as_table(scenario))
    table = json.loads(scenario.origin.text)
    for place in (*_LAWS, *_MODELS):
        model, old = keys.find(scenario, place), keys.find(scenario.origin.loaded, place)
        *tables, name = place.split(".")
        if place in _LAWS and not _differs_only_in_numbers(model, old):
            _table_at(table, tables)[name] = {"law": type(model).__name__}
        elif place in _MODELS and not is_built_in(type(model)):
            _table_at(table, tables)[name] = {"model": type(model).__name__}
    return json.dumps(table)


def _differs_only_in_numbers(law: eqx.Module, other: eqx.Module | None) -> bool:
    rests = (eqx.filter(x, flat.is_real, inverse=True, replace=0) for x in (law, other))
    return bool(eqx.tree_equal(*rests))


def _law_table(law: eqx.Module) -> Table:
    """The table for a registered law, but for any parts in it that have keys of their own."""
    table: Table = {"law": law_name(law) or schedule_name(law)}
    section = section_of(type(law))
    for name in section.model_fields:
        value, kind = getattr(law, name, None), keys.marker(section, name)
        if isinstance(value, int | str):
            table[name] = value
        elif value is not None and isinstance(kind, Quantity):
            table[name] = written(value if flat.is_plain(value) else flat.ravel(value), kind.units)
    return table


def _require_same_law(place: str, loaded: eqx.Module | None, law: eqx.Module | None) -> None:
    """Raise if loading would lose anything of a user's law."""
    if law is None or is_built_in(type(law)):
        return
    pairs = zip(jax.tree.leaves_with_path(law), jax.tree.leaves(loaded), strict=True)
    for (path, own), other in pairs:
        if not (is_close(own, other) if eqx.is_array_like(own) else own == other):
            raise InputError(
                f"{place}{jax.tree_util.keystr(path)}: no scenario file can hold this; "
                "make it a public field of numbers, or the default of its field"
            )


def _stage(key: str, following: Any) -> int:
    return 2 if key.startswith("onboard.") else int(keys.path_of(key) in following)


def _structure(scenario: Scenario) -> Any:
    """What no number in a file can change. A shape, such as the count of a layer's cells, can."""
    parts = scenario.guidance, scenario.abort, scenario.landing, scenario.vehicle, scenario.limits
    return jax.tree.structure(parts), type(scenario.atmosphere), type(scenario.simulation.solver)


def _without_spreads(table: Table) -> Table:
    table = {key: x for key, x in table.items() if key != "covariance"}
    if "file" in table.get("entry_state", {}):
        table["entry_state"]["covariance"] = False
    dispersions = table.get("dispersions", {})
    return table | {"dispersions": {k: x for k, x in dispersions.items() if "offset" in x}}


def _write_changes(
    table: Table, quantities: dict[str, Quantity], loaded: Scenario, scenario: Scenario
) -> bool:
    """Write into `table` each key that differs from `loaded`; return whether any did."""
    wrote = False
    for key, quantity in quantities.items():
        if keys.find(scenario, key) is None:
            continue
        old, new = (np.asarray(keys.leaf(s, key), float) for s in (loaded, scenario))
        is_drawn = key in scenario.origin.drawn
        if not is_drawn and agrees(key, old, new):
            continue
        if is_drawn:
            table["dispersions"][key] = {"offset": written(new - old, quantity.units)}
        else:
            write(table, {key: nominal(scenario, key)}, quantities)
        wrote = True
    return wrote


def nominal(scenario: Scenario, key: str) -> Any:
    """A key's value without any constant `offset`."""
    unshifted = scenario.derivation.unshifted if scenario.derivation else {}
    return unshifted.get(key, keys.leaf(scenario, key))


def agrees(key: str, one: Any, other: Any) -> bool:
    """Whether two values of a key differ only by rounding, or for a derived entry by a turn."""
    if key.endswith(_ENTRY_ANGLES):
        return abs(math.remainder(float(one) - float(other), math.tau)) < _ROUNDING
    return is_close(one, other)


def is_close(one: Any, other: Any) -> bool:
    one, other = np.asarray(one), np.asarray(other)
    if one.shape != other.shape:
        return False
    return one.tobytes() == other.tobytes() or np.allclose(one, other, _ROUNDING, 0, equal_nan=True)


def units_of(scenario: Scenario, key: str, option: str) -> Quantity:
    """The units and allowed range of a key.

    A key of a user's own law may have no declared units, and then any unit is accepted. `option` is
    the name of the argument or option to show in an error message.
    """
    try:
        return keys.quantity(dict(scenario.origin.quantities), scenario, key)
    except ValueError as error:
        paths = keys.leaves_under(scenario, ("guidance", "abort", "landing"))
        if any(path == key or path.startswith((f"{key}.", f"{key}[")) for path in paths):
            return AnyQuantity("1")
        raise InputError(f"{option} {key}: {error}") from None


def bounds_of(
    scenario: Scenario, key: str, ends: Any, shape: tuple[int, ...], option: str
) -> tuple[np.ndarray, np.ndarray]:
    """A key's lower and upper bounds, from numbers in SI and radians or from text with a unit."""

    def in_si(end: Any) -> Any:
        if isinstance(end, list | tuple):
            return [in_si(x) for x in end]
        if not isinstance(end, str):
            return end
        quantity = units_of(scenario, key, option)
        try:
            return quantity.parse(end)
        except ValueError as error:
            raise InputError(f"{option} {key}: {error}") from None

    ends = in_si(ends) if isinstance(ends, list | tuple) else ends
    try:
        lower, upper = (np.broadcast_to(np.asarray(end, float), shape) for end in ends)
    except (TypeError, ValueError):
        raise InputError(
            f"{option} {key}: give its bounds as (lower, upper): text with units, or plain numbers "
            "in SI and radians"
        ) from None
    return lower, upper


def epoch_of(scenario: Scenario) -> float | None:
    """The time of entry, in seconds of TT after J2000, or None if the scenario gives none."""
    file = validated(json.loads(scenario.origin.text))
    if file.epoch is None and isinstance(file.entry_state, Ephemeris):
        with warnings.catch_warnings(action="ignore"):
            return file.entry_state.arrival(file.planet.build()).time
    return file.epoch


def written(value: Any, si_units: str) -> Any:
    """An SI value or list, written as in a scenario file."""
    if np.ndim(value):
        return [written(item, si_units) for item in value]
    unit = units.usual(si_units)
    number = math.degrees(value) if unit.startswith("deg") else float(value)
    # An angle has been rounded on its way to degrees. Any other number keeps all its digits.
    text = f"{number:.15g}"
    text = text if unit.startswith("deg") or float(text) == number else repr(number)
    return float(text) if unit == "1" else f"{text} {unit}"


def write(table: Table, values: Mapping[str, Any], quantities: Mapping[str, Quantity]) -> None:
    """Write SI values into a scenario's table, at their dotted keys."""
    file = validated(table) if any(map(np.ndim, values.values())) else None
    for key, value in values.items():
        *names, last = key.split(".")
        text = written(value, quantities[key].units)
        if not np.ndim(value):
            _table_at(table, names)[last] = text
            continue
        assert file is not None
        is_copy = names[0] == "onboard" and file.onboard is None
        section: Any = functools.reduce(getattr, names[is_copy:], file)
        parent = _table_at(table, names[:-1])
        if isinstance(section, list):  # A list of tables: each gets one element of the value.
            listed: list[Any] = section
            rows = parent.setdefault(names[-1], [_as_written(row) for row in listed])
            for row, element in zip(rows, text, strict=True):
                row[last] = element
            continue
        if not isinstance(parent.get(names[-1], {}), dict):  # One angle stood for a schedule.
            parent[names[-1]] = _as_written(section)
        # An array is stored in ascending order of its axis, but the file's axis may descend.
        axis = next((v for name, v in section if name in _AXES and isinstance(v, list)), [0])
        model = getattr(section, "declared_by", None)
        is_reversed = (model is None or hook(model, "parallel_keys")) and axis[0] > axis[-1]
        _table_at(table, names)[last] = text[::-1] if is_reversed else text


def _table_at(table: Table, names: Sequence[str]) -> Table:
    for name in names:
        table = table.setdefault(name, {})
    return table


def _as_written(numbers: Section) -> Table:
    return {
        name: written(getattr(numbers, name), x.units)
        for name, x in keys.quantities(numbers).items()
    }
