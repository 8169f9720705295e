"""What every predictor takes and returns."""

import abc
import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp

from jaxentry.environment.geodesy import GreatCircle
from jaxentry.guidance.parts.predictors.glide import Factors, Glide
from jaxentry.inputs.declared import key
from jaxentry.inputs.schema import Delay, Speed
from jaxentry.numerics.trig import sin_cos
from jaxentry.numerics.types import Flag, Scalar, ScalarLike
from jaxentry.sim.interface import Navigation, Onboard

# The max duration of a prediction, s. It ends one that skips out; the value is empirical.
HORIZON = 4000.0
_MIN_DRAG = 1e-3  # m/s²; it only keeps a division finite in a vacuum.


class Ramp(NamedTuple):
    """A planned bank magnitude that is linear in energy, and reaches `final_bank` at the end.

    The final bank is clipped to within `most_change` of the present one. Angles are in radians, and
    energies in J/kg.
    """

    final_bank: Scalar
    final_energy: Scalar
    energy: Scalar  # At the start of the ramp.
    most_change: Scalar
    gravity: Scalar

    def final(self, now: Scalar) -> Scalar:
        """The final bank magnitude of a plan whose present magnitude is `now`."""
        return jnp.clip(self.final_bank, now - self.most_change, now + self.most_change)

    def bank(self, now: Scalar, speed: Scalar, altitude: Scalar) -> Scalar:
        """The magnitude at a later speed and altitude, for a plan whose present one is `now`."""
        left = (specific_energy(speed, altitude, self.gravity) - self.final_energy) / (
            self.energy - self.final_energy
        )
        final = self.final(now)
        return final + left * (now - final)


def specific_energy(speed: Scalar, altitude: Scalar, gravity: ScalarLike) -> Scalar:
    """Kinetic plus potential energy per unit mass under constant gravity, J/kg."""
    return speed**2 / 2 + gravity * altitude


class Situation(NamedTuple):
    """All that guidance knows in one cycle (one call of the law); build it with `assess`."""

    onboard: Onboard
    navigation: Navigation
    glide: Glide
    dynamic_pressure: Scalar  # Pa, in the onboard atmosphere
    time_to_go: Scalar  # s; a rough value, which assumes constant deceleration to the target
    ramp: Ramp | None = None  # Without one, plans hold a constant magnitude.


def assess(
    onboard: Onboard, navigation: Navigation, glide: Glide, factors: Factors | None = None
) -> Situation:
    """This cycle's `Situation`, from the tables in `glide` and the estimator's latest `factors`."""
    if factors is not None:
        glide = dataclasses.replace(glide, factors=factors)
    density, _ = glide.air(navigation.altitude, navigation.speed)
    time_to_go = jnp.full_like(density, HORIZON)
    if onboard.target is not None:
        angle = onboard.course(navigation).downrange(onboard.aim_point())
        distance = jnp.abs(angle) * onboard.planet.radius
        time_to_go = 2 * distance / (navigation.speed + glide.end_speed)
    return Situation(onboard, navigation, glide, 0.5 * density * navigation.speed**2, time_to_go)


class AbstractPlan(eqx.Module):
    """The bank to be flown for the rest of the flight."""

    @abc.abstractmethod
    def lift_shares(
        self, elapsed: Scalar, speed: Scalar, altitude: Scalar
    ) -> tuple[Scalar, Scalar]:
        """The fractions of the lift that point up and to the right, `elapsed` seconds from now.

        For a bank σ they are cos σ and sin σ.
        """

    def force_share(self, elapsed: Scalar) -> Scalar | None:
        """The factor on lift and drag at that time, as after a jettison; None if it is always 1."""
        return None

    def switches(self) -> tuple[Scalar, ...]:
        """The times from now (s) at which the plan jumps; a 3-DOF step ends on each."""
        return ()

    def planar(self) -> "AbstractPlan":
        """The form of this plan for a planar predictor, which does not model turning."""
        return self


class StraightPlan(AbstractPlan):
    """A bank magnitude whose reversals are assumed to cancel, so that only the upward lift acts.

    `bank` (rad) is held constant, unless there is a `ramp`.
    """

    bank: Scalar
    ramp: Ramp | None = None

    def lift_shares(
        self, elapsed: Scalar, speed: Scalar, altitude: Scalar
    ) -> tuple[Scalar, Scalar]:
        bank = self.bank if self.ramp is None else self.ramp.bank(self.bank, speed, altitude)
        return sin_cos(bank)[1], jnp.zeros_like(bank)

    def planar(self) -> "StraightPlan":
        return self


class Arrival(NamedTuple):
    """Where a prediction ends, as angles (rad) along a great circle and to its right."""

    downrange: Scalar
    crossrange: Scalar


class AbstractPredictor(eqx.Module):
    """Flies a plan on the onboard models, and decides how often to do so.

    Predictions come at least once in each `replan_period`, and more often near the end of the
    flight.
    """

    replan_period: eqx.AbstractVar[Scalar]
    replan_share: Scalar = key("1", "8 %", least=0, most=1)
    """The max time between predictions, as a fraction of the time to go."""
    least_period: Scalar = key(Delay, "0 s")
    """The min interval to which the time to go or high drag may shorten the wait between
    predictions."""
    replan_speed_change: Scalar | None = key(Speed, None)
    """If given, a new prediction is made before drag has removed this much speed."""

    def due(self, situation: Situation, stretch: ScalarLike = 1.0) -> Flag:
        """Whether to predict in this cycle: rarely when far from the target, and often near it.

        The interval, multiplied by `stretch`, is rounded down to a power of two of guidance cycles,
        and is counted from time zero. The flights of a batch then predict in the same cycles, which
        matters because the whole batch waits while any one of them predicts.
        """
        period = situation.onboard.period
        wait = self.replan_share * situation.time_to_go
        if self.replan_speed_change is not None:
            _, drag = situation.navigation.lift_and_drag()
            wait = jnp.minimum(wait, self.replan_speed_change / jnp.maximum(drag, _MIN_DRAG))
        wait = jnp.maximum(wait, self.least_period)
        cycles = stretch * jnp.minimum(self.replan_period, wait) / period
        # The 1e-3 keeps rounding error from halving an interval that is an exact power of two.
        interval = 1 << jnp.log2(jnp.maximum(cycles + 1e-3, 1)).astype(jnp.int32)
        return jnp.round(situation.navigation.time / period).astype(jnp.int32) % interval == 0

    @abc.abstractmethod
    def predict(
        self, situation: Situation, plan: AbstractPlan, course: GreatCircle, wanted: Flag
    ) -> Arrival:
        """Fly a plan to the stop, and measure its end against `course`.

        `course` is a great circle that starts at the vehicle. If the prediction is not `wanted`, it
        takes no steps.
        """
