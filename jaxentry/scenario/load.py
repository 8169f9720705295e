"""Load a scenario."""

import copy
import dataclasses
import json
import math
import os
import warnings
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax

from jaxentry.environment.keys import PLANET
from jaxentry.guidance.registry import GUIDANCE
from jaxentry.inputs import reading
from jaxentry.inputs.choice import Choice
from jaxentry.inputs.schema import AUTO, validate
from jaxentry.inputs.source import TableFile
from jaxentry.scenario import keys
from jaxentry.scenario.aiming import aim
from jaxentry.scenario.layers import named_files, resolve
from jaxentry.scenario.overview import Origin
from jaxentry.scenario.scenario import Scenario
from jaxentry.scenario.sections import dispersions
from jaxentry.scenario.sections.root import ScenarioFile, planet_radius


def load(source: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Load a built-in scenario by name, or a TOML file by path.

    `overrides` maps dotted keys to values written as in a file, such as
    `{"entry.speed": "7.5 km/s"}`; "none" removes a key. Unlike `equinox.tree_at`, an override is
    checked, and guidance knows of it. Raises `InputError` on bad input.
    """
    return build(resolve(source, overrides))


def build(table: dict[str, Any]) -> Scenario:
    """Build the scenario from a table whose bases and overrides have been merged by `resolve`."""
    with reading.on_planet(lambda: planet_radius(table)):
        file = validate(ScenarioFile, _with_table_files(table))
        scenario = file.build()
        is_aimed = file.deorbit is not None and file.deorbit.range == AUTO
        if is_aimed:
            table = _aimed(table, scenario)
            # The first build has already given the warnings and recorded the files that it read.
            with warnings.catch_warnings(action="ignore"), reading.recorded():
                file = validate(ScenarioFile, _with_table_files(table))
                scenario = file.build()
        correlated, correlation = dispersions.from_covariance(file, scenario)
        distributions = dispersions.build(file, scenario) | correlated
    origin = Origin(
        text=json.dumps(table, default=str),
        planet=_chosen(PLANET, table.get("planet", {})),
        law=_chosen(GUIDANCE, table.get("guidance", {})),
        law_class=type(scenario.guidance).__name__,
        units=tuple((key, quantity.units) for key, quantity in keys.quantities(file).items()),
        is_aimed=is_aimed,
    )
    scenario = dataclasses.replace(
        scenario, dispersions=distributions, correlation=correlation, origin=origin
    )
    arrays, rest = eqx.partition(dispersions.with_offsets(scenario), eqx.is_array)
    return eqx.combine(jax.device_put(arrays), rest)


def _aimed(table: dict[str, Any], scenario: Scenario) -> dict[str, Any]:
    """The table with "auto" replaced by the numbers found, so that a saved copy flies the same."""
    distance, node_shift = aim(scenario, "node_shift" in table["deorbit"], table.get("entry", ()))
    found = {"range": f"{distance!r} m", "node_shift": f"{math.degrees(node_shift)!r} deg"}
    return table | {"deorbit": found | table["deorbit"] | {"range": found["range"]}}


def _chosen(choice: Choice, written: Any) -> str:
    return str(choice.chosen(choice.spelled_out(written)))


def _with_table_files(table: dict[str, Any]) -> dict[str, Any]:
    """A copy in which each file name is a `TableFile`, which carries its key for messages.

    The `columns` beside a `profiles` key are moved into its `TableFile`s too.
    """
    table = copy.deepcopy(table)
    for dotted, section, key in named_files(table):
        columns = section.pop("columns", None) if key == "profiles" else None
        is_list = isinstance(section[key], list)
        names = section[key] if is_list else [section[key]]
        files = [TableFile.of(x, dotted, columns) if isinstance(x, str) else x for x in names]
        section[key] = files if is_list else files[0]
    return table
