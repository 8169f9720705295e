"""Flights as labelled quantities and datasets."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxentry.flight.evidence import MissCause
from jaxentry.flight.outputs import SIGNAL, extra_units
from jaxentry.flight.result import FlightRecord, History, Summary
from jaxentry.formatting.labels import file_attributes, labelled
from jaxentry.sim.mission import Limits, Target
from jaxentry.sim.setup import Setup
from jaxentry.subsystems.status import Status

if TYPE_CHECKING:
    import xarray as xr


NEED_A_TARGET = ("miss", "downrange_miss", "crossrange_miss", "heading_error")
COUNTS = ("reversals", "evaluations", "unconverged", "off_table", "saturated", "limited")


def field_units(record: type[Summary | History]) -> dict[str, str]:
    """The units of each physical field."""
    fields = dataclasses.fields(record)
    return {field.name: field.metadata["units"] for field in fields if "units" in field.metadata}


def output_units(source: Setup | Summary) -> dict[str, str]:
    """The units of each output of a summary, or of those that a scenario's summaries have."""
    extra = dict(source.extra_units) if isinstance(source, Summary) else extra_units(source)
    return field_units(Summary) | {name: "1" if x == SIGNAL else x for name, x in extra.items()}


def smooth_outputs(scenario: Setup) -> dict[str, str]:
    """The same for the outputs that have derivatives."""
    return {name: units for name, units in output_units(scenario).items() if name not in COUNTS}


def quantities(record: Summary | History) -> dict[str, tuple[np.ndarray, dict[str, str]]]:
    """Each physical field as (values, attributes), with angles in degrees."""
    units = field_units(type(record)) | dict(record.extra_units)
    found = {name: labelled(getattr(record, name), units[name]) for name in units}
    signals = (name for name in units if units[name] == SIGNAL)
    return found | {name: (found[name][0], {"units": "1", "kind": SIGNAL}) for name in signals}


def signals_of(dataset: "xr.Dataset", prefix: str = "") -> list[str]:
    """The names of the law's signals in a flight or a sweep; with a `prefix`, of its histories'."""
    names = (str(name) for name, x in dataset.variables.items() if x.attrs.get("kind") == SIGNAL)
    return [name.removeprefix(prefix) for name in names if name.startswith(prefix)]


def mission_attributes(target: Target | None, limits: Limits) -> dict[str, Any]:
    """Dataset attributes: versions, the target in degrees, and the limits in SI and g."""
    attributes: dict[str, Any] = file_attributes()
    if target is not None:
        attributes["target_latitude"] = float(np.degrees(target.latitude))
        attributes["target_longitude"] = float(np.degrees(target.longitude))
    return attributes | {f"limit_{name}": float(x) for name, x in limits.levels().items()}


def flight_dataset(flight: FlightRecord, warnings: list[str], backend: str) -> "xr.Dataset":
    import xarray as xr

    rows, summary = int(flight.rows), flight.summary
    attributes = mission_attributes(flight.target, flight.limits)
    attributes["status"] = Status(int(summary.status)).label
    attributes["miss_cause"] = MissCause(int(summary.miss_cause)).label
    attributes["warnings"] = "\n".join(warnings)
    attributes["backend"] = backend
    attributes["violations"] = " ".join(k for k, over in summary.violations.items() if over)
    for name, (value, _) in quantities(summary).items():
        attributes[f"summary_{name}"] = value.item()
    columns = {
        name: ("time", values[:rows], labels)
        for name, (values, labels) in quantities(flight.history).items()
    }
    return xr.Dataset(columns, attrs=attributes)
