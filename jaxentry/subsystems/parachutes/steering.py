"""Where guidance expects the first parachute to open, and how far the vehicle then travels."""

import dataclasses

import jax.numpy as jnp

from jaxentry.numerics.constants import STANDARD_GRAVITY
from jaxentry.numerics.named import Named
from jaxentry.numerics.types import Scalar
from jaxentry.sim.mission import Stop
from jaxentry.sim.triggers import Criteria
from jaxentry.subsystems.parachutes.canopy import Parachute
from jaxentry.vehicle.vehicle import Vehicle

# A range or time trigger gives no flight condition to steer to. Guidance then expects the opening
# at MSL's Mach number. If the trigger has a `below_mach`, it expects the opening at this fraction
# of that value instead, which leaves a margin on both sides.
_USUAL_MACH, _FRACTION_OF_BELOW_MACH = 1.75, 0.8
_STOPS = ("dynamic_pressure", "mach", "speed", "altitude")
# An empirical factor on the speed, for the turn toward the vertical under a canopy.
_GRAVITY_TURN = 1.4


def steering_stop(stop: Stop, parachutes: Named[Parachute] | None, vehicle: Vehicle) -> Stop:
    """The conditions at which steering ends, which are those of the first parachute's trigger."""
    if parachutes is None:
        return stop
    _, first = next(iter(parachutes))
    trigger = first.deploy
    usual = _USUAL_MACH + 0 * stop.skip_altitude
    mach = usual if trigger.below_mach is None else _FRACTION_OF_BELOW_MACH * trigger.below_mach

    def levels(criteria: Criteria) -> dict[str, Scalar]:
        given = {x: getattr(criteria, x) for x in _STOPS if getattr(criteria, x) is not None}
        load = criteria.load
        if load is not None:
            force = jnp.hypot(*vehicle.coefficients(mach, vehicle.trim()(mach))) * vehicle.area
            given = {"dynamic_pressure": load * STANDARD_GRAVITY * vehicle.mass / force} | given
        return given

    # A `Stop` is met by any one of its conditions, whereas `all` needs every one, so only one
    # condition of `all` can be used. We take the first in `_STOPS`, because the later ones are more
    # likely to be mere preconditions that are met long before the opening.
    first_of_all = {} if trigger.all is None else dict(list(levels(trigger.all).items())[:1])
    return dataclasses.replace(stop, **(first_of_all | levels(trigger) or {"mach": mach}))


def carry(
    parachute: Parachute,
    mass: Scalar,
    own_area: Scalar,
    density: Scalar,
    speed: Scalar,
    gravity: Scalar,
) -> Scalar:
    """The approximate distance, m, that a vehicle travels along its heading after the trigger.

    `own_area` is the vehicle's CD·A, m². During any wait and each reefing stage, only drag is taken
    to slow the vehicle. The distance under the full canopy is its drag length, 2m / (ρ CD·A), times
    a factor that grows with the ratio of the speed to the terminal speed.
    """
    distance, wait = 0.0, parachute.deploy.wait
    stages = [] if wait is None else [(mass, 0.0, wait)]
    mass = mass - parachute.mass_drop
    stages += [(mass, share, time) for share, time in parachute.stages]
    for stage_mass, share, time in stages:
        length = 2 * stage_mass / (density * (own_area + share * parachute.drag_area))
        distance += length * jnp.log1p(speed * time / length)
        speed = speed / (1 + speed * time / length)
    length = 2 * mass / (density * (own_area + parachute.drag_area))
    # While the area grows with the square of time, the canopy gives a third of its full impulse.
    # That is the same as an instant opening delayed by two thirds of the inflation time.
    filling = speed * parachute.inflation_time * (2 / 3)
    terminal = jnp.sqrt(length * gravity)
    return distance + filling + length * jnp.log1p(_GRAVITY_TURN * speed / terminal)
