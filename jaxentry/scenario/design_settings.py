"""The parts of a scenario that design studies read, and `fly` does not. SI and radians."""

import math

import equinox as eqx

from jaxentry.numerics.types import Scalar, ScalarLike

OBJECTIVES = ("heat-load", "peak-heat-rate", "downrange", "crossrange", "propellant")


class AlphaRules(eqx.Module):
    """The constraints on an angle-of-attack profile (Li et al.).

    The angle stays between `least` and `most`, and gives enough lift for equilibrium glide at a
    bank of `bank_margin`. Its rate and acceleration are limited to `rate` and `acceleration` (Eq.
    3).
    """

    least: Scalar
    most: Scalar
    bank_margin: Scalar
    rate: Scalar
    acceleration: Scalar


class Terminal(eqx.Module):
    """The conditions that an optimised flight must meet at its end, besides its stop."""

    altitude: Scalar | None
    flight_path_angle: Scalar | None
    downrange: Scalar | None
    crossrange: Scalar | None
    on_target: bool = eqx.field(static=True)

    @property
    def fixes_range(self) -> bool:
        return self.on_target or self.downrange is not None


class Optimization(eqx.Module):
    """The settings of a trajectory optimisation problem; see `optimize`."""

    terminal: Terminal
    least_bank: Scalar
    most_bank: Scalar
    deviations: Scalar
    objective: str = eqx.field(static=True)
    side: str = eqx.field(static=True)
    vary_bank: bool = eqx.field(static=True)
    within_zone: bool = eqx.field(static=True)
    intervals: int = eqx.field(static=True)
    glide_slope: Scalar | None = None
    max_tilt: ScalarLike = math.pi / 2
