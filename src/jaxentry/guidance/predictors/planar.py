"""The planar predictor of Putnam et al., Eqs. 1 and 2."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxentry.environment.geodesy import GreatCircle
from jaxentry.guidance.predictors.base import AbstractPlan, AbstractPredictor, Arrival, Situation
from jaxentry.guidance.predictors.glide import CorrectedGlide
from jaxentry.numerics import safe
from jaxentry.numerics.integrate import RK4, take_step
from jaxentry.numerics.types import Flag, Scalar

# Bounds a prediction that skips out, s.
HORIZON = 4000.0


class PlanarState(NamedTuple):
    """Holds sin γ rather than γ, which keeps trigonometry out of the loop."""

    altitude: Scalar
    speed: Scalar
    sin_gamma: Scalar
    downrange: Scalar  # rad


def planar_motion(
    situation: Situation, glide: CorrectedGlide, plan: AbstractPlan
) -> tuple[PlanarState, Callable[[Scalar, PlanarState], PlanarState]]:
    """The present state and its equations of motion, over a sphere through the ground below."""
    navigation, planet = situation.navigation, glide.model.planet
    surface = navigation.position.norm() - navigation.altitude
    # Eq. 2, per unit mass and speed: 2ω·cos(latitude)·sin(heading).
    coriolis = 2 * planet.rotation_rate * jnp.cos(navigation.latitude) * jnp.sin(navigation.heading)
    zero = jnp.zeros_like(surface)

    def rates(_: Scalar, state: PlanarState) -> PlanarState:
        altitude, speed, sin, _ = state
        lift, drag, _flow = glide.forces(altitude, speed)
        up, _ = plan.lift_shares(zero, speed, altitude)
        inverse_radius, cos = 1 / (surface + altitude), safe.sqrt(1 - sin**2)
        gravity = planet.mu * inverse_radius**2
        turn_rate = (lift * up - gravity * cos) / speed + coriolis + speed * inverse_radius * cos
        return PlanarState(
            speed * sin, -drag - gravity * sin, cos * turn_rate, speed * cos * inverse_radius
        )

    sin_gamma = jnp.sin(navigation.flight_path_angle)
    return PlanarState(navigation.altitude, navigation.speed, sin_gamma, zero), rates


class PlanarPredictor(AbstractPredictor):
    """RK4 with a constant `step` (s) in the vertical plane; it cannot see crossrange."""

    step: Scalar

    def predict(
        self, situation: Situation, plan: AbstractPlan, course: GreatCircle, wanted: Flag
    ) -> Arrival:
        model = situation.glide
        start, rates = planar_motion(situation, model.corrected(), plan.planar())

        def flying(carry: tuple[Scalar, PlanarState, PlanarState]) -> Flag:
            time, _, state = carry
            above = (state.speed > model.end_speed) & (state.altitude > model.end_altitude)
            return wanted & above & (time < HORIZON)

        def advance(
            carry: tuple[Scalar, PlanarState, PlanarState],
        ) -> tuple[Scalar, PlanarState, PlanarState]:
            time, _, state = carry
            return time + self.step, state, take_step(RK4(), rates, state, self.step).end

        _, before, after = jax.lax.while_loop(flying, advance, (0 * self.step, start, start))
        fraction = jnp.minimum(
            crossing(before.speed, after.speed, model.end_speed),
            crossing(before.altitude, after.altitude, model.end_altitude),
        )
        downrange = before.downrange + fraction * (after.downrange - before.downrange)
        # A dive too violent for the step has long since fallen short.
        downrange = jnp.where(jnp.isfinite(downrange), downrange, before.downrange)
        return Arrival(downrange, jnp.zeros_like(downrange))


def crossing(before: Scalar, after: Scalar, level: Scalar) -> Scalar:
    """The fraction of a step at which a value falls through a level; 1 if it does not."""
    return jnp.where(after < level, safe.divide(before - level, before - after), 1.0)
