"""In-flight estimation of lift and drag (Putnam et al., section III.D)."""

import equinox as eqx
import jax.numpy as jnp

from jaxentry.flight.interface import Navigation, Onboard
from jaxentry.guidance.predictors.glide import Glide, mach_cell, tabulate
from jaxentry.numerics import safe
from jaxentry.numerics.types import Scalar
from jaxentry.vehicle.aerodynamics import Coefficients
from jaxentry.vehicle.vehicle import Vehicle

# The least spread of a coefficient, as a share of its nominal: for a vehicle that trims itself,
# and for one whose angle of attack is given, where the estimate is a plain bias.
_TRIMMED_SPREAD, _FIXED_SPREAD = 0.01, 0.15


class AeroEstimator(eqx.Module):
    """Places the sensed CL and CD between the curves for the highest and lowest expected trim.

    Those curves come from moving the centre of gravity by ±`cg_shift` (m) and Cm by ±`cm_shift`.
    The factors stay within ±`bound`, and are filtered with `gain`.
    """

    gain: Scalar
    bound: Scalar
    cg_shift: Scalar
    cm_shift: Scalar

    def tabulate(self, onboard: Onboard) -> Glide:
        vehicle = onboard.vehicle
        if not vehicle.trims_itself:
            return tabulate(onboard, (), _FIXED_SPREAD)

        def shifted(sign: float) -> Vehicle:
            shifts = vehicle.cg_aft + sign * self.cg_shift, vehicle.cm_offset + sign * self.cm_shift
            return eqx.tree_at(lambda v: (v.cg_aft, v.cm_offset), vehicle, shifts)

        return tabulate(onboard, (shifted(1), shifted(-1)), _TRIMMED_SPREAD)

    def update(
        self, glide: Glide, factors: Coefficients, navigation: Navigation
    ) -> tuple[Coefficients, Coefficients]:
        """The sensed coefficients (Eqs. 6 to 10) and the filtered factors (Eqs. 11 and 12).

        As in the paper, wind is ignored and an error in density is read as one in CL and CD.
        """
        # Eqs. 6 to 8 split the sensed acceleration along and across the velocity.
        forward = navigation.velocity.unit()
        drag = -navigation.acceleration.dot(forward)
        lift = navigation.acceleration.cross(forward).norm()
        density, mach = glide.air(navigation.altitude, navigation.speed)
        scale = 0.5 * density * navigation.speed**2 * glide.area_per_mass
        sensed = Coefficients(safe.divide(lift, scale), safe.divide(drag, scale))

        cell = mach_cell(mach)
        raw = glide.lift.factor(sensed.lift, cell), glide.drag.factor(sensed.drag, cell)
        filtered = (
            old + self.gain * (jnp.clip(new, -self.bound, self.bound) - old)
            for old, new in zip(factors, raw, strict=True)
        )
        return sensed, Coefficients(*filtered)
