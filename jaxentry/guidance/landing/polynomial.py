"""A polynomial landing law, which diverts to the target or as near to it as it can."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxentry.guidance.landing.path import HORIZONTAL_PERIODS, VERTICAL_PERIODS, Horizontal, Path
from jaxentry.guidance.landing.soft import AbstractSoftLanding
from jaxentry.inputs.declared import key
from jaxentry.numerics import safe
from jaxentry.numerics.roots.crossing import linear_crossing
from jaxentry.numerics.types import Scalar
from jaxentry.subsystems.engine.interface import Lander, Thrust

# The diverts whose cost is evaluated, as fractions of the longest. Cost grows as the square root of
# the distance, so these are about evenly spaced in cost.
_DIVERT_FRACTIONS = np.array([0, 1, 4, 9, 16]) / 16
_MIN_SHORTFALL = 0.01  # m; a smaller shortfall is rounding error, and is reported as zero
# With less than this time to go (s), the aim point is fixed. It is free to move with twice as much.
# The value is empirical.
_COMMIT_TIME = 10.0
# The extra cost of a divert is counted at this fraction of its estimate, so that a target is not
# given up too soon. That extra shrinks to nothing as the lander commits to its point. Empirical.
_DIVERT_WEIGHT = 0.6
# The vertical descent shortens to nothing over this last fraction of the weight, as the min thrust
# nears that weight. For lack of propellant, it shortens to no less than the second fraction.
_HOVER_MARGIN, _SHORTEST_DESCENT = 0.1, 0.1
_COST_MARGIN = 1.1  # On the path's Δv, before any is set aside for the vertical descent.


class _Memory(NamedTuple):
    goal: Horizontal  # The target, or as far toward it as `max_divert` allows.
    aim: Horizontal  # As far toward the goal as the propellant allows.
    dead_reckoned: Horizontal  # The last position, advanced by half a period at its velocity.
    time_to_go: Scalar
    descending: Scalar  # It rises from 0 to 1 as the vertical descent takes over, and never falls.


class Polynomial(AbstractSoftLanding):
    """Flies a polynomial path to a point above the target, and then descends vertically.

    In each period, the law picks the shortest time to go for which the engine can fly the path. If
    the path would use the propellant reserve, it aims at a nearer point, on the line to the target
    from where it would land with no divert. With no target, it does not divert. The vertical
    descent is cut short if the engine cannot throttle down to the weight, or the tank is low.
    """

    thrust_margin: Scalar = key("1", "10 %", least=0, most=0.9)
    """The thrust that the planned path leaves unused, as a fraction of the max thrust in excess of
    the weight."""
    reserve: Scalar = key("1", "2 %", least=0, most=0.9)
    """The fraction of the propellant load that a divert must leave unused."""
    max_divert: Scalar | None = key("m", None, least=0)
    """If given, the max distance to divert from the point where the lander would otherwise land."""

    def init(self, lander: Lander) -> _Memory:
        stop = self._stopping_point(lander)
        goal = jnp.zeros_like(stop) if lander.has_target else stop
        if self.max_divert is not None:
            distance = safe.sqrt((goal - stop) @ (goal - stop))
            goal = stop + (goal - stop) * jnp.minimum(self.max_divert / distance, 1)
        zero = jnp.zeros_like(lander.time)
        dead_reckoned = lander.position[:2] - lander.velocity[:2] * lander.period / 2
        return _Memory(
            goal, goal, dead_reckoned, time_to_go=zero + 2 * _COMMIT_TIME, descending=zero
        )

    def step(self, memory: _Memory, lander: Lander) -> tuple[Thrust, _Memory]:
        fraction = self._descent_fraction(memory, lander)
        shortened = dataclasses.replace(self, descent_height=fraction * self.descent_height)
        return shortened._step(memory, lander, fraction)

    def _descent_fraction(self, memory: _Memory, lander: Lander) -> Scalar:
        """The fraction of the vertical descent that the engine can fly and the tank can pay for."""
        path = self._path(lander, memory.aim)
        flyable = jnp.clip((1 - lander.min_acceleration / path.gravity) / _HOVER_MARGIN, 0, 1)
        spare = self._budget(lander) - _COST_MARGIN * path.delta_v(memory.time_to_go)
        cost = path.gravity * self.descent_height / self.descent_speed
        return flyable * jnp.clip(1 + safe.divide(spare, cost), _SHORTEST_DESCENT, 1)

    def _step(self, memory: _Memory, lander: Lander, fraction: Scalar) -> tuple[Thrust, _Memory]:
        freedom = jnp.clip(memory.time_to_go / _COMMIT_TIME - 1, 0, 1)
        # A lander that chased every correction of its navigation would hover until it ran out of
        # propellant. So near the end, the aim point moves with any jump in the navigated position,
        # that is, with any motion that the velocity does not explain.
        half_step = lander.velocity[:2] * lander.period / 2
        correction = lander.position[:2] - half_step - memory.dead_reckoned
        ignored = correction * (1 - freedom if lander.has_target else 1)
        goal, aim = memory.goal + ignored, memory.aim + ignored
        aim += freedom * (self._reachable(lander, goal) - aim)
        path = self._path(lander, aim)
        time = path.time_to_go(self.thrust_margin)
        acceleration = path.acceleration(time)

        # The path's vertical command blends into that of the vertical descent, because a jump
        # between them would spoil the flight's derivatives.
        ending = jnp.maximum(time, path.fall_time()) / (VERTICAL_PERIODS * lander.period)
        descending = jnp.maximum(memory.descending, jnp.clip(2 - ending, 0, 1))
        sink = -lander.velocity[2]
        braking = jnp.maximum(sink**2 - self.descent_speed**2, 0) / (2 * self.height_to_go(lander))
        # A shortened descent has less room in which to settle, so its feedback is stiffer.
        final = jnp.minimum(braking, self.speed_hold(lander) * 2 / (1 + fraction))
        acceleration = acceleration.at[2].add(descending * (final - acceleration[2]))

        shortfall = safe.length((aim - goal) @ (aim - goal))
        shortfall = jnp.where(shortfall > _MIN_SHORTFALL, shortfall, 0)
        thrust = lander.thrust_for(acceleration, self.max_tilt)._replace(shortfall=shortfall)
        return thrust, _Memory(goal, aim, lander.position[:2] + half_step, time, descending)

    def _path(self, lander: Lander, aim: Horizontal) -> Path:
        drop = lander.position[2] - self.descent_height
        return Path(lander, aim - lander.position[:2], drop, self.descent_speed)

    def _stopping_point(self, lander: Lander) -> Horizontal:
        """Roughly the cheapest place to land, if the horizontal speed is lost at a steady rate."""
        path, velocity = self._path(lander, lander.position[:2]), lander.velocity[:2]
        sideways = safe.sqrt(lander.max_acceleration**2 - path.gravity**2)
        # The floor of a tenth of gravity keeps this time finite for an engine that can barely
        # hover.
        stopping = safe.sqrt(velocity @ velocity) / jnp.maximum(sideways, path.gravity / 10)
        time = jnp.maximum(path.fall_time(), stopping)
        return lander.position[:2] + lander.velocity[:2] * time / 2

    def _reachable(self, lander: Lander, goal: Horizontal) -> Horizontal:
        """The point nearest the goal, on a line from the stopping point, that the tank allows."""
        stop, budget = self._stopping_point(lander), self._budget(lander)
        distance = safe.sqrt((goal - stop) @ (goal - stop))
        heading, gravity = (goal - stop) / distance, self._path(lander, stop).gravity
        # An upper bound on the divert. Crossing at a speed V for a time t costs a Δv of at least
        # √((2V)² + (gt)²), so the distance Vt is at most Δv²/(4g).
        longest = jnp.minimum(distance, jnp.maximum(budget, 1) ** 2 / (4 * gravity))

        def cost(length: Scalar) -> Scalar:
            path = self._path(lander, stop + heading * length)
            return path.delta_v(path.time_to_go(self.thrust_margin))

        lengths = longest * _DIVERT_FRACTIONS.astype(longest.dtype)
        # A divert that falls short anyway is not worth a risk, so it keeps extra Δv for a slow
        # ending.
        caution = gravity * HORIZONTAL_PERIODS * lander.period * (1 - lengths / distance)
        costs = jax.vmap(cost)(lengths)
        costs = jnp.minimum(costs, costs[0] + _DIVERT_WEIGHT * (costs - costs[0]))
        spare = budget - caution - costs
        # Interpolate between the candidates for the longest divert that leaves Δv to spare.
        near, far = spare[:-1], spare[1:]
        fractions = jnp.where(far >= 0, 1, linear_crossing(near, far) * (near > 0))
        reached = jnp.where(fractions > 0, lengths[:-1] + fractions * jnp.diff(lengths), 0).max()
        return stop + heading * reached

    def _budget(self, lander: Lander) -> Scalar:
        """The Δv (m/s) that the lander may spend before the vertical descent."""
        engine, gravity = lander.engine, -lander.gravity[2]
        usable = lander.propellant - self.reserve * engine.propellant
        usable = jnp.maximum(usable, 0)
        delta_v = -engine.exhaust_speed * jnp.log1p(-usable / lander.mass)
        return delta_v - gravity * self.descent_height / self.descent_speed
