"""Dukeman's linear-quadratic regulator about a planned trajectory, scheduled on energy."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxentry.environment.planet import Planet
from jaxentry.guidance.eguide.simulation import Point, Simulation, signed_range
from jaxentry.guidance.parts.predictors.glide import Glide
from jaxentry.inputs.declared import key
from jaxentry.inputs.schema import (
    BankMagnitude,
    Length,
    NonNegative,
    Positive,
    SmallAngle,
)
from jaxentry.numerics import safe
from jaxentry.numerics.riccati import regulator_gain
from jaxentry.numerics.tables import locate_even
from jaxentry.numerics.types import Column, Scalar
from jaxentry.numerics.vector import Vector
from jaxentry.sim.interface import Navigation, Onboard

NODES = 96  # The energies at which the plan and its gains are tabulated; an empirical choice.


class Reference(NamedTuple):
    """The plan and its gains, tabulated at even steps of the energy speed.

    The energy speed (m/s) is the speed that the vehicle would have at zero altitude with the same
    energy. The nodes start from `lowest`, and are `spacing` apart.
    """

    lowest: Scalar
    spacing: Scalar
    states: Float[Array, "3 nodes"]  # Range to go, altitude, flight-path angle.
    controls: Float[Array, "2 nodes"]  # Cosine of the bank, angle of attack.
    gains: Float[Array, "2 3 nodes"]

    @staticmethod
    def blank(zero: Scalar) -> "Reference":
        tables = (jnp.zeros((*shape, NODES), zero.dtype) for shape in ((3,), (2,), (2, 3)))
        return Reference(zero, zero + 1, *tables)


def _state(
    planet: Planet, position: Vector, velocity: Vector, cone: Vector
) -> tuple[Scalar, Column]:
    """The energy speed, and the regulator's state: range to go, altitude and flight-path angle."""
    altitude = planet.altitude(position)
    angle = planet.horizon(position).flight_path_angle(velocity)
    energy_speed = jnp.sqrt(velocity.dot(velocity) + 2 * planet.potential(altitude))
    return energy_speed, jnp.stack([signed_range(position, velocity, cone), altitude, angle])


class Follower(eqx.Module):
    """A linear-quadratic regulator that follows the plan, by bank and angle of attack.

    Its weights follow Bryson's rule: each error and each control is divided by the size that is
    tolerable. A smaller tolerable error therefore gives tighter tracking, and a smaller tolerable
    control gives gentler commands.
    """

    range_error: Scalar = key(Length, "3 km")
    """The constant part of the tolerable error in range, which sets the regulator's weight on
    it."""
    range_share: Scalar = key(NonNegative, "1 %")
    """The fraction of the range to go that is added to the tolerable error in range."""
    altitude_error: Scalar = key(Length, "1 km")
    """The tolerable error in altitude, which sets the regulator's weight on it."""
    angle_error: Scalar = key(SmallAngle, "1 deg")
    """The tolerable error in flight-path angle, which sets the regulator's weight on it."""
    lift_effort: Scalar = key(Positive, 0.25)
    """The tolerable change in the cosine of the bank, which sets the regulator's weight on it."""
    alpha_effort: Scalar = key(SmallAngle, "2 deg")
    """The tolerable change in angle of attack, which sets the regulator's weight on it."""
    alpha_authority: Scalar = key(BankMagnitude, "5 deg")
    """The max difference between the commanded and the planned angle of attack."""

    def design(self, onboard: Onboard, simulation: Simulation, path: Point) -> Reference:
        """The reference and its gains, from a recorded plan."""
        glide = simulation.glide
        energy_speeds, states = jax.vmap(
            lambda p: _state(onboard.planet, p.position, p.velocity, simulation.cone)
        )(path)
        spacing = (energy_speeds[0] - energy_speeds[-1]) / (NODES - 1)
        nodes = energy_speeds[-1] + spacing * jnp.arange(NODES, dtype=spacing.dtype)
        speeds = jax.vmap(Vector.norm)(path.velocity)
        alpha = jax.vmap(glide.near)(states[:, 1], speeds).flow.alpha
        cos_bank = jnp.cos(jnp.append(path.bank[1:], path.bank[-1]))

        def resampled(column: Column) -> Column:
            return jnp.interp(-nodes, -energy_speeds, column)

        states = jax.vmap(resampled)(states.T)
        controls = jax.vmap(resampled)(jnp.stack([cos_bank, alpha]))
        gain_at = jax.vmap(lambda *node: self._gain(onboard, glide.model, *node), (0, 1, 1), 2)
        gains = gain_at(nodes, states, controls)
        return Reference(energy_speeds[-1], spacing, states, controls, gains)

    def command(self, reference: Reference, onboard: Onboard, navigation: Navigation) -> Column:
        """The cosine of the bank, and the angle of attack."""
        energy_speed, state = _state(
            onboard.planet, navigation.position, navigation.velocity, onboard.aim_point()
        )
        cell = locate_even(reference.spacing, NODES, energy_speed - reference.lowest)
        planned = jax.vmap(cell.read)(reference.states)
        control = jax.vmap(cell.read)(reference.controls)
        gains = jax.vmap(jax.vmap(cell.read))(reference.gains)
        change = -jnp.sum(gains * (state - planned), axis=1)
        authority = self.alpha_authority
        return control + jnp.stack([change[0], jnp.clip(change[1], -authority, authority)])

    def linearise(
        self, onboard: Onboard, glide: Glide, energy_speed: Scalar, state: Column, control: Column
    ) -> tuple[Array, Array]:
        """The matrices A and B of ẋ = Ax + Bu, for departures from the plan at equal energy.

        The rates are differentiated per unit of energy lost, and then converted back to rates in
        time.
        """
        planet = onboard.planet

        def rates(state: Column, control: Column) -> tuple[Column, Scalar]:
            _, altitude, angle = state
            cos_bank, alpha = control
            speed = safe.sqrt(energy_speed**2 - 2 * planet.potential(altitude))
            radius = planet.radius + altitude
            density, mach = glide.air(altitude, speed)
            scale = 0.5 * density * speed**2 * glide.area_per_mass
            lift, drag = (scale * c for c in onboard.vehicle.coefficients(mach, alpha))
            turn = lift * cos_bank + (speed**2 - planet.mu / radius) * jnp.cos(angle) / radius
            ground_speed = speed * jnp.cos(angle) * planet.radius / radius
            power = drag * speed
            return jnp.stack([-ground_speed, speed * jnp.sin(angle), turn / speed]) / power, power

        (a, b), power = jax.jacfwd(rates, (0, 1), has_aux=True)(state, control)
        return a * power, b * power

    def _gain(
        self, onboard: Onboard, glide: Glide, energy_speed: Scalar, state: Column, control: Column
    ) -> Array:
        a, b = self.linearise(onboard, glide, energy_speed, state, control)
        along = self.range_error + self.range_share * jnp.abs(state[0])
        sizes = jnp.stack([along, self.altitude_error, self.angle_error])
        efforts = jnp.stack([self.lift_effort, self.alpha_effort])
        gain = regulator_gain(a * sizes / sizes[:, None], b * efforts / sizes[:, None])
        # Outside the atmosphere the state is not controllable, and the gain may not be finite.
        return jnp.where(jnp.isfinite(gain), gain, 0.0) * efforts[:, None] / sizes
