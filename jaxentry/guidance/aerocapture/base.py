"""What the aerocapture laws share."""

import dataclasses
import math
from typing import Any, ClassVar, Self

import equinox as eqx

from jaxentry.guidance.context import Context
from jaxentry.guidance.parts.assembly import CORRECTOR, with_defaults
from jaxentry.guidance.parts.estimator import AeroEstimator
from jaxentry.guidance.parts.predictors.base import AbstractPlan, Situation, assess
from jaxentry.guidance.parts.predictors.glide import Factors, Glide
from jaxentry.guidance.parts.predictors.spatial import SpatialPredictor
from jaxentry.inputs.declared import key
from jaxentry.inputs.errors import InputError
from jaxentry.numerics.constants import STANDARD_GRAVITY
from jaxentry.numerics.roots.base import AbstractRootFinder
from jaxentry.numerics.types import Flag, Scalar
from jaxentry.sim.interface import AbstractGuidance, Navigation, Onboard

# Where the shared parts differ from their defaults for an entry. These values are empirical.
_DEFAULTS = {
    "corrector": {"model": "autodiff"},
    "predictor": {"max_step": "20 s", "replan_period": "4 s", "horizon": "2000 s"},
    "estimator": {"bound": 5},
}
# The upper bound of a search for the time of a switch or a jettison, s, in an atmosphere as deep as
# the Earth's. The value is empirical.
_MAX_WAIT = 300.0


class AbstractAerocapture(AbstractGuidance):
    """Predicts the exit orbit, and solves for one unknown to reach the target's apoapsis."""

    predictor: SpatialPredictor = key(SpatialPredictor, {})
    """The 3-DOF model that predicts the orbit in which the vehicle leaves the atmosphere."""
    corrector: AbstractRootFinder = key(CORRECTOR, "autodiff")
    """The root finder that solves for the time or the bank that reaches the target's apoapsis."""
    estimator: AeroEstimator = key(AeroEstimator, {})
    """The filter that corrects the onboard lift and drag from the sensed acceleration."""
    start_load: Scalar = key("g", "0.02 g", least=0)
    """The sensed load above which the law makes predictions and updates its plan."""
    j2_share: Scalar = key("1", 1, least=0, most=1)
    """The fraction of the planet's J2 that acts in the predicted coast to the apoapsis; zero aims
    the osculating apoapsis at the exit instead."""
    glide: Glide | None = eqx.field(default=None, kw_only=True)

    ignores_miss: ClassVar[bool] = True

    @staticmethod
    def default_keys(table: dict[str, Any]) -> dict[str, Any]:
        return with_defaults(table, _DEFAULTS)

    @staticmethod
    def derive(keys: Any, context: Context) -> dict[str, Any]:
        if context.target_orbit is None:
            raise InputError("target_orbit: missing; this law needs its apoapsis and periapsis")
        return {}

    def prepare(self, onboard: Onboard) -> Self:
        return dataclasses.replace(self, glide=self.estimator.tabulate(onboard))

    def situation(self, factors: Factors, onboard: Onboard, navigation: Navigation) -> Situation:
        """Update the estimator's `factors`, and build this cycle's `Situation` with them."""
        assert self.glide is not None
        _, factors = self.estimator.update(self.glide, factors, navigation)
        return assess(dataclasses.replace(onboard, target=None), navigation, self.glide, factors)

    def in_air(self, navigation: Navigation) -> Flag:
        return navigation.acceleration.norm() > self.start_load * STANDARD_GRAVITY

    def overshoot(self, situation: Situation, plan: AbstractPlan, wanted: Flag) -> Scalar:
        """The apoapsis error of a plan, which is positive if the apoapsis is too high.

        It is R/r_target − R/r_apoapsis, where R is the planet's radius. Unlike the apoapsis itself,
        its inverse stays smooth as the orbit becomes hyperbolic.
        """
        radius, target = situation.onboard.planet.radius, situation.onboard.target_orbit
        assert target is not None
        reached = self.predictor.exit_orbit(situation, plan, wanted, self.j2_share).inverse_apoapsis
        return radius * (1 / (radius + target.apoapsis_altitude) - reached)


def seconds_per_radian(situation: Situation) -> float:
    """The scale that lets a corrector, whose tolerance is an angle, search for a time.

    Angles from 0 to π map to waits from zero to the max. The length of a pass grows as the square
    root of the atmosphere's depth, so the max wait does too.
    """
    return _MAX_WAIT * math.sqrt(situation.glide.stretch) / math.pi
