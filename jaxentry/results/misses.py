"""Warnings of a far miss: which way it went, and why."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxentry.flight.evidence import MissCause
from jaxentry.formatting import display
from jaxentry.guidance.parts.lateral.predictive import PredictiveReversals
from jaxentry.sim.setup import Setup
from jaxentry.subsystems.navigation.sensors import Sensors
from jaxentry.subsystems.parachutes.system import ParachuteSystem

# Without a `limits.miss`, m: the miss that is far for a law that nulls crossrange, and for others.
_NEAR, _FAR = 2e3, 10e3

_EXPLANATIONS = {
    MissCause.UNKNOWN.label: "the cause is not known",
    MissCause.OUT_OF_REACH.label: "the bank did all that it could to the end of hypersonic "
    "flight, so by then the target was probably out of reach",
    MissCause.PATH_LIMIT.label: "a path limit held the bank back, and the range was never won back",
    MissCause.CORRECTOR.label: "the corrector did not converge",
    MissCause.WIND.label: "wind probably carried it there, too late for guidance to correct",
    MissCause.PARACHUTE_DRIFT.label: "most of that is drift under a parachute, after guidance had "
    "stopped",
    MissCause.NAVIGATION.label: "most of that is navigation error, which guidance cannot see",
}
# The causes for which another law would do no better.
_BEYOND_GUIDANCE = {
    MissCause.WIND.label,
    MissCause.PARACHUTE_DRIFT.label,
    MissCause.NAVIGATION.label,
}


def far_miss(scenario: Setup) -> float:
    """The miss, m, beyond which a flight is warned of."""
    if scenario.limits.miss is not None:
        return float(scenario.limits.miss)
    nulls_crossrange = isinstance(getattr(scenario.guidance, "lateral", 0), PredictiveReversals)
    return _NEAR if nulls_crossrange else _FAR


def is_far(scenario: Setup, columns: Mapping[str, Any]) -> np.ndarray:
    law, abort = scenario.guidance, scenario.abort
    ignored = np.asarray(law.ignores_miss)
    if abort is not None:
        aborted = np.asarray(columns["time"]) > np.asarray(abort.time)
        ignored = np.where(aborted, abort.guidance.ignores_miss, ignored)
    miss = np.abs(np.asarray(columns["miss"]) - np.asarray(law.standoff))
    return (miss > far_miss(scenario)) & ~ignored


def of_flight(
    scenario: Setup, columns: Mapping[str, Any], cause: MissCause, units: str, advice: str
) -> str:
    """The warning for one far flight. The `advice` is added if guidance may be at fault."""
    unit = display.unit("miss", "m", units)

    def shown(distance: Any) -> str:
        return f"{abs(float(distance)) / unit.size:,.1f} {unit.label}"

    along, across = columns["downrange_miss"], columns["crossrange_miss"]
    text = (
        f"it missed by {shown(columns['miss'])}, {shown(along)} {_long_or_short(along)} and "
        f"{shown(across)} {_left_or_right(across)}"
    )
    standoff = float(np.asarray(scenario.guidance.standoff))
    if standoff:
        text += f", where the law means to stop {shown(standoff)} away"
    text += f": {_explained(scenario, columns, cause.label)}"
    for part in scenario.subsystems():
        if isinstance(part, ParachuteSystem):
            name, _ = next(iter(part.parachutes))
            distance = columns[f"{part.first_opening}_range_to_target"]
            if not np.isnan(distance):
                text += f"; the parachute {name} opened {shown(distance)} from the target"
    return text + ("" if cause.label in _BEYOND_GUIDANCE else advice)


def of_sweep(
    scenario: Setup, sweep: Mapping[str, Any], far: np.ndarray, advice: str
) -> dict[str, int]:
    """What the `far` samples did, by main direction and cause, and how many did each."""
    missed = f"missed by over {far_miss(scenario) / 1e3:g} km"
    if "miss_cause" not in sweep:
        return {f"{missed}; no cause was stored": int(far.sum())}
    names = ("miss", "downrange_miss", "crossrange_miss", "miss_cause")
    miss, along, across, causes = (np.asarray(sweep[name])[far] for name in names)
    # Inside a law's standoff, a flight that is short of the target has gone too far.
    outward = np.sign(miss - np.asarray(scenario.guidance.standoff))
    aside = np.abs(across) > np.abs(along)
    ways = np.where(aside, _left_or_right(outward * across), _long_or_short(outward * along))
    counts = Counter(zip(ways.tolist(), causes.tolist(), strict=True))
    found = {}
    for (way, cause), count in sorted(counts.items()):
        ending = "" if cause in _BEYOND_GUIDANCE else advice
        found[f"{missed}, {way}: {_explained(scenario, sweep, cause)}{ending}"] = count
        advice = "" if ending else advice  # Once is enough.
    return found


def _explained(scenario: Setup, columns: Mapping[str, Any], cause: str) -> str:
    """A later fix may have removed the navigation error that misled guidance."""
    is_open = cause in (MissCause.UNKNOWN.label, MissCause.OUT_OF_REACH.label)
    misled = "; an earlier navigation error may have misled guidance"
    if cause == MissCause.PARACHUTE_DRIFT.label and getattr(scenario, "engine", None):
        return "most of that came after entry guidance had ended, and no divert took it out"
    has_sensors = isinstance(scenario.navigation, Sensors)
    errs = has_sensors and bool(np.any(np.asarray(columns["navigation_error"]) > 0))
    return _EXPLANATIONS[cause] + misled * (is_open and errs)


def _long_or_short(downrange: Any) -> np.ndarray:
    return np.where(downrange > 0, "long", "short")


def _left_or_right(crossrange: Any) -> np.ndarray:
    return np.where(crossrange > 0, "right", "left")
