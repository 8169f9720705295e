"""One step of the simulated flight's equations of motion, on the onboard tables."""

from collections.abc import Callable
from typing import NamedTuple

import jax

from jaxentry.guidance.parts.predictors.glide import CorrectedGlide, Glide
from jaxentry.numerics.integrate import Step, take_step
from jaxentry.numerics.types import Scalar, ScalarLike
from jaxentry.numerics.vector import Vector
from jaxentry.sim.motion import aerodynamic_acceleration

# Two empirical limits on one step. It may lose about this fraction of the speed,
_MAX_SPEED_LOSS = 0.4
# and cross about this height (m, times the atmosphere's `stretch`), roughly one scale height.
_MAX_HEIGHT_CHANGE = 8000.0


class Point(NamedTuple):
    """A point of a prediction.

    `speed` is the one that the stop tests. It is the airspeed for a stop on Mach number or dynamic
    pressure, and otherwise the speed relative to the planet.
    """

    position: Vector
    velocity: Vector
    altitude: Scalar
    speed: Scalar

    @staticmethod
    def of(model: Glide, position: Vector, velocity: Vector) -> "Point":
        reads_air = model.stop.mach is not None or model.stop.dynamic_pressure is not None
        speed = (model.air_velocity(position, velocity) if reads_air else velocity).norm()
        return Point(position, velocity, model.planet.altitude(position), speed)

    @property
    def motion(self) -> tuple[Vector, Vector]:
        return self.position, self.velocity

    def towards(self, other: "Point", fraction: Scalar) -> "Point":
        return jax.tree.map(lambda a, b: a + (b - a) * fraction, self, other)


def glide_step(
    glide: CorrectedGlide,
    start: tuple[Vector, Vector],
    size: ScalarLike,
    lift_shares: Callable[[Scalar, Scalar], tuple[Scalar, Scalar]],
    force_share: Scalar | None = None,
) -> Step[tuple[Vector, Vector]]:
    """One RK4 step of position and velocity, of `size` seconds.

    `lift_shares(speed, altitude)` gives the fractions of the lift that point up and to the right.
    `force_share`, if given, multiplies both lift and drag.
    """
    planet = glide.model.planet

    def rates(_: Scalar, state: tuple[Vector, Vector]) -> tuple[Vector, Vector]:
        position, velocity = state
        air_velocity = glide.model.air_velocity(position, velocity)
        altitude, speed = planet.altitude(position), air_velocity.norm()
        lift, drag, _flow = glide.near(altitude, speed).forces()
        if force_share is not None:
            lift, drag = lift * force_share, drag * force_share
        up, right = lift_shares(speed, altitude)
        sensed = aerodynamic_acceleration(position, air_velocity, drag, lift * up, lift * right)
        return velocity, planet.free_fall(position, velocity) + sensed

    return take_step(rates, start, size)


def step_size(glide: CorrectedGlide, point: Point, longest: ScalarLike) -> Scalar:
    """The step to take, s: at most `longest`, and smoothly shorter in a dive or in high drag."""
    slowing = glide.near(point.altitude, point.speed).drag * point.speed / _MAX_SPEED_LOSS
    height = glide.model.stretch * _MAX_HEIGHT_CHANGE
    climbing = point.velocity.dot(point.position) / (glide.model.planet.radius * height)
    return jax.lax.rsqrt(1 / longest**2 + slowing**2 + climbing**2)


def under_canopy(model: Glide, opening: Point) -> Vector:
    """The approximate position at which a parachute triggered at `opening` stops the vehicle.

    The position is at the height of `opening`, and the vehicle stops relative to the air. The aim
    point already allows for the drift in a forecast wind.
    """
    up, velocity = opening.position.unit(), model.air_velocity(*opening.motion)
    horizontal = velocity - up * velocity.dot(up)
    speed = opening.speed if model.wind is None else velocity.norm()
    distance = model.drift(opening.altitude, speed, horizontal.norm())
    rest = opening.position + horizontal.unit() * distance
    extra = model.extra_drift(opening.position, opening.altitude)
    return rest if extra is None else rest + extra
