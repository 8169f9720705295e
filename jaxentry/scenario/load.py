"""`load`: a built-in scenario, a file or another scenario, with overrides."""

import os
from collections.abc import Mapping
from typing import Any

from jaxentry.scenario import layers
from jaxentry.scenario.building import build
from jaxentry.scenario.origin import as_table
from jaxentry.scenario.scenario import Scenario


def load(
    source: str | os.PathLike[str] | Scenario, overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """Load a built-in scenario by name, or a TOML file by path.

    `overrides` maps dotted keys to values written as in a file, such as
    `{"entry.speed": "7.5 km/s"}`; "none" removes a key. Unlike `equinox.tree_at`, an override is
    checked, and guidance knows of it. Raises `InputError` on bad input.

    Given a scenario, such as a tuned one, it loads the file that `save` would write.
    """
    if isinstance(source, Scenario):
        return build(layers.overridden(as_table(source), overrides))
    return build(layers.resolve(source, overrides))
