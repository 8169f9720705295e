"""The operation zone: the angles of attack and banks that are allowed at each speed.

Equation numbers refer to Li, Zhang and Liao, "Angle of Attack Operation Zone Analysis and Design
for Lifting Entry".
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from jaxentry.analysis.open_flight import advance, conditions_at, entry_state, truth_of
from jaxentry.compiled import machine
from jaxentry.compiled.program import program
from jaxentry.flight.fly import with_array_leaves
from jaxentry.formatting.labels import labelled
from jaxentry.inputs.errors import InputError, suggest
from jaxentry.numerics import safe
from jaxentry.numerics.constants import STANDARD_GRAVITY
from jaxentry.numerics.roots.base import Search
from jaxentry.numerics.roots.newton import Newton, Secant
from jaxentry.numerics.types import Column, Flag, Scalar, ScalarLike
from jaxentry.results.datasets import mission_attributes
from jaxentry.scenario.scenario import Scenario
from jaxentry.sim.state import State
from jaxentry.vehicle.heating import Flow
from jaxentry.vehicle.trim import AlphaSchedule

METHODS = {"secant": Secant, "autodiff": Newton}
PATH_LIMITS = ("heat_rate", "load", "dynamic_pressure")

_SPEEDS = 120  # Points on each curve.
_CEILING = 120e3  # m. The top of the search for the floor, before the atmosphere's `stretch`.
_DIVE_STEP, _DIVE_TIME = 2.0, 2000.0  # s. The initial dive's integration step and time limit.
# The dive aims this fraction below the heat limit, so that a flight along the edge of the zone
# stays within the limit.
_HEAT_MARGIN = 1e-3
# m/s. Below the transition speed, the dive's bound on the angle of attack fades out over this much
# speed, so that a profile that follows the bound stays within the rate limits of Eq. 3.
_FADE = 600.0


class Zone(NamedTuple):
    """The zone's curves against ascending `speed`, then the dive's values, in SI and radians."""

    speed: Column
    mach: Column  # At the floor altitude.
    floor_altitude: Column
    floors: dict[str, Column]
    alpha_glide: Column
    alpha_best_lift_to_drag: Column
    alpha_min: Column
    alpha_nominal: Column
    bank_max: Column
    alpha_dive: Scalar
    bank_dive: Scalar
    transition_speed: Scalar
    dive_heat_rate: Scalar


class _Dive(NamedTuple):
    """The loop state of `_first_peak`, with the heat rates and speeds of the last three steps."""

    time: Scalar
    state: State
    rates: Column
    speeds: Column


@machine.on_the_host
def aoa_zone(scenario: Scenario, method: str = "autodiff") -> xr.Dataset:
    """The allowed angles of attack and banks against speed, in SI and degrees.

    Equation numbers refer to Li, Zhang and Liao, "Angle of Attack Operation Zone Analysis and
    Design for Lifting Entry".

    - `floor_altitude`: the lowest altitude that is within every path limit, which is the highest of
      the `floor_altitude_<limit>`. It assumes `alpha_nominal`, the vehicle's own schedule.
    - `alpha_min` (Eqs. 11 and 12): the maximum of `alpha_glide` (Eq. 5), `alpha_best_lift_to_drag`
      and, above `transition_speed`, the attribute `alpha_dive` (Eqs. 7 to 10).
    - `bank_max`: Eq. 16, or the attribute `bank_dive` (Eq. 14) above `transition_speed`.
    - `alpha_shuttle`: the early Shuttle's profile (Eq. 13), for comparison.
    - `feasible`: an attribute that is 0 if the initial dive exceeds the heat limit even at
      `alpha_max`.

    `method` is the root finder: the paper's "secant", or "autodiff" for Newton's method.
    """
    if method not in METHODS:
        raise InputError(f"method: unknown method {method!r}; {suggest(method, METHODS)}")
    check_zone_inputs(scenario)
    zone = jax.device_get(find_zone(with_array_leaves(scenario), method))
    angles = {k: v for k, v in zone._asdict().items() if k.startswith(("alpha", "bank"))}
    angles["alpha_max"] = np.full(_SPEEDS, float(scenario.aoa.most))
    angles["alpha_shuttle"] = shuttle_profile(zone.speed)
    columns = {
        "speed": labelled(zone.speed, "m/s"),
        "mach": labelled(zone.mach, "1"),
        "floor_altitude": labelled(zone.floor_altitude, "m"),
        **{f"floor_altitude_{k}": labelled(floor, "m") for k, floor in zone.floors.items()},
        **{name: labelled(angle, "rad") for name, angle in angles.items() if np.ndim(angle)},
    }
    attributes = mission_attributes(scenario.target, scenario.limits) | {
        "alpha_dive": math.degrees(zone.alpha_dive),
        "bank_dive": math.degrees(zone.bank_dive),
        "transition_speed": float(zone.transition_speed),
        "feasible": int(zone.dive_heat_rate <= scenario.limits.heat_rate),
    }
    return xr.Dataset({k: ("speed", *column) for k, column in columns.items()}, attrs=attributes)


def blend_alpha(scenario: Scenario, k: float, zone: xr.Dataset | None = None) -> Scenario:
    """The scenario with its angle of attack scheduled as k·α_nominal + (1 - k)·α_min.

    This is Eq. 18 of Li, Zhang and Liao. The onboard model that guidance uses gets the new schedule
    too. Pass a `zone` from `aoa_zone` to avoid computing it again.
    """
    if not 0 <= k <= 1:
        raise InputError(f"k: {k} is outside the blend; give a value from 0 to 1")
    zone = aoa_zone(scenario) if zone is None else zone
    angle = np.radians(k * zone["alpha_nominal"].values + (1 - k) * zone["alpha_min"].values)
    schedule = AlphaSchedule(jnp.asarray(zone["mach"].values), jnp.asarray(angle))
    return eqx.tree_at(
        lambda s: (s.vehicle.alpha, s.onboard.vehicle.alpha),
        scenario,
        (schedule, schedule),
        is_leaf=lambda x: x is None,
    )


def shuttle_profile(speed: np.ndarray) -> np.ndarray:
    """The early Shuttle's angle of attack (rad) against speed (m/s), from Eq. 13.

    The equation, as the paper prints it, has a jump of 0.03° at 4 km/s.
    """
    return np.radians(np.where(speed > 4000, 45, 45 - 0.262 * (speed / 300 - 13) ** 2))


def check_zone_inputs(scenario: Scenario) -> None:
    if scenario.limits.heat_rate is None:
        raise InputError("limits.heat_rate: missing; the zone is built on it, so add it")
    if not scenario.vehicle.aero.varies_with_alpha:
        raise InputError("vehicle.aero: has no angle of attack to design; give a table over alpha")


@program("the zone")
def find_zone(scenario: Scenario, method: str = "autodiff") -> Zone:
    rules, entry, limit = scenario.aoa, scenario.entry, scenario.limits.heat_rate
    assert limit is not None

    def solve(falling: Callable[[Scalar], Scalar], lower: ScalarLike, upper: ScalarLike) -> Scalar:
        lower, upper = jnp.asarray(lower, float), jnp.asarray(upper, float)
        finder = METHODS[method](1e-7 * (upper - lower), (upper - lower) / 4, max_evaluations=60)
        search = Search(lower, upper, (lower + upper) / 2, jnp.array(True))
        return finder.search(lambda x, _: falling(x), search).value

    def dive(alpha: Scalar, bank: Scalar) -> Scalar:
        return _first_peak(scenario, alpha, bank)[0] / (limit * (1 - _HEAT_MARGIN)) - 1

    zero, first_alpha = jnp.zeros(()), scenario.vehicle.trim().angle[-1]
    alpha_dive = solve(lambda alpha: dive(alpha, zero), rules.least, rules.most)
    bank_dive = solve(lambda bank: -dive(first_alpha, bank), 0.0, math.pi / 2)
    peak, transition = _first_peak(scenario, alpha_dive, zero)

    slowest = 0.1 * entry.speed if scenario.stop.speed is None else scenario.stop.speed
    speed = jnp.linspace(slowest, 1.01 * entry.speed, _SPEEDS)
    glide = jax.vmap(lambda speed: _glide(scenario, speed, solve))(speed)
    mach, floor, floors, alpha_glide, alpha_best, alpha_nominal, bank_max = glide

    gliding = jnp.maximum(alpha_glide, alpha_best)
    x = jnp.clip((speed - transition) / _FADE + 1, 0, 1)
    alpha_min = gliding + x * x * (3 - 2 * x) * jnp.maximum(alpha_dive - gliding, 0)
    bank_max = jnp.where(speed > transition, bank_dive, bank_max)
    return Zone(
        speed,
        mach,
        floor,
        floors,
        alpha_glide,
        alpha_best,
        alpha_min,
        alpha_nominal,
        bank_max,
        alpha_dive,
        bank_dive,
        transition,
        peak,
    )


def _glide(scenario: Scenario, speed: Scalar, solve: Callable[..., Scalar]) -> tuple:
    """The zone's values at one speed, in equilibrium glide at the floor altitude."""
    vehicle, planet, rules = scenario.vehicle, scenario.planet, scenario.aoa
    truth = truth_of(scenario)

    def flow_at(altitude: Scalar) -> Flow:
        air = scenario.atmosphere.air(altitude)
        mach = speed / air.speed_of_sound
        return Flow(air.density, speed, mach, truth.trim(mach))

    def forces(flow: Flow, alpha: Scalar) -> tuple[Scalar, ...]:
        scale = flow.dynamic_pressure * vehicle.area / vehicle.mass
        return tuple(scale * value for value in vehicle.coefficients(flow.mach, alpha))

    measures: dict[str, Callable[[Flow], Scalar]] = {
        "heat_rate": vehicle.heating.rate,
        "load": lambda flow: jnp.hypot(*forces(flow, flow.alpha)) / STANDARD_GRAVITY,
        "dynamic_pressure": lambda flow: flow.dynamic_pressure,
    }

    def floor_for(name: str, limit: Scalar) -> Scalar:
        return solve(
            lambda h: jnp.log(measures[name](flow_at(h)) / limit),
            0.0,
            scenario.atmosphere.stretch * _CEILING,
        )

    limits = {name: getattr(scenario.limits.on_whole_load(), name) for name in PATH_LIMITS}
    floors = {name: floor_for(name, limit) for name, limit in limits.items() if limit is not None}
    floor = jnp.stack(list(floors.values())).max()
    flow, radius = flow_at(floor), planet.radius + floor
    # Gravity minus the centrifugal acceleration, which the lift must balance (Eq. 5).
    weight = (planet.mu / radius - speed**2) / radius

    def shortfall(alpha: Scalar) -> Scalar:
        return weight - forces(flow, alpha)[0] * jnp.cos(rules.bank_margin)

    def lift_to_drag(alpha: Scalar) -> Scalar:
        return jnp.divide(*smooth.coefficients(flow.mach, alpha))

    smooth = truth_of(scenario, smooth=True).vehicle
    return (
        flow.mach,
        floor,
        floors,
        solve(shortfall, rules.least, rules.most),
        solve(jax.grad(lift_to_drag), rules.least, rules.most),
        flow.alpha,
        safe.arccos(safe.divide(weight, forces(flow, flow.alpha)[0])),
    )


def _first_peak(scenario: Scenario, alpha: Scalar, bank: Scalar) -> tuple[Scalar, Scalar]:
    """The heat rate and speed at the first peak of a dive at fixed attitude (Eqs. 7 and 8)."""
    truth = truth_of(scenario)

    def rising(dive: _Dive) -> Flag:
        time, state, (before, at, after), _ = dive
        peaked = (at > before) & (at > after)
        return ~peaked & (time < _DIVE_TIME) & (scenario.planet.altitude(state.position) > 0)

    def descend(dive: _Dive) -> _Dive:
        now = conditions_at(truth, dive.state, alpha, bank)
        after = advance(truth, dive.state, _DIVE_STEP, lambda *_: (alpha, bank))
        rates = jnp.append(dive.rates[1:], now.heat_rate)
        speeds = jnp.append(dive.speeds[1:], now.flow.speed)
        return _Dive(dive.time + _DIVE_STEP, after, rates, speeds)

    speeds = jnp.full(3, scenario.entry.speed)
    first = _Dive(jnp.zeros(()), entry_state(scenario), jnp.zeros(3), speeds)
    _, _, (before, at, after), speeds = jax.lax.while_loop(rising, descend, first)
    # The vertex of the parabola through the last three rates.
    offset = jnp.clip(safe.divide(after - before, 2 * (2 * at - before - after)), -1, 1)
    return at + offset * (after - before) / 4, speeds[1] + offset * (speeds[2] - speeds[0]) / 2
