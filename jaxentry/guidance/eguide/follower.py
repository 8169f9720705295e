"""Dukeman's linear-quadratic regulator about a planned trajectory, scheduled on energy."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxentry.environment.planet import Planet
from jaxentry.flight.interface import Navigation, Onboard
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

NODES = 96


class Reference(NamedTuple):
    """The plan at even steps of `level`, the speed that the energy would give at sea level."""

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
    altitude = planet.altitude(position)
    angle = planet.horizon(position).flight_path_angle(velocity)
    level = jnp.sqrt(velocity.dot(velocity) + 2 * planet.potential(altitude))
    return level, jnp.stack([signed_range(position, velocity, cone), altitude, angle])


class Follower(eqx.Module):
    """Weights by Bryson's rule: each error is weighed against the size that is tolerable.

    Those sizes are `range_error` (m) plus `range_share` of the range to go, `altitude_error` (m)
    and `angle_error` (rad); and, of the controls, `lift_effort` in the bank's cosine and
    `alpha_effort` (rad). The angle of attack stays within `alpha_authority` of the plan's.
    """

    range_error: Scalar = key(Length, "3 km")
    range_share: Scalar = key(NonNegative, "1 %")
    altitude_error: Scalar = key(Length, "1 km")
    angle_error: Scalar = key(SmallAngle, "1 deg")
    lift_effort: Scalar = key(Positive, 0.25)
    alpha_effort: Scalar = key(SmallAngle, "2 deg")
    alpha_authority: Scalar = key(BankMagnitude, "5 deg")

    def design(self, onboard: Onboard, simulation: Simulation, path: Point) -> Reference:
        """The reference and its gains, from a recorded plan."""
        glide = simulation.glide
        levels, states = jax.vmap(
            lambda p: _state(onboard.planet, p.position, p.velocity, simulation.cone)
        )(path)
        spacing = (levels[0] - levels[-1]) / (NODES - 1)
        nodes = levels[-1] + spacing * jnp.arange(NODES, dtype=spacing.dtype)
        speeds = jax.vmap(Vector.norm)(path.velocity)
        alpha = jax.vmap(glide.near)(states[:, 1], speeds).flow.alpha
        cos_bank = jnp.cos(jnp.append(path.bank[1:], path.bank[-1]))

        def resampled(column: Column) -> Column:
            return jnp.interp(-nodes, -levels, column)

        states = jax.vmap(resampled)(states.T)
        controls = jax.vmap(resampled)(jnp.stack([cos_bank, alpha]))
        gains = jax.vmap(lambda *node: self._gain(onboard, glide.model, *node), (0, 1, 1), 2)
        return Reference(levels[-1], spacing, states, controls, gains(nodes, states, controls))

    def command(self, reference: Reference, onboard: Onboard, navigation: Navigation) -> Column:
        """The cosine of the bank, and the angle of attack."""
        level, state = _state(
            onboard.planet, navigation.position, navigation.velocity, onboard.aim_point()
        )
        cell = locate_even(reference.spacing, NODES, level - reference.lowest)
        planned, control = (
            jax.vmap(cell.read)(reference.states),
            jax.vmap(cell.read)(reference.controls),
        )
        change = -jnp.sum(
            jax.vmap(jax.vmap(cell.read))(reference.gains) * (state - planned), axis=1
        )
        authority = self.alpha_authority
        return control + jnp.stack([change[0], jnp.clip(change[1], -authority, authority)])

    def linearise(
        self, onboard: Onboard, glide: Glide, level: Scalar, state: Column, control: Column
    ) -> tuple[Array, Array]:
        """A and B, in time, for departures from the plan at equal energy."""
        planet = onboard.planet

        def rates(state: Column, control: Column) -> tuple[Column, Scalar]:
            (_, altitude, angle), (cos_bank, alpha) = state, control
            speed, radius = (
                safe.sqrt(level**2 - 2 * planet.potential(altitude)),
                planet.radius + altitude,
            )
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
        self, onboard: Onboard, glide: Glide, level: Scalar, state: Column, control: Column
    ) -> Array:
        a, b = self.linearise(onboard, glide, level, state, control)
        along = self.range_error + self.range_share * jnp.abs(state[0])
        sizes = jnp.stack([along, self.altitude_error, self.angle_error])
        efforts = jnp.stack([self.lift_effort, self.alpha_effort])
        gain = regulator_gain(a * sizes / sizes[:, None], b * efforts / sizes[:, None])
        # Outside the atmosphere nothing is controllable.
        return jnp.where(jnp.isfinite(gain), gain, 0.0) * efforts[:, None] / sizes
