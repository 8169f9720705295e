"""A point-mass entry vehicle."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxentry.numerics.types import Column, Scalar
from jaxentry.vehicle.aerodynamics import AbstractAerodynamics, Coefficients, TabulatedAerodynamics
from jaxentry.vehicle.attitude import BankLimits
from jaxentry.vehicle.heating import AbstractHeating
from jaxentry.vehicle.rarefied import Rarefied
from jaxentry.vehicle.trim import AlphaSchedule, pitching_moment, static_trim


class Vehicle(eqx.Module):
    """A point mass with a constant `mass` (kg), reference `area` (m²) and moment `length` (m).

    - Unless guidance commands an angle of attack, the vehicle flies the schedule `alpha`. If that
      is None, it flies at its trim angle.
    - `cg_aft` and `cg_down` (m) shift the centre of gravity, and `cm_offset` adds to the pitching
      moment coefficient. All three move the trim angle.
    - `lift_sign` (1 or -1) reverses a capsule's negative CL, so that zero bank is lift-up.
      `cl_scale` and `cd_scale` then multiply the force coefficients, and `cl_offset` and
      `cd_offset` are added last.
    - `bank_limits` and `alpha_rate` (rad/s) limit how fast the vehicle follows a command. If either
      is None, that angle changes at once.
    - `jettison_ratio` is the factor by which the ballistic coefficient grows when a drag skirt is
      jettisoned. It is None if there is no skirt.
    - `fitted_alpha` holds the min and max angle of attack (rad) at which polynomial fits are valid.
    """

    mass: Scalar
    area: Scalar
    length: Scalar
    aero: AbstractAerodynamics
    heating: AbstractHeating
    alpha: AlphaSchedule | None
    alpha_rate: Scalar | None
    bank_limits: BankLimits | None
    cg_aft: Scalar
    cg_down: Scalar
    cm_offset: Scalar
    cl_scale: Scalar
    cd_scale: Scalar
    cl_offset: Scalar
    cd_offset: Scalar
    rarefied: Rarefied | None
    lift_sign: Scalar = eqx.field(default_factory=lambda: np.ones(()))
    jettison_ratio: Scalar | None = None
    fitted_alpha: Column | None = None

    @property
    def trims_itself(self) -> bool:
        """Whether the pitching moment sets the uncommanded angle of attack."""
        aero = self.aero
        has_moment = isinstance(aero, TabulatedAerodynamics) and aero.cm is not None
        return self.alpha is None and has_moment

    def coefficients(
        self, mach: Scalar, alpha: Scalar, density: Scalar | None = None
    ) -> Coefficients:
        """CL and CD at a Mach number and an angle of attack (rad). CL is upward at zero bank.

        They are continuum values, unless the vehicle has a `rarefied` model and a `density` (kg/m³)
        is given.
        """
        nominal = Coefficients(*self.aero.coefficients(mach, alpha))
        if self.rarefied is not None and density is not None:
            nominal = self.rarefied.bridge(nominal, alpha, density)
        return Coefficients(
            nominal.lift * (self.lift_sign * self.cl_scale) + self.cl_offset,
            nominal.drag * self.cd_scale + self.cd_offset,
        )

    def trim(self) -> AlphaSchedule:
        """The uncommanded angle of attack against Mach number."""
        if self.alpha is not None:
            return self.alpha
        if not isinstance(self.aero, TabulatedAerodynamics):
            zero = jnp.zeros_like(self.mass, shape=1)
            return AlphaSchedule(zero, zero)
        if not self.trims_itself:
            return AlphaSchedule(self.aero.mach[:1], self.aero.alpha[:1])
        moment = pitching_moment(self.aero, self.cg_aft / self.length, self.cg_down / self.length)
        return static_trim(self.aero, moment + self.cm_offset)
