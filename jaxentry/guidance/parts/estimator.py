"""In-flight estimation of lift and drag (Putnam et al., section III.D)."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxentry.guidance.parts.predictors.glide import Curve, Factors, Glide, tabulate
from jaxentry.inputs.declared import key
from jaxentry.inputs.schema import (
    Altitude,
    Fraction,
    NonNegative,
)
from jaxentry.numerics import safe
from jaxentry.numerics.tables import Cell
from jaxentry.numerics.types import Scalar
from jaxentry.sim.interface import Navigation, Onboard
from jaxentry.vehicle.aerodynamics import Coefficients

# The three values below are empirical, and are fractions of the nominal coefficient. For a vehicle
# that trims itself, the high and low curves lie at least this far from the nominal.
_TRIMMED_UNCERTAINTY = 0.01
# With a given angle of attack they lie exactly this far from it, so the estimate is a scale factor.
_FIXED_ALPHA_UNCERTAINTY = 0.15
# The standard deviation of the error in CL or CD that neither trim nor density explains.
_COEFFICIENT_STD = 0.015


class AeroEstimator(eqx.Module):
    """Estimates CL and CD in flight from the sensed acceleration (Putnam et al., Eqs. 6 to 12).

    Each coefficient is described by a correction factor, which is 0 on its nominal curve against
    Mach number, and ±1 on the highest and lowest curves that an error in trim is expected to give.

    The paper takes the onboard density as correct. This estimator can also estimate the error in
    density, which it then uses only for heat rate and dynamic pressure.
    """

    gain: Scalar = key("1", 0.2, least=0, most=1)
    """The weight of each new measurement in the low-pass filter on the correction factors."""
    bound: Scalar = key(NonNegative, 2.0)
    """The max magnitude of the lift and drag correction factors, where 1 is the extreme trim."""
    cg_shift: Scalar = key(Altitude, "1.5 in")
    """The shift of the centre of gravity, aft or forward, that defines the two extreme trims."""
    cm_shift: Scalar = key(NonNegative, 0.0025)
    """The offset in the pitching-moment coefficient Cm that defines the two extreme trims."""
    density_deviation: Scalar = key(Fraction, 0.0)
    """The expected standard deviation of density, as a fraction of the onboard model's; zero turns
    the density estimate off."""

    def tabulate(self, onboard: Onboard) -> Glide:
        """The onboard models as tables, with nominal correction `factors` as the first estimate."""
        vehicle = onboard.vehicle
        if not vehicle.trims_itself:
            return tabulate(onboard, (), _FIXED_ALPHA_UNCERTAINTY)
        shifts = (self.cg_shift, self.cm_shift), (-self.cg_shift, -self.cm_shift)
        return tabulate(onboard, shifts, _TRIMMED_UNCERTAINTY)

    def update(
        self, glide: Glide, factors: Factors, navigation: Navigation
    ) -> tuple[Coefficients, Factors]:
        """The sensed coefficients (Eqs. 6 to 10) and the filtered factors (Eqs. 11 and 12).

        As in the paper, an error in density appears as an error in CL and CD. Wind is ignored,
        unless the onboard atmosphere has a forecast of it.
        """
        if glide.wind is not None:
            velocity = glide.air_velocity(navigation.position, navigation.velocity)
            navigation = dataclasses.replace(navigation, velocity=velocity, speed=velocity.norm())
        lift, drag = navigation.lift_and_drag()  # Eqs. 6 to 8
        density, mach = glide.air(navigation.altitude, navigation.speed)
        scale = 0.5 * density * navigation.speed**2 * glide.area_per_mass
        sensed = Coefficients(safe.divide(lift, scale), safe.divide(drag, scale))

        cell = glide.mach_cell(mach)
        raw = Factors(
            jnp.clip(glide.lift.factor(sensed.lift, cell), -self.bound, self.bound),
            jnp.clip(glide.drag.factor(sensed.drag, cell), -self.bound, self.bound),
            self._density_error(glide, sensed, cell),
        )
        return sensed, jax.tree.map(lambda old, new: old + self.gain * (new - old), factors, raw)

    def _density_error(self, glide: Glide, sensed: Coefficients, cell: Cell) -> Scalar:
        """The most likely relative error in density, as a linear Bayesian estimate.

        An error in density scales lift and drag alike, whereas an error in trim scales them
        differently, so the two can be told apart.
        """

        def relative(curve: Curve, value: Scalar) -> tuple[Scalar, Scalar]:
            nominal = cell.read(curve.nominal)
            # The ratio of the sensed coefficient to the nominal is clipped, to limit outliers.
            error = jnp.log(jnp.clip(1 + safe.divide(value - nominal, nominal), 0.5, 2))
            # The extreme trims are taken to lie two standard deviations either side of the nominal,
            # so the span between them is four.
            return error, safe.divide(cell.read(curve.above) + cell.read(curve.below), 4 * nominal)

        lift, lift_trim = relative(glide.lift, sensed.lift)
        drag, drag_trim = relative(glide.drag, sensed.drag)
        noise, prior = _COEFFICIENT_STD**2, self.density_deviation**2
        lift_weight = noise + drag_trim * (drag_trim - lift_trim)
        drag_weight = noise + lift_trim * (lift_trim - drag_trim)
        # The determinant of the covariance of the two errors, from trim and noise alone.
        determinant = noise * (noise + lift_trim**2 + drag_trim**2)
        return jnp.expm1(
            prior
            * (lift_weight * lift + drag_weight * drag)
            / (prior * (lift_weight + drag_weight) + determinant)
        )
