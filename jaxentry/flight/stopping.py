"""Detect the step in which a flight ends, and locate the end inside it."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxentry.environment.planet import Planet
from jaxentry.flight.mission import Stop
from jaxentry.flight.motion import State
from jaxentry.flight.status import Status
from jaxentry.numerics import safe
from jaxentry.numerics.types import Count, Flag, Scalar, ScalarLike

# Lets a flight start exactly on a boundary, such as a launch from sea level.
_ROUNDING = 1e-6
_NEWTON_STEPS = 5


class _Boundary(NamedTuple):
    status: Status
    margin: Scalar  # Positive on the side where the flight goes on.


def _boundaries(planet: Planet, stop: Stop, time: Scalar, state: State) -> list[_Boundary]:
    """Every way to end, in order of precedence."""
    altitude = planet.altitude(state.position)
    margins = []
    if stop.speed is not None:
        margins.append(state.velocity.norm() - stop.speed)
    if stop.altitude is not None:
        margins.append(altitude - stop.altitude)
    if stop.time is not None:
        margins.append(stop.time - time)
    return [
        *(_Boundary(Status.FINISHED, margin) for margin in margins),
        _Boundary(Status.HIT_THE_GROUND, altitude),
        _Boundary(Status.SKIPPED_OUT, stop.skip_altitude - altitude),
    ]


def _crossed(before: _Boundary, after: _Boundary, in_air: Flag) -> Flag:
    crossed = (after.margin <= 0) & (after.margin < before.margin)
    if before.status is Status.HIT_THE_GROUND:
        return crossed
    crossed &= before.margin > -_ROUNDING
    return crossed & in_air if before.status is Status.SKIPPED_OUT else crossed


def ends_between(
    planet: Planet, stop: Stop, start: tuple[Scalar, State], end: tuple[Scalar, State], in_air: Flag
) -> Flag:
    """Whether the flight crosses any boundary between two (time, state) points."""
    pairs = zip(_boundaries(planet, stop, *start), _boundaries(planet, stop, *end), strict=True)
    ends = jnp.array(False)
    for before, after in pairs:
        ends |= _crossed(before, after, in_air)
    return ends


def locate_end(
    planet: Planet, stop: Stop, path: Callable[[ScalarLike], tuple[Scalar, State]], in_air: Flag
) -> tuple[Scalar, Count]:
    """The fraction of the last step at which the flight ends, and its status there.

    `path` gives the time and state at a fraction of the step. Newton's method converges on each
    crossed boundary, and its last step carries the implicit derivative of the crossing.
    """
    before, after = _boundaries(planet, stop, *path(0.0)), _boundaries(planet, stop, *path(1.0))
    crossed = jnp.stack([_crossed(a, b, in_air) for a, b in zip(before, after, strict=True)])
    first, last = (jnp.stack([boundary.margin for boundary in ends]) for ends in (before, after))
    guesses = jnp.where(crossed, jnp.clip(safe.divide(first, first - last), 0, 1), 2.0)
    which = jnp.argmin(guesses)

    def margin(fraction: Scalar) -> Scalar:
        return jnp.stack([b.margin for b in _boundaries(planet, stop, *path(fraction))])[which]

    def newton(fraction: Scalar, _: None) -> tuple[Scalar, None]:
        fraction = jax.lax.stop_gradient(jnp.clip(fraction, 0, 1))
        value, slope = jax.jvp(margin, (fraction,), (jnp.ones_like(fraction),))
        correction = safe.divide(value, jax.lax.stop_gradient(slope))
        return fraction - jnp.where(jnp.abs(correction) < 1, correction, 0.0), None

    fraction, _ = jax.lax.scan(newton, guesses[which], length=_NEWTON_STEPS)
    status = jnp.array([boundary.status for boundary in before], jnp.int32)[which]
    return jnp.where(crossed.any(), fraction, 1.0), status
