"""A polynomial path to the top of the vertical descent, and the time to go that an engine can fly.

Over the ground the acceleration is quadratic in time and ends at zero, as in Apollo's lunar
descent. In height it is linear. A long path would then dip under its end point, so it levels off
there at a waypoint, and flies the rest at that height.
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

# The fewest periods over which an error is removed. With fewer, the feedback would ring.
HEIGHT_PERIODS, LEVEL_PERIODS = 6.0, 12.0

# Shares of the time to go at which the thrust must be within bounds. Before the first, the command
# is simply clipped: the cheapest descent also begins at full thrust, and the rest of the path has
# time to make good what clipping loses.
_CHECKED = np.array([0.4, 0.55, 0.7, 0.85, 1.0])
# The vertical thrust is checked no later than this share, where it has its mean value. As the path
# is planned afresh each period, the lander then coasts, and brakes hard only when it must.
_BRAKING_SHARE = 0.5
# Of the engine's turn rate, the share that a path may use as it ends. The rest is for feedback.
_TURN_SHARE = 0.5
_MAX_TURN = 0.25  # rad in one period. A faster turn could not be followed in so few commands.
# s. With more to go than the second, the level command is that of a linear law, which burns a few
# percent less. By the first it has become the quadratic one, which ends with the thrust upright.
_QUADRATIC_TIME, _LINEAR_TIME = 10.0, 30.0
# Far from its end, a path aims above it by this slope, so that it does not skim the ground. A fast
# lander needs its height for braking, so it gives up only the second share of that, or else what it
# could spare if it braked at the third share of its max deceleration.
_GLIDE_SLOPE, _MIN_CLEARANCE_SHARE, _GENTLE_BRAKING = 0.07, 0.25, 0.5
# A lander that has had to level off lower climbs back to half that slope, or to this height (m), in
# about twice this time (s).
_MAX_FLOOR, _CLIMB_TIME = 30.0, 3.0

_CANDIDATES = 12  # Times to go, in each of the two passes of the search.
_MIN_LONGEST_TIME = 120.0  # s; the search reaches at least this far, however small the tank.
_MIDPOINTS = (np.arange(8) + 0.5) / 8  # For the integral of the thrust.
_MIN_DROP, _MIN_ACCELERATION = 1e-2, 0.1  # m and m/s². They keep divisions finite.


class Path(NamedTuple):
    """From a `lander` to a point that lies an `offset` (m) away, and a `drop` (m) below it.

    It arrives at `descent_speed` (m/s), unless it has had to level off.
    """

    lander: Lander
    offset: Level
    drop: Scalar
    descent_speed: Scalar

    @property
    def gravity(self) -> Scalar:
        return jnp.maximum(-self.lander.gravity[2], _MIN_ACCELERATION)

    @property
    def max_braking(self) -> Scalar:
        return jnp.maximum(self.lander.max_acceleration - self.gravity, _MIN_ACCELERATION)

    @property
    def clearance(self) -> Scalar:
        """The height of the glide slope here, above the end of the path."""
        return _GLIDE_SLOPE * safe.sqrt(self.offset @ self.offset)

    def level(self, time: Scalar, share: ScalarLike) -> tuple[Scalar, Scalar]:
        """The east and north acceleration, once a `share` of the time to go has passed."""
        left = 1 - share
        by_offset, by_velocity = (36 * left - 24) * left / time**2, (6 - 12 * left) * left / time
        velocity = self.lander.velocity
        east, north = (by_offset * self.offset[i] + by_velocity * velocity[i] for i in (0, 1))
        return east, north

    def upward(self, time: Scalar, share: ScalarLike) -> Scalar:
        """The vertical acceleration, once a `share` of the time to go has passed."""
        sink = -self.lander.velocity[2]
        spare = self.drop - jnp.maximum(sink, 0) ** 2 / (2 * _GENTLE_BRAKING * self.max_braking)
        spare = jnp.maximum(spare, _MIN_CLEARANCE_SHARE * self.drop)
        drop = self.drop - jnp.clip(spare, 0, self.clearance)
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
        """The command for now, gravity included."""
        lander = self.lander
        level_time = jnp.maximum(jnp.maximum(time, self.fall_time()), LEVEL_PERIODS * lander.period)
        # The gains are 6 and 4 for the linear law, and 12 and 6 for the quadratic.
        linear = (level_time - _QUADRATIC_TIME) / (_LINEAR_TIME - _QUADRATIC_TIME)
        order = 3 - jnp.clip(linear, 0, 1)
        level = order * ((order + 1) * self.offset / level_time - 2 * lander.velocity[:2])
        wanted = jnp.append(level / level_time, self.upward(time, 0.0) + self._climb())

        # More than the engine can give is scaled down whole, unless that would meet the ground.
        unpowered = lander.gravity + lander.disturbance
        thrust = wanted - unpowered
        scale = jnp.minimum(lander.max_acceleration / safe.sqrt(thrust @ thrust), 1)
        sink = jnp.maximum(-lander.velocity[2], 0)
        needed = jnp.minimum(sink**2 / (2 * jnp.maximum(self.drop, _MIN_DROP)), wanted[2])
        return wanted.at[2].set(jnp.maximum(unpowered[2] + scale * thrust[2], needed))

    def _climb(self) -> Scalar:
        """More upward acceleration, for a lander that has had to level off low and far away."""
        floor = jnp.minimum(self.clearance / 2, _MAX_FLOOR)
        climb_rate = jnp.maximum(self.lander.velocity[2], 0)
        wanted_rate = (floor - jnp.maximum(self.drop, 0)) / (2 * _CLIMB_TIME)
        return jnp.maximum(wanted_rate - climb_rate, 0) * 2 / _CLIMB_TIME

    def fall_time(self) -> Scalar:
        """The shortest time in which it can come down, s: at min thrust, and then at max."""
        lander, drop = self.lander, jnp.maximum(self.drop, _MIN_DROP)
        sink = -lander.velocity[2]
        falling = jnp.maximum(self.gravity - lander.min_acceleration, _MIN_ACCELERATION)
        braking = self.max_braking
        fastest = safe.sqrt((sink**2 + 2 * falling * drop) * braking / (braking + falling))
        return jnp.maximum(fastest - sink, 0) / falling + fastest / braking

    def time_to_go(self, thrust_margin: Scalar) -> Scalar:
        """The shortest time, s, at and above which the engine can fly the path.

        It is found on a coarse grid and then on a fine one, between whose points it is linear. So
        it moves smoothly with the state, and has a derivative.
        """
        lander, engine = self.lander, self.lander.engine
        hover_time = engine.exhaust_speed * engine.propellant / (lander.mass * self.gravity)
        longest = jnp.maximum(2 * hover_time, _MIN_LONGEST_TIME)
        ends = jax.lax.stop_gradient(jnp.log(jnp.stack([lander.period, longest])))
        rungs = np.arange(_CANDIDATES, dtype=np.int32)
        for _ in ("coarse", "fine"):
            spacing = (ends[1] - ends[0]) / (_CANDIDATES - 1)
            usage = self._usage(jnp.exp(ends[0] + spacing * rungs), thrust_margin)
            too_short = jnp.minimum(jnp.where(usage > 1, rungs, 0).max(), _CANDIDATES - 2)
            ends = ends[0] + spacing * (too_short + rungs[:2])
        times = jnp.exp(ends)
        short, long = self._usage(times, thrust_margin)
        share = jnp.where(long > 1, 1, jnp.clip(safe.divide(short - 1, short - long), 0, 1))
        return times[0] + share * (times[1] - times[0])

    def delta_v(self, time: Scalar) -> Scalar:
        """About what it costs to arrive, m/s."""
        time = jnp.maximum(time, self.fall_time())
        east, north = self.level(time, jnp.asarray(_MIDPOINTS, time.dtype))
        up = self.gravity - (self.lander.velocity[2] + self.descent_speed) / time
        return time * safe.sqrt(east**2 + north**2 + up**2).mean()

    def _usage(self, times: Column, thrust_margin: Scalar) -> Column:
        """For each time to go, the largest share that the path takes of any of its bounds."""
        lander, engine, gravity = self.lander, self.lander.engine, self.gravity
        shares = jnp.asarray(_CHECKED, times.dtype)[:, None]
        # The lander grows lighter at least as fast as it would in a hover.
        highest = lander.max_acceleration * (1 + gravity * shares * times / engine.exhaust_speed)
        # The margin is a share of what is left after the weight, so a weak engine can still hover.
        bound = highest - thrust_margin * jnp.maximum(highest - gravity, 0)
        east, north = self.level(times, shares)
        up = jnp.maximum(self.upward(times, jnp.minimum(shares, _BRAKING_SHARE)) + gravity, 0)
        thrust = (safe.sqrt(east**2 + north**2 + up**2) / bound).max(axis=0)

        turn_rate = _MAX_TURN / lander.period
        if engine.max_turn_rate is not None:
            turn_rate = jnp.minimum(turn_rate, _TURN_SHARE * engine.max_turn_rate)
        jerk = (6 * (lander.velocity[i] * times - 4 * self.offset[i]) / times**3 for i in (0, 1))
        return jnp.maximum(thrust, safe.sqrt(sum(x**2 for x in jerk)) / (turn_rate * gravity))
