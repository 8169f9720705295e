"""Load a scenario."""

import dataclasses
import json
import os
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax

from jaxentry.inputs.schema import validate
from jaxentry.scenario.layers import resolve
from jaxentry.scenario.scenario import Origin, Scenario
from jaxentry.scenario.sections import dispersions
from jaxentry.scenario.sections.root import ScenarioFile


def load(source: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Load a built-in scenario by name, or a TOML file by path.

    `overrides` maps dotted keys to values written as in a file, such as
    `{"entry.speed": "7.5 km/s"}`; "none" removes a key. Unlike `equinox.tree_at`, an override is
    checked, and guidance knows of it. Raises `InputError` on bad input.
    """
    return build(resolve(source, overrides))


def build(table: dict[str, Any]) -> Scenario:
    """The scenario that a resolved table describes."""
    file = validate(ScenarioFile, table)
    scenario = file.build()
    correlated, correlation = dispersions.from_covariance(file, scenario)
    spreads = dispersions.build(file, scenario) | correlated
    origin = Origin(json.dumps(table, default=str))
    scenario = dataclasses.replace(
        scenario, dispersions=spreads, correlation=correlation, origin=origin
    )
    arrays, rest = eqx.partition(scenario, eqx.is_array)
    return eqx.combine(jax.device_put(arrays), rest)
