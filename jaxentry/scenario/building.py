"""Build a scenario from its merged table."""

import contextlib
import copy
import dataclasses
import json
import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import equinox as eqx
import jax

from jaxentry.arrival.entry_source import SOURCE_INPUTS
from jaxentry.compiled import machine
from jaxentry.environment.keys import PLANET
from jaxentry.guidance.registry import GUIDANCE
from jaxentry.inputs import reading
from jaxentry.inputs.choice import Choice
from jaxentry.inputs.schema import AUTO, validate
from jaxentry.inputs.source import TableFile
from jaxentry.scenario import derivation, keys, layers
from jaxentry.scenario.aiming import aim
from jaxentry.scenario.layers import Table
from jaxentry.scenario.overview import Origin
from jaxentry.scenario.scenario import Scenario
from jaxentry.scenario.sections.dispersions import Dispersions
from jaxentry.scenario.sections.root import ScenarioFile, ground_altitude, planet_radius
from jaxentry.sim.resolution import STEP_SLACK, longest_step, top_speed

# The keys, by their first part, on which the default step depends.
_STEP_INPUTS = ("entry.", "atmosphere.scale_height", *SOURCE_INPUTS)


def build(table: Table) -> Scenario:
    """Build the scenario from a table whose bases and overrides have been merged by `resolve`."""
    arrays, rest = eqx.partition(build_on_host(table), eqx.is_array)
    return eqx.combine(jax.device_put(arrays), rest)


@machine.on_the_host
def build_on_host(table: Table) -> Scenario:
    """As `build`, but the numbers stay in NumPy arrays."""
    with _on_its_planet(table):
        file, scenario = _nominal(table)
        is_aimed = file.deorbit is not None and file.deorbit.range == AUTO
        if is_aimed:
            table = _aimed(table, scenario)
            # The first build has already given the warnings and recorded the files that it read.
            with warnings.catch_warnings(action="ignore"), reading.recorded():
                file, scenario = _nominal(table)
        quantities = keys.quantities(file)
        if file.onboard is None:
            quantities |= keys.quantities(file.vehicle, "onboard.vehicle.")
        dispersed = Dispersions(file, scenario, quantities)
    values = {
        "dispersions": dispersed.spreads,
        "correlation": dispersed.correlation,
        "derivation.offsets": dispersed.offsets,
    }
    scenario = derivation.with_offsets(keys.with_values(scenario, values))
    scenario = _fit_for(dispersed.ends, file, scenario)
    origin = Origin(
        text=json.dumps(table, default=str),
        planet=_chosen(PLANET, table.get("planet", {})),
        law=_chosen(GUIDANCE, table.get("guidance", {})),
        law_class=type(scenario.guidance).__name__,
        quantities=tuple(quantities.items()),
        is_aimed=is_aimed,
        loaded=scenario,
        stamps=stamps(table),
        ends=tuple(dispersed.ends.items()),
    )
    return keys.with_values(scenario, {"origin": origin})


def validated(table: Table) -> ScenarioFile:
    """The table's keys, checked and in SI units. Its warnings are given by `build`."""
    with _on_its_planet(table), warnings.catch_warnings(action="ignore"):
        return _validated(table)


def _on_its_planet(table: Table) -> contextlib.AbstractContextManager[None]:
    return reading.on_planet(lambda: planet_radius(table), lambda: ground_altitude(table))


def stamps(table: Table) -> tuple[tuple[str, int, int], ...]:
    """The name, size and time of each file that a table names, by which a change shows."""
    found = []
    for section, key in layers.file_keys(table):
        for name in section[key] if isinstance(section[key], list) else [section[key]]:
            path = Path(str(name))
            files = sorted(path.iterdir()) if path.is_dir() else [path] * path.exists()
            found += [(str(x), x.stat().st_size, x.stat().st_mtime_ns) for x in files]
    return tuple(found)


def _validated(table: Table) -> ScenarioFile:
    return validate(ScenarioFile, _with_table_files(layers.with_onboard_vehicle(table)))


def _nominal(table: Table) -> tuple[ScenarioFile, Scenario]:
    file = _validated(table)
    return file, derivation.recorded(file.build(), lambda key: layers.is_given(table, key))


def _fit_for(ends: Mapping[str, list], file: ScenarioFile, scenario: Scenario) -> Scenario:
    """The scenario, with a step, time limit and heating that suit its dispersions' `ends` too."""
    extremes = [
        derivation.changed(scenario, {key: end})
        for key, pair in ends.items()
        for end in pair
        if key.startswith(_STEP_INPUTS)
    ]
    steps = (longest_step(x.planet, x.atmosphere, x.entry) for x in (scenario, *extremes))
    needed, simulation = min(steps), scenario.simulation
    if simulation.step > STEP_SLACK * needed:
        simulation = file.simulation.build(file.stop, needed)
    stop_time = max(map(float, [scenario.stop.time or 0, *ends.get("stop.time", ())]))
    span = file.simulation.span(file.stop.model_copy(update={"time": stop_time}))
    simulation = dataclasses.replace(simulation, max_time=span)
    fastest = max(top_speed(x.planet, x.atmosphere, x.entry) for x in (scenario, *extremes))
    return file.with_radiation(keys.with_values(scenario, {"simulation": simulation}), fastest)


def _aimed(table: Table, scenario: Scenario) -> Table:
    """The table with "auto" replaced by the numbers found, so that a saved copy flies the same."""
    distance, node_shift = aim(scenario, "node_shift" in table["deorbit"], table.get("entry", ()))
    found = {"range": f"{distance!r} m", "node_shift": f"{math.degrees(node_shift)!r} deg"}
    return table | {"deorbit": found | table["deorbit"] | {"range": found["range"]}}


def _chosen(choice: Choice, written: Any) -> str:
    return str(choice.chosen(choice.spelled_out(written)))


def _with_table_files(table: Table) -> Table:
    """A copy in which each file name is a `TableFile`, which carries its key for messages.

    The `columns` beside a `profiles` key are moved into its `TableFile`s too.
    """
    table = copy.deepcopy(table)
    for dotted, section, key in layers.named_files(table):
        columns = section.pop("columns", None) if key == "profiles" else None
        is_list = isinstance(section[key], list)
        names = section[key] if is_list else [section[key]]
        files = [TableFile.of(x, dotted, columns) if isinstance(x, str) else x for x in names]
        section[key] = files if is_list else files[0]
    return table
