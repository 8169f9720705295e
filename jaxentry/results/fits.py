"""Warnings that a table or a fitted model was used outside its range."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxentry.environment.frames import body_of
from jaxentry.flight import coverage
from jaxentry.flight.result import History
from jaxentry.formatting import display
from jaxentry.formatting.labels import labelled
from jaxentry.results.datasets import field_units
from jaxentry.sim.setup import Setup
from jaxentry.sim.subsystem import Concern
from jaxentry.vehicle.heating import AbstractFittedHeating, AbstractHeating, HydrogenHeliumHeating

# Of the heat load. The fit's own error is larger, so less than this cannot matter.
_LARGE_FRACTION = 0.1
_AIRS = {"earth": "the Earth's", "mars": "Mars's", "venus": "Venus's"}


def of_scenario(scenario: Setup) -> list[str]:
    """A heating law in air that it was not fitted to."""
    heating, body = scenario.vehicle.heating, body_of(float(scenario.planet.radius))
    if isinstance(heating, HydrogenHeliumHeating) and body not in ("URANUS", "NEPTUNE"):
        return ["the hydrogen-helium heating law is a fit for Uranus and Neptune, not this planet"]
    return [
        f"the {kind} heating law is a fit for {_AIRS[fit.planet]} air, not this planet's"
        for kind, fit in (
            heating.fits() if isinstance(heating, AbstractFittedHeating) else {}
        ).items()
        if body != fit.planet.upper()
    ]


def of_heating(heating: AbstractHeating, columns: Mapping[str, Any]) -> list[Concern]:
    """From the outputs of a flight or a sweep."""
    if "extrapolated_heat_load" not in columns or not isinstance(heating, AbstractFittedHeating):
        return []
    total = np.maximum(np.asarray(columns["heat_load"]), np.finfo(np.float32).tiny)
    fraction = np.minimum(np.asarray(columns["extrapolated_heat_load"]) / total, 1)
    large = fraction > _LARGE_FRACTION
    if not large.any():
        return []
    largest = f"{np.nanmax(fraction):.0%}"
    source = ", or ".join(
        f"from the {kind} fit outside its range ({fit.range_in_words()})"
        for kind, fit in heating.fits().items()
    )
    return [
        Concern(
            large,
            f"{largest} of the heat load comes {source}",
            f"took up to {largest} of their heat load {source}",
        )
    ]


def of_history(scenario: Setup, history: History, units: str) -> list[str]:
    """Each range that a flight left, and any value that no valid model gives."""
    found = []
    for name, kind, bounds in coverage.ranges(scenario):
        bounds, flown = np.asarray(bounds), np.asarray(getattr(history, name))
        total = dict(history.extras).get("total_alpha")
        if name == "alpha" and total is not None and bounds[0] <= 0 <= bounds[-1]:
            # A rigid capsule reads its table at the total angle.
            bounds, flown = np.array([0, np.abs(bounds).max()]), np.asarray(total)
        if coverage.outside(bounds, flown).any():
            ends = np.nanmin(flown), np.nanmax(flown), bounds[0], bounds[-1]
            ends, label = labelled(ends, field_units(History)[name])
            unit = display.unit(name, label["units"], units)
            low, high, first, last = ends / unit.size
            found.append(
                f"{name} ran from {low:.4g} to {high:.4g} {unit.label}".rstrip()
                + f", beyond its {kind}'s {first:.4g} to {last:.4g}"
            )
    for name in ("drag", "heat_rate"):
        negative = np.asarray(getattr(history, name)) < 0
        if negative.any():
            alpha = np.degrees(np.asarray(history.alpha)[negative][0])
            found.append(
                f"the {name.replace('_', ' ')} is negative at α = {alpha:.3g}°, "
                "so its model was used outside its range"
            )
    return found
