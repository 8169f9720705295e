"""Apollo's reference flight, and its gains from one pass of reverse-mode differentiation.

F1 comes from the derivative with respect to altitude, through the local scale height.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxentry.guidance.parts.predictors.glide import Glide
from jaxentry.guidance.parts.predictors.stepping import Point, glide_step, step_size, under_canopy
from jaxentry.numerics import safe
from jaxentry.numerics.types import Column, Scalar

STEPS = 160  # The reference flight's integration steps, and so the table's rows; empirical.


class Reference(NamedTuple):
    """Columns against ascending `speed`, in SI. `lift_up` is the vertical L/D.

    The last three are the derivatives of the final range by drag (F1), by altitude rate (F2), and
    by a change of `lift_up` that lasts to the end (F3).
    """

    speed: Column
    drag: Column
    climb_rate: Column
    range_to_go: Column
    lift_up: Column
    by_drag: Column
    by_climb_rate: Column
    by_lift_up: Column


class Nudges(NamedTuple):
    """Perturbations of each step, by which the range is differentiated to find the gains."""

    altitude: Column  # m, at the start of the step
    climb_rate: Column  # m/s, at the start of the step and at constant speed
    lift_up: Column  # Of the vertical L/D, throughout the step.


class _Row(NamedTuple):
    speed: Scalar
    drag: Scalar
    climb_rate: Scalar
    lift_up: Scalar
    density_gradient: Scalar
    flown: Scalar  # m, in this step


class Course(NamedTuple):
    """A flight from `start`, in steps of at most `longest` seconds, with `bank(speed)` in rad."""

    glide: Glide
    start: Point
    longest: Scalar
    bank: Callable[[Scalar], Scalar]

    def range(self, nudges: Nudges | None = None) -> tuple[Scalar, _Row]:
        """The distance flown over the surface, m, and each step's row."""
        model, glide = self.glide, self.glide.corrected()

        def step(point: Point, nudge: Nudges | None) -> tuple[Point, _Row]:
            # After the stop, the remaining steps have zero length. The small offsets keep rounding
            # error from deciding this test for a point on the stop, which moves in neither case.
            flying = model.goes_on(point.altitude + 1e-3, point.speed - 0.5)
            point = point if nudge is None else self._nudged(point, nudge)
            airspeed = point.speed
            if model.wind is not None:
                airspeed = model.air_velocity(*point.motion).norm()
            local = glide.near(point.altitude, airspeed)
            ratio = safe.divide(local.lift, local.drag)
            extra = 0.0 if nudge is None else safe.divide(nudge.lift_up, ratio)

            def shares(speed: Scalar, _: Scalar) -> tuple[Scalar, Scalar]:
                return jnp.cos(self.bank(speed)) + extra, 0 * speed

            size = jax.lax.stop_gradient(step_size(glide, point, self.longest))
            end = Point.of(model, *glide_step(glide, point.motion, size, shares).end)
            fraction = model.end_fraction((point.altitude, end.altitude), (point.speed, end.speed))
            end = point.towards(end, jnp.where(flying, fraction, 0))
            row = _Row(
                self._ground_speed(point),
                local.forces().drag,
                point.velocity.dot(point.position.unit()),
                ratio * jnp.cos(self.bank(point.speed)),
                local.density_gradient,
                (end.position.unit() - point.position.unit()).norm() * model.planet.radius,
            )
            return end, row

        end, rows = jax.lax.scan(step, self.start, nudges, length=STEPS)
        if model.wind is not None and model.parachute is not None:
            ahead = end.position.cross(end.velocity).cross(end.position).unit()
            return rows.flown.sum() + (under_canopy(model, end) - end.position).dot(ahead), rows
        horizontal_speed = end.velocity.cross(end.position.unit()).norm()
        return rows.flown.sum() + model.drift(end.altitude, end.speed, horizontal_speed), rows

    def reference(self, min_drag: Scalar) -> Reference:
        """The table of the reference flight and its gains.

        It starts once the speed has peaked and the drag has reached `min_drag` (m/s²).
        """
        zeros = jnp.zeros(STEPS, self.longest.dtype)
        (whole, rows), slopes = jax.value_and_grad(self.range, has_aux=True)(Nudges(*[zeros] * 3))
        columns = Reference(
            speed=rows.speed,
            drag=rows.drag,
            climb_rate=rows.climb_rate,
            range_to_go=whole + rows.flown - jnp.cumsum(rows.flown),
            lift_up=rows.lift_up,
            by_drag=safe.divide(slopes.altitude, rows.density_gradient * rows.drag),
            by_climb_rate=slopes.climb_rate,
            by_lift_up=jnp.cumsum(slopes.lift_up[::-1])[::-1],
        )
        numbers = jnp.arange(STEPS)
        first = jnp.argmax((rows.drag >= min_drag) & (numbers >= jnp.argmax(rows.speed)))
        columns = jax.tree.map(lambda column: column[jnp.maximum(numbers, first)], columns)
        # Rows before the start and after the stop are repeats. Taking 1 mm/s more off each row
        # keeps the speeds strictly monotonic, as interpolation needs.
        speed = jax.lax.cummin(columns.speed) - 1e-3 * numbers.astype(zeros.dtype)
        return jax.tree.map(jnp.flip, columns._replace(speed=speed))

    def _ground_speed(self, point: Point) -> Scalar:
        return point.speed if self.glide.wind is None else point.velocity.norm()

    def _nudged(self, point: Point, nudge: Nudges) -> Point:
        """The point with its altitude and climb rate perturbed, at the same speed."""
        up, speed = point.position.unit(), self._ground_speed(point)
        cos_squared = 1 - (point.velocity.dot(up) / speed) ** 2
        velocity = (point.velocity + up * (nudge.climb_rate / cos_squared)).unit() * speed
        return Point.of(self.glide, point.position + up * nudge.altitude, velocity)
