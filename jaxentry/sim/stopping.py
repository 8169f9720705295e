"""Detect the step in which a flight ends, and locate the end inside it."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxentry.environment.orbit import Orbit, inertial_velocity, orbit_of
from jaxentry.environment.planet import Planet
from jaxentry.numerics.roots.crossing import find_crossing, linear_crossing
from jaxentry.numerics.types import Count, Flag, Scalar, ScalarLike
from jaxentry.numerics.vector import Vector
from jaxentry.sim.mission import Stop
from jaxentry.sim.motion import Truth
from jaxentry.sim.state import Conditions, State
from jaxentry.sim.status import Ending

# Lets a flight start exactly on a boundary, such as a launch from sea level.
_ROUNDING = 1e-6
# Two evaluations of one margin may differ by this many rounding units, which is metres in float32.
_ROUNDING_UNITS = 4
# About how many scale heights make a planet's radius. The air magnifies a rounded altitude so much.
_SCALE_HEIGHTS = 1000
# The maximum of drag·step/speed. RK4 is stable up to λh = 2.79, and quadratic drag has λ =
# 2·drag/speed, so the limit is half of 2.79.
_MAX_SPEED_LOSS = 1.4
# Below this fraction of the circular speed, an aerocapture is taken to be unable to climb back to
# orbit. The value is an empirical choice.
_TRAPPED_FRACTION = 0.7
# A climb above this fraction of the circular speed is a skip. The value is empirical.
MIN_SKIP_FRACTION = 0.3


class _Boundary(NamedTuple):
    status: Ending
    margin: Scalar  # Positive on the side where the flight goes on.
    scale: ScalarLike = 0.0  # The margin is rounded as a number of this size is.
    always: bool = False  # Whether it ends a flight that began beyond it.
    armed: Flag | None = None  # If given, a crossing counts only where this holds.


def _boundaries(truth: Truth, stop: Stop, time: Scalar, state: State) -> list[_Boundary]:
    """Every condition that can end the flight, in order of precedence."""
    altitude, radius = truth.planet.altitude(state.position), truth.planet.radius
    ending, slowed = Ending.FINISHED if stop.exit_altitude is None else Ending.NO_EXIT, []
    if stop.speed is not None:
        slowed.append(_Boundary(ending, state.velocity.norm() - stop.speed, stop.speed))
    if stop.altitude is not None:
        slowed.append(_Boundary(ending, altitude - stop.altitude, radius))
    if stop.mach is not None:
        margin = truth.stream(state)[1].mach - stop.mach
        slowed.append(_Boundary(ending, margin, _SCALE_HEIGHTS * stop.mach))
    if stop.dynamic_pressure is not None:
        margin = truth.stream(state)[1].dynamic_pressure - stop.dynamic_pressure
        scale, armed = _SCALE_HEIGHTS * stop.dynamic_pressure, ~_is_skipping(truth.planet, state)
        slowed.append(_Boundary(ending, margin, scale, armed=armed))
    timed = [] if stop.time is None else [_Boundary(Ending.FINISHED, stop.time - time, stop.time)]
    ground = altitude - stop.ground_altitude
    if stop.exit_altitude is None:
        return [
            *slowed,
            *timed,
            _Boundary(Ending.HIT_THE_GROUND, ground, always=True),
            _Boundary(Ending.SKIPPED_OUT, stop.skip_altitude - altitude, radius),
        ]
    # A pass that never dips below the exit altitude ends at its lowest point.
    sinking = -state.velocity.dot(state.position.unit())
    return [
        _Boundary(Ending.FINISHED, jnp.maximum(stop.exit_altitude - altitude, sinking), radius),
        *timed,
        *slowed,
        _Boundary(Ending.NO_EXIT, ground, always=True),
        _Boundary(
            Ending.NO_EXIT, over_trapped(truth.planet, state.position, state.velocity), always=True
        ),
    ]


def _is_skipping(planet: Planet, state: State) -> Flag:
    """Whether the vehicle climbs at high speed, so that the dynamic pressure will rise again."""
    circular = jnp.sqrt(planet.mu / planet.radius)
    is_fast = state.velocity.norm() > MIN_SKIP_FRACTION * circular
    return is_fast & (state.velocity.dot(state.position) > 0)


def over_trapped(planet: Planet, position: Vector, velocity: Vector) -> Scalar:
    """The margin of inertial speed (m/s) over the speed at which the vehicle counts as trapped.

    A trapped vehicle is too slow to climb back to an orbit.
    """
    circular = jnp.sqrt(planet.mu / position.norm())
    return inertial_velocity(planet, position, velocity).norm() - _TRAPPED_FRACTION * circular


def exit_orbit(planet: Planet, state: State) -> Orbit:
    velocity = inertial_velocity(planet, state.position, state.velocity)
    return orbit_of(planet, state.position, velocity)


def has_escaped(planet: Planet, state: State) -> Flag:
    """Whether the vehicle is climbing too fast to be in orbit."""
    # The -1 m²/s allows for rounding in a pass that ends at its lowest point, where v·r = 0.
    climbing = state.velocity.dot(state.position) > -1
    return climbing & (exit_orbit(planet, state).inverse_apoapsis <= 0)


def _crossed(before: _Boundary, after: _Boundary, in_air: Flag) -> Flag:
    crossed = (after.margin <= 0) & (after.margin < before.margin)
    if before.always:
        return crossed
    rounding = _ROUNDING_UNITS * jnp.finfo(before.margin.dtype).eps * before.scale
    crossed &= before.margin > -jnp.maximum(rounding, _ROUNDING)
    if after.armed is not None:
        crossed &= after.armed
    return crossed & in_air if before.status is Ending.SKIPPED_OUT else crossed


def ends_between(
    truth: Truth, stop: Stop, start: tuple[Scalar, State], end: tuple[Scalar, State], in_air: Flag
) -> Flag:
    """Whether the flight crosses any boundary between two (time, state) points."""
    pairs = zip(_boundaries(truth, stop, *start), _boundaries(truth, stop, *end), strict=True)
    ends = jnp.array(False)
    for before, after in pairs:
        ends |= _crossed(before, after, in_air)
    return ends


def locate_end(
    truth: Truth, stop: Stop, path: Callable[[ScalarLike], tuple[Scalar, State]], in_air: Flag
) -> tuple[Scalar, Count]:
    """The fraction of the last step at which the flight ends, and its status there.

    `path` gives the time and state at a fraction of the step.
    """
    before, after = _boundaries(truth, stop, *path(0.0)), _boundaries(truth, stop, *path(1.0))
    crossed = jnp.stack([_crossed(a, b, in_air) for a, b in zip(before, after, strict=True)])
    first, last = (jnp.stack([boundary.margin for boundary in ends]) for ends in (before, after))
    # Rounding may leave the step just short of every boundary, and the nearest is then chosen.
    # Adding 2 ranks a boundary that was not crossed after any that was.
    guesses = jnp.where(crossed, linear_crossing(first, last), 2 + jnp.abs(last))
    which = jnp.argmin(guesses)

    def margin(fraction: Scalar) -> Scalar:
        return jnp.stack([b.margin for b in _boundaries(truth, stop, *path(fraction))])[which]

    fraction = find_crossing(margin, jnp.minimum(guesses[which], 1))
    status = jnp.array([boundary.status for boundary in before], jnp.int32)[which]
    return jnp.where(crossed.any(), fraction, 1.0), status


def is_finite(end: State, conditions: Conditions) -> Flag:
    """Whether the state at the end of a step is finite, and the drag is not negative."""
    total = sum(jnp.sum(leaf) for leaf in jax.tree.leaves(end._replace(discrete=None)))
    return (conditions.drag >= 0) & jnp.isfinite(total)


def is_stable(conditions: Conditions, step: ScalarLike) -> Flag:
    """Whether a step is inside RK4's stability limit for quadratic drag."""
    return conditions.drag * step < _MAX_SPEED_LOSS * conditions.flow.speed
