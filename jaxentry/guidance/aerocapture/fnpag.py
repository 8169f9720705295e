"""Lu, Cerimele, Tigges and Matz, "Optimal Aerocapture Guidance"."""

import math
from typing import NamedTuple

import jax.numpy as jnp

from jaxentry.environment.orbit import inertial_velocity
from jaxentry.flight.interface import Command, Navigation, Onboard
from jaxentry.guidance.aerocapture.base import AbstractAerocapture, seconds_a_radian
from jaxentry.guidance.parts.predictors.base import AbstractPlan, Situation
from jaxentry.guidance.parts.predictors.glide import Factors
from jaxentry.inputs.declared import key
from jaxentry.inputs.schema import BankMagnitude, Share, Speed
from jaxentry.numerics import safe
from jaxentry.numerics.roots.base import Search
from jaxentry.numerics.roots.implicit import find_root
from jaxentry.numerics.trig import sin_cos
from jaxentry.numerics.types import Flag, Scalar
from jaxentry.numerics.vector import Vector


class _TwoBanks(AbstractPlan):
    first: Scalar
    second: Scalar
    switch: Scalar

    def lift_shares(
        self, elapsed: Scalar, speed: Scalar, altitude: Scalar
    ) -> tuple[Scalar, Scalar]:
        return sin_cos(jnp.where(elapsed < self.switch, self.first, self.second))[1], 0 * speed

    def switches(self) -> tuple[Scalar, ...]:
        return (self.switch,)

    def planar(self) -> "_TwoBanks":
        return self


class Memory(NamedTuple):
    factors: Factors
    switch_time: Scalar
    switched: Flag
    bank: Scalar  # The second phase's magnitude.
    side: Scalar
    rolling_until: Scalar
    pole: Vector  # Of the orbit at entry, in the axes that the planet had then.


class Fnpag(AbstractAerocapture):
    """Flies `first_bank` (phase 1), and solves for when to switch to `second_bank`.

    From then on (phase 2) it solves for the constant bank that reaches the target's apoapsis. The
    larger `second_bank` is, the higher the periapsis and the smaller the burn that raises it; but
    the less lift is left for air that proves thin.

    It holds the plane of the entry, or the target's inclination if there is one. It reverses when
    the sideways error in velocity passes `plane_share` of what lift could still mend, plus
    `plane_tolerance` (m/s); but not within `last_reversal` (m/s) of its exit speed.
    """

    first_bank: Scalar = key(BankMagnitude, "15 deg")
    second_bank: Scalar = key(BankMagnitude, "90 deg")
    plane_share: Scalar = key(Share, 0.5)
    plane_tolerance: Scalar = key(Speed, "5 m/s")
    last_reversal: Scalar = key(Speed, "150 m/s")

    def init(self, onboard: Onboard, navigation: Navigation) -> Memory:
        assert self.glide is not None
        inertial = inertial_velocity(onboard.planet, navigation.position, navigation.velocity)
        zero, pole = 0 * navigation.time, navigation.position.cross(inertial).unit()
        return Memory(self.glide.factors, zero, zero > 0, self.second_bank, zero + 1, zero, pole)

    def step(
        self, memory: Memory, onboard: Onboard, navigation: Navigation
    ) -> tuple[Command, Memory]:
        situation, time = self.situation(memory.factors, onboard, navigation), navigation.time
        active, scale = self.in_air(navigation), seconds_a_radian(situation)
        # The switch leads the plan's by half of the roll.
        lead = _roll_time(situation, jnp.abs(self.second_bank - self.first_bank)) / 2

        def residual(x: Scalar, wanted: Flag) -> Scalar:
            plan = safe.select(
                memory.switched,
                _TwoBanks(x, x, 0 * x),
                _TwoBanks(self.first_bank, self.second_bank, x * scale + lead),
            )
            return jnp.where(memory.switched, 1, -1) * self.overshoot(situation, plan, wanted)

        guess = jnp.where(memory.switched, memory.bank, (memory.switch_time - time) / scale)
        wanted = active & self.predictor.due(situation) & (time >= memory.rolling_until)
        search = Search(0 * guess, 0 * guess + math.pi, guess, wanted)
        root = find_root(self.corrector, residual, search)

        switch_time = jnp.where(memory.switched, memory.switch_time, time + root.value * scale)
        planned = wanted | (memory.switch_time > 0)
        switching = ~memory.switched & planned & (switch_time < time + onboard.period / 2)
        switched = memory.switched | switching
        bank = jnp.where(memory.switched, root.value, memory.bank)
        magnitude = jnp.where(switched, bank, self.first_bank)

        reverse = active & (time >= memory.rolling_until) & self._strays(memory, situation, bank)
        side = jnp.where(reverse, -memory.side, memory.side)
        roll = _roll_time(situation, 2 * jnp.minimum(magnitude, math.pi - magnitude))
        rolling_until = jnp.where(reverse, time + roll, memory.rolling_until)
        rolling_until = jnp.where(switching, time + 2 * lead, rolling_until)
        command = Command(
            side * magnitude,
            phase=jnp.where(switched, 2, planned.astype(jnp.int32)),
            evaluations=root.evaluations,
            converged=root.converged,
            saturated=active & switched & search.on_bound(bank),
        )
        switch_time = jnp.where(planned, switch_time, 0)
        factors = situation.glide.factors
        return command, Memory(
            factors, switch_time, switched, bank, side, rolling_until, memory.pole
        )

    def _strays(self, memory: Memory, situation: Situation, bank: Scalar) -> Flag:
        planet, navigation = situation.onboard.planet, situation.navigation
        target, position = situation.onboard.target_orbit, navigation.position
        assert target is not None
        velocity = inertial_velocity(planet, position, navigation.velocity)
        if target.inclination is None:
            sin, cos = sin_cos(-planet.rotation_rate * navigation.time)
            x, y, z = memory.pole.x, memory.pole.y, memory.pole.z
            rightward = -velocity.dot(Vector(cos * x - sin * y, sin * x + cos * y, z))
        else:
            horizon = planet.horizon(position)
            heading, from_axis = horizon.heading(velocity), position.unit().cross(horizon.east).z
            # The heading of that inclination here, on the branch that is being flown.
            wanted = math.pi / 2 - safe.arccos(safe.divide(jnp.cos(target.inclination), from_axis))
            wanted = jnp.where(jnp.cos(heading) < 0, math.pi - wanted, wanted)
            rightward = velocity.norm() * safe.wrap(heading - wanted)

        radius, apoapsis = position.norm(), planet.radius + target.apoapsis_altitude
        left = velocity.norm() - jnp.sqrt(2 * planet.mu * apoapsis / (radius * (radius + apoapsis)))
        mendable = situation.glide.lift_to_drag * jnp.sin(bank) * left
        band = self.plane_share * mendable + self.plane_tolerance
        return (memory.side * rightward > band) & (left > self.last_reversal)


def _roll_time(situation: Situation, angle: Scalar) -> Scalar:
    if (limits := situation.onboard.vehicle.bank_limits) is None:
        return 0 * angle
    return limits.roll_time(angle, 0 * angle, limits.acceleration(situation.dynamic_pressure))
