"""Which outputs apply to a flight or a sweep, so that tables and plots can leave out the rest.

It is judged from the values alone, because a saved result may no longer know its scenario.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jaxentry.results.datasets import COUNTS

_NEED_LIFT = ("bank_travel", "reversals", "saturated", "limited", "peak_normal_load")
_HEADINGS = ("heading", "heading_error")
# A zero in one of these means that the flight has no such thing, or that nothing went wrong.
_IDLE_AT_ZERO = {
    *(set(COUNTS) - {"reversals"}),
    *("recession", "peak_recession_rate"),
    *("navigation_error", "navigation_speed_error", "divert_shortfall", "bank_travel"),
}
# deg of flight-path angle. A steeper descent is under a parachute or an engine, and its heading is
# that of the wind or of nothing.
_VERTICAL = -60.0


def applicable(outputs: Mapping[Any, Any], names: Iterable[str]) -> list[str]:
    """Those of the `names` that are worth showing. `outputs` holds values in SI and degrees."""
    omitted: set[str] = set() if has_lift(outputs) else set(_NEED_LIFT)
    if _is_always_zero(outputs, "bank_travel"):
        omitted.add("reversals")
    if _is_in_vacuum(outputs):
        omitted |= {"peak_heat_rate", "heat_load", "peak_dynamic_pressure"}
    if "apoapsis_altitude" in outputs:
        omitted.add("sink_rate")
    openings = (outputs[name] for name in outputs if str(name).endswith("_opening_time"))
    if any(np.isfinite(np.asarray(times, float)).any() for times in openings):
        omitted |= set(_HEADINGS)  # Under a parachute, the heading is that of the wind.
    for prefix in ("", "ignition_"):
        angles = np.asarray(outputs.get(f"{prefix}flight_path_angle", 0.0))
        if np.mean(angles < _VERTICAL) > 0.5:
            omitted |= {prefix + name for name in _HEADINGS}
    return [
        name
        for name in names
        if name in outputs
        and name not in omitted
        and np.isfinite(np.asarray(outputs[name], float)).any()
        and not (name in _IDLE_AT_ZERO and _is_always_zero(outputs, name))
    ]


def has_lift(outputs: Mapping[Any, Any]) -> bool:
    return not _is_always_zero(outputs, "peak_normal_load")


def applicable_histories(outputs: Mapping[Any, Any], names: Iterable[str]) -> list[str]:
    """The same for columns of the history, judged by the outputs of the same flights."""
    omitted = set() if has_lift(outputs) else {"bank", "bank_command", "alpha"}
    if _is_in_vacuum(outputs):
        omitted |= {"heat_rate", "dynamic_pressure"}
    return [name for name in names if name not in omitted]


def _is_in_vacuum(outputs: Mapping[Any, Any]) -> bool:
    return _is_always_zero(outputs, "peak_dynamic_pressure")


def _is_always_zero(outputs: Mapping[Any, Any], name: str) -> bool:
    return name in outputs and not np.nan_to_num(np.asarray(outputs[name], float)).any()
