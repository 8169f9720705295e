"""A polynomial path to the top of the vertical descent, and the time to go that an engine can fly.

The horizontal acceleration is quadratic in time and ends at zero, as in Apollo's lunar descent. The
vertical acceleration is linear in time. A long path would then dip below its end point, so it
instead levels off at that height, and flies the rest of the way horizontally.

The constants below are empirical choices.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxentry.numerics import safe
from jaxentry.numerics.types import Column, Scalar, ScalarLike
from jaxentry.subsystems.engine.interface import Lander, Local

Horizontal = Float[Array, "2"]  # East and north.

# The min time over which an error is removed, in guidance periods. With less, the feedback would
# oscillate.
VERTICAL_PERIODS, HORIZONTAL_PERIODS = 6.0, 12.0

# The fractions of the time to go at which the thrust must be within its bounds. Before the first of
# them, the command is simply clipped. The fuel-optimal descent also begins at full thrust, and the
# rest of the path has time to make up for the clipping.
_CHECK_FRACTIONS = np.array([0.4, 0.55, 0.7, 0.85, 1.0])
# The vertical thrust is checked no later than this fraction of the time to go, where it has its
# mean value. The path is planned again in each period, so the lander coasts at first, and brakes
# hard only when it must.
_BRAKING_FRACTION = 0.5
# The fraction of the engine's turn rate that the end of a path may use. The rest is for feedback.
_TURN_FRACTION = 0.5
# The max turn of the thrust in one period, rad. A faster turn would get too few commands.
_MAX_TURN = 0.25
# With more than _LINEAR_TIME to go (s), the horizontal command is that of a linear law, which burns
# a few percent less. By _QUADRATIC_TIME it has blended into the quadratic law, which ends with the
# thrust upright.
_QUADRATIC_TIME, _LINEAR_TIME = 10.0, 30.0
# So that it does not skim the ground, a path aims above its end point by this slope (about 4°)
# times the horizontal distance to go.
_GLIDE_SLOPE = 0.07
# A fast lander needs its height for braking, which caps that clearance. The cap is the height left
# over after braking at _GENTLE_BRAKING of the max deceleration, but is at least
# _MIN_CLEARANCE_FRACTION of the drop.
_GENTLE_BRAKING, _MIN_CLEARANCE_FRACTION = 0.5, 0.25
# A lander that has had to level off too low climbs back to half of the glide slope's height, up to
# _MAX_FLOOR (m). The climb takes about twice _CLIMB_TIME (s).
_MAX_FLOOR, _CLIMB_TIME = 30.0, 3.0

_CANDIDATES = 12  # The times to go that are tried in each of the search's two passes.
_MIN_SEARCH_TIME = 120.0  # s; the search reaches at least this far, however small the tank.
_MIDPOINTS = (np.arange(8) + 0.5) / 8  # The midpoint rule's nodes, for integrating the thrust.
_MIN_DROP, _MIN_ACCELERATION = 1e-2, 0.1  # m and m/s². They keep divisions finite.


class Path(NamedTuple):
    """A path from a `lander` to a point at a horizontal `offset` (m), and `drop` (m) below it.

    It arrives sinking at `descent_speed` (m/s), unless it has had to level off.
    """

    lander: Lander
    offset: Horizontal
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

    def horizontal(self, time: Scalar, fraction: ScalarLike) -> tuple[Scalar, Scalar]:
        """The east and north acceleration, once a `fraction` of the time to go has passed."""
        left = 1 - fraction
        by_offset, by_velocity = (36 * left - 24) * left / time**2, (6 - 12 * left) * left / time
        velocity = self.lander.velocity
        east, north = (by_offset * self.offset[i] + by_velocity * velocity[i] for i in (0, 1))
        return east, north

    def upward(self, time: Scalar, fraction: ScalarLike) -> Scalar:
        """The vertical acceleration, once a `fraction` of the time to go has passed."""
        sink = -self.lander.velocity[2]
        spare = self.drop - jnp.maximum(sink, 0) ** 2 / (2 * _GENTLE_BRAKING * self.max_braking)
        spare = jnp.maximum(spare, _MIN_CLEARANCE_FRACTION * self.drop)
        drop = self.drop - jnp.clip(spare, 0, self.clearance)
        # The max sink rate at arrival, up to the descent speed, that needs neither a dip below the
        # end point nor a final dive.
        arrival = jnp.clip((3 * drop / time - sink) / 2, 0, self.descent_speed)
        dips = sink * time > 3 * jnp.maximum(drop, 0)
        duration = jnp.where(dips, safe.divide(3 * drop, sink), time)
        duration = jnp.maximum(duration, VERTICAL_PERIODS * self.lander.period)
        first = (4 * sink + 2 * arrival) / duration - 6 * drop / duration**2
        last = 6 * drop / duration**2 - (2 * sink + 4 * arrival) / duration
        progress = fraction * time / duration
        return jnp.where(progress <= 1, first + (last - first) * progress, 0)

    def acceleration(self, time: Scalar) -> Local:
        """The total acceleration to command now (m/s², gravity included), for a time to go."""
        lander = self.lander
        horizontal_time = jnp.maximum(time, self.fall_time())
        horizontal_time = jnp.maximum(horizontal_time, HORIZONTAL_PERIODS * lander.period)
        # The gains on offset and velocity are 6 and 4 in the linear law (order 2), and 12 and 6 in
        # the quadratic law (order 3).
        linear = (horizontal_time - _QUADRATIC_TIME) / (_LINEAR_TIME - _QUADRATIC_TIME)
        order = 3 - jnp.clip(linear, 0, 1)
        horizontal = order * ((order + 1) * self.offset / horizontal_time - 2 * lander.velocity[:2])
        wanted = jnp.append(horizontal / horizontal_time, self.upward(time, 0.0) + self._climb())

        # A command beyond the engine's thrust is scaled down in every axis. But the vertical part
        # keeps what it needs to stop the sink before the end of the path.
        unpowered = lander.gravity + lander.disturbance
        thrust = wanted - unpowered
        scale = jnp.minimum(lander.max_acceleration / safe.sqrt(thrust @ thrust), 1)
        sink = jnp.maximum(-lander.velocity[2], 0)
        needed = jnp.minimum(sink**2 / (2 * jnp.maximum(self.drop, _MIN_DROP)), wanted[2])
        return wanted.at[2].set(jnp.maximum(unpowered[2] + scale * thrust[2], needed))

    def _climb(self) -> Scalar:
        """The extra upward acceleration for a lander that has levelled off low and far away."""
        floor = jnp.minimum(self.clearance / 2, _MAX_FLOOR)
        climb_rate = jnp.maximum(self.lander.velocity[2], 0)
        wanted_rate = (floor - jnp.maximum(self.drop, 0)) / (2 * _CLIMB_TIME)
        return jnp.maximum(wanted_rate - climb_rate, 0) * 2 / _CLIMB_TIME

    def fall_time(self) -> Scalar:
        """The min time (s) to descend: falling at min thrust, and then braking at max thrust."""
        lander, drop = self.lander, jnp.maximum(self.drop, _MIN_DROP)
        sink = -lander.velocity[2]
        falling = jnp.maximum(self.gravity - lander.min_lift, _MIN_ACCELERATION)
        braking = self.max_braking
        fastest = safe.sqrt((sink**2 + 2 * falling * drop) * braking / (braking + falling))
        return jnp.maximum(fastest - sink, 0) / falling + fastest / braking

    def time_to_go(self, thrust_margin: Scalar) -> Scalar:
        """The min time to go (s) at and above which the engine can fly the path.

        The search uses a coarse grid and then a fine one, and interpolates linearly in the last
        interval. The result therefore varies continuously with the state, and has a derivative.
        """
        lander, engine = self.lander, self.lander.engine
        hover_time = engine.exhaust_speed * engine.propellant / (lander.mass * self.gravity)
        longest = jnp.maximum(2 * hover_time, _MIN_SEARCH_TIME)
        ends = jax.lax.stop_gradient(jnp.log(jnp.stack([lander.period, longest])))
        indices = np.arange(_CANDIDATES, dtype=np.int32)
        for _ in ("coarse", "fine"):
            spacing = (ends[1] - ends[0]) / (_CANDIDATES - 1)
            usage = self._usage(jnp.exp(ends[0] + spacing * indices), thrust_margin)
            too_short = jnp.minimum(jnp.where(usage > 1, indices, 0).max(), _CANDIDATES - 2)
            ends = ends[0] + spacing * (too_short + indices[:2])
        times = jnp.exp(ends)
        short, long = self._usage(times, thrust_margin)
        fraction = jnp.where(long > 1, 1, jnp.clip(safe.divide(short - 1, short - long), 0, 1))
        return times[0] + fraction * (times[1] - times[0])

    def delta_v(self, time: Scalar) -> Scalar:
        """The approximate Δv (m/s) that the path needs, for a time to go."""
        time = jnp.maximum(time, self.fall_time())
        east, north = self.horizontal(time, jnp.asarray(_MIDPOINTS, time.dtype))
        up = self.gravity - (self.lander.velocity[2] + self.descent_speed) / time
        # Drag does some of the braking, and fades as the lander slows.
        drag = self.lander.disturbance[:, None] * (1 - _MIDPOINTS).astype(time.dtype)
        up = jnp.maximum(up - drag[2], 0)
        thrust = safe.sqrt((east - drag[0]) ** 2 + (north - drag[1]) ** 2 + up**2)
        return time * jnp.maximum(thrust, self.lander.min_acceleration).mean()

    def _usage(self, times: Column, thrust_margin: Scalar) -> Column:
        """For each time to go, the max ratio of the path's thrust or turn rate to its bound."""
        lander, engine, gravity = self.lander, self.lander.engine, self.gravity
        fractions = jnp.asarray(_CHECK_FRACTIONS, times.dtype)[:, None]
        # The lander grows lighter at least as fast as it would in a hover.
        highest = lander.max_acceleration * (1 + gravity * fractions * times / engine.exhaust_speed)
        # The margin is a fraction of the thrust in excess of the weight, so that a weak engine can
        # still hover.
        bound = highest - thrust_margin * jnp.maximum(highest - gravity, 0)
        east, north = self.horizontal(times, fractions)
        up = jnp.maximum(self.upward(times, jnp.minimum(fractions, _BRAKING_FRACTION)) + gravity, 0)
        thrust = (safe.sqrt(east**2 + north**2 + up**2) / bound).max(axis=0)

        turn_rate = _MAX_TURN / lander.period
        if engine.max_turn_rate is not None:
            turn_rate = jnp.minimum(turn_rate, _TURN_FRACTION * engine.max_turn_rate)
        # The path ends with the thrust upright, and turning at the horizontal jerk over gravity.
        jerk = (6 * (lander.velocity[i] * times - 4 * self.offset[i]) / times**3 for i in (0, 1))
        return jnp.maximum(thrust, safe.sqrt(sum(x**2 for x in jerk)) / (turn_rate * gravity))
