"""The optimal-profile problem, transcribed into scaled variables, costs and inequalities.

The controls are quadratic B-splines in time, so they and their rates are continuous. The parameters
are the splines' coefficients, the log of the duration, and a ceiling on each of the three path
quantities (heat rate, load and dynamic pressure). A ceiling is a variable that its quantity must
stay below, and so is a smooth stand-in for the peak.

The states at the nodes are in spherical coordinates about the great circle of the entry heading,
because those vary slowly.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxentry.analysis.open_flight import advance, conditions_at
from jaxentry.analysis.zone import PATH_LIMITS
from jaxentry.design.excess import Excess
from jaxentry.environment.geodesy import GreatCircle
from jaxentry.formatting.labels import LIMIT_UNITS
from jaxentry.guidance.open_loop.laws import ConstantBank, ScheduledBank
from jaxentry.numerics import safe
from jaxentry.numerics.tables import locate
from jaxentry.numerics.types import Column, Count, Scalar, ScalarLike
from jaxentry.scenario.scenario import Scenario
from jaxentry.sim.motion import Truth
from jaxentry.sim.state import State

STEPS = 4  # RK4 steps in an interval; the path limits are checked after each.
# Substeps in a step, for following the corners of an aerodynamic table as closely as `fly` does.
FINE_PARTS = 8
# The minimum number of steps in a whole flight, when steps are merged to estimate the Hessian.
_MIN_ROUGH_STEPS = 60

# Typical changes of altitude (m), downrange and crossrange angle (rad), speed (m/s), flight-path
# angle and heading (rad). The scales of this module are empirical.
_STATE_SCALES = np.array([10e3, 0.1, 0.1, 500.0, 0.03, 0.3])
ANGLE_SCALE = 0.3  # rad
TIME_SCALE = 0.1  # Of the log of the duration.
_SMOOTHING = 1e-5  # The weight of `roughness` in the cost.
# m/s². The preferred minimum deceleration at the stop speed. When an optimum is flown, its speed is
# off by up to 0.5 m/s. At Mach 3, this deceleration keeps the resulting shift of the stop to about
# 200 m, whereas a profile that only grazed the stop speed would end kilometres away.
_STOP_DECELERATION = 2.0
# s. About the longest step, so that the speed cannot dip below the stop speed between two checks.
_STOP_LEAD = 10.0


class Outcome(NamedTuple):
    """What an objective may depend on, in SI and radians; ranges are as in `footprint`."""

    time: Scalar
    altitude: Scalar
    speed: Scalar
    flight_path_angle: Scalar
    latitude: Scalar
    longitude: Scalar
    downrange: Scalar
    crossrange: Scalar
    heat_load: Scalar
    peak_heat_rate: Scalar
    peak_load: Scalar
    peak_dynamic_pressure: Scalar


Objective = Callable[[Outcome], Scalar]


class IntervalParameters(NamedTuple):
    """The parameters that affect one interval, in SI and radians, with the load's ceiling in g."""

    alpha: Column
    bank: Column
    duration: Scalar
    ceilings: Column


class Rollout(NamedTuple):
    states: State  # At the end of each interval.
    path: Array  # Intervals × steps × the three path quantities.
    speeds: Array
    decelerations: Array


def spline(coefficients: Column, fraction: ScalarLike) -> Scalar:
    """A uniform quadratic B-spline's value at a `fraction` of an interval, from 3 coefficients."""
    first, middle, last = coefficients
    return (
        first * (1 - fraction) ** 2
        + middle * (1 + 2 * fraction * (1 - fraction))
        + last * fraction**2
    ) / 2


class Transcription(eqx.Module):
    """The problem for one scenario. `duration`, `heat_load` and `peaks` are the first guess's.

    They serve as scales for the variables.
    """

    scenario: Scenario
    truth: Truth
    circle: GreatCircle
    zone: tuple[Column, Column] | None  # Speeds, and the minimum angle of attack at each.
    duration: Scalar
    heat_load: Scalar
    peaks: Column

    @property
    def intervals(self) -> int:
        return self.scenario.optimize.intervals

    @property
    def uses(self) -> np.ndarray:
        """For each node, the indices of its parameters. The final node has the last interval's."""
        count = self.intervals + 2
        interval = np.minimum(np.arange(self.intervals + 1), self.intervals - 1)
        first = interval[:, None] + np.arange(3)
        shared = np.broadcast_to(2 * count + np.arange(4), (len(first), 4))
        return np.hstack([first, first + count, shared])

    def parameter_bounds(self) -> tuple[Column, Column]:
        rules, task = self.scenario.aoa, self.scenario.optimize

        def side(alpha: Scalar, bank: Scalar, rest: float) -> Column:
            return jnp.append(
                jnp.repeat(jnp.stack([alpha, bank]) / ANGLE_SCALE, self.intervals + 2),
                jnp.full(4, rest),
            )

        lower = side(rules.least, task.least_bank, -jnp.inf)
        return lower, side(rules.most, task.most_bank, jnp.inf)

    def own(self, used: Column) -> IntervalParameters:
        """Unscale the parameters that one interval uses."""
        duration = self.duration * jnp.exp(TIME_SCALE * used[6])
        return IntervalParameters(
            ANGLE_SCALE * used[:3], ANGLE_SCALE * used[3:6], duration, used[7:] * self.peaks
        )

    def encode(self, state: State, before: Column | None = None) -> Column:
        """The scaled state. Its heading is unwrapped to be near that of the state `before`."""
        position, velocity, circle = state.position, state.velocity, self.circle
        up = position.unit()
        ahead = up.cross(circle.right).unit()
        right = ahead.cross(up)
        level = safe.sqrt(velocity.dot(ahead) ** 2 + velocity.dot(right) ** 2)
        heading = jnp.arctan2(velocity.dot(right), velocity.dot(ahead))
        if before is not None:
            heading -= math.tau * jnp.round((heading - before[5] * _STATE_SCALES[5]) / math.tau)
        values = (
            position.norm() - self.truth.planet.surface_radius(up),
            circle.downrange(position),
            jnp.arcsin(circle.crossrange(position)),
            velocity.norm(),
            jnp.arctan2(velocity.dot(up), level),
            heading,
        )
        return jnp.append(jnp.stack(values) / _STATE_SCALES, state.heat_load / self.heat_load)

    def decode(self, scaled: Column) -> State:
        height, along, across, speed, climb, heading = scaled[:6] * _STATE_SCALES
        up = self.circle.direction(along, across)
        ahead = up.cross(self.circle.right).unit()
        level = ahead * jnp.cos(heading) + ahead.cross(up) * jnp.sin(heading)
        velocity = (level * jnp.cos(climb) + up * jnp.sin(climb)) * speed
        position = up * (self.truth.planet.surface_radius(up) + height)
        return State(position, velocity, scaled[6] * self.heat_load)

    def controls(
        self, own: IntervalParameters, index: Count, fraction: ScalarLike, state: State
    ) -> tuple[Scalar, Scalar]:
        alpha, law = spline(own.alpha, fraction), self.scenario.guidance
        if self.scenario.optimize.vary_bank:
            return alpha, spline(own.bank, fraction)
        if isinstance(law, ConstantBank):
            return alpha, law.bank
        assert isinstance(law, ScheduledBank)
        time = (index + fraction) * own.duration / self.intervals
        return alpha, law.place(time, state.velocity.norm()).read(law.bank)

    def fly_interval(
        self,
        truth: Truth,
        state: State,
        own: IntervalParameters,
        index: Count,
        rough: bool = False,
        parts: int = 1,
    ) -> Rollout:
        """Fly one interval, and return the state at its end.

        The result also has the path quantities, speed and deceleration after each step. A `rough`
        flight takes fewer, longer steps, and repeats their results to keep the same shapes. Each
        step is integrated in `parts` substeps.
        """
        enough = (n for n in (1, 2) if rough and n * self.intervals >= _MIN_ROUGH_STEPS)
        steps = next(enough, STEPS)
        size = own.duration / (self.intervals * steps)

        def step(state: State, start: Scalar) -> tuple[State, tuple[Column, Scalar, Scalar]]:
            def controls(time: ScalarLike, state: State) -> tuple[Scalar, Scalar]:
                return self.controls(own, index, start + time / (size * steps), state)

            def part(number: Count | int, state: State) -> State:
                began = number * size / parts
                return advance(truth, state, size / parts, lambda t, s: controls(began + t, s))

            state = part(0, state) if parts == 1 else jax.lax.fori_loop(0, parts, part, state)
            now = conditions_at(truth, state, *controls(size, state))
            path = jnp.stack([now.heat_rate, now.load, now.flow.dynamic_pressure])
            falling = truth.planet.free_fall(state.position, state.velocity)
            speed = state.velocity.norm()
            return state, (path, speed, now.drag - falling.dot(state.velocity) / speed)

        end, along = jax.lax.scan(step, state, jnp.arange(steps) / steps)
        return Rollout(end, *(jnp.repeat(values, STEPS // steps, axis=0) for values in along))

    def roll_out(self, truth: Truth, start: State, used: Array, parts: int = 1) -> Rollout:
        """Fly the intervals end to end. `used` has one row of parameters for each."""

        def interval(state: State, inputs: tuple[Column, Count]) -> tuple[State, Rollout]:
            flown = self.fly_interval(truth, state, self.own(inputs[0]), inputs[1], parts=parts)
            return flown.states, flown

        return jax.lax.scan(interval, start, (used, jnp.arange(len(used))))[1]

    def roughness(self, own: IntervalParameters) -> Scalar:
        """A small cost that smooths the controls where the atmosphere is too thin to matter."""
        bends = (jnp.diff(c, 2)[0] ** 2 + 0.1 * jnp.diff(c)[0] ** 2 for c in (own.alpha, own.bank))
        return _SMOOTHING * jnp.add(*bends) / ANGLE_SCALE**2

    def interval_excesses(self, own: IntervalParameters, flown: Rollout) -> dict[str, Excess]:
        """The constraints on one interval.

        A B-spline lies within the range of its coefficients, so bounding those bounds the control.
        """
        scenario, width = self.scenario, own.duration / self.intervals
        rules, task, vehicle = scenario.aoa, scenario.optimize, scenario.vehicle
        altitude, stop = scenario.planet.altitude(flown.states.position), scenario.stop

        def bound(value: Scalar, units: str, scale: ScalarLike = ANGLE_SCALE) -> Excess:
            return Excess(value, scale, units, hard=True)

        def rate_bound(coefficients: Column, order: int, limit: Scalar) -> Excess:
            change = jnp.diff(coefficients, order) / width**order
            units = "rad/s" if order == 1 else "rad/s^2"
            return bound(jnp.append(change, -change) - limit, units, limit)

        alpha_rate = rules.rate
        if vehicle.alpha_rate is not None:
            alpha_rate = jnp.minimum(alpha_rate, vehicle.alpha_rate)
        excesses = {
            "aoa.least": bound(rules.least - own.alpha, "rad"),
            "aoa.most": bound(own.alpha - rules.most, "rad"),
            "aoa.rate": rate_bound(own.alpha, 1, alpha_rate),
            "aoa.acceleration": rate_bound(own.alpha, 2, rules.acceleration),
            "optimize.least_bank": bound(task.least_bank - own.bank, "rad"),
            "optimize.most_bank": bound(own.bank - task.most_bank, "rad"),
            "stop.skip_altitude": bound(
                altitude - jnp.maximum(stop.skip_altitude, scenario.entry.altitude), "m", 10e3
            ),
            "stop.altitude": bound(
                (0 if stop.altitude is None else stop.altitude) - 1 - altitude, "m", 10e3
            ),
        }
        if stop.speed is not None and task.terminal.fixes_range:
            # The speed `_STOP_LEAD` seconds earlier, at the present deceleration, must not be below
            # the stop speed. Well above that speed, this is inactive. Below it, the vehicle may
            # only slow further, so the optimum ends at its first crossing, where `fly` stops.
            lagged = flown.speeds + _STOP_LEAD * flown.decelerations
            excesses["stop.speed"] = Excess(stop.speed - lagged, *_END_SCALES["speed"])
        limits = vehicle.bank_limits
        if limits is not None:
            authority = jnp.minimum(limits.rcs_acceleration, limits.surface_acceleration)
            excesses["vehicle.bank_limits.rate"] = rate_bound(own.bank, 1, limits.rate)
            excesses["vehicle.bank_limits.rcs_acceleration"] = rate_bound(own.bank, 2, authority)
        if self.zone is not None:
            grid, min_alpha = self.zone
            fractions = (1 + jnp.arange(STEPS)) / STEPS
            floor = jax.vmap(lambda speed: locate(grid, speed).read(min_alpha))(flown.speeds)
            excesses["optimize.within_zone"] = Excess(
                floor - spline(own.alpha, fractions), ANGLE_SCALE, "rad"
            )
        return excesses

    def outcome(self, state: State, duration: Scalar, peaks: Column) -> Outcome:
        planet, position, velocity = self.truth.planet, state.position, state.velocity
        horizon = planet.horizon(position)
        ground = position - horizon.up * planet.altitude(position)
        return Outcome(
            duration,
            planet.altitude(position),
            velocity.norm(),
            horizon.flight_path_angle(velocity),
            horizon.latitude,
            horizon.longitude,
            planet.radius * self.circle.downrange(ground),
            planet.radius * jnp.arcsin(self.circle.crossrange(ground)),
            state.heat_load,
            *peaks,
        )

    def end_excesses(self, end: Outcome) -> dict[str, Excess]:
        scenario = self.scenario
        stop, terminal, radius = scenario.stop, scenario.optimize.terminal, scenario.planet.radius
        goals = {
            f"optimize.terminal.{name}": (name, getattr(terminal, name))
            for name in ("altitude", "flight_path_angle", "downrange", "crossrange")
        }
        if terminal.on_target:
            assert scenario.target is not None
            aim = scenario.planet.position(
                scenario.target.latitude, scenario.target.longitude, 0 * radius
            )
            goals["target downrange"] = "downrange", radius * self.circle.downrange(aim)
            across = radius * jnp.arcsin(self.circle.crossrange(aim))
            goals["target crossrange"] = "crossrange", across
        ending = next(n for n in ("speed", "altitude", "time") if getattr(stop, n) is not None)
        goals[f"stop.{ending} at the end"] = ending, getattr(stop, ending)
        excesses = {
            key: Excess(
                getattr(end, name) - goal, *_END_SCALES[name], hard=name == ending, equality=True
            )
            for key, (name, goal) in goals.items()
            if goal is not None
        }
        reached = {name: getattr(end, f"peak_{name}") for name in PATH_LIMITS}
        reached["heat_load"] = end.heat_load
        for name, value in reached.items():
            limit = getattr(scenario.limits, name)
            if limit is not None:
                excesses[f"limits.{name}"] = Excess(value - limit, limit, LIMIT_UNITS[name])
        latest = stop.time
        if latest is None or ending == "time":
            latest = scenario.simulation.max_time
        excesses["stop.time"] = Excess(end.time - latest, 1000.0, "s", hard=True)
        return excesses


# The scale and the units of each end condition.
_END_SCALES = {
    "altitude": (10e3, "m"),
    "flight_path_angle": (math.radians(10), "rad"),
    "downrange": (500e3, "m"),
    "crossrange": (500e3, "m"),
    "speed": (500.0, "m/s"),
    "time": (100.0, "s"),
}


def stop_margin(stop_speed: Excess) -> Excess:
    """An optional constraint that the flight cross its stop speed at `_STOP_DECELERATION` or more.

    It is a tighter copy of the interval's "stop.speed" constraint, at the interval's last step.
    """
    value = stop_speed.value[-1] + _STOP_LEAD * _STOP_DECELERATION
    return stop_speed._replace(value=value, optional=True)
