"""What a flight records of its powered descent. SI and radians."""

import jax.numpy as jnp

from jaxentry.numerics import safe
from jaxentry.numerics.types import Flag, Scalar, ScalarLike
from jaxentry.numerics.vector import Vector
from jaxentry.sim.mission import Target
from jaxentry.sim.subsystem import View
from jaxentry.subsystems import occurrences

IGNITION, BURNOUT = "ignition", "burnout"

# A lander within this height of the ground, m, has landed. Float32 resolves about a metre.
_LANDED = 2.0

UNITS = {
    **occurrences.units(IGNITION),
    "ignition_flight_path_angle": "rad",
    "ignition_heading": "rad",
    "ignition_mass": "kg",
    "burn_time": "s",
    "propellant": "kg",
    "propellant_left": "kg",
    "final_mass": "kg",
    "touchdown_speed": "m/s",
    "touchdown_horizontal_speed": "m/s",
    "divert_shortfall": "m",
}
HISTORY_UNITS = {
    "throttle": "1",
    "propellant": "kg",
    "thrust_tilt": "rad",
    "height": "m",
    "sink_rate": "m/s",
    "horizontal_speed": "m/s",
}


def has_landed(view: View, ground: ScalarLike) -> Flag:
    return view.planet.altitude(view.position) <= ground + _LANDED


def of_descent(end: View, target: Target | None, ground: ScalarLike) -> dict[str, Scalar]:
    """The outputs that depend only on the events and the motion; NaN for what never happened."""
    ignition, landed = end.events[IGNITION], has_landed(end, ground)
    there, up = end.planet.horizon(ignition.position), end.planet.horizon(end.position).up
    if_lit = {
        "ignition_flight_path_angle": there.flight_path_angle(ignition.velocity),
        "ignition_heading": there.heading(ignition.velocity) % (2 * jnp.pi),
        "burn_time": jnp.minimum(end.time, end.events[BURNOUT].time) - ignition.time,
    }
    if_landed = {
        "touchdown_speed": end.velocity.norm(),
        "touchdown_horizontal_speed": _across(end.velocity, up),
    }
    return (
        occurrences.outputs(IGNITION, ignition, end.planet, target)
        | {name: jnp.where(ignition.happened, x, jnp.nan) for name, x in if_lit.items()}
        | {name: jnp.where(landed, x, jnp.nan) for name, x in if_landed.items()}
    )


def of_instant(view: View, axis: Vector, ground: ScalarLike) -> dict[str, Scalar]:
    """The history columns that depend only on the motion and the thrust `axis`."""
    up = view.planet.horizon(view.position).up
    burning = (axis.dot(axis) > 0) & ~view.events[BURNOUT].happened
    return {
        "thrust_tilt": jnp.where(burning, safe.arctan2(_across(axis, up), axis.dot(up)), jnp.nan),
        "height": view.planet.altitude(view.position) - ground,
        "sink_rate": -view.velocity.dot(up),
        "horizontal_speed": _across(view.velocity, up),
    }


def _across(vector: Vector, up: Vector) -> Scalar:
    """The magnitude of the horizontal part of a vector."""
    level = vector.cross(up)
    return safe.length(level.dot(level))
