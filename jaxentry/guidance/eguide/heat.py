"""The bank that holds a constant heat rate (Zimmerman et al., Eqs. 5 to 10)."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxentry.environment.planet import Planet
from jaxentry.guidance.parts.predictors.glide import Local
from jaxentry.inputs.declared import key
from jaxentry.inputs.schema import (
    AngularRate,
    Positive,
)
from jaxentry.numerics import safe
from jaxentry.numerics.types import Scalar
from jaxentry.numerics.vector import Vector
from jaxentry.vehicle.heating import AbstractHeating


class LongitudinalState(NamedTuple):
    """The longitudinal state of Eq. 4, and the local form of the heating law, Q ∝ ρᵐ·Vⁿ."""

    radius: Scalar
    speed: Scalar
    sin_gamma: Scalar
    gravity: Scalar
    drag: Scalar  # m/s²
    beta: Scalar  # The inverse scale height, 1/m.
    heat_rate: Scalar
    m: Scalar
    n: Scalar


def heat_derivatives(state: LongitudinalState) -> tuple[Scalar, Scalar, Scalar]:
    """The heat rate's first time derivative, and a and b in its second, a + b·γ̇ (Eq. 10)."""
    radius, speed, sin, gravity, drag, beta, heat_rate, m, n = state
    speed_rate, climb = -drag - gravity * sin, speed * sin
    growth = n * speed_rate / speed - m * beta * climb
    drag_rate = drag * (2 * speed_rate / speed - beta * climb)
    jerk = 2 * gravity * climb * sin / radius - drag_rate
    growth_rate = n * (jerk / speed - (speed_rate / speed) ** 2) - m * beta * speed_rate * sin
    b = -heat_rate * safe.sqrt(1 - sin**2) * (m * beta * speed + n * gravity / speed)
    return heat_rate * growth, heat_rate * (growth**2 + growth_rate), b


class HeatTracker(eqx.Module):
    """Holds the heat rate at a reference, by making its error decay as a damped oscillator does."""

    damping: Scalar = key(Positive, 0.9)
    """The damping ratio with which the error in heat rate decays."""
    frequency: Scalar = key(AngularRate, "0.06 rad/s")
    """The natural frequency with which the error in heat rate decays."""

    def cos_bank(
        self,
        planet: Planet,
        heating: AbstractHeating,
        motion: tuple[Vector, Vector],
        local: Local,
        reference: Scalar,
    ) -> Scalar:
        """The cosine of the bank that tracks the `reference` heat rate (Eqs. 8 and 9).

        The result may lie beyond ±1. `motion` is the position and the velocity.
        """
        position, velocity = motion
        lift, drag, flow = local.forces()
        up, radius = planet.horizon(position).up, position.norm()
        sin = velocity.dot(up) / flow.speed
        cos = safe.sqrt(1 - sin**2)

        def log_rate(density_factor: Scalar, speed_factor: Scalar) -> Scalar:
            scaled = flow._replace(
                density=flow.density * density_factor, speed=flow.speed * speed_factor
            )
            return jnp.log(heating.rate(scaled))

        one = jnp.ones_like(sin)
        # The local exponents of density and speed, so that any heating model can be tracked.
        m, n = jax.grad(log_rate, (0, 1))(one, one)
        heat_rate, gravity = heating.rate(flow), planet.mu / radius**2
        beta = -local.density_gradient
        state = LongitudinalState(radius, flow.speed, sin, gravity, drag, beta, heat_rate, m, n)
        slope, a, b = heat_derivatives(state)
        error = heat_rate - reference
        restoring = self.frequency * (2 * self.damping * slope + self.frequency * error)
        turn_rate = -(a + restoring) / b
        unforced = (planet.free_fall(position, velocity).dot(up) + flow.speed**2 / radius) * cos
        return safe.divide(flow.speed * turn_rate - unforced, lift)
