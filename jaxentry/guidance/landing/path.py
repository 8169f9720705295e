"""A polynomial path to the top of the vertical descent, and the time to go that an engine can fly.

Over the ground the acceleration is quadratic in time and ends at zero, as in Apollo's lunar descent
(Klumpp, "Apollo Lunar Descent Guidance"). In height it is linear. A long path would then dip under
its end point, so it levels off there at a waypoint, and flies the rest at that height.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxentry.numerics import safe
from jaxentry.numerics.types import Column, Scalar, ScalarLike
from jaxentry.subsystems.engine.interface import Lander, Local

Level = Float[Array, "2"]  # East and north.

# Shares of the time to go at which the thrust must be within bounds. Before the first, the command
# is simply clipped: the cheapest descent also begins at full thrust, and the rest of the path has
# time to make good what clipping loses.
_CHECKED = np.array([0.4, 0.55, 0.7, 0.85, 1.0])
_MIDPOINTS = (np.arange(8) + 0.5) / 8  # For the integral of the thrust.
_CANDIDATES = 12  # Times to go, in each of the two passes of the search.
# The least number of periods over which an error is removed. With fewer, the feedback would ring.
HEIGHT_PERIODS, LEVEL_PERIODS = 6.0, 12.0
# Of the engine's turn rate, the share that a path may use as it ends. The rest is for feedback.
_TURN_SHARE = 0.5
_MAX_TURN = 0.25  # rad in one period. A faster turn could not be followed in so few commands.


class Path(NamedTuple):
    """From a `lander` to a point that lies an `offset` (m) away, and a `drop` (m) below it.

    It arrives at `descent_speed` (m/s), unless it has had to level off.
    """

    lander: Lander
    offset: Level
    drop: Scalar
    descent_speed: Scalar

    def level(self, time: Scalar, share: ScalarLike) -> tuple[Scalar, Scalar]:
        """The east and north acceleration, once a `share` of the time to go has passed."""
        left = 1 - share
        by_offset, by_velocity = (36 * left - 24) * left / time**2, (6 - 12 * left) * left / time
        velocity = self.lander.velocity
        east, north = (by_offset * self.offset[i] + by_velocity * velocity[i] for i in (0, 1))
        return east, north

    def upward(self, time: Scalar, share: ScalarLike) -> Scalar:
        """The vertical acceleration, once a `share` of the time to go has passed."""
        drop, sink = self.drop, -self.lander.velocity[2]
        # The fastest arrival, up to the descent speed, that needs no dip and no final dive.
        arrival = jnp.clip((3 * drop / time - sink) / 2, 0, self.descent_speed)
        dips = sink * time > 3 * jnp.maximum(drop, 0)
        duration = jnp.where(dips, safe.divide(3 * drop, sink), time)
        duration = jnp.maximum(duration, HEIGHT_PERIODS * self.lander.period)
        first = (4 * sink + 2 * arrival) / duration - 6 * drop / duration**2
        last = 6 * drop / duration**2 - (2 * sink + 4 * arrival) / duration
        progress = share * time / duration
        return jnp.where(progress <= 1, first + (last - first) * progress, 0)

    def acceleration(self, time: Scalar) -> Local:
        """What the path asks for now, gravity included."""
        level_time = jnp.maximum(time, LEVEL_PERIODS * self.lander.period)
        return jnp.stack([*self.level(level_time, 0.0), self.upward(time, 0.0)])

    def thrust(self, time: Scalar, share: ScalarLike) -> Scalar:
        """The size of the thrust's acceleration, m/s²."""
        east, north = self.level(time, share)
        up = jnp.maximum(self.upward(time, share) - self.lander.gravity[2], 0)
        return safe.sqrt(east**2 + north**2 + up**2)

    def time_to_go(self, thrust_margin: Scalar) -> Scalar:
        """The shortest time, s, at and above which the engine can fly the path.

        It is found on a coarse grid and then on a fine one, between whose points it is linear. So
        it moves smoothly with the state, and has a derivative.
        """
        shortest = self.lander.period
        longest = jnp.maximum(2 * self.hover_time(), 2 * shortest)
        ends = jax.lax.stop_gradient(jnp.log(jnp.stack([shortest, longest])))
        for is_last in (False, True):
            logs = ends[0] + (ends[1] - ends[0]) * jnp.linspace(0, 1, _CANDIDATES, dtype=ends.dtype)
            usage = jax.lax.stop_gradient(self._usage(jnp.exp(logs), thrust_margin))
            too_short = jnp.where(usage > 1, np.arange(_CANDIDATES, dtype=np.int32), 0).max()
            below = jnp.minimum(too_short, _CANDIDATES - 2)
            ends = jnp.stack([logs[below], logs[below + 1]])
            if is_last:
                break
        times = jnp.exp(ends)
        short, long = self._usage(times, thrust_margin)
        share = jnp.where(long > 1, 1, jnp.clip(safe.divide(short - 1, short - long), 0, 1))
        return times[0] + share * (times[1] - times[0])

    def hover_time(self) -> Scalar:
        """About how long the whole tank would bear the lander's weight, s; never under a minute."""
        lander, engine = self.lander, self.lander.engine
        delta_v = engine.exhaust_speed * engine.propellant / lander.mass
        return jnp.maximum(delta_v / jnp.maximum(-lander.gravity[2], 0.1), 60.0)

    def delta_v(self, time: Scalar) -> Scalar:
        """What the path costs, m/s."""
        thrust = self.thrust(time, _MIDPOINTS.astype(time.dtype))
        return time * jnp.maximum(thrust, self.lander.min_acceleration).mean()

    def _usage(self, times: Column, thrust_margin: Scalar) -> Column:
        """For each time to go, the largest share that the path takes of any of its bounds."""
        lander, engine, gravity = self.lander, self.lander.engine, -self.lander.gravity[2]
        shares = _CHECKED.astype(times.dtype)[:, None]
        # The lander grows lighter at least as fast as it would in a hover.
        lightening = 1 + gravity * shares * times / engine.exhaust_speed
        # The margin is a share of what is left after the weight, so a weak engine can still hover.
        highest = lander.max_acceleration * lightening
        bound = highest - thrust_margin * jnp.maximum(highest - gravity, 0)
        thrust = (self.thrust(times, shares) / bound).max(axis=0)

        turn_rate = _MAX_TURN / lander.period
        if engine.max_turn_rate is not None:
            turn_rate = jnp.minimum(turn_rate, _TURN_SHARE * engine.max_turn_rate)
        jerk = (6 * (lander.velocity[i] * times - 4 * self.offset[i]) / times**3 for i in (0, 1))
        turn = safe.sqrt(sum(x**2 for x in jerk)) / (turn_rate * jnp.maximum(gravity, 0.1))
        return jnp.maximum(thrust, turn)
