"""The planner's own 3-DOF simulation, with instant reversals in a heading corridor."""

import math
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from equinox.internal import unvmap_any

from jaxentry.environment.geodesy import GreatCircle
from jaxentry.guidance.parts.predictors.base import HORIZON
from jaxentry.guidance.parts.predictors.glide import CorrectedGlide
from jaxentry.guidance.parts.predictors.stepping import glide_step
from jaxentry.numerics import safe
from jaxentry.numerics.trig import sin_cos
from jaxentry.numerics.types import Flag, Scalar
from jaxentry.numerics.vector import Vector


class Point(NamedTuple):
    time: Scalar  # s, from the start of the plan
    position: Vector
    velocity: Vector
    side: Scalar
    earlier_error: Scalar  # The heading error one step ago.
    bank: Scalar  # The magnitude flown through the step that led here.
    flying: Flag


BankLaw = Callable[[Point], Scalar]


def heading_error(position: Vector, velocity: Vector, cone: Vector) -> Scalar:
    """The angle (rad) by which the velocity points to the right of the heading alignment cone.

    Once the cone has been passed, the angle is measured from the direction away from it.
    """
    line = GreatCircle.along(position, cone)
    ahead = velocity.dot(line.forward)
    return safe.arctan2(safe.sign(ahead) * velocity.dot(line.right), jnp.abs(ahead))


def signed_range(position: Vector, velocity: Vector, cone: Vector) -> Scalar:
    """The range to the heading cone (Eq. 2), m; negative once it has been overflown."""
    line = GreatCircle.along(position, cone)
    return safe.sign(velocity.dot(line.forward)) * line.downrange(cone) * cone.norm()


class Simulation(eqx.Module):
    """Flies a bank law toward the heading `cone`, in RK4 steps of `step` seconds."""

    glide: CorrectedGlide
    cone: Vector
    corridor: Scalar
    step: float = eqx.field(static=True)

    def start(self, position: Vector, velocity: Vector, side: Scalar) -> Point:
        error, zero = heading_error(position, velocity, self.cone), jnp.zeros_like(side)
        return Point(zero, position, velocity, side, error, zero, jnp.array(True))

    def altitude(self, point: Point) -> Scalar:
        return self.glide.model.planet.altitude(point.position)

    def advance(self, point: Point, law: BankLaw) -> Point:
        """One step, cut short where the flight ends."""
        model, bank = self.glide.model, law(point)
        # A reversal can fall inside a step. The sideways lift is then the mean of the two sides,
        # weighted by the time spent on each. This keeps the flight continuous in the bank law, so
        # that its derivative includes the shift of the reversals.
        error = heading_error(point.position, point.velocity, self.cone)
        room = self.corridor - point.side * error
        closing = jnp.maximum(point.side * (error - point.earlier_error), safe.TINY)
        reverses = room < closing
        before = jnp.where(reverses, jnp.maximum(room, 0) / jnp.where(reverses, closing, 1), 1)
        right, up = sin_cos(bank)
        shares = up, right * point.side * (2 * before - 1)

        start = point.position, point.velocity
        step = glide_step(self.glide, start, self.step, lambda speed, altitude: shares)
        position, velocity = step.end
        altitude, speed = model.planet.altitude(position), velocity.norm()
        altitudes = self.altitude(point), altitude
        fraction = model.end_fraction(altitudes, (point.velocity.norm(), speed))
        position, velocity = jax.tree.map(lambda a, b: a + fraction * (b - a), start, step.end)
        time = point.time + fraction * self.step
        flying = model.goes_on(altitude, speed) & (time < HORIZON)
        side = jnp.where(reverses, -point.side, point.side)
        return Point(time, position, velocity, side, error, bank, flying)

    def run(self, start: Point, law: BankLaw, wanted: Flag) -> Point:
        """The end of the flight."""
        return jax.lax.while_loop(
            lambda p: wanted & p.flying, lambda p: self.advance(p, law), start
        )

    def record(self, start: Point, law: BankLaw) -> Point:
        """Every point of the flight, padded to a fixed length with the last.

        Unlike `run`, this supports reverse-mode differentiation.
        """

        @jax.checkpoint  # pyright: ignore[reportPrivateImportUsage]
        def step(point: Point, _: None) -> tuple[Point, Point]:
            def moved(point: Point) -> Point:
                return safe.select(point.flying, self.advance(point, law), point)

            return jax.lax.cond(unvmap_any(point.flying), moved, lambda p: p, point), point

        return jax.lax.scan(step, start, length=math.ceil(HORIZON / self.step) + 1)[1]
