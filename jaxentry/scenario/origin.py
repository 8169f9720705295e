"""Turn a scenario back into the table of a scenario file."""

import dataclasses
import functools
import json
import math
import warnings
from typing import Any

import jax
import numpy as np

from jaxentry.arrival.entry_source import ENTRY_SOURCES
from jaxentry.guidance.registry import registered_laws
from jaxentry.inputs import units
from jaxentry.inputs.declared import AnyQuantity
from jaxentry.inputs.errors import InputError
from jaxentry.inputs.schema import Quantity, Section, validate
from jaxentry.scenario import keys
from jaxentry.scenario.load import build
from jaxentry.scenario.scenario import Scenario
from jaxentry.scenario.sections.distributions import without_offset
from jaxentry.scenario.sections.entry_state import Ephemeris
from jaxentry.scenario.sections.root import ScenarioFile
from jaxentry.sim.resolution import longest_step

_AXES = ("time", "speed", "corridor_speed", "altitude", "mach")
_ENTRY_DERIVED_FROM = (*(f"{name}." for name in ENTRY_SOURCES), "planet.", "target.")


def as_table(scenario: Scenario) -> dict[str, Any]:
    """The table that a scenario was loaded from, updated with every value changed since."""
    table = json.loads(scenario.origin.text)
    with warnings.catch_warnings(action="ignore"):  # Loading has already given these warnings.
        loaded = build(table)
        file = validate(ScenarioFile, table)
    for name in ("step", "guidance_period"):  # `optimize` may have changed these.
        period = getattr(scenario.simulation, name)
        if period != getattr(loaded.simulation, name):
            table.setdefault("simulation", {})[name] = written(period, "s")
            simulation = dataclasses.replace(loaded.simulation, **{name: period})
            loaded = dataclasses.replace(loaded, simulation=simulation)
    if jax.tree.structure(_truth(loaded)) != jax.tree.structure(_truth(scenario)):
        raise InputError("scenario: it holds a law or model that no scenario file can name")
    quantities, is_rounded = keys.quantities(file), False
    if any(name in table for name in ENTRY_SOURCES):
        # The entry state is computed from these keys, so write their changes first and rebuild.
        # A key of [entry] is then written only if it differs from the recomputed state.
        sources = {k: x for k, x in quantities.items() if k.startswith(_ENTRY_DERIVED_FROM)}
        is_rounded = _write_changes(table, file, sources, loaded, scenario, ignores_rounding=False)
        if is_rounded:
            with warnings.catch_warnings(action="ignore"):
                loaded = build(table)
        quantities = {k: x for k, x in quantities.items() if k not in sources}
    _write_changes(table, file, quantities, loaded, scenario, is_rounded)
    if scenario.simulation.step < step_when_loaded(scenario):
        table.setdefault("simulation", {})["step"] = written(scenario.simulation.step, "s")
    # Loading chooses the sign of lift from the aerodynamics and the angle of attack. If those have
    # changed, write the sign down, so that loading the file cannot choose the opposite one.
    lifts = ((s.vehicle.aero, s.vehicle.alpha, s.vehicle.lift_sign) for s in (loaded, scenario))
    if not all(map(np.array_equal, *map(jax.tree.leaves, lifts))):
        table["vehicle"]["lift_sign"] = int(scenario.vehicle.lift_sign)
    return table


def step_when_loaded(scenario: Scenario) -> float:
    """The step, s, that loading would choose for the scenario's current entry state.

    A steeper entry gets a shorter default step.
    """
    file, present = _file(scenario.origin.text), scenario.simulation
    if not math.isfinite(float(scenario.entry.speed)):
        return present.step
    longest = longest_step(scenario.planet, scenario.atmosphere, scenario.entry)
    loaded = file.simulation.build(file.stop, longest)
    return loaded.step if loaded.guidance_period == present.guidance_period else present.step


def _write_changes(
    table: dict[str, Any],
    file: ScenarioFile,
    quantities: dict[str, Quantity],
    loaded: Scenario,
    scenario: Scenario,
    ignores_rounding: bool,
) -> bool:
    """Write into `table` each key that differs from `loaded`; return whether any did."""
    wrote = False
    for key, quantity in quantities.items():
        try:
            old, new = (np.asarray(keys.leaf(s, key), float) for s in (loaded, scenario))
        except (AttributeError, TypeError):
            continue  # The key has no leaf.
        same = np.array_equal(old, new, equal_nan=True)
        offset = file.dispersions.get(key, {}).get("offset")
        if (ignores_rounding or offset is not None) and not same and old.shape == new.shape:
            turns = np.round((new - old) / math.tau) if quantity.units == "rad" else 0
            same = np.allclose(old, new - math.tau * turns, rtol=1e-11, atol=1e-11)
        if not same:
            nominal = new if offset is None else without_offset(new, offset, quantity)
            _set(table, file, key, nominal, quantity.units)
            wrote = True
    return wrote


def units_of(scenario: Scenario, key: str, option: str) -> Quantity:
    """The units and allowed range of a key.

    A key of a user's own law may have no declared units, and then any unit is accepted. `option` is
    the name of the argument or option to show in an error message.
    """
    try:
        return keys.quantity(_file(scenario.origin.text), scenario, key)
    except ValueError as error:
        paths = keys.leaves_under(scenario, ("guidance", "abort", "landing"))
        if any(path == key or path.startswith((f"{key}.", f"{key}[")) for path in paths):
            return AnyQuantity("1")
        raise InputError(f"{option} {key}: {error}") from None


def declared_quantities(scenario: Scenario) -> dict[str, Quantity]:
    """The units and allowed range of each numeric key in the scenario's file."""
    return keys.quantities(_file(scenario.origin.text))


def epoch_of(scenario: Scenario) -> float | None:
    """The time of entry, in seconds of TT after J2000, or None if the scenario gives none."""
    file = _file(scenario.origin.text)
    if file.epoch is None and isinstance(file.entry_state, Ephemeris):
        with warnings.catch_warnings(action="ignore"):
            return file.entry_state.arrival(file.planet.build()).time
    return file.epoch


def _file(text: str) -> ScenarioFile:
    return _validated(text, registered_laws())


@functools.lru_cache(maxsize=8)
def _validated(text: str, laws: tuple[type, ...]) -> ScenarioFile:
    """`laws` is only part of the cache key: a redefined law may have other keys and units."""
    with warnings.catch_warnings(action="ignore"):
        return validate(ScenarioFile, json.loads(text))


def written(value: Any, si_units: str) -> Any:
    """An SI value or list, written as in a scenario file."""
    if np.ndim(value):
        return [written(item, si_units) for item in value]
    unit = units.usual(si_units)
    number = math.degrees(value) if unit.startswith("deg") else float(value)
    return float(f"{number:.15g}") if unit == "1" else f"{number:.15g} {unit}"


def _truth(scenario: Scenario) -> Scenario:
    return dataclasses.replace(scenario, onboard=None)


def _as_written(numbers: Section) -> dict[str, Any]:
    return {
        name: written(getattr(numbers, name), x.units)
        for name, x in keys.quantities(numbers).items()
    }


def _set(table: dict[str, Any], section: Any, key: str, value: np.ndarray, si_units: str) -> None:
    *names, last = key.split(".")
    for name in names:
        section = getattr(section, name)
        if isinstance(section, list):  # A list of tables: each gets one element of `value`.
            if name not in table:  # They were defaults, such as a built-in ablator's reactions.
                table[name] = [_as_written(row) for row in section]
            for row, element in zip(table[name], value, strict=True):
                row[last] = written(element, si_units)
            return
        if not isinstance(table.get(name), dict):
            table[name] = {}
        table = table[name]
    table[last] = written(value, si_units)
    if value.ndim:
        # An array is stored in ascending order of its axis, but the file's axis may descend.
        axis = next((v for name, v in section if name in _AXES and isinstance(v, list)), [0])
        table[last] = table[last][:: -1 if axis[0] > axis[-1] else 1]
