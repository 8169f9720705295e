"""The onboard models, resampled into the small even tables that predictions read."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxentry.environment.planet import Planet
from jaxentry.flight.interface import Onboard
from jaxentry.numerics import safe
from jaxentry.numerics.tables import Cell, locate_even
from jaxentry.numerics.types import Column, Flag, Scalar
from jaxentry.vehicle.aerodynamics import Coefficients
from jaxentry.vehicle.heating import AbstractHeating, Flow

ALTITUDE_SPACING, ALTITUDE_NODES = 500.0, 261
MACH_SPACING, MACH_NODES = 0.25, 129


class Curve(NamedTuple):
    """A trim coefficient against Mach, and how far above and below it the true one may lie."""

    nominal: Column
    above: Column
    below: Column

    def corrected(self, factor: Scalar) -> Column:
        return (
            self.nominal + jnp.maximum(factor, 0) * self.above + jnp.minimum(factor, 0) * self.below
        )

    def factor(self, estimate: Scalar, cell: Cell) -> Scalar:
        """Where an estimate lies, from -1 on the low curve to +1 on the high (Putnam, Eq. 11)."""
        excess = estimate - cell.read(self.nominal)
        return safe.divide(
            excess, jnp.where(excess > 0, cell.read(self.above), cell.read(self.below))
        )


class Factors(NamedTuple):
    """In-flight corrections; zero is nominal."""

    lift: Scalar  # As in `Curve.factor`. These two absorb any error in density.
    drag: Scalar
    density: Scalar  # A share; it corrects only heating and dynamic pressure.


class Forces(NamedTuple):
    lift: Scalar  # m/s²
    drag: Scalar
    flow: Flow


class Glide(eqx.Module):
    """A vehicle at trim in the mean atmosphere, with correction `factors`.

    A prediction ends at `end_speed` or `end_altitude`.
    """

    planet: Planet
    heating: AbstractHeating
    area_per_mass: Scalar
    lift_to_drag: Scalar  # Nominal, and typical of the hypersonic flight.
    log_density: Column
    density_gradient: Column
    speed_of_sound: Column
    alpha: Column
    lift: Curve
    drag: Curve
    factors: Factors
    end_speed: Scalar
    end_altitude: Scalar

    def air(self, altitude: Scalar, speed: Scalar) -> tuple[Scalar, Scalar]:
        """Density and Mach number."""
        cell = _altitude_cell(altitude)
        return jnp.exp(cell.extrapolate(self.log_density)), speed / cell.read(self.speed_of_sound)

    def goes_on(self, altitude: Scalar, speed: Scalar) -> Flag:
        return (speed > self.end_speed) & (altitude > self.end_altitude)

    def end_fraction(
        self, altitudes: tuple[Scalar, Scalar], speeds: tuple[Scalar, Scalar]
    ) -> Scalar:
        """How far into a step, given by its ends, the prediction is over; 1 if it is not."""

        def crossing(before: Scalar, after: Scalar, level: Scalar) -> Scalar:
            return jnp.where(after < level, safe.divide(before - level, before - after), 1.0)

        return jnp.minimum(
            crossing(*altitudes, self.end_altitude), crossing(*speeds, self.end_speed)
        )

    def corrected(self) -> "CorrectedGlide":
        """Apply the factors. Call it inside a residual, which then closes over only those."""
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
    model: Glide
    lift: Column  # Acceleration per ρv².
    drag: Column

    def near(self, altitude: Scalar, speed: Scalar) -> Local:
        model = self.model
        density, mach = model.air(altitude, speed)
        cell = mach_cell(mach)
        return Local(
            density * cell.read(self.lift),
            density * cell.read(self.drag),
            _altitude_cell(altitude).read(model.density_gradient),
            Flow(density * (1 + model.factors.density), speed, mach, cell.read(model.alpha)),
        )


def _altitude_cell(altitude: Scalar) -> Cell:
    return locate_even(ALTITUDE_SPACING, ALTITUDE_NODES, altitude)


def mach_cell(mach: Scalar) -> Cell:
    return locate_even(MACH_SPACING, MACH_NODES, mach)


def tabulate(
    onboard: Onboard, shifts: tuple[tuple[Scalar, Scalar], ...], least_spread: float
) -> Glide:
    """Build the tables.

    The coefficients' spreads reach their values at some `shifts` of the centre of gravity (m, aft)
    and of Cm, and are at least `least_spread` of the nominal.
    """
    vehicle, stop = onboard.vehicle, onboard.stop
    zero = jnp.zeros_like(vehicle.mass)
    mach = MACH_SPACING * jnp.arange(MACH_NODES, dtype=zero.dtype)
    altitude = ALTITUDE_SPACING * jnp.arange(ALTITUDE_NODES, dtype=zero.dtype)

    def at_trim(shift: Column) -> tuple[Column, Coefficients]:
        moved = dataclasses.replace(
            vehicle, cg_aft=vehicle.cg_aft + shift[0], cm_offset=vehicle.cm_offset + shift[1]
        )
        alpha = jax.vmap(moved.trim())(mach)
        return alpha, jax.vmap(moved.coefficients)(mach, alpha)

    def curve(nominal: Column, *others: Column) -> Curve:
        above = below = least_spread * jnp.abs(nominal)
        for other in others:
            above, below = jnp.maximum(above, other - nominal), jnp.maximum(below, nominal - other)
        return Curve(nominal, above, below)

    alphas, (lifts, drags) = jax.vmap(at_trim)(jnp.array([(zero, zero), *shifts]))
    air = jax.vmap(onboard.atmosphere.mean_air)(altitude)
    log_density = jnp.log(jnp.maximum(air.density, safe.TINY))
    return Glide(
        planet=onboard.planet,
        heating=vehicle.heating,
        area_per_mass=vehicle.area / vehicle.mass,
        lift_to_drag=jnp.mean(lifts[0] / drags[0]),
        log_density=log_density,
        density_gradient=jnp.asarray(jnp.gradient(log_density, ALTITUDE_SPACING)),
        speed_of_sound=air.speed_of_sound,
        alpha=alphas[0],
        lift=curve(*lifts),
        drag=curve(*drags),
        factors=Factors(zero, zero, zero),
        end_speed=zero if stop.speed is None else stop.speed,
        end_altitude=zero if stop.altitude is None else stop.altitude,
    )
