"""A polynomial landing law, which diverts to the target or as near to it as it can."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxentry.guidance.landing.path import HEIGHT_PERIODS, LEVEL_PERIODS, Level, Path
from jaxentry.guidance.landing.soft import AbstractSoftLanding
from jaxentry.inputs.declared import key
from jaxentry.numerics import safe
from jaxentry.numerics.types import Scalar
from jaxentry.subsystems.engine.interface import Lander, Thrust

_DIVERTS = np.array([0, 1, 4, 9, 16]) / 16  # Shares of the longest; cost goes as their root.
_MIN_SHORTFALL = 0.01  # m; less is only rounding.
_COMMIT_TIME = 10.0  # s. With less than this to go, the aim point no longer moves.
_WEIGHT_SHARE = 0.9  # Of the mass that it could burn before its min thrust bore its weight.


class _Memory(NamedTuple):
    goal: Level  # The target, or as far toward it as `max_divert` allows.
    aim: Level  # As far toward the goal as the propellant allows.
    reckoned: Level  # The last position, moved on by half a period of its velocity.
    time_to_go: Scalar
    descending: Scalar  # It rises from 0 to 1 as the vertical descent takes over, and never falls.


class Polynomial(AbstractSoftLanding):
    """Fly a polynomial path to a point above the target, and then descend vertically.

    Each period it picks the shortest time to go whose path keeps the thrust a `thrust_margin` below
    its max, as a share of what is left after the weight. If that path would leave less than a
    `reserve` share of the tank, it aims nearer, along the line from where it would stop with no
    divert. It diverts no more than any `max_divert` (m), and with no target not at all.
    """

    thrust_margin: Scalar = key("1", "10 %", least=0, most=0.9)
    reserve: Scalar = key("1", "2 %", least=0, most=0.9)
    max_divert: Scalar | None = key("m", None, least=0)

    def init(self, lander: Lander) -> _Memory:
        stop = self._stopping_point(lander)
        goal = jnp.zeros_like(stop) if lander.has_target else stop
        if self.max_divert is not None:
            distance = safe.sqrt((goal - stop) @ (goal - stop))
            goal = stop + (goal - stop) * jnp.minimum(self.max_divert / distance, 1)
        zero = jnp.zeros_like(lander.time)
        reckoned = lander.position[:2] - lander.velocity[:2] * lander.period / 2
        return _Memory(goal, goal, reckoned, time_to_go=zero + 2 * _COMMIT_TIME, descending=zero)

    def step(self, memory: _Memory, lander: Lander) -> tuple[Thrust, _Memory]:
        freedom = jnp.clip(memory.time_to_go / _COMMIT_TIME - 1, 0, 1)
        # A lander that chased each correction of its navigation would hover until it ran dry. So
        # at the end, its aim moves with any part of its motion that its velocity does not explain.
        half_step = lander.velocity[:2] * lander.period / 2
        correction = lander.position[:2] - half_step - memory.reckoned
        ignored = correction * (1 - freedom if lander.has_target else 1)
        goal, aim = memory.goal + ignored, memory.aim + ignored
        aim += freedom * (self._reachable(lander, goal) - aim)
        path = self._path(lander, aim)
        time = path.time_to_go(self.thrust_margin)
        acceleration = path.acceleration(time)

        # The two vertical laws are blended, so that no jump spoils a derivative.
        ending = time / (HEIGHT_PERIODS * lander.period)
        descending = jnp.maximum(memory.descending, jnp.clip(2 - ending, 0, 1))
        sink = -lander.velocity[2]
        braking = (sink**2 - self.descent_speed**2) / (2 * self.height_to_go(lander))
        final = jnp.minimum(braking, self.speed_hold(lander))
        acceleration = acceleration.at[2].add(descending * (final - acceleration[2]))

        shortfall = safe.length((aim - goal) @ (aim - goal))
        shortfall = jnp.where(shortfall > _MIN_SHORTFALL, shortfall, 0)
        thrust = lander.thrust_for(acceleration, self.max_tilt)._replace(shortfall=shortfall)
        return thrust, _Memory(goal, aim, lander.position[:2] + half_step, time, descending)

    def _path(self, lander: Lander, aim: Level) -> Path:
        drop = lander.position[2] - self.descent_height
        return Path(lander, aim - lander.position[:2], drop, self.descent_speed)

    def _stopping_point(self, lander: Lander) -> Level:
        """About where it is cheapest to land: the level speed is lost steadily on the way down."""
        path, velocity = self._path(lander, lander.position[:2]), lander.velocity[:2]
        sideways = safe.sqrt(lander.max_acceleration**2 - path.gravity**2)
        stopping = safe.sqrt(velocity @ velocity) / jnp.maximum(sideways, path.gravity / 10)
        time = jnp.maximum(path.fall_time(), stopping)
        return lander.position[:2] + lander.velocity[:2] * time / 2

    def _reachable(self, lander: Lander, goal: Level) -> Level:
        """The point nearest the goal, on the line from the stopping point, that the tank allows."""
        stop, budget = self._stopping_point(lander), self._budget(lander)
        distance = safe.sqrt((goal - stop) @ (goal - stop))
        heading, gravity = (goal - stop) / distance, self._path(lander, stop).gravity
        # With a level speed V and a hover of t, 2V + gt at best adds in quadrature to the budget.
        longest = jnp.minimum(distance, jnp.maximum(budget, 1) ** 2 / (4 * gravity))

        def cost(length: Scalar) -> Scalar:
            path = self._path(lander, stop + heading * length)
            return path.delta_v(path.time_to_go(self.thrust_margin))

        lengths = longest * _DIVERTS.astype(longest.dtype)
        # A divert that will fall short anyway is not worth a risk, so it allows for a slow ending.
        caution = gravity * LEVEL_PERIODS * lander.period * (1 - lengths / distance)
        spare = budget - caution - jax.vmap(cost)(lengths)
        # Each span adds the part of it that is affordable, if its near end is.
        near, far = spare[:-1], spare[1:]
        shares = jnp.where(far >= 0, 1, jnp.clip(safe.divide(near, near - far), 0, 1) * (near > 0))
        reached = jnp.where(shares > 0, lengths[:-1] + shares * jnp.diff(lengths), 0).max()
        return stop + heading * reached

    def _budget(self, lander: Lander) -> Scalar:
        """The Δv, m/s, that it may spend before the vertical descent."""
        engine, gravity = lander.engine, -lander.gravity[2]
        usable = lander.propellant - self.reserve * engine.propellant
        # A lander that had grown lighter than its min thrust could not come down.
        before_too_light = lander.mass * (1 - safe.divide(lander.min_acceleration, gravity))
        usable = jnp.maximum(jnp.minimum(usable, _WEIGHT_SHARE * before_too_light), 0)
        delta_v = -engine.exhaust_speed * jnp.log1p(-usable / lander.mass)
        return delta_v - gravity * self.descent_height / self.descent_speed
