"""The powered-descent problem, transcribed into scaled variables, costs and inequalities.

Each interval is one engine command, flown on the same equations as `fly`. Its parameters are the
throttle, the thrust axis, and the log of the duration, which all intervals share. The axis is
represented by its stereographic projection, whose only singularity is straight down. The states are
in a planet-fixed east-north-up frame at the point of ignition.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxentry.analysis.open_flight import advance_in_time
from jaxentry.design.excess import Excess
from jaxentry.environment.planet import Horizon
from jaxentry.numerics import safe
from jaxentry.numerics.constants import STANDARD_GRAVITY
from jaxentry.numerics.types import Column, Count, Scalar
from jaxentry.numerics.vector import Vector
from jaxentry.scenario.scenario import Scenario
from jaxentry.sim.motion import Truth
from jaxentry.sim.state import Attitude, State
from jaxentry.subsystems.engine.burn import Burn
from jaxentry.subsystems.engine.model import Engine
from jaxentry.subsystems.engine.site import site_altitude, to_fixed, to_local

STATE_SIZE = 7  # Position, velocity, and the propellant used.
# m. The path stays this far above the ground, and comes to rest at twice this height. Integration
# error then cannot make the flown optimum touch the ground early.
CLEARANCE = 0.05
_TIP_RADIUS = 1.0  # m. The glide slope's cone has a rounded tip, so that it has a derivative there.
# The weight of a small cost on turning the thrust axis, which fixes the axis at zero throttle.
_SMOOTHING = 1e-4
# The fraction of the propellant held in reserve, so that the flown optimum does not run dry.
_TANK_MARGIN = 1e-4


class Transcription(eqx.Module):
    """A descent from the state `ignition` to rest, at the position `goal` if there is one.

    `axis` is the thrust axis at ignition. `duration`, `length`, `speed` and `propellant` are
    scales, which come from the first guess.
    """

    scenario: Scenario
    truth: Truth
    ignition: State
    axis: Vector
    axes: Horizon
    goal: Vector | None
    duration: Scalar
    length: Scalar
    speed: Scalar
    propellant: Scalar

    @property
    def engine(self) -> Engine:
        assert self.scenario.engine is not None
        return self.scenario.engine

    @property
    def intervals(self) -> int:
        return self.scenario.optimize.intervals

    @property
    def uses(self) -> np.ndarray:
        """For each node, the indices of its parameters. The final node has the last interval's.

        In order, they are the previous axis (2), the throttle, the new axis (2) and the duration.
        """
        first = 3 * np.minimum(np.arange(self.intervals + 1), self.intervals - 1)
        duration = np.full(first.size, 3 * self.intervals + 2)
        return np.column_stack([first[:, None] + np.arange(5), duration])

    def period(self, used: Column) -> Scalar:
        return self.duration * jnp.exp(used[5]) / self.intervals

    def decode(self, scaled: Column) -> tuple[Vector, Vector]:
        position = self.ignition.position + to_fixed(self.axes, scaled[:3] * self.length)
        return position, to_fixed(self.axes, scaled[3:6] * self.speed)

    def encode(self, position: Vector, velocity: Vector, used: Scalar) -> Column:
        offset = to_local(self.axes, position - self.ignition.position)
        motion = offset / self.length, to_local(self.axes, velocity) / self.speed
        return jnp.hstack([*motion, used / self.propellant])

    def burn(self, scaled: Column, used: Column, index: Count) -> Burn:
        assert self.ignition.discrete is not None
        last = first = to_fixed(self.axes, unprojected(used[3:5]))
        if self.engine.max_turn_rate is not None:
            first = safe.select(index == 0, self.axis, to_fixed(self.axes, unprojected(used[:2])))
        start = self.ignition.discrete.time
        return Burn(start, used[2], first, last, used=scaled[6] * self.propellant)

    def interval(
        self, scaled: Column, used: Column, index: Count
    ) -> tuple[Scalar, Column, dict[str, Excess]]:
        """One interval's cost, the scaled state at its end, and its constraints."""
        burn, period, engine = self.burn(scaled, used, index), self.period(used), self.engine
        position, velocity = self.decode(scaled)
        truth, start = self._under(burn, period, position, velocity)
        zero = jnp.zeros_like(period)
        attitude = Attitude(zero, zero, zero, jnp.array(False))
        end = advance_in_time(truth, start, period, attitude)
        arrival = self.encode(end.position, end.velocity, burn.used_by(burn.start + period, engine))

        # Under constant thrust the path is a parabola, which lies in the triangle of its start and
        # these two points. So it is enough to check the ground and the glide slope at those.
        hull = position + velocity * (period / 2), end.position
        excesses = {
            "engine.throttle": Excess(
                jnp.stack([engine.throttle[0] - used[2], used[2] - engine.throttle[1]]), 1.0, "1"
            )
        }
        # In the projection, the tilt is twice the arctangent of the distance from the origin.
        radius = jnp.tan(self.scenario.optimize.max_tilt / 2)
        over = (used[3] ** 2 + used[4] ** 2 - radius**2) / (radius * (1 + radius**2))
        excesses["optimize.max_tilt"] = Excess(over, 1.0, "rad")
        for key, depth in jax.tree.map(lambda *x: jnp.stack(x), *map(self._depths, hull)).items():
            excesses[key] = Excess(depth, self.length, "m")
        if engine.max_turn_rate is not None:
            tangent, chord = engine.max_turn_tangent(period), burn.last - burn.first
            longest = 2 * tangent / jnp.sqrt(1 + tangent**2)
            # Squared lengths are compared, because a length has no derivative at zero.
            over = (chord.dot(chord) - longest**2) / (2 * longest * period)
            excesses["engine.max_turn_rate"] = Excess(over, engine.max_turn_rate, "rad/s")
        limit = self.scenario.limits.load
        if limit is not None:
            load = truth.conditions(end, attitude).sensed.norm() / STANDARD_GRAVITY
            # Aim 0.1% below the limit, so that the flown optimum stays within it.
            excesses["limits.load"] = Excess(load - limit * (1 - 1e-3), limit, "g")
        return _SMOOTHING * jnp.sum((used[3:5] - used[:2]) ** 2), arrival, excesses

    def end(self, scaled: Column, used: Column) -> tuple[Scalar, dict[str, Excess]]:
        """The final cost, which is the scaled propellant used, and the constraints at touchdown."""
        position, _ = self.decode(scaled)
        height, tank = self._height(position), self.engine.propellant
        burnt, speed = scaled[6] * self.propellant, scaled[3:6] * self.speed
        excesses = {
            "stop.altitude at the end": Excess(
                height - 2 * CLEARANCE, self.length, "m", equality=True
            ),
            "speed at the end": Excess(speed, self.speed, "m/s", equality=True),
            "engine.propellant": Excess(burnt - tank * (1 - _TANK_MARGIN), self.propellant, "kg"),
        }
        if self.goal is not None:
            miss = to_local(self.axes, position - self.goal)[:2]
            excesses["target"] = Excess(miss, self.length, "m", equality=True)
        return scaled[6], excesses

    def roll_out(self, parameters: Column) -> tuple[Array, dict[str, Excess]]:
        """Fly a descent end to end, and return each node's scaled state and all constraints."""
        used = parameters[self.uses]
        first = self.encode(self.ignition.position, self.ignition.velocity, 0 * self.propellant)

        def interval(scaled: Column, inputs: tuple[Column, Count]) -> tuple[Column, tuple]:
            _, arrival, excesses = self.interval(scaled, *inputs)
            return arrival, (arrival, {key: excess.value for key, excess in excesses.items()})

        inputs = used[:-1], jnp.arange(self.intervals)
        last, (states, values) = jax.lax.scan(interval, first, inputs)
        *_, kinds = self.interval(first, used[0], jnp.int32(0))
        along = {key: excess._replace(value=values[key]) for key, excess in kinds.items()}
        return jnp.vstack([first, states]), along | self.end(last, used[-1])[1]

    def _under(
        self, burn: Burn, period: Scalar, position: Vector, velocity: Vector
    ) -> tuple[Truth, State]:
        """The truth model and the state for flying one burn. The engine is the last subsystem."""
        truth = eqx.tree_at(lambda t: t.subsystems[-1].law.period, self.truth, period)
        discrete = self.ignition.discrete
        assert discrete is not None
        *others, memory = discrete.memories
        discrete = discrete._replace(memories=(*others, memory._replace(burn=burn)))
        return truth, self.ignition._replace(
            position=position, velocity=velocity, discrete=discrete
        )

    def _height(self, position: Vector) -> Scalar:
        return self.truth.planet.altitude(position) - site_altitude(self.scenario.stop)

    def _depths(self, position: Vector) -> dict[str, Scalar]:
        """How far a point is under the ground and under any glide slope, m."""
        stop, slope = self.scenario.stop, self.scenario.optimize.glide_slope
        height = self._height(position) - CLEARANCE
        if slope is None or self.goal is None:
            return {"stop.altitude": -height}
        east, north, _ = to_local(self.axes, position - self.goal)
        distance = jnp.sqrt(east**2 + north**2 + _TIP_RADIUS**2) - _TIP_RADIUS
        return {
            "stop.ground": stop.ground_altitude - site_altitude(stop) - height,
            "optimize.glide_slope": distance * jnp.sin(slope) - height * jnp.cos(slope),
        }


def projected(axis: Array) -> Array:
    """The stereographic projection, from straight down, of unit vectors (east, north, up)."""
    return axis[..., :2] / (1 + axis[..., 2:])


def unprojected(point: Column) -> Column:
    squared = point[0] ** 2 + point[1] ** 2
    return jnp.append(2 * point, 1 - squared) / (1 + squared)
