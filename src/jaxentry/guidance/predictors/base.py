"""What every predictor takes and returns."""

import abc
from typing import NamedTuple

import equinox as eqx

from jaxentry.environment.geodesy import GreatCircle
from jaxentry.flight.interface import Navigation, Onboard
from jaxentry.guidance.predictors.glide import Glide
from jaxentry.numerics.trig import sin_cos
from jaxentry.numerics.types import Flag, Scalar

# Bounds a prediction that skips out, s.
HORIZON = 4000.0


class Situation(NamedTuple):
    """All that guidance knows in one cycle."""

    onboard: Onboard
    navigation: Navigation
    glide: Glide


class AbstractPlan(eqx.Module):
    """The bank to be flown for the rest of the flight."""

    @abc.abstractmethod
    def lift_shares(
        self, elapsed: Scalar, speed: Scalar, altitude: Scalar
    ) -> tuple[Scalar, Scalar]:
        """The shares of lift that point up and to the right, `elapsed` seconds from now."""

    def switches(self) -> tuple[Scalar, ...]:
        """The times from now at which the shares jump."""
        return ()

    @abc.abstractmethod
    def planar(self) -> "AbstractPlan":
        """The plan as a predictor that knows nothing of turning should fly it."""


class StraightPlan(AbstractPlan):
    """A constant bank whose reversals cancel, so that only the upward share of lift acts."""

    up: Scalar

    def __init__(self, bank: Scalar) -> None:
        self.up = sin_cos(bank)[1]

    def lift_shares(
        self, elapsed: Scalar, speed: Scalar, altitude: Scalar
    ) -> tuple[Scalar, Scalar]:
        return self.up, 0 * self.up

    def planar(self) -> "StraightPlan":
        return self


class Arrival(NamedTuple):
    """Where a prediction ends, as angles (rad) along a great circle and to its right."""

    downrange: Scalar
    crossrange: Scalar


class AbstractPredictor(eqx.Module):
    @abc.abstractmethod
    def predict(
        self, situation: Situation, plan: AbstractPlan, course: GreatCircle, wanted: Flag
    ) -> Arrival:
        """Fly a plan to the stop, measured against a circle that starts at the vehicle.

        If the prediction is not `wanted` it takes no steps.
        """
