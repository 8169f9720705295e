"""Results as short tables with units, for notebooks. A batch has no table."""

from collections.abc import Container
from typing import Any

import jax
import numpy as np

from jaxentry.flight.result import FlightRecord, Summary
from jaxentry.formatting.labels import labelled
from jaxentry.formatting.text import Row, Table, number, output_row
from jaxentry.inputs.errors import InputError
from jaxentry.numerics.flat import is_single
from jaxentry.results.datasets import COUNTS, quantities
from jaxentry.results.relevance import applicable
from jaxentry.scenario.origin import units_of
from jaxentry.subsystems.status import Status

# Counts that only explain a warning.
_DIAGNOSTICS = set(COUNTS) - {"reversals"}
_SCORES = ("Objective", "Miss", "Bank reversals", "Over the", "Failed")
_MAX_LISTED = 6  # Values of one key; a longer list is shown as its range.


def summary_rows(summary: Summary, units: str = "si", omitted: Container[str] = ()) -> list[Row]:
    """A row for each output that applies to this flight."""
    outputs = quantities(summary)
    names = applicable({name: value for name, (value, _) in outputs.items()}, outputs)
    chosen = ((name, *outputs[name]) for name in names if name not in omitted)
    return [output_row(name, value, labels["units"], units) for name, value, labels in chosen]


def flight_table(flight: FlightRecord, warnings: list[str]) -> Table:
    rows = summary_rows(flight.summary, omitted=_DIAGNOSTICS)
    return Table(f"Flight: {Status(int(flight.summary.status)).label}", rows, warnings)


def optimum_table(optimum: Any) -> Table | None:
    if not is_single(optimum.flight.rows):
        return None
    flown = flight_table(optimum.flight, optimum.flight.warnings)
    failed = [f"{key} fails by {x:.4g} {unit}" for key, (x, unit) in optimum.failures().items()]
    title = f"Optimum: {optimum.status} after {int(optimum.iterations)} iterations"
    return Table(title, flown.rows, [*failed, *flown.warnings])


def tuned_table(tuned: Any) -> Table:
    rows, warnings = [], []
    for key, value in tuned.gains.items():
        value = np.concatenate([np.ravel(x) for x in jax.tree.leaves(value)])
        try:
            value, labels = labelled(value, units_of(tuned.scenario, key, "gains").units)
        except InputError:  # The whole of a user's law has no units.
            labels = {"units": "1"}
        text = ", ".join(map(number, value))
        if value.size > _MAX_LISTED:
            text = f"{value.size} values from {number(value.min())} to {number(value.max())}"
        name = f"{key} (near a bound)" if key in tuned.on_bounds else key
        rows.append((name, text, "" if labels["units"] == "1" else labels["units"]))
    if tuned.comparison:
        rows += [row for row in tuned.comparison._table().rows if row[0].startswith(_SCORES)]
    if tuned.kept is not None:
        rows.append(("Within every limit", number(100 * tuned.kept), "%"))
    if tuned.interrupted:
        warnings.append("the tuning was interrupted, so these gains have not been validated")
    if tuned.limits_kept is False:
        warnings.append("too few of the fresh flights keep the limits")
    return Table(
        "Tuned gains; scores before → after, and the change with its 95% interval", rows, warnings
    )
