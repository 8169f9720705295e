"""Aided inertial navigation in flight. SI and radians."""

import functools
import operator
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxentry.environment.atmosphere import AbstractAtmosphere
from jaxentry.environment.planet import Planet
from jaxentry.numerics import loops, safe
from jaxentry.numerics.constants import STANDARD_GRAVITY
from jaxentry.numerics.types import Count, Flag, Scalar
from jaxentry.numerics.vector import Vector
from jaxentry.sim.interface import Covariance
from jaxentry.sim.mission import Target
from jaxentry.sim.subsystem import AbstractNavigator, AbstractRider, Interval, Sensed, View
from jaxentry.subsystems.navigation import inertial, kalman, outputs
from jaxentry.subsystems.navigation.inertial import STATES, Errors, Leg, Noise, PlanetRotation
from jaxentry.subsystems.navigation.sensors import Sensors, white_noise


class _Latest(NamedTuple):
    """The subsystem's memory: the planet-fixed errors at the end of the last guidance cycle."""

    time: Scalar
    position: Vector
    velocity: Vector
    acceleration: Vector

    def at(self, time: Scalar) -> tuple[Vector, Vector]:
        """The position and velocity errors, extrapolated to a time within the current cycle."""
        elapsed = time - self.time
        velocity = self.velocity + self.acceleration * elapsed
        return self.position + (self.velocity + velocity) * (elapsed / 2), velocity


class _Filter(NamedTuple):
    """The errors and their covariance at the filter's last step, and the noise until its next."""

    errors: Errors
    covariance: kalman.Matrix
    noise: Noise


class _Slow(NamedTuple):
    """The state that changes only between guidance cycles."""

    filter: _Filter
    leg: Leg  # The flight since the filter's last step.
    right: Vector  # The last result of `inertial.level_right`.
    available: tuple[Flag, Flag]  # Whether the GNSS and the altimeter worked in the last cycle.


class NavigationSystem(AbstractNavigator, AbstractRider):
    """The `sensors` and their Kalman filter. `atmosphere` is the onboard model, not the true one.

    The filter steps once per `filter_period`, at the same cycles for every flight of a batch. It
    also steps as soon as a sensor becomes available. Between steps, the errors are propagated over
    the leg flown since the last step.
    """

    sensors: Sensors
    atmosphere: AbstractAtmosphere
    guidance_period: float = eqx.field(static=True)

    needs_one_kernel: ClassVar[bool] = True

    def init_slow(self, view: View) -> tuple[_Slow, _Latest]:
        imu, zero, no = self.sensors.imu, jnp.zeros_like(view.time), jnp.array(False)
        sigmas = jnp.stack([getattr(imu, name) for name in Errors._fields]).repeat(3)
        errors = Errors.of(sigmas * imu.draws[:STATES])
        slow = _Slow(
            filter=_Filter(errors, jnp.diag(sigmas**2), self._noise(jnp.int32(0))),
            leg=Leg.empty(zero),
            right=view.planet.horizon(view.position).east,
            available=(no, no),
        )
        relative = PlanetRotation.at(view.planet, view.time).relative(errors)
        return slow, _Latest(view.time, *relative, acceleration=Vector(zero, zero, zero))

    def after_cycle(self, view: View, interval: Interval) -> tuple[_Slow, _Latest]:
        planet, slow, cycle = view.planet, view.slow, interval.number + 1
        flown, right = _leg(view, interval, slow.right)
        leg, available = (
            slow.leg.then(flown),
            self.sensors.available(planet.altitude(view.position)),
        )
        regained = (now & ~before for now, before in zip(available, slow.available, strict=True))
        due = interval.goes_on & ((cycle % self._cycles_per_step == 0) | operator.or_(*regained))

        rotation, empty = PlanetRotation.at(planet, view.time), Leg.empty(jnp.zeros_like(view.time))

        def stepped() -> _Filter:
            up = rotation.inertial(planet.horizon(view.position).up)
            measurements = self._measurements(cycle, rotation, up, *(due & x for x in available))
            errors, covariance = self._stepped(
                planet, slow.filter, safe.select(due, leg, empty), measurements
            )
            return _Filter(
                errors, covariance, safe.select(due, self._noise(cycle), slow.filter.noise)
            )

        state, leg = loops.if_any(due, stepped, slow.filter), safe.select(due, empty, leg)
        errors = inertial.advance(planet, state.errors, state.noise, leg)
        impulse = rotation.fixed(inertial.force_error(errors, state.noise, flown))
        latest = _Latest(
            view.time, *rotation.relative(errors), impulse * safe.divide(1.0, flown.duration)
        )
        moved = interval.duration > 0
        return _Slow(state, leg, right, available), safe.select(moved, latest, view.memory)

    def navigated(self, view: View, position: Vector, velocity: Vector) -> tuple[Vector, Vector]:
        position_error, velocity_error = view.memory.at(view.time)
        if self.sensors.altimeter is not None:
            # The linear filter treats a horizontal error as a straight line, but the surface is
            # curved: on Mars, an error of 5 km ends 4 m above it. An altimeter would measure that
            # height, so the error is bent to follow the surface.
            level, squared = position_error.cross(view.position), view.position.dot(view.position)
            position_error -= view.position * (level.dot(level) / squared / (2 * squared))
        return position + position_error, velocity + velocity_error

    def sensed(self, view: View, sensed: Sensed, position: Vector, velocity: Vector) -> Sensed:
        """With no air data, Mach number and dynamic pressure come from the navigated state."""
        acceleration = sensed.acceleration + view.memory.acceleration
        altitude = view.planet.altitude(position)
        speed = self.atmosphere.air_velocity(view.planet, position, velocity).norm()
        density, speed_of_sound = self.atmosphere.mean_air(altitude)
        load = acceleration.norm() / STANDARD_GRAVITY
        return Sensed(acceleration, load, speed / speed_of_sound, density * speed**2 / 2)

    def covariance(self, view: View) -> Covariance:
        rotation, slow = PlanetRotation.at(view.planet, view.memory.time), view.slow

        def relative(rows: Array) -> Array:
            turned = jax.tree.leaves(rotation.relative(Errors.of(rows)))
            return jax.lax.optimization_barrier(jnp.stack(turned))  # As in `kalman.propagated`.

        now = kalman.propagated(view.planet, slow.filter.covariance, slow.leg, *self._held_noise)
        return relative(relative(now).T)

    def output_units(self) -> dict[str, str]:
        return outputs.SIZE_UNITS

    def outputs(self, end: View, target: Target | None) -> dict[str, Scalar]:
        return outputs.sizes(*self._total_errors(end))

    def history_units(self) -> dict[str, str]:
        return outputs.HISTORY_UNITS

    def history(self, view: View) -> dict[str, Scalar]:
        errors, covariance, latest = self._total_errors(view), self.covariance(view), view.memory
        return (
            outputs.sizes(*errors)
            | outputs.local(view.planet.horizon(view.position), errors, covariance)
            | outputs.normalised((latest.position, latest.velocity), covariance)
        )

    def _total_errors(self, view: View) -> tuple[Vector, Vector]:
        """The filter's position and velocity errors, plus the constant ones of `[navigation]`."""
        offset, slip = self.sensors.offsets(view.planet, view.time, view.position)
        position_error, velocity_error = view.memory.at(view.time)
        return offset + position_error, slip + velocity_error

    @property
    def _cycles_per_step(self) -> Count:
        # The margin of 1e-3 stops rounding from making an exact multiple one cycle too short.
        cycles = jnp.floor(self.sensors.filter_period / self.guidance_period + 1e-3)
        return jnp.maximum(cycles, 1).astype(jnp.int32)

    @property
    def _held_noise(self) -> tuple[Scalar, Scalar]:
        """The standard deviations of the accelerometer and gyro noise, averaged over a filter step.

        The mean of white noise of density N over a time T has the standard deviation N/√T.
        """
        imu = self.sensors.imu
        root = jnp.sqrt(self._cycles_per_step.astype(imu.draws.dtype) * self.guidance_period)
        return imu.accelerometer_noise / root, imu.gyro_noise / root

    def _noise(self, cycle: Count) -> Noise:
        noise, (accelerometer, gyro) = white_noise(self.sensors.imu, cycle, 6), self._held_noise
        return Noise(Vector(*noise[:3]) * accelerometer, Vector(*noise[3:]) * gyro)

    def _stepped(
        self, planet: Planet, last: _Filter, leg: Leg, measurements: list[kalman.Measurement]
    ) -> tuple[Errors, kalman.Matrix]:
        errors = inertial.advance(planet, last.errors, last.noise, leg)
        covariance = kalman.propagated(planet, last.covariance, leg, *self._held_noise)
        if not measurements:
            return errors, covariance
        before = errors.stacked(), covariance
        stacked, covariance = loops.if_any(
            kalman.any_taken(measurements), lambda: kalman.corrected(*before, measurements), before
        )
        return Errors.of(stacked), covariance

    def _measurements(
        self, cycle: Count, rotation: PlanetRotation, up: Vector, has_fix: Flag, has_altitude: Flag
    ) -> list[kalman.Measurement]:
        gnss, altimeter, found = self.sensors.gnss, self.sensors.altimeter, []
        if gnss is not None:
            noise = white_noise(gnss, cycle, 6)
            sigmas = 3 * [gnss.position] + ([] if gnss.velocity is None else 3 * [gnss.velocity])
            found += [
                kalman.Measurement(operator.itemgetter(i), sigma, noise[i], has_fix)
                for i, sigma in enumerate(sigmas)
            ]
        if altimeter is not None:

            def height(rows: Array) -> Array:
                return up.dot(Vector(*rows[:3]))

            def ground_velocity(axis: int, rows: Array) -> Array:
                return jax.tree.leaves(rotation.relative(Errors.of(rows))[1])[axis]

            readings = [(height, altimeter.error)]
            sigma = altimeter.velocity
            if sigma is not None:
                readings += [(functools.partial(ground_velocity, i), sigma) for i in range(3)]
            noise = white_noise(altimeter, cycle, len(readings))
            found += [
                kalman.Measurement(of, sigma, noise[i], has_altitude)
                for i, (of, sigma) in enumerate(readings)
            ]
        return found


def _leg(end: View, interval: Interval, right: Vector) -> tuple[Leg, Vector]:
    """One guidance cycle as a `Leg`, and the new value of `inertial.level_right`.

    The specific force is found from the change in velocity, so that even the briefest shock is
    included.
    """
    planet, duration = end.planet, interval.duration
    position = (interval.start_position + end.position) * 0.5
    change = end.velocity - interval.start_velocity
    force = change - planet.free_fall(position, interval.start_velocity + change * 0.5) * duration
    air_velocity = interval.start_air_velocity + change * 0.5
    right = inertial.level_right(position, air_velocity, right)
    axes = inertial.body_axes(
        position, air_velocity, right, interval.mean_bank, interval.mean_flow.alpha
    )
    rotation = PlanetRotation.at(planet, end.time - duration / 2)
    leg = Leg(
        duration=duration,
        position=rotation.inertial(position) * duration,
        axes=inertial.Axes._make(rotation.inertial(axis) * duration for axis in axes),
        force=rotation.inertial(force),
        body_force=axes.inward(force),
    )
    return leg, right
