"""Landing footprints and entry corridors, found by flying a grid of cases as one batch."""

import dataclasses
import math
from typing import Any

import jax
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxentry.analysis.capture import feasibility, inertial_angle
from jaxentry.analysis.grids import Labelled, flattened, on_grid
from jaxentry.dispersion.running.batch import Progress, fly_each
from jaxentry.dispersion.running.blocks import summary_columns
from jaxentry.environment.geodesy import GreatCircle
from jaxentry.flight.result import Summary, limit_usage
from jaxentry.formatting.labels import INERTIAL, RELATIVE, labelled
from jaxentry.guidance.open_loop.laws import ConstantBank, ScheduledBank
from jaxentry.inputs.errors import InputError, require_whole
from jaxentry.numerics.constants import NAUTICAL_MILE
from jaxentry.results.datasets import mission_attributes
from jaxentry.scenario import ranges
from jaxentry.scenario.derivation import as_nominal
from jaxentry.scenario.scenario import Scenario
from jaxentry.subsystems.status import Status

ACCURACY = 5 * NAUTICAL_MILE  # The default for the largest miss that counts as on target.
_MAX_POINTS = 1000  # Along each axis, so a grid has at most a million flights.
_COARSE_GRID = (16, 8)  # Targets along and across the track in a footprint's first pass.


def footprint(
    scenario: Scenario, points: int = 24, accuracy: float = ACCURACY, *, progress: Progress = None
) -> xr.Dataset:
    """The region that a scenario can reach within its limits.

    A guided law is flown to a `points` × `points` grid of targets. A first, coarse pass finds the
    region that this grid must cover. A target is reached if the flight finishes within `accuracy`
    (m) of it and stays within every limit. An open-loop law has no target, so `points`² constant
    banks from -90° to 90° are flown instead.

    `downrange` and `crossrange` (m, positive right) are measured from the entry point, along and
    across the great circle of the entry heading. `limited_by` is "none" where the target is
    reached, and otherwise names the cause. The attributes give the region's `length` and `width`
    (m) and, for a guided law, its `area` (m²).
    """
    require_whole("points", points, 2, _MAX_POINTS)
    track = _Track(scenario)
    if isinstance(scenario.guidance, ConstantBank | ScheduledBank):
        return _open_loop_footprint(scenario, track, points**2, progress)
    if scenario.target is None:
        raise InputError(
            "target: missing; a guided footprint needs a nominal one to scale its grid"
        )

    # The coarse grid is meant to be wider than the vehicle's reach, so that its landing points
    # outline the footprint. Its extent is empirical, and stops short of the antipode.
    nominal = track.ranges(scenario.target.latitude, scenario.target.longitude)[0]
    along = np.minimum(
        nominal * np.linspace(0.3, 2.2, _COARSE_GRID[0]), 0.95 * math.pi * track.radius
    )
    across = min(0.4 * nominal, 2.5e6) * np.linspace(-1, 1, _COARSE_GRID[1])
    # Each target is flown from the same entry, which a deorbit would move with it.
    fixed = dataclasses.replace(scenario, deorbit=None)
    coarse = fly_each(fixed, track.targets(along, across), None)
    ends = np.array(track.ranges(coarse.latitude, coarse.longitude))
    landed = np.isin(coarse.status, (Status.FINISHED, Status.NO_PLAN))
    ends = ends[:, landed] if landed.any() else np.array([along[[0, -1]], across[[0, -1]]])
    # The fine grid covers those landing points, with a margin of 5% plus the allowed miss.
    pads = 0.05 * np.ptp(ends, axis=1) + accuracy + scenario.guidance.standoff
    along, across = np.linspace(ends.min(axis=1) - pads, ends.max(axis=1) + pads, points).T

    targets = track.targets(along, across)
    axes = {"downrange": labelled(along, "m"), "crossrange": labelled(across, "m")}
    result = _dataset(scenario, fly_each(fixed, targets, progress), axes, accuracy)
    for key, values in targets.items():
        result[key] = (tuple(axes), *labelled(values.reshape(points, points), "rad"))
    reached = result["limited_by"].values == "none"
    cell_length, cell_width = along[1] - along[0], across[1] - across[0]
    return result.assign_attrs(
        length=_extent(reached.any(axis=1)) * cell_length,
        width=_extent(reached.any(axis=0)) * cell_width,
        area=float((reached * np.cos(across / track.radius)).sum() * cell_length * cell_width),
    )


def corridor(
    scenario: Scenario,
    speeds: ArrayLike | None = None,
    angles: ArrayLike | None = None,
    points: int = 16,
    accuracy: float = ACCURACY,
    *,
    ratios: ArrayLike | None = None,
    progress: Progress = None,
) -> xr.Dataset:
    """The entry speeds (m/s) and flight-path angles (rad) that keep a flight within its limits.

    By default each axis has `points` values about the nominal: ±2% in speed, and ±1° in angle.
    `limited_by` is "none" inside the corridor. Outside, it is the status of a failed flight, or
    else the most exceeded limit, or else "accuracy" if a guided flight misses by more than
    `accuracy` (m). Speeds and angles are relative to the planet, and
    `entry_flight_path_angle_inertial` (deg) is each entry's inertial angle.

    If the scenario has a `[target_orbit]`, the result is the aerocapture corridor instead: the
    undershoot and overshoot bounds, `steepest` and `shallowest` (deg), the `width` between them,
    and the higher load and heating of the two bounding flights. These are given against `speeds`
    and `ratios`, each by default the scenario's own. The ratios are values of L/D, or of
    `vehicle.jettison_ratio` if the vehicle has one. `steepest_inertial`, `shallowest_inertial` and
    `width_inertial` are the inertial angles of the same entries. Attributes with the same names as
    the variables hold the values at the scenario's own speed and ratio.
    """
    if scenario.target_orbit is not None:
        if angles is not None:
            raise InputError("angles: an aerocapture corridor finds its own; leave them out")
        if accuracy != ACCURACY:
            raise InputError("accuracy: an aerocapture corridor has no landing miss; leave it out")
        return feasibility(scenario, speeds, ratios, progress)
    if ratios is not None:
        raise InputError("ratios: they are for an aerocapture corridor; add a [target_orbit]")
    require_whole("points", points, 2, _MAX_POINTS)
    unit, entry = np.linspace(-1, 1, points), scenario.entry
    speeds = float(entry.speed) * (1 + 0.02 * unit) if speeds is None else speeds
    angles = float(entry.flight_path_angle) + math.radians(1) * unit if angles is None else angles
    speeds, angles = np.atleast_1d(np.asarray(speeds, float), np.asarray(angles, float))
    if speeds.ndim > 1 or not speeds.size or not (speeds > 0).all():
        raise InputError("speeds: give a list of positive speeds, in m/s")
    if angles.ndim > 1 or not angles.size or not (np.abs(angles) <= math.pi / 2).all():
        raise InputError("angles: give a list of flight-path angles within ±π/2, in radians")
    axes = {"entry.speed": speeds, "entry.flight_path_angle": angles}
    shared, followers = ranges.gridded(scenario, axes)
    entries = dict(zip(axes, flattened(speeds, angles), strict=True))
    flights = fly_each(shared, as_nominal(entries | followers), progress)
    axes = {
        "entry_speed": labelled(speeds, "m/s", RELATIVE),
        "entry_flight_path_angle": labelled(angles, "rad", RELATIVE),
    }
    inertial = labelled(inertial_angle(scenario, speeds[:, None], angles), "rad", INERTIAL)
    result = _dataset(scenario, flights, axes, accuracy).assign_attrs(frame=RELATIVE)
    return result.assign(entry_flight_path_angle_inertial=(tuple(axes), *inertial))


class _Track:
    """Distances along and across the great circle of the entry heading."""

    def __init__(self, scenario: Scenario) -> None:
        self._planet, self.radius = scenario.planet, float(scenario.planet.radius)
        self._circle = GreatCircle.along(*scenario.entry.cartesian(scenario.planet))

    def ranges(self, latitude: Any, longitude: Any) -> tuple[np.ndarray, np.ndarray]:
        point = self._planet.position(latitude, longitude, 0 * latitude)
        along, across = self._circle.downrange(point), np.arcsin(self._circle.crossrange(point))
        return self.radius * np.asarray(along), self.radius * np.asarray(across)

    def targets(self, along: np.ndarray, across: np.ndarray) -> dict[str, np.ndarray]:
        angles: Any = (axis / self.radius for axis in flattened(along, across))
        direction = self._circle.direction(*angles)
        horizon = self._planet.horizon(direction * self._planet.surface_radius(direction))
        return jax.device_get(
            {"target.latitude": horizon.latitude, "target.longitude": horizon.longitude}
        )


def _open_loop_footprint(
    scenario: Scenario, track: _Track, count: int, progress: Progress
) -> xr.Dataset:
    banks = np.linspace(-math.pi / 2, math.pi / 2, count)
    law: Any = scenario.guidance
    leaves = np.multiply.outer(banks, np.ones(np.shape(law.bank)))
    flights = fly_each(scenario, {"guidance.bank": leaves}, progress)
    result = _dataset(scenario, flights, {"bank": labelled(banks, "rad")}, math.inf)
    along, across = track.ranges(flights.latitude, flights.longitude)
    result = result.assign(
        downrange=("bank", *labelled(along, "m")), crossrange=("bank", *labelled(across, "m"))
    )
    kept = result["limited_by"].values == "none"
    length, width = (float(np.ptp(x[kept])) if kept.any() else 0.0 for x in (along, across))
    return result.assign_attrs(length=length, width=width)


def _dataset(
    scenario: Scenario, flights: Summary, axes: dict[str, Labelled], accuracy: float
) -> xr.Dataset:
    columns = summary_columns(flights)
    cause = np.full(np.shape(flights.status), "none", object)
    if not scenario.guidance.ignores_miss:
        cause[np.abs(flights.miss - np.asarray(scenario.guidance.standoff)) > accuracy] = "accuracy"
    worst, limits = np.ones(cause.shape), scenario.all_limits()
    for name, usage in limit_usage(flights, limits, scenario.guidance.standoff).items():
        if name == "miss" and scenario.guidance.ignores_miss:
            continue
        cause[np.asarray(usage > worst)] = name
        worst = np.fmax(worst, usage)
    status, _ = columns["status"]
    columns["limited_by"] = np.where(flights.status == Status.FINISHED, cause, status), {}
    return on_grid(columns, axes, mission_attributes(scenario.target, limits))


def _extent(occupied: np.ndarray) -> int:
    return int(np.ptp(np.flatnonzero(occupied))) + 1 if occupied.any() else 0
