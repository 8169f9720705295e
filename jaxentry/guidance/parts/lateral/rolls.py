"""How long a roll takes, and how to make the vehicle roll in a chosen direction."""

import math

import jax.numpy as jnp

from jaxentry.guidance.parts.predictors.base import Situation
from jaxentry.numerics.types import Scalar

# How far a command may be from the present bank. The margin under 180° is empirical.
_MAX_LEAD = math.radians(165)


def roll_time(situation: Situation, angle: Scalar) -> Scalar:
    """The time (s) to roll through an angle (rad), starting and ending at zero roll rate."""
    limits, zero = situation.onboard.vehicle.bank_limits, jnp.zeros_like(angle)
    if limits is None:
        return zero
    return limits.roll_time(angle, zero, limits.acceleration(situation.dynamic_pressure))


def leading(goal: Scalar, bank: Scalar) -> Scalar:
    """A command that takes the vehicle from `bank` to `goal` through zero, and not through 180°.

    The vehicle rolls whichever way is quicker, so the command is kept less than half a turn ahead.
    """
    return jnp.clip(goal, bank - _MAX_LEAD, bank + _MAX_LEAD)
