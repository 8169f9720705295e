"""The onboard models, resampled into the small, evenly spaced tables that predictions read."""

import dataclasses
import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

from jaxentry.environment.planet import Planet
from jaxentry.environment.wind import Wind, through_air
from jaxentry.numerics import safe
from jaxentry.numerics.tables import Cell, locate_even
from jaxentry.numerics.types import Column, Flag, Scalar
from jaxentry.numerics.vector import Vector
from jaxentry.sim.interface import Onboard
from jaxentry.sim.mission import Stop
from jaxentry.sim.stopping import MIN_SKIP_FRACTION
from jaxentry.subsystems.parachutes.canopy import Parachute
from jaxentry.subsystems.parachutes.steering import carry
from jaxentry.vehicle.aerodynamics import Coefficients
from jaxentry.vehicle.heating import AbstractHeating, Flow

# The spacings below are empirical. At the Earth, the altitude table has a node every 500 m up to
# 130 km. Elsewhere the spacing is multiplied by the atmosphere's `stretch`, which is its depth
# relative to the Earth's.
ALTITUDE_SPACING, _ALTITUDE_NODES = 500.0, 261
MACH_SPACING = 0.25
# A stop's Mach number is turned into a rough speed with the speed of sound at this density, kg/m³.
# The value is empirical, and stands for the low altitude at which an entry ends.
_MACH_STOP_DENSITY = 0.01


class Curve(NamedTuple):
    """A trim coefficient against Mach, and how far above and below it the true one may lie."""

    nominal: Column
    above: Column
    below: Column

    def corrected(self, factor: Scalar) -> Column:
        """The coefficient against Mach number, for a correction factor as defined by `factor`."""
        return (
            self.nominal + jnp.maximum(factor, 0) * self.above + jnp.minimum(factor, 0) * self.below
        )

    def factor(self, estimate: Scalar, cell: Cell) -> Scalar:
        """The correction factor for an estimate: -1 on the low curve, +1 on the high one.

        This is Eq. 11 of Putnam et al.
        """
        excess = estimate - cell.read(self.nominal)
        return safe.divide(
            excess, jnp.where(excess > 0, cell.read(self.above), cell.read(self.below))
        )


class Factors(NamedTuple):
    """In-flight corrections; zero is nominal."""

    lift: Scalar  # As in `Curve.factor`. These two absorb any error in density.
    drag: Scalar
    density: Scalar  # The relative error; it corrects only heating and dynamic pressure.


class Forces(NamedTuple):
    lift: Scalar  # m/s²
    drag: Scalar
    flow: Flow


class Glide(eqx.Module):
    """Tables of a vehicle at trim in the mean atmosphere, with correction `factors`.

    A prediction ends at `end_altitude`, or at the `stop`'s speed, Mach number or dynamic pressure.
    `end_speed` is the stop's speed, or an estimate of it for a stop on Mach number. If there is a
    `parachute`, the distance travelled under it is added.

    `wind` is the forecast, if any. The aim point already allows for the drift in that wind from
    `opening_altitude` to the ground.
    """

    planet: Planet
    heating: AbstractHeating
    area_per_mass: Scalar
    lift_to_drag: Scalar  # Nominal; the mean over the Mach table, most of which is hypersonic.
    log_density: Column
    density_gradient: Column  # Of log density with altitude, 1/m.
    speed_of_sound: Column
    alpha: Column
    lift: Curve
    drag: Curve
    factors: Factors
    end_speed: Scalar
    end_altitude: Scalar
    stop: Stop
    parachute: Parachute | None
    mass: Scalar
    stretch: int = eqx.field(static=True)  # The atmosphere's depth relative to the Earth's.
    wind: Wind | None = None
    opening_altitude: Scalar | None = None

    @property
    def altitudes(self) -> Column:
        return _altitudes(self.stretch, self.log_density.dtype)

    def altitude_cell(self, altitude: Scalar) -> Cell:
        return locate_even(self.stretch * ALTITUDE_SPACING, _ALTITUDE_NODES, altitude)

    def mach_cell(self, mach: Scalar) -> Cell:
        return locate_even(MACH_SPACING, self.alpha.size, mach)

    def air(self, altitude: Scalar, speed: Scalar) -> tuple[Scalar, Scalar]:
        """The density (kg/m³) and the Mach number."""
        cell = self.altitude_cell(altitude)
        return jnp.exp(cell.extrapolate(self.log_density)), speed / cell.read(self.speed_of_sound)

    def air_velocity(self, position: Vector, velocity: Vector) -> Vector:
        return through_air(self.wind, self.planet, position, velocity)

    def goes_on(self, altitude: Scalar, speed: Scalar) -> Flag:
        """Whether a prediction at this altitude and speed has yet to reach its stop."""
        return (speed > self.stop_speed(altitude)) & (altitude > self.end_altitude)

    def stop_speed(self, altitude: Scalar) -> Scalar:
        """The speed that ends a prediction at this altitude."""
        stop = self.stop
        speed = 0 * self.end_speed if stop.speed is None else stop.speed
        if stop.mach is not None:
            speed_of_sound = self.altitude_cell(altitude).read(self.speed_of_sound)
            speed = jnp.maximum(speed, stop.mach * speed_of_sound)
        if stop.dynamic_pressure is not None:
            density, _ = self.air(altitude, speed)
            density *= 1 + self.factors.density
            # Dynamic pressure is also low at the start of an entry, and in a skip.
            cap = MIN_SKIP_FRACTION * jnp.sqrt(self.planet.mu / self.planet.radius)
            at_pressure = jnp.sqrt(2 * stop.dynamic_pressure / density)
            speed = jnp.maximum(speed, jnp.minimum(at_pressure, cap))
        return speed

    def drift(self, altitude: Scalar, speed: Scalar, level: Scalar) -> Scalar:
        """The approximate distance (m) travelled under the first parachute; zero if there is none.

        `level` is the horizontal part of `speed` when the parachute is triggered.
        """
        if self.parachute is None:
            return jnp.zeros_like(speed)
        density, mach = self.air(altitude, speed)
        own = self.mach_cell(mach).read(self.drag.nominal) * self.area_per_mass * self.mass
        gravity = self.planet.gravity_at(self.planet.radius)
        return level / speed * carry(self.parachute, self.mass, own, density, speed, gravity)

    def extra_drift(self, position: Vector, altitude: Scalar) -> Vector | None:
        """The extra wind drift (m) if the parachute opens here, and not at `opening_altitude`.

        The result is None if there is no forecast wind or no parachute.
        """
        if self.wind is None or self.parachute is None or self.opening_altitude is None:
            return None
        middle = (altitude + self.opening_altitude) / 2
        gravity = self.planet.gravity_at(self.planet.radius)
        density, _ = self.air(middle, 0 * middle)
        area = self.parachute.drag_area + self.drag.nominal[0] * self.area_per_mass * self.mass
        sink_rate = jnp.sqrt(2 * self.mass * gravity / (density * area))
        time = (altitude - self.opening_altitude) / sink_rate
        return self.wind.velocity(middle, self.planet.horizon(position)) * time

    def end_fraction(
        self, altitudes: tuple[Scalar, Scalar], speeds: tuple[Scalar, Scalar]
    ) -> Scalar:
        """The fraction of a step at which the prediction reaches its stop; 1 if it does not.

        `altitudes` and `speeds` hold the values at the start and the end of the step.
        """

        def crossing(before: Scalar, after: Scalar, level: Scalar) -> Scalar:
            return jnp.where(after < level, safe.divide(before - level, before - after), 1.0)

        before, after = (self.stop_speed(altitude) for altitude in altitudes)
        start_speed, end_speed = speeds
        slowed = crossing(start_speed + (after - before), end_speed, after)
        return jnp.minimum(crossing(*altitudes, self.end_altitude), slowed)

    def corrected(self) -> "CorrectedGlide":
        """The tables with the correction factors applied.

        Call this inside a root finder's residual. The residual then closes over only the scalar
        factors, and not over the corrected tables.
        """
        lift, drag, _ = self.factors
        scale = 0.5 * self.area_per_mass
        return CorrectedGlide(
            self, scale * self.lift.corrected(lift), scale * self.drag.corrected(drag)
        )


class Local(NamedTuple):
    """The vehicle at one point of a prediction."""

    lift: Scalar  # Acceleration per speed squared, 1/m.
    drag: Scalar
    density_gradient: Scalar  # Of log density with altitude, 1/m.
    flow: Flow

    def forces(self) -> Forces:
        squared = self.flow.speed**2
        return Forces(self.lift * squared, self.drag * squared, self.flow)


class CorrectedGlide(NamedTuple):
    """A `Glide`, with its correction factors applied to lift and drag."""

    model: Glide
    lift: Column  # Acceleration per ρv².
    drag: Column

    def near(self, altitude: Scalar, speed: Scalar) -> Local:
        """Read the tables at an altitude (m) and an airspeed (m/s)."""
        model = self.model
        density, mach = model.air(altitude, speed)
        cell = model.mach_cell(mach)
        return Local(
            density * cell.read(self.lift),
            density * cell.read(self.drag),
            model.altitude_cell(altitude).read(model.density_gradient),
            Flow(density * (1 + model.factors.density), speed, mach, cell.read(model.alpha)),
        )


def _altitudes(stretch: int, dtype: DTypeLike) -> Column:
    return stretch * ALTITUDE_SPACING * jnp.arange(_ALTITUDE_NODES, dtype=dtype)


def tabulate(
    onboard: Onboard, shifts: tuple[tuple[Scalar, Scalar], ...], min_uncertainty: float
) -> Glide:
    """Resample the onboard models into a `Glide`.

    Each of `shifts` is a shift of the centre of gravity (m, aft) and an offset in Cm. The high and
    low curves of CL and CD enclose the values at those trims, and lie at least the fraction
    `min_uncertainty` from the nominal.
    """
    vehicle, stop = onboard.vehicle, onboard.stop
    zero = jnp.zeros_like(vehicle.mass)
    stretch, nodes = onboard.atmosphere.stretch, round(onboard.atmosphere.top_mach / MACH_SPACING)
    mach = MACH_SPACING * jnp.arange(nodes + 1, dtype=zero.dtype)
    altitude = _altitudes(stretch, zero.dtype)

    def at_trim(shift: Column) -> tuple[Column, Coefficients]:
        moved = dataclasses.replace(
            vehicle, cg_aft=vehicle.cg_aft + shift[0], cm_offset=vehicle.cm_offset + shift[1]
        )
        alpha = jax.vmap(moved.trim())(mach)
        return alpha, jax.vmap(moved.coefficients)(mach, alpha)

    def curve(nominal: Column, *others: Column) -> Curve:
        above = below = min_uncertainty * jnp.abs(nominal)
        for other in others:
            above, below = jnp.maximum(above, other - nominal), jnp.maximum(below, nominal - other)
        return Curve(nominal, above, below)

    alphas, (lifts, drags) = jax.vmap(at_trim)(jnp.array([(zero, zero), *shifts]))
    air = jax.vmap(onboard.atmosphere.mean_air)(altitude)
    log_density = jnp.log(jnp.maximum(air.density, safe.TINY))
    end_speed = zero if stop.speed is None else stop.speed
    if stop.mach is not None:
        speed_of_sound = jnp.interp(-math.log(_MACH_STOP_DENSITY), -log_density, air.speed_of_sound)
        end_speed = jnp.maximum(end_speed, stop.mach * speed_of_sound)
    return Glide(
        planet=onboard.planet,
        heating=vehicle.heating,
        area_per_mass=vehicle.area / vehicle.mass,
        lift_to_drag=jnp.mean(lifts[0] / drags[0]),
        log_density=log_density,
        density_gradient=jnp.asarray(jnp.gradient(log_density, stretch * ALTITUDE_SPACING)),
        speed_of_sound=air.speed_of_sound,
        alpha=alphas[0],
        lift=curve(*lifts),
        drag=curve(*drags),
        factors=Factors(zero, zero, zero),
        end_speed=end_speed,
        end_altitude=zero + stop.ground_altitude if stop.altitude is None else stop.altitude,
        stop=stop,
        parachute=next((parachute for _, parachute in onboard.parachutes or ()), None),
        mass=vehicle.mass,
        stretch=stretch,
        wind=onboard.atmosphere.wind,
        opening_altitude=onboard.opening_altitude,
    )
