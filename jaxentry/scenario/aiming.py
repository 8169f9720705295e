"""Solve `deorbit.range = "auto"`: choose the entry point and the orbit that reach the target.

Relative to the orbit's plane, a flight has nearly the same shape wherever it begins. Each iteration
therefore flies from the current entry state, and then moves the orbit and the entry point so that
the same flight would end on the target. It allows for the planet's rotation during the flight.
This needs no derivative, so it costs `load` one compiled flight, where `solve` compiles for longer.

Units are SI and radians. Distances, except `range`, are angles at the planet's centre.
"""

import dataclasses
import math
import warnings
from collections.abc import Iterable
from typing import NamedTuple

import jax
import numpy as np

from jaxentry.arrival.deorbit import Deorbit, OrbitPlane
from jaxentry.environment.planet import horizon_at
from jaxentry.flight.fly import fly_summary
from jaxentry.flight.result import Summary
from jaxentry.guidance.open_loop.laws import ConstantBank
from jaxentry.inputs.errors import InputError
from jaxentry.numerics.named import Named
from jaxentry.numerics.types import ScalarLike
from jaxentry.numerics.vector import Vector
from jaxentry.scenario.derivation import as_nominal, changed
from jaxentry.scenario.keys import with_values
from jaxentry.scenario.scenario import Scenario
from jaxentry.sim.mission import Target
from jaxentry.subsystems.parachutes.steering import steering_stop
from jaxentry.subsystems.shield.limits import SHIELD_LIMITS
from jaxentry.subsystems.status import Status

# The constant banks that are flown to estimate the footprint. They stop short of 0° and 90°,
# where a guidance law would have no control margin left.
_BANKS = np.radians([20, 35, 50, 65, 80])
# Warn if the target needs more than this fraction of the vehicle's crossrange, as little is then
# left to correct errors. This and the numbers below are empirical choices.
_SAFE_CROSSRANGE = 0.7
_GUIDED_ITERATIONS, _MAX_UNGUIDED_ITERATIONS = 3, 16
# m. The unguided search stops at the first miss, and a result beyond the second is refused.
_MISS_TOLERANCE, _MAX_UNGUIDED_MISS = 1.0, 1e3


class _End(NamedTuple):
    """Where a flight ends in inertial space: along the orbit from the entry, and to its right."""

    along: float
    across: float
    time: float


class _Placement(NamedTuple):
    """A deorbit's range and node shift, and the target's `offset` right of the flight's end."""

    range: float
    node_shift: float
    offset: float


def _with_deorbit(scenario: Scenario, **numbers: float) -> Scenario:
    values = {f"deorbit.{key}": np.asarray(x) for key, x in numbers.items()}
    return changed(scenario, as_nominal(values))


def _at(scenario: Scenario, placement: _Placement) -> Scenario:
    return _with_deorbit(scenario, range=placement.range, node_shift=placement.node_shift)


def aim(scenario: Scenario, holds_node: bool, entry_keys: Iterable[str]) -> tuple[float, float]:
    """Find `deorbit.range` (m) and `deorbit.node_shift` (rad).

    With `holds_node`, the file's node shift is kept. `entry_keys` are the keys that the file gives
    in `[entry]`, which keep their values.
    """
    deorbit = scenario.deorbit
    assert deorbit is not None
    placed = {"latitude", "longitude", "heading"} & set(entry_keys)
    if placed:
        raise InputError(f'entry.{min(placed)}: conflicts with deorbit.range = "auto"; remove it')
    # The burn is planned without its errors.
    errors = ("delta_v_error", "pitch_error", "yaw_error", "ignition_delay")
    scenario = _with_deorbit(scenario, **dict.fromkeys(errors, 0.0))
    search = _unguided if scenario.guidance.ignores_miss else _guided
    placement, reach = search(scenario, holds_node=False)
    _require_within(reach, placement, deorbit, None)
    if holds_node:
        best, (placement, reach) = placement, search(scenario, holds_node=True)
        _require_within(reach, placement, deorbit, best)
    fraction = abs(placement.offset) / reach
    if search is _guided and fraction > _SAFE_CROSSRANGE:
        warnings.warn(
            f"deorbit: the target needs {fraction:.0%} of the vehicle's crossrange, so a dispersed "
            "flight may not reach it; choose an orbit that passes nearer",
            stacklevel=2,
        )
    return placement.range, placement.node_shift


def _unguided(scenario: Scenario, holds_node: bool) -> tuple[_Placement, float]:
    """The placement that lands nearest the target, and the maximum allowed offset."""
    tried, placement = [], None
    for _ in range(_MAX_UNGUIDED_ITERATIONS):
        summary = _flown(scenario)
        if summary.status != Status.FINISHED:
            raise _unfinished(summary)
        before, placement = placement, _placed(scenario, _end(scenario, summary), holds_node)
        if before is not None:
            tried.append((float(summary.miss), before._replace(offset=placement.offset)))
            if summary.miss < _MISS_TOLERANCE:
                break
        scenario = _at(scenario, placement)
    (miss, best), radius = min(tried), float(scenario.planet.radius)
    offset = math.copysign(miss / radius, best.offset)
    return best._replace(offset=offset), _MAX_UNGUIDED_MISS / radius


def _guided(scenario: Scenario, holds_node: bool) -> tuple[_Placement, float]:
    """The placement that centres the footprint on the target, and the footprint's half-width."""
    standoff = float(scenario.guidance.standoff / scenario.planet.radius)
    scenario, placement, reach = _open_loop(scenario), None, math.inf
    for _ in range(_GUIDED_ITERATIONS):
        # Bank reversals cancel the sideways lift, so these flights keep only its vertical part.
        straight = _ends(scenario, "vehicle.cl_scale", np.cos(_BANKS), within_limits=True)
        middle = _End(*np.mean([min(straight), max(straight)], axis=0))
        offset = _placed(scenario, middle, holds_node).offset
        side = math.copysign(1, offset)
        # Limits are ignored here: a law can keep them through the peaks of heating and load, and
        # still gain its crossrange afterwards.
        turning = _ends(scenario, "guidance.bank", side * _BANKS, within_limits=False)
        widest = max(turning, key=lambda end: side * end.across)
        reach = max(side * (widest.across - middle.across), 1e-9)
        # A footprint is rounded, so for a target off to one side, move the aim point toward the
        # downrange of the widest point.
        fraction = min(abs(offset) / reach, 1) ** 2
        along = middle.along + fraction * (widest.along - middle.along) + standoff
        placement = _placed(scenario, middle._replace(along=along), holds_node)
        scenario = _at(scenario, placement)
    assert placement is not None
    return placement, reach


def _open_loop(scenario: Scenario) -> Scenario:
    """A scenario that flies the onboard models at a constant bank until steering would end."""
    law, onboard = scenario.guidance, scenario.onboard
    vehicle, alpha = onboard.vehicle, getattr(law, "alpha", None)
    held = alpha if isinstance(alpha, np.ndarray | jax.Array) and not alpha.ndim else None
    has_alpha = held is not None or vehicle.alpha is not None or vehicle.trims_itself
    if vehicle.aero.varies_with_alpha and not has_alpha:
        raise InputError(
            'vehicle.alpha: missing; deorbit.range = "auto" needs an angle of attack, or a '
            "schedule of them, at which to find the footprint"
        )
    early = {k: x for k, x in scenario.separations or () if not x.when.uses("delay")}
    return dataclasses.replace(
        scenario,
        planet=onboard.planet,
        atmosphere=onboard.atmosphere,
        vehicle=vehicle,
        guidance=ConstantBank(bank=np.zeros(()), alpha=held),  # pyright: ignore[reportArgumentType]
        stop=steering_stop(scenario.stop, onboard.parachutes, vehicle),
        limits=dataclasses.replace(
            scenario.limits, miss=None, sink_rate=None, **dict.fromkeys(SHIELD_LIMITS)
        ),
        onboard=dataclasses.replace(onboard, parachutes=None, engine=None, separations=None),
        separations=Named(early) if early else None,
        parachutes=None,
        abort=None,
        navigation=None,
        shield=None,
        attitude=None,
        engine=None,
        landing=None,
    )


def _flown(scenario: Scenario) -> Summary:
    return jax.device_get(fly_summary(scenario))


def _ends(scenario: Scenario, key: str, values: np.ndarray, within_limits: bool) -> list[_End]:
    """Where the flight ends for each of these values of a key.

    With `within_limits`, flights that exceed a limit are left out, unless they all do.
    """
    flights = [_flown(with_values(scenario, {key: np.asarray(x)})) for x in values]
    finished = [summary for summary in flights if summary.status == Status.FINISHED]
    if not finished:
        raise _unfinished(flights[-1])
    within = [x for x in finished if within_limits and not any(x.violations.values())]
    return [_end(scenario, summary) for summary in within or finished]


def _end(scenario: Scenario, summary: Summary) -> _End:
    deorbit = scenario.deorbit
    assert deorbit is not None
    plane, point = deorbit.plane(), _in_space(deorbit, summary, summary.time)
    along = float(plane.argument(point) - deorbit.entry_argument()) % math.tau
    return _End(along, math.asin(point.dot(plane.right)), float(summary.time))


def _in_space(deorbit: Deorbit, place: Summary | Target, time: ScalarLike) -> Vector:
    """The inertial direction of a latitude and longitude, at a time after the entry."""
    return horizon_at(place.latitude, place.longitude + deorbit.planet.rotation_rate * time).up


def _placed(scenario: Scenario, end: _End, holds_node: bool) -> _Placement:
    """The placement from which a flight with this end comes nearest to the target."""
    deorbit = scenario.deorbit
    assert deorbit is not None
    site, overhead = _in_space(deorbit, deorbit.site, end.time), float(deorbit.overhead_node())
    inclination, latitude = float(deorbit.inclination), float(deorbit.site.latitude)
    shift = float(deorbit.node_shift)
    if not holds_node:
        # With the site d east of the node, sin(across) = sin i cos φ sin d - cos i sin φ.
        wanted = math.sin(end.across) + math.cos(inclination) * math.sin(latitude)
        possible = max(math.sin(inclination) * math.cos(latitude), 1e-12)
        east = math.asin(np.clip(wanted / possible, -1, 1))
        east = east if deorbit.approach == "ascending" else math.pi - east
        shift = math.remainder(math.atan2(site.y, site.x) - east - overhead, math.tau)
    plane = OrbitPlane.of(inclination, overhead + shift)
    entry, start = plane.argument(site) - end.along, _in_space(deorbit, deorbit.site, 0)
    if float(plane.argument(start) - entry) % math.tau >= math.pi:
        raise InputError(
            'deorbit.range: "auto" needs an entry that ends within half a turn of the planet; '
            "lower deorbit.perigee_altitude"
        )
    distance = math.acos(plane.point(entry).dot(start)) * float(deorbit.planet.radius)
    return _Placement(distance, shift, math.asin(site.dot(plane.right)) - end.across)


def _require_within(
    reach: float, placement: _Placement, deorbit: Deorbit, free: _Placement | None
) -> None:
    """Raise if the target's offset is beyond `reach`.

    If the file fixes the node, `free` is the placement with the node free, which the error
    suggests.
    """
    if abs(placement.offset) <= reach:
        return
    kilometres = float(deorbit.planet.radius) / 1e3
    gap = (
        f"the target lies {abs(placement.offset) * kilometres:,.1f} km to the side of the track, "
        f"and the vehicle can cover only {reach * kilometres:,.1f} km"
    )
    if free is not None:
        raise InputError(
            f"deorbit.node_shift: the target is out of reach from this orbit: {gap}; remove the "
            f'key, and "auto" will choose {math.degrees(free.node_shift):.3f} deg'
        )
    inclination, latitude = math.degrees(deorbit.inclination), math.degrees(deorbit.site.latitude)
    raise InputError(
        f"deorbit.inclination: the target, at latitude {latitude:.5g}°, is out of reach from an "
        f"orbit inclined at {inclination:.5g}°: on the nearest pass {gap}; choose an inclination "
        f"from {abs(latitude):.5g}° to {180 - abs(latitude):.5g}°"
    )


def _unfinished(summary: Summary) -> InputError:
    status = Status(int(summary.status))
    advice = status.advice
    if status in (Status.SKIPPED_OUT, Status.TIMED_OUT):
        advice = "lower deorbit.perigee_altitude, so that the entry is steeper"
        advice += ", or raise simulation.max_time" * (status is Status.TIMED_OUT)
    return InputError(
        f'deorbit.range: "auto" cannot aim a flight that ends as "{status.label}"; {advice}'
    )
