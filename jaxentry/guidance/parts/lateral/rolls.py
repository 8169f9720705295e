"""How long a roll takes, and how to choose its way round."""

import math

import jax.numpy as jnp

from jaxentry.guidance.parts.predictors.base import Situation
from jaxentry.numerics.types import Scalar

_MOST_LEAD = math.radians(165)


def roll_time(situation: Situation, angle: Scalar) -> Scalar:
    """The seconds to roll through an angle (rad), from rest to rest."""
    limits, zero = situation.onboard.vehicle.bank_limits, jnp.zeros_like(angle)
    if limits is None:
        return zero
    return limits.roll_time(angle, zero, limits.acceleration(situation.dynamic_pressure))


def leading(goal: Scalar, bank: Scalar) -> Scalar:
    """The vehicle rolls the quicker way, so this command keeps that way through zero."""
    return jnp.clip(goal, bank - _MOST_LEAD, bank + _MOST_LEAD)
