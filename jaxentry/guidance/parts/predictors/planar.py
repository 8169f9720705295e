"""The planar predictor of Putnam et al., Eqs. 1 and 2."""

from collections.abc import Callable
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp

from jaxentry.environment.geodesy import GreatCircle
from jaxentry.guidance.parts.predictors.base import (
    HORIZON,
    AbstractPlan,
    AbstractPredictor,
    Arrival,
    Situation,
)
from jaxentry.guidance.parts.predictors.glide import Forces
from jaxentry.inputs.declared import key
from jaxentry.inputs.schema import (
    Delay,
    Quantity,
)
from jaxentry.numerics import safe
from jaxentry.numerics.integrate import take_step
from jaxentry.numerics.types import Flag, Scalar

PredictionStep = Annotated[float, Quantity("s", least=0.05, most=120)]

# A typical density scale height at the Earth, m; elsewhere it is multiplied by the atmosphere's
# `stretch`. It only extrapolates density within one step, so it need not be exact.
_SCALE_HEIGHT = 7000.0


class PlanarState(NamedTuple):
    """The state of Eq. 1. It holds sin γ rather than γ, to keep trigonometry out of the loop."""

    altitude: Scalar
    speed: Scalar
    sin_gamma: Scalar
    downrange: Scalar  # rad


class Leg(NamedTuple):
    """The latest step of a prediction."""

    elapsed: Scalar
    before: PlanarState
    after: PlanarState


def planar_steps(
    situation: Situation, plan: AbstractPlan, step: Scalar
) -> tuple[Leg, Callable[[Leg], tuple[Leg, Forces]]]:
    """The first `Leg`, and a function that flies the next one and returns its mid-step forces.

    The planet is taken as a sphere through the ground below the vehicle. Reading the tables costs
    more than the rest of a step, so each step reads them once, at its estimated midpoint. The four
    RK4 stages extrapolate density from there with a typical scale height.
    """
    navigation, model = situation.navigation, situation.glide
    glide, planet = model.corrected(), model.planet
    curvature = 1 / (navigation.position.norm() - navigation.altitude)
    gravity = planet.mu * curvature**2
    # Eq. 2, per unit mass and speed: 2ω·cos(latitude)·sin(heading).
    coriolis = 2 * planet.rotation_rate * jnp.cos(navigation.latitude) * jnp.sin(navigation.heading)

    def advance(leg: Leg) -> tuple[Leg, Forces]:
        now = leg.after
        mid_altitude = now.altitude + step / 2 * now.speed * now.sin_gamma
        # Extrapolated half a step from the last two speeds.
        mid_speed = 1.5 * now.speed - 0.5 * leg.before.speed
        forces = glide.near(mid_altitude, mid_speed).forces()
        cos_bank, _ = plan.lift_shares(leg.elapsed, mid_speed, mid_altitude)
        # XLA recomputes cheap arithmetic at each place where it is used, but computes a division
        # only once. So each value that a later stage reads ends in a division, which saves a
        # quarter of the run time.
        lift_up, drag = forces.lift * cos_bank / mid_speed**2, forces.drag / mid_speed**2

        def rates(_: Scalar, state: PlanarState) -> PlanarState:
            altitude, speed, sin, _downrange = state
            x = (mid_altitude - altitude) * (1 / (model.stretch * _SCALE_HEIGHT))
            # Speed times the density relative to the midpoint's, with exp(x) as its Taylor series.
            flux = speed * (1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24)))))
            radius, cos = 1 + altitude * curvature, safe.sqrt(1 - sin**2)  # In surface radii.
            slowing = flux * speed * drag * radius**2 + gravity * sin
            lifting = (flux * lift_up + coriolis) * speed * radius**2
            falling = cos * (gravity - curvature * speed**2 * radius)
            return PlanarState(
                speed * sin,
                -slowing / radius**2,
                cos * (lifting - falling) / (speed * radius**2),
                curvature * speed * cos / radius,
            )

        after = take_step(rates, now, step, unrolled=True).end
        return Leg(leg.elapsed + step, now, after), forces

    zero = jnp.zeros_like(curvature)
    now = PlanarState(
        navigation.altitude, navigation.speed, jnp.sin(navigation.flight_path_angle), zero
    )
    # The first step has no earlier speed to extrapolate from, so one is made up from the drag.
    drag = glide.near(now.altitude, now.speed).forces().drag
    return Leg(zero, now._replace(speed=now.speed + drag * step), now), advance


class PlanarPredictor(AbstractPredictor):
    """Predicts range in the vertical plane, by RK4 with a constant step; it ignores crossrange.

    This is the predictor of Putnam et al. (Eqs. 1 and 2), and the default step is theirs.
    """

    step: Scalar = key(PredictionStep, "2 s")
    """The integration step of the prediction."""
    replan_period: Scalar = key(Delay, "0 s")
    """The max time between predictions; zero predicts in every guidance cycle."""

    def predict(
        self, situation: Situation, plan: AbstractPlan, course: GreatCircle, wanted: Flag
    ) -> Arrival:
        model = situation.glide
        start, advance = planar_steps(situation, plan.planar(), self.step)

        def flying(leg: Leg) -> Flag:
            goes_on = model.goes_on(leg.after.altitude, leg.after.speed)
            return wanted & goes_on & (leg.elapsed < HORIZON)

        _, before, after = jax.lax.while_loop(flying, lambda leg: advance(leg)[0], start)
        fraction = model.end_fraction(
            (before.altitude, after.altitude), (before.speed, after.speed)
        )
        downrange = before.downrange + fraction * (after.downrange - before.downrange)
        if model.parachute is not None:
            horizontal_speed = after.speed * safe.sqrt(1 - after.sin_gamma**2)
            drift = model.drift(after.altitude, after.speed, horizontal_speed)
            downrange += drift / model.planet.radius
        # A dive too steep for the step can end in NaN. That flight falls far short of the target
        # anyway, so its last finite range will do.
        downrange = jnp.where(jnp.isfinite(downrange), downrange, before.downrange)
        return Arrival(downrange, jnp.zeros_like(downrange))
