"""What `fly` returns."""

import dataclasses
from typing import TYPE_CHECKING, Any

import equinox as eqx
import numpy as np
from jaxtyping import Array

from jaxentry.flight.labels import LIMIT_UNITS, file_attributes, labelled
from jaxentry.flight.mission import Limits, Target
from jaxentry.flight.status import Status
from jaxentry.numerics.types import Count, Flag, Scalar

if TYPE_CHECKING:
    import xarray as xr


def _in(units: str) -> Any:
    return eqx.field(metadata={"units": units})


class Summary(eqx.Module):
    """The final state and the totals of a flight, in SI and radians, with loads in g.

    `status` is a `Status` value. `miss` is the geodesic distance to the target, and
    `heading_error` the heading less the bearing to it; both are NaN without a target.
    `reversals` counts the bank command's changes of side, and `bank_travel` the angle rolled.
    `evaluations` counts the law's predictions, and `unconverged` the cycles in which its corrector
    ran out of them. `off_table` counts the cycles that began beyond the range of the aerodynamic
    or atmospheric table.
    `violations` holds, for each limit that the scenario sets, whether it was exceeded.
    """

    status: Count
    violations: dict[str, Flag]
    time: Scalar = _in("s")
    altitude: Scalar = _in("m")
    latitude: Scalar = _in("rad")
    longitude: Scalar = _in("rad")
    speed: Scalar = _in("m/s")
    flight_path_angle: Scalar = _in("rad")
    heading: Scalar = _in("rad")
    miss: Scalar = _in("m")
    heading_error: Scalar = _in("rad")
    peak_load: Scalar = _in("g")
    peak_normal_load: Scalar = _in("g")
    peak_heat_rate: Scalar = _in("W/m^2")
    heat_load: Scalar = _in("J/m^2")
    peak_dynamic_pressure: Scalar = _in("Pa")
    bank_travel: Scalar = _in("rad")
    reversals: Count = _in("1")
    evaluations: Count = _in("1")
    unconverged: Count = _in("1")
    off_table: Count = _in("1")


class History(eqx.Module):
    """The flight at the start of each guidance cycle and at its end; units as in `Summary`."""

    time: Array = _in("s")
    altitude: Array = _in("m")
    latitude: Array = _in("rad")
    longitude: Array = _in("rad")
    speed: Array = _in("m/s")
    flight_path_angle: Array = _in("rad")
    heading: Array = _in("rad")
    range_to_target: Array = _in("m")
    heading_error: Array = _in("rad")
    bank: Array = _in("rad")
    bank_rate: Array = _in("rad/s")
    bank_command: Array = _in("rad")
    alpha: Array = _in("rad")
    mach: Array = _in("1")
    density: Array = _in("kg/m^3")
    dynamic_pressure: Array = _in("Pa")
    lift_to_drag: Array = _in("1")
    drag: Array = _in("m/s^2")
    load: Array = _in("g")
    normal_load: Array = _in("g")
    heat_rate: Array = _in("W/m^2")
    heat_load: Array = _in("J/m^2")
    phase: Array = _in("1")
    evaluations: Array = _in("1")  # So far.


def field_units(record: type[Summary | History]) -> dict[str, str]:
    """The units of each physical field."""
    fields = dataclasses.fields(record)
    return {field.name: field.metadata["units"] for field in fields if "units" in field.metadata}


def quantities(record: Summary | History) -> dict[str, tuple[np.ndarray, dict[str, str]]]:
    """Each physical field as (values, attributes), with angles in degrees."""
    units = field_units(type(record))
    return {name: labelled(getattr(record, name), units[name]) for name in units}


def mission_attributes(target: Target | None, limits: Limits) -> dict[str, Any]:
    """Dataset attributes: versions, the target in degrees, and the limits in SI and g."""
    attributes: dict[str, Any] = file_attributes()
    if target is not None:
        attributes["target_latitude"] = float(np.degrees(target.latitude))
        attributes["target_longitude"] = float(np.degrees(target.longitude))
    for name in LIMIT_UNITS:
        if (limit := getattr(limits, name)) is not None:
            attributes[f"limit_{name}"] = float(limit)
    return attributes


class Flight(eqx.Module):
    """A flown entry.

    The arrays of `history` have a fixed length: their first `rows` values are the flight, and
    the rest repeat its last instant.
    """

    summary: Summary
    history: History
    rows: Count
    target: Target | None
    limits: Limits

    def to_xarray(self) -> "xr.Dataset":
        """The history against time, in SI and degrees; the summary is in the attributes."""
        import xarray as xr

        if np.ndim(self.rows):
            raise ValueError(
                "to_xarray takes one flight; pick one from a batch with "
                "jax.tree.map(lambda x: x[i], flights)"
            )
        rows, summary = int(self.rows), self.summary
        attributes = mission_attributes(self.target, self.limits)
        attributes["status"] = Status(int(summary.status)).label
        attributes["violations"] = " ".join(k for k, over in summary.violations.items() if over)
        for name, (value, _) in quantities(summary).items():
            attributes[f"summary_{name}"] = value.item()
        columns = {
            name: ("time", values[:rows], labels)
            for name, (values, labels) in quantities(self.history).items()
        }
        return xr.Dataset(columns, attrs=attributes)
