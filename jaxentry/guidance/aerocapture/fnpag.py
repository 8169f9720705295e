"""Lu, Cerimele, Tigges and Matz, "Optimal Aerocapture Guidance"."""

import math
from typing import NamedTuple

import jax.numpy as jnp

from jaxentry.environment.orbit import inertial_velocity
from jaxentry.guidance.aerocapture.base import AbstractAerocapture, seconds_per_radian
from jaxentry.guidance.parts.lateral.rolls import leading, roll_time
from jaxentry.guidance.parts.predictors.base import AbstractPlan, Situation
from jaxentry.guidance.parts.predictors.glide import Factors
from jaxentry.inputs.declared import key
from jaxentry.inputs.schema import BankMagnitude, Fraction, Speed
from jaxentry.numerics import safe
from jaxentry.numerics.roots.base import Search
from jaxentry.numerics.roots.implicit import find_root
from jaxentry.numerics.switch import Switch, watch_all
from jaxentry.numerics.trig import sin_cos
from jaxentry.numerics.types import Flag, Scalar
from jaxentry.numerics.vector import Vector
from jaxentry.sim.interface import Command, Navigation, Onboard

# A reversal is flown only if the bank after it is at least this far from both lift-up and
# lift-down, so that the apoapsis can still be corrected either way. The value is empirical.
_MIN_BANK_FROM_VERTICAL = math.radians(35)


class _Roll(AbstractPlan):
    """A bank that rolls from `start` to `end` in `duration` seconds, after a `wait`."""

    start: Scalar
    end: Scalar
    wait: Scalar
    duration: Scalar

    def lift_shares(
        self, elapsed: Scalar, speed: Scalar, altitude: Scalar
    ) -> tuple[Scalar, Scalar]:
        # The roll follows a cubic smoothstep. The 1e-6 s allows a duration of zero.
        x = jnp.clip((elapsed - self.wait) / (self.duration + 1e-6), 0, 1)
        return sin_cos(self.start + x * x * (3 - 2 * x) * (self.end - self.start))[1], 0 * speed

    def switches(self) -> tuple[Scalar, ...]:
        # The predictor holds the plan's time fixed through a step, so split the roll into four.
        return tuple(self.wait + fraction * self.duration for fraction in (0, 0.25, 0.5, 0.75, 1))


class Memory(NamedTuple):
    factors: Factors
    switch_time: Scalar
    switched: Flag
    bank: Scalar  # The second phase's magnitude.
    side: Scalar  # The sign of the bank.
    rolling_until: Scalar
    vertical: Scalar  # The bank that the last reversal rolled through: 0 or π.
    refused: Flag  # The last prediction rejected a reversal, so the next is made without one.
    pole: Vector  # The unit normal of the orbit at entry, in the planet-fixed axes of that time.
    switches: tuple[Switch, ...] = (Switch(),) * 2  # The change of phase, and a reversal.


class Fnpag(AbstractAerocapture):
    """Fully numerical predictor-corrector aerocapture guidance (FNPAG).

    The method is from Lu, Cerimele, Tigges and Matz, "Optimal Aerocapture Guidance".

    In phase 1 it flies `first_bank`, and solves for the time at which to switch to `second_bank`.
    In phase 2 it solves for the constant bank that reaches the target's apoapsis. A larger
    `second_bank` gives a higher periapsis, and so a smaller burn to raise it. But it leaves less
    lift in reserve if the atmosphere is thinner than expected.

    Bank reversals hold the orbital plane of the entry, or the target's inclination if it has one. A
    reversal is flown only if a prediction that includes the roll still reaches the apoapsis with
    lift to spare.
    """

    first_bank: Scalar = key(BankMagnitude, "15 deg")
    """The bank magnitude that is flown in the first phase, until the switch."""
    second_bank: Scalar = key(BankMagnitude, "100 deg")
    """The bank magnitude that is assumed after the switch, when solving for the switch time."""
    plane_share: Scalar = key(Fraction, 0.5)
    """The out-of-plane velocity error that triggers a reversal, as a fraction of the error that the
    lift could still correct."""
    plane_tolerance: Scalar = key(Speed, "5 m/s")
    """The out-of-plane velocity error that is tolerated in addition to that from `plane_share`."""
    last_reversal: Scalar = key(Speed, "150 m/s")
    """No reversal begins once the speed that remains to be lost is less than this."""

    def init(self, onboard: Onboard, navigation: Navigation) -> Memory:
        assert self.glide is not None
        inertial = inertial_velocity(onboard.planet, navigation.position, navigation.velocity)
        zero, pole = 0 * navigation.time, navigation.position.cross(inertial).unit()
        no, bank = jnp.array(False), self.second_bank
        return Memory(self.glide.factors, zero, no, bank, zero + 1, zero, zero, no, pole)

    def step(
        self, memory: Memory, onboard: Onboard, navigation: Navigation
    ) -> tuple[Command, Memory]:
        situation, time = self.situation(memory.factors, onboard, navigation), navigation.time
        active, scale = self.in_air(navigation), seconds_per_radian(situation)
        wanted = active & self.predictor.due(situation) & (time >= memory.rolling_until)
        beyond, may_reverse = self._out_of_plane(memory, situation)
        may_reverse &= wanted & memory.switched & ~memory.refused
        trying = may_reverse & (beyond > 0)
        vertical = jnp.where(memory.bank > math.pi / 2, math.pi, 0.0)

        # The unknown x is the wait until the switch in phase 1, and the bank magnitude in phase 2.
        # While `trying` a reversal, the plan first rolls through the vertical to the other side.
        def plan(x: Scalar) -> _Roll:
            second = safe.select(trying, (memory.bank, 2 * vertical - x, 0 * x), (x, x, 0 * x))
            first = self.first_bank, self.second_bank, x * scale
            start, end, wait = safe.select(memory.switched, second, first)
            turning = trying | ~memory.switched
            return _Roll(start, end, wait, turning * roll_time(situation, jnp.abs(end - start)))

        def residual(x: Scalar, wanted: Flag) -> Scalar:
            return jnp.where(memory.switched, 1, -1) * self.overshoot(situation, plan(x), wanted)

        guess = jnp.where(memory.switched, memory.bank, (memory.switch_time - time) / scale)
        search = Search(0 * guess, 0 * guess + math.pi, guess, wanted)
        root = find_root(self.corrector, residual, search)

        switch_time = jnp.where(memory.switched, memory.switch_time, time + root.value * scale)
        planned = wanted | (memory.switch_time > 0)
        overdue, may_switch = time + onboard.period / 2 - switch_time, ~memory.switched & planned
        switching = may_switch & (overdue > 0)
        watched = (overdue, may_switch), (beyond, may_reverse)
        delays, switches = watch_all(memory.switches, watched, time)
        reverse = (
            trying
            & root.converged
            & (jnp.abs(root.value - math.pi / 2) < math.pi / 2 - _MIN_BANK_FROM_VERTICAL)
        )
        rolled = time + plan(root.value).duration
        memory = memory._replace(
            factors=situation.glide.factors,
            switch_time=jnp.where(planned, switch_time, 0),
            switched=memory.switched | switching,
            bank=jnp.where(memory.switched & (reverse | ~trying), root.value, memory.bank),
            side=jnp.where(reverse, -memory.side, memory.side),
            rolling_until=jnp.where(reverse | switching, rolled, memory.rolling_until),
            vertical=jnp.where(reverse, vertical, memory.vertical),
            refused=jnp.where(wanted, trying & ~reverse, memory.refused),
            switches=switches,
        )
        bank = memory.side * jnp.where(memory.switched, memory.bank, self.first_bank)
        # Keep the command close enough that a reversal rolls through the vertical that was planned.
        goal, now = (safe.wrap(x - memory.vertical) for x in (bank, navigation.bank))
        led = memory.vertical + leading(goal, now)
        command = Command(
            jnp.where(time < memory.rolling_until, led, bank),
            phase=jnp.where(memory.switched, 2, planned.astype(jnp.int32)),
            evaluations=root.evaluations,
            converged=root.converged,
            saturated=active & memory.switched & search.on_bound(memory.bank),
            delay=jnp.where(switching | reverse, sum(delays), 0),
        )
        return command, memory

    def _out_of_plane(self, memory: Memory, situation: Situation) -> tuple[Scalar, Flag]:
        """The out-of-plane velocity beyond its band, and whether a reversal could still help."""
        planet, navigation = situation.onboard.planet, situation.navigation
        target, position = situation.onboard.target_orbit, navigation.position
        assert target is not None
        velocity = inertial_velocity(planet, position, navigation.velocity)
        if target.inclination is None:
            # The planet-fixed axes have turned since entry, so turn the orbit's normal back.
            sin, cos = sin_cos(-planet.rotation_rate * navigation.time)
            x, y, z = memory.pole.x, memory.pole.y, memory.pole.z
            rightward = -velocity.dot(Vector(cos * x - sin * y, sin * x + cos * y, z))
        else:
            horizon = planet.horizon(position)
            heading, from_axis = horizon.heading(velocity), position.unit().cross(horizon.east).z
            # The heading that gives the target's inclination at this latitude: northbound or
            # southbound, whichever the vehicle is flying.
            wanted = math.pi / 2 - safe.arccos(safe.divide(jnp.cos(target.inclination), from_axis))
            wanted = jnp.where(jnp.cos(heading) < 0, math.pi - wanted, wanted)
            rightward = velocity.norm() * safe.wrap(heading - wanted)

        radius, apoapsis = position.norm(), planet.radius + target.apoapsis_altitude
        # The excess over the speed of an orbit with its periapsis here and the target's apoapsis.
        speed_to_lose = velocity.norm() - jnp.sqrt(
            2 * planet.mu * apoapsis / (radius * (radius + apoapsis))
        )
        correctable = situation.glide.lift_to_drag * jnp.sin(memory.bank) * speed_to_lose
        band = self.plane_share * correctable + self.plane_tolerance
        return memory.side * rightward - band, speed_to_lose > self.last_reversal
