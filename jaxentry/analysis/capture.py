"""The aerocapture corridor: the steepest and shallowest entries that reach the target orbit."""

import dataclasses
import math
import warnings
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxentry.analysis.grids import flattened, on_grid
from jaxentry.compiled import machine
from jaxentry.compiled.notice import notice
from jaxentry.compiled.program import program
from jaxentry.dispersion.running.batch import Progress, chunk_spans, in_parallel
from jaxentry.dispersion.running.devices import Devices, fitted_size, join, rows_of
from jaxentry.dispersion.sampling import Values
from jaxentry.environment.orbit import inertial_velocity, orbit_of, osculating_orbit
from jaxentry.environment.planet import horizon_at
from jaxentry.flight.fly import as_flown
from jaxentry.flight.result import Summary, limit_usage
from jaxentry.formatting.labels import INERTIAL, RELATIVE, labelled
from jaxentry.inputs.errors import InputError
from jaxentry.inputs.schema import array
from jaxentry.numerics.named import Named
from jaxentry.numerics.roots.base import Search
from jaxentry.numerics.roots.brent import Brent
from jaxentry.numerics.roots.implicit import find_root
from jaxentry.numerics.types import Flag, Scalar
from jaxentry.results.datasets import mission_attributes
from jaxentry.results.flight import fly
from jaxentry.scenario.keys import with_values
from jaxentry.sim.interface import AbstractGuidance, Command, Navigation, Onboard
from jaxentry.sim.mission import Entry
from jaxentry.sim.setup import Setup
from jaxentry.subsystems.shield.limits import SHIELD_LIMITS
from jaxentry.subsystems.status import Status
from jaxentry.vehicle.faults import hypersonic_lift_to_drag

_ANGLES = math.radians(-85), math.radians(-0.1)  # The entry angles that are searched.
_TOLERANCE = 1e-9  # rad
_UNITS = {"peak_load": "g", "peak_heat_rate": "W/m^2", "heat_load": "J/m^2"}


class CaptureBounds(NamedTuple):
    """The undershoot and overshoot bounds on the entry flight-path angle, rad; NaN if none exists.

    The angles are relative to the planet, like that of `[entry]`; `corridor` also gives the
    inertial angles. `peak_load` (g), `peak_heat_rate` (W/m²) and `heat_load` (J/m²) are each the
    larger value of the two bounding flights. If `steepest` is greater than `shallowest`, there is
    no corridor.
    """

    steepest: Scalar
    shallowest: Scalar
    peak_load: Scalar
    peak_heat_rate: Scalar
    heat_load: Scalar


class _Extreme(AbstractGuidance):
    """A law that holds one bank and one jettison command, to fly an edge of the corridor."""

    bank: Scalar
    jettison: Scalar

    def step(self, memory: None, onboard: Onboard, navigation: Navigation) -> tuple[Command, None]:
        return Command(self.bank, jettison=self.jettison), None


@machine.on_the_host
def capture_bounds(scenario: Setup) -> CaptureBounds:
    """The entry angles between which a scenario can reach its `[target_orbit]` within its limits.

    The steep bound is flown lift-up, and the shallow bound lift-down. A vehicle that has a
    `jettison_ratio` instead flies the steep bound without its drag skirt, and the shallow bound
    with it. Limits on peak values can move the steep bound, and the limit on heat load can move the
    shallow one. The function works under `jit`, `vmap` and `grad`.
    """
    return bounds(unguided(scenario), True)


def unguided(scenario: Setup) -> Setup:
    """The scenario without its guidance, and without the parts that a corridor does not use."""
    if scenario.target_orbit is None:
        raise InputError("target_orbit: missing; an aerocapture corridor needs one")
    for name in (name for name in SHIELD_LIMITS if getattr(scenario.limits, name) is not None):
        raise InputError(f"limits.{name}: an aerocapture corridor cannot allow for it; remove it")
    changes = {"guidance": _Extreme(array(0), array(0)), "abort": None, "navigation": None}
    changes |= dict.fromkeys(("entry.bank", "entry.bank_rate", "limits.miss", "limits.sink_rate"))
    changes |= {"parachutes": None, "onboard.parachutes": None, "shield": None, "attitude": None}
    # Drop the separations that are triggered by a delay, since those wait for a parachute. Keep the
    # target if any separation remains, because its trigger may be the range to the target.
    parts = getattr(scenario, "separations", None) or ()
    kept = {name: x for name, x in parts if not x.when.uses("delay")}
    changes |= {"separations": Named(kept)} if kept else {"separations": None, "target": None}
    return as_flown(with_values(scenario, changes))


@program("the corridor")
def bounds(scenario: Setup, inertial: bool) -> CaptureBounds:
    """The corridor of an `unguided` scenario.

    If not `inertial`, the exit orbit is the conic of the planet-relative velocity, as in the AMAT
    tool.
    """
    angles, ends = jax.vmap(lambda steep: _bound(scenario, steep, inertial))(
        jnp.array([True, False])
    )
    outputs = ends.peak_load, ends.peak_heat_rate, ends.heat_load
    return CaptureBounds(angles[0], angles[1], *(jnp.max(x) for x in outputs))


def _bound(scenario: Setup, steep: Flag, inertial: bool) -> tuple[Scalar, Summary]:
    planet, target = scenario.planet, scenario.target_orbit
    assert target is not None
    by_lift = scenario.vehicle.jettison_ratio is None
    law = _Extreme(jnp.where(steep, 0.0, math.pi * by_lift), jnp.where(steep, 0.0, jnp.inf))

    def flown(angle: Scalar) -> Summary:
        changes = {"guidance": law, "entry.flight_path_angle": angle}
        return fly(with_values(scenario, changes)).summary

    def too_steep(angle: Scalar, _: Flag) -> Scalar:
        end = flown(angle)
        state = (getattr(end, field.name, None) for field in dataclasses.fields(Entry))
        position, velocity = Entry(*state).cartesian(planet)  # pyright: ignore[reportArgumentType]
        if inertial:
            orbit = orbit_of(planet, position, inertial_velocity(planet, position, velocity))
        else:
            orbit = osculating_orbit(planet, position, velocity)
        reached = orbit.inverse_apoapsis
        error = planet.radius * (reached - 1 / (planet.radius + target.apoapsis_altitude))
        usage = limit_usage(end, scenario.limits, 0.0)
        for name, fraction in usage.items():
            if name == "heat_load":
                error = jnp.where(steep, error, jnp.minimum(error, 1 - fraction))
            else:
                error = jnp.where(steep, jnp.maximum(error, fraction - 1), error)
        out = (end.status == int(Status.FINISHED)) | (end.status == int(Status.ESCAPED))
        # A flight that never exits is too steep. The exception is at the shallow bound, where a
        # heat load over its limit calls for a steeper entry.
        stayed = jnp.where(steep, 1.0, jnp.minimum(1 - usage.get("heat_load", 0.0), 1.0))
        return jnp.where(out, error, jnp.where(end.status == int(Status.NO_EXIT), stayed, 1.0))

    lower, upper, tolerance = (0 * planet.radius + x for x in (*_ANGLES, _TOLERANCE))
    search = Search(lower, upper, lower, jnp.array(True))
    angle = find_root(Brent(tolerance), too_steep, search).value
    return jnp.where(search.on_bound(angle), jnp.nan, angle), flown(angle)


@machine.on_the_host
def feasibility(
    scenario: Setup, speeds: ArrayLike | None, ratios: ArrayLike | None, progress: Progress
) -> xr.Dataset:
    """The bounds at each entry speed and ratio, with those of the scenario itself as attributes."""
    vehicle, speed = scenario.vehicle, float(scenario.entry.speed)
    by_lift = vehicle.jettison_ratio is None
    own = hypersonic_lift_to_drag(vehicle) if by_lift else float(vehicle.jettison_ratio)  # pyright: ignore[reportArgumentType]
    if own <= 0:
        raise InputError("vehicle: it has no lift and no jettison_ratio, so it has no corridor")
    nominal = capture_bounds(scenario) if speeds is None and ratios is None else None
    speeds = _axis("speeds", speed if speeds is None else speeds, 0)
    ratios = _axis("ratios", own if ratios is None else ratios, 0 if by_lift else 1)
    grid_speeds, grid_ratios = flattened(speeds, ratios)
    all_speeds, all_ratios = np.append(grid_speeds, speed), np.append(grid_ratios, own)
    if nominal is None:
        key = "cl_scale" if by_lift else "jettison_ratio"
        scale = float(vehicle.cl_scale) / own if by_lift else 1
        values = {"entry.speed": all_speeds, f"vehicle.{key}": scale * all_ratios}
        found = _each(unguided(scenario), values, progress)
    else:
        found = jax.tree.map(lambda x: np.array([x, x]), nominal)

    axes = {"entry_speed": labelled(speeds, "m/s", RELATIVE)}
    axes["lift_to_drag" if by_lift else "jettison_ratio"] = labelled(ratios, "1")
    columns = {}
    relative = found.steepest, found.shallowest
    inertial = (inertial_angle(scenario, all_speeds, angle) for angle in relative)
    for suffix, (steepest, shallowest) in (("", relative), ("_inertial", inertial)):
        width = np.maximum(shallowest - steepest, 0)
        for name, angle in (("steepest", steepest), ("shallowest", shallowest), ("width", width)):
            columns[name + suffix] = labelled(angle, "rad", INERTIAL if suffix else RELATIVE)
    columns |= {name: labelled(getattr(found, name), units) for name, units in _UNITS.items()}
    attributes = {name: float(values[-1]) for name, (values, _) in columns.items()}
    if not attributes["width"] > 0:
        warnings.warn("no entry angle reaches the target orbit within the limits", stacklevel=3)
    charted = {name: (values[:-1], labels) for name, (values, labels) in columns.items()}
    where = {"at_speed": speed, "at_ratio": own, "frame": RELATIVE}
    return on_grid(charted, axes, mission_attributes(None, scenario.limits) | attributes | where)


def inertial_angle(scenario: Setup, speed: Any, angle: Any) -> np.ndarray:
    """The entry's inertial flight-path angle, rad, at planet-relative speeds (m/s) and angles."""
    entry, planet = scenario.entry, scenario.planet
    moved = dataclasses.replace(entry, speed=speed, flight_path_angle=angle)
    position, velocity = moved.cartesian(planet)
    horizon = horizon_at(entry.latitude, entry.longitude)
    return np.asarray(horizon.flight_path_angle(inertial_velocity(planet, position, velocity)))


def _axis(name: str, values: ArrayLike, lower_bound: float) -> np.ndarray:
    axis = np.atleast_1d(np.asarray(values, float))
    if axis.ndim > 1 or not axis.size or not (np.isfinite(axis) & (axis > lower_bound)).all():
        raise InputError(f"{name}: give a list of numbers above {lower_bound}, in SI")
    return axis


def _each(scenario: Setup, values: Values, progress: Progress) -> CaptureBounds:
    count = len(values["entry.speed"])
    size, parts = fitted_size(2 * count) // 2, []
    devices = Devices(_bounds_of_each, scenario, values, size, -(-count // size))

    def chunk(start: int, stop: int) -> CaptureBounds:
        return devices.fly(rows_of(values), np.arange(start, stop)).results

    with notice("Finding corridors", count) as advance:
        for part in in_parallel(chunk, chunk_spans(0, count, size), devices.calls):
            parts.append(part)
            done = min(len(parts) * size, count)
            advance(done)
            if progress is not None:
                progress(done)
    return join(parts)


@program("a batch of corridors", "batch")
def _bounds_of_each(scenario: Setup, values: Values, lanes: int) -> CaptureBounds:
    return jax.vmap(lambda own: bounds(with_values(scenario, own), True), axis_size=lanes)(values)
