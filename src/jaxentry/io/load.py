"""Load a scenario."""

import dataclasses
import json
import os
from collections.abc import Mapping
from typing import Any

import jax

from jaxentry.flight.scenario import Origin, Scenario
from jaxentry.io.layers import resolve
from jaxentry.io.schema import dispersions
from jaxentry.io.schema.root import ScenarioFile, validate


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
    return jax.device_put(
        dataclasses.replace(scenario, dispersions=spreads, correlation=correlation, origin=origin)
    )
