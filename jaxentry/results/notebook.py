"""Results as short tables with units, for notebooks. A batch has no table."""

import json
from typing import Any

import jax
import numpy as np

from jaxentry.environment.keys import PLANET
from jaxentry.flight.result import Flight
from jaxentry.flight.status import Status
from jaxentry.guidance.registry import GUIDANCE
from jaxentry.inputs.choice import Choice
from jaxentry.inputs.errors import InputError
from jaxentry.results import display
from jaxentry.results.datasets import COUNTS, quantities
from jaxentry.results.labels import labelled
from jaxentry.results.text import Row, Table, number
from jaxentry.scenario.keys import leaves_under
from jaxentry.scenario.origin import declared_quantities, units_of
from jaxentry.scenario.scenario import Scenario

# Counts that only explain a warning.
_DIAGNOSTICS = set(COUNTS) - {"reversals"}
_MOST_LISTED = 6


def flight_html(flight: Flight) -> str | None:
    table = flight_table(flight)
    return table and table.html()


def flight_text(flight: Flight) -> str:
    table = flight_table(flight)
    return table.text() if table else repr(flight)


def flight_table(flight: Flight) -> Table | None:
    if not _single(flight.rows):
        return None
    rows = [
        _row(display.title(name), name, value, labels["units"])
        for name, (value, labels) in quantities(flight.summary).items()
        if name not in _DIAGNOSTICS and not np.isnan(value)
    ]
    return Table(f"Flight: {Status(int(flight.summary.status)).label}", rows, flight.warnings)


def scenario_table(scenario: Scenario, system: str = "si") -> Table | None:
    """Its numbers are its present leaves, whatever its file said."""
    numbers = {"vehicle.mass": scenario.vehicle.mass, "vehicle.area": scenario.vehicle.area}
    numbers |= leaves_under(scenario, ("entry", "target", "target_orbit", "stop", "limits"))
    if not all(map(_single, numbers.values())):
        return None
    table = json.loads(scenario.origin.text)
    law, flown = _chosen(GUIDANCE, table.get("guidance", {})), type(scenario.guidance)
    if law not in GUIDANCE.variants or GUIDANCE.variants[law] is not flown:
        law = flown.__name__  # It was put in after loading.
    rows = [("planet", _chosen(PLANET, table.get("planet", {})), ""), ("guidance", law, "")]
    known = _units(scenario)
    for key, value in numbers.items():
        if key != "stop.skip_altitude":
            value, labels = labelled(value, known.get(key, "SI"))
            rows.append(_row(key, key, value, labels["units"], system))
    if scenario.parachutes:
        rows.append(("parachutes", ", ".join(name for name, _ in scenario.parachutes), ""))
    rows.append(("dispersions", str(len(scenario.dispersions)), ""))
    return Table(f"Scenario: {table.get('description', '')}".removesuffix(": "), rows)


def optimum_table(optimum: Any) -> Table | None:
    if (flown := flight_table(optimum.flight)) is None:
        return None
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
        if value.size > _MOST_LISTED:
            text = f"{value.size} values from {number(value.min())} to {number(value.max())}"
        rows.append((key, text, "" if labels["units"] == "1" else labels["units"]))
    if tuned.before and tuned.after:
        names = ("Objective", "Mean miss", "Mean reversals", "Over a limit", "Failed")
        scores = zip(
            names, tuned.before, tuned.after, ("", "m", "", "flights", "flights"), strict=True
        )
        rows += [(name, f"{number(a)} → {number(b)}", unit) for name, a, b, unit in scores]
    if tuned.kept is not None:
        rows.append(("Within every limit", number(100 * tuned.kept), "%"))
    if tuned.interrupted:
        warnings.append("the tuning was interrupted, so these gains have not been validated")
    if tuned.limits_kept is False:
        warnings.append("too few of the fresh flights keep the limits")
    return Table("Tuned gains, with scores before → after", rows, warnings)


def _row(title: str, name: str, value: Any, units: str, system: str = "si") -> Row:
    # `display` takes an area for a footprint's.
    unit = display.Unit("m²", 1) if units == "m^2" else display.unit(name, units, system)
    return title, number(float(value) / unit.size), unit.label


def _units(scenario: Scenario) -> dict[str, str]:
    try:
        return {key: quantity.units for key, quantity in declared_quantities(scenario).items()}
    except InputError:  # A file that it names has gone since it was loaded.
        return {}


def _chosen(choice: Choice, written: Any) -> str:
    return str(choice.chosen(choice.spelled_out(written)))


def _single(value: Any) -> bool:
    return not isinstance(value, jax.core.Tracer) and np.size(value) == 1  # pyright: ignore[reportAttributeAccessIssue]
