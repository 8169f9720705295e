"""How far a forecast wind will carry the vehicle under its parachutes. SI and radians.

Guidance estimates this drift once, before the flight, by flying a rough descent in one vertical
plane with its onboard models. That descent starts in an equilibrium glide. If the real flight
lofts, the estimate therefore puts the first opening too low, unless the trigger is an altitude. A
guidance law that predicts the opening itself corrects for the difference.
"""

import dataclasses
import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxentry.numerics import bounded, safe
from jaxentry.numerics.constants import STANDARD_GRAVITY
from jaxentry.numerics.named import Named
from jaxentry.numerics.types import Scalar, ScalarLike
from jaxentry.numerics.vector import Vector
from jaxentry.sim.events import Occurrence, Records
from jaxentry.sim.interface import Onboard
from jaxentry.sim.mission import Stop, Target
from jaxentry.sim.state import Body
from jaxentry.sim.subsystem import AbstractActuator, View
from jaxentry.sim.triggers import NEVER, Readings, Trigger
from jaxentry.subsystems.parachutes.canopy import Parachute

# These constants are empirical choices, for an estimate that needs to be only rough.
_START_MACH = 6.0  # The descent starts here, above the opening Mach number of any parachute.
# The fraction of the lift that guidance is assumed to keep upward near the end of an entry.
_VERTICAL_LIFT_FRACTION = math.cos(math.radians(45))
# A vehicle with a lower L/D does not glide. This floor starts it where drag is a few times its
# weight.
_MIN_LIFT_TO_DRAG = 0.15
_START_SLOPE = 0.08  # A descent at about 5°, as is usual for a capsule at that Mach number.
_STEADY_TOLERANCE = 0.02  # A fall is steady once drag is within this fraction of the weight.
# The altitude grid that is searched for the start. The spacing is in m, and is multiplied by the
# atmosphere's `stretch`.
_SEARCHED_NODES, _SEARCHED_SPACING = 261, 500.0
_STEP = 0.5  # s. The max step while the speed is changing.
_MIN_STEP = 0.05  # s. Steps shrink to this near an event or the ground.
_HEIGHT_FRACTION = 0.02  # In a steady fall, one step may cover this much of the remaining height.
_MAX_STEPS = 4096


class _DescentState(NamedTuple):
    time: Scalar
    altitude: Scalar
    level_speed: Scalar
    climb_rate: Scalar
    records: Records
    carried: tuple[Scalar, Scalar]  # The east and north velocity that the wind has imparted.
    drift: tuple[Scalar, Scalar]  # The east and north drift since the first opening.
    opening_altitude: Scalar


def opening_at_stop(parachutes: Named[Parachute], stop: Stop) -> Named[Parachute]:
    """The parachutes, with the first one's trigger moved to the `stop` where steering ends."""
    (name, first), *others = parachutes
    levels = {key: getattr(stop, key) for key in ("mach", "speed", "altitude", "dynamic_pressure")}
    deploy = Trigger(**levels, wait=first.deploy.wait, below_mach=first.deploy.below_mach)
    return Named({name: dataclasses.replace(first, deploy=deploy)} | dict(others))


def aimed_upwind(
    onboard: Onboard, parachutes: AbstractActuator, first_event: str, end: Stop
) -> Onboard:
    """The onboard data, with the target moved upwind by the drift from `first_event` to `end`."""
    planet = onboard.planet
    ground = end.ground_altitude if end.altitude is None else end.altitude
    last = bounded.while_loop(
        lambda descent: descent.altitude > ground,
        functools.partial(_step, onboard, parachutes, first_event, ground),
        _start(onboard, parachutes),
        _MAX_STEPS,
    )
    site = onboard.aim_point()
    east, north, _ = planet.horizon(site)
    aim = planet.horizon(site - east * last.drift[0] - north * last.drift[1])
    target = Target(aim.latitude, aim.longitude)
    return dataclasses.replace(onboard, target=target, opening_altitude=last.opening_altitude)


def _start(onboard: Onboard, parachutes: AbstractActuator) -> _DescentState:
    """The initial state: at `_START_MACH`, and at the altitude where lift balances weight."""
    planet, vehicle, atmosphere = onboard.planet, onboard.vehicle, onboard.atmosphere
    zero = jnp.zeros_like(vehicle.mass)
    altitudes = (
        atmosphere.stretch * _SEARCHED_SPACING * jnp.arange(_SEARCHED_NODES, dtype=zero.dtype)
    )
    density, speed_of_sound = jax.vmap(atmosphere.mean_air)(altitudes)
    speeds, gravity = _START_MACH * speed_of_sound, planet.gravity_at(planet.radius)
    cl, cd = vehicle.coefficients(zero + _START_MACH, vehicle.trim()(zero + _START_MACH))
    force = (
        jnp.maximum(_VERTICAL_LIFT_FRACTION * cl, _MIN_LIFT_TO_DRAG * cd)
        * vehicle.area
        / vehicle.mass
    )
    excess = jnp.log(jnp.maximum(density * speeds**2 / 2 * force / gravity, safe.TINY))
    altitude = jnp.interp(0.0, -excess, altitudes)
    speed = jnp.interp(altitude, altitudes, speeds)
    nowhere = Vector(zero, zero, zero)
    entry = Occurrence(zero, nowhere, nowhere, zero, zero)
    records = {event.name: event.pending(entry) for event in parachutes.events(None)}
    return _DescentState(
        time=zero,
        altitude=altitude,
        level_speed=speed,
        climb_rate=-_START_SLOPE * speed,
        records=records,
        carried=(zero, zero),
        drift=(zero, zero),
        opening_altitude=altitude,
    )


def _step(
    onboard: Onboard,
    parachutes: AbstractActuator,
    first_event: str,
    ground: ScalarLike,
    now: _DescentState,
) -> _DescentState:
    planet, vehicle, wind = onboard.planet, onboard.vehicle, onboard.atmosphere.wind
    assert wind is not None
    density, speed_of_sound = onboard.atmosphere.mean_air(now.altitude)
    speed = safe.sqrt(now.level_speed**2 + now.climb_rate**2)
    mach, pressure = speed / speed_of_sound, density * speed**2 / 2

    happened = {name: record.occurrence for name, record in now.records.items()}
    nowhere = happened[first_event].position
    view = View(now.time, planet, nowhere, nowhere, None, None, happened)
    body = Body(vehicle.mass, vehicle.area, *vehicle.coefficients(mach, vehicle.trim()(mach)))
    body = parachutes.modify(view, body)
    assert body.drag_area is not None
    drag = pressure * (body.area * body.cd + body.drag_area) / body.mass
    lift = pressure * body.area * body.cl / body.mass

    load = safe.sqrt(drag**2 + lift**2) / STANDARD_GRAVITY
    # The range to the target is not known in advance, so range triggers are never met here.
    far = jnp.full_like(speed, NEVER)
    readings = Readings(now.time, mach, pressure, load, speed, now.altitude, now.climb_rate, far)
    records, nearest = _watched(parachutes, now.records, readings)

    radius = planet.radius + now.altitude
    gravity = planet.gravity_at(radius) - now.level_speed**2 / radius
    height, rate = now.altitude - ground, drag / speed
    steady = jnp.abs(drag * now.climb_rate / speed + gravity) < _STEADY_TOLERANCE * gravity
    longest = jnp.maximum(_STEP, jnp.where(steady, _HEIGHT_FRACTION * height / speed, 0))
    size = jnp.clip(jnp.minimum(nearest, height / speed), _MIN_STEP, longest)

    # Drag is integrated implicitly, which is stable however large the canopy is.
    kept, turn = 1 / (1 + rate * size), _VERTICAL_LIFT_FRACTION * lift / speed * size
    climb_rate = (now.climb_rate + turn * now.level_speed - gravity * size) * kept
    level_speed = (now.level_speed - turn * now.climb_rate) * kept
    out, blowing = happened[first_event].happened, wind.components(now.altitude)
    east, north = (
        jnp.where(out, air + (own - air) * kept, air)
        for own, air in zip(now.carried, blowing, strict=True)
    )
    return _DescentState(
        time=now.time + size,
        altitude=now.altitude + size * (now.climb_rate + climb_rate) / 2,
        level_speed=level_speed,
        climb_rate=climb_rate,
        records=records,
        carried=(east, north),
        drift=(now.drift[0] + out * size * east, now.drift[1] + out * size * north),
        opening_altitude=jnp.where(out, now.opening_altitude, now.altitude),
    )


def _watched(
    parachutes: AbstractActuator, records: Records, readings: Readings
) -> tuple[Records, Scalar]:
    """The event records, updated for any event that is due, and the rough time (s) to the next."""
    events, margins = parachutes.events(None), []
    records = {event.name: event.watched(records, readings) for event in events}
    for event in events:
        margins.append(event.margin(records, readings))
        now = records[event.name].occurrence._replace(time=readings.time)
        records[event.name] = safe.select(
            margins[-1] <= 0, event.reached(records, now), records[event.name]
        )
    return records, functools.reduce(jnp.minimum, margins)
