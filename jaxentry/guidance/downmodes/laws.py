"""Smith and Rea, "Lunar Entry Downmode Options for Orion"."""

import math
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp

from jaxentry.environment.orbit import inertial_velocity
from jaxentry.guidance.context import Context
from jaxentry.guidance.parts.relief import LoadRelief
from jaxentry.inputs.declared import key
from jaxentry.inputs.errors import InputError
from jaxentry.inputs.schema import BankMagnitude, array
from jaxentry.numerics import safe
from jaxentry.numerics.switch import Switch, watch_all
from jaxentry.numerics.types import Flag, Scalar
from jaxentry.sim.interface import AbstractGuidance, Command, Navigation, Onboard


def time_to_lift_down(bank: Scalar, rate: Scalar, spin: Scalar, acceleration: Scalar) -> Scalar:
    """The time (s) until the vehicle is lift-down and already rolling at the signed rate `spin`.

    It starts from `bank` (rad) and `rate` (rad/s), and spins up at `acceleration` (rad/s²).
    """
    spin_up = jnp.abs(spin - rate) / acceleration
    reached = bank + (rate + spin) / 2 * spin_up
    return spin_up + (safe.sign(spin) * (math.pi - reached)) % math.tau / jnp.abs(spin)


class Spin(AbstractGuidance):
    """A ballistic entry: the vehicle rolls at a constant rate, so that its lift averages to zero.

    `smart-spin` is Smith and Rea's Smart Ballistic. It rolls in whichever direction reaches
    lift-down sooner, whatever the sign of `rate`.
    """

    rate: Scalar = key("rad/s", "15 deg/s")
    """The roll rate, positive clockwise as seen from behind."""
    # 0 or 1. It is an array and not a static field, so that both laws share one compiled program.
    smart: Scalar = eqx.field(kw_only=True)

    ignores_miss: ClassVar[bool] = True

    @staticmethod
    def derive(keys: Any, context: Context) -> dict[str, Any]:
        limits = context.vehicle.bank_limits
        # The 1e-9 lets a rate equal the limit despite rounding in the conversion of units.
        if keys.rate == 0 or (limits and abs(keys.rate) > limits.rate * (1 + 1e-9)):
            raise InputError(
                f"guidance.rate (or abort.guidance.rate): "
                f"cannot spin at {math.degrees(keys.rate):g} deg/s; "
                "give a rate other than zero, within vehicle.bank_limits.rate"
            )
        return {"smart": array(keys.law == "smart-spin")}

    def init(self, onboard: Onboard, navigation: Navigation) -> Scalar:
        state = navigation.bank, navigation.bank_rate
        acceleration = _roll_acceleration(onboard, navigation)
        one, other = (
            time_to_lift_down(*state, way * jnp.abs(self.rate), acceleration) for way in (1, -1)
        )
        return safe.sign(jnp.where(self.smart > 0, other - one, self.rate))

    def step(
        self, memory: Scalar, onboard: Onboard, navigation: Navigation
    ) -> tuple[Command, Scalar]:
        spin = memory * jnp.abs(self.rate)
        # Offset the commanded angle by what the spin-up will lose against a steady spin, so that
        # the vehicle has no angle to make up afterwards.
        gap = spin - navigation.bank_rate
        bank = navigation.bank - gap * jnp.abs(gap) / (2 * _roll_acceleration(onboard, navigation))
        return Command(bank, bank_rate=spin), memory


def _roll_acceleration(onboard: Onboard, navigation: Navigation) -> Scalar:
    """The max roll acceleration now, rad/s²; a huge one if the vehicle has no bank limits."""
    limits = onboard.vehicle.bank_limits
    if limits is None:
        return jnp.full_like(navigation.time, 1e6)
    density = onboard.atmosphere.mean_air(navigation.altitude).density
    return limits.acceleration(0.5 * density * navigation.speed**2)


def critical_angle(energy_ratio: Scalar, range_angle: Scalar) -> tuple[Scalar, Flag]:
    """The flight-path angle (rad) of the low vacuum arc that spans `range_angle` (Eq. 4).

    `energy_ratio` is Q = V²r/μ of Eq. 3. The second result says whether such an arc exists.
    """
    sine = (2 - energy_ratio) / energy_ratio * jnp.sin(range_angle / 2)
    return (math.pi / 2 - safe.arccos(sine) - range_angle / 2) / 2, sine <= 1


class _ClutchMemory(NamedTuple):
    side: Scalar
    switches: tuple[Switch, ...] = (Switch(),) * 2  # Into capture, and out of it.


class Clutch(AbstractGuidance):
    """Smith and Rea's Clutch, which flies lift-down until the vehicle cannot overfly the target.

    The vehicle is captured (phase 1) while a ballistic arc in vacuum would fall short of the target
    (Eq. 5). Otherwise it flies lift-down (phase 0).
    """

    relief: LoadRelief = key(LoadRelief, {})
    """The feedback on sink rate that rolls the lift upward to keep within the load limit."""
    captured_bank: Scalar = key(BankMagnitude, "90 deg")
    """The bank magnitude to fly once a ballistic arc in vacuum would fall short of the target."""

    needs_target: ClassVar[bool] = True
    ignores_miss: ClassVar[bool] = True

    def init(self, onboard: Onboard, navigation: Navigation) -> _ClutchMemory:
        return _ClutchMemory(safe.sign(navigation.bank))

    def step(
        self, memory: _ClutchMemory, onboard: Onboard, navigation: Navigation
    ) -> tuple[Command, _ClutchMemory]:
        planet, position = onboard.planet, navigation.position
        inertial = inertial_velocity(planet, position, navigation.velocity)
        angle = math.pi / 2 - safe.arccos(inertial.unit().dot(position.unit()))
        to_go = onboard.course(navigation).downrange(onboard.aim_point())
        energy_ratio = inertial.dot(inertial) * position.norm() / planet.mu
        critical, in_reach = critical_angle(energy_ratio, to_go)
        captured = ~in_reach | (angle <= critical)
        cos_bank = jnp.where(captured, jnp.cos(self.captured_bank), -1.0)
        load_limit = onboard.limits.on_whole_load().load
        bank = safe.arccos(self.relief.relieved(cos_bank, navigation, load_limit))
        watched = (critical - angle, in_reach), (angle - critical, in_reach)
        delays, switches = watch_all(memory.switches, watched, navigation.time)
        command = Command(memory.side * bank, phase=captured.astype(jnp.int32), delay=sum(delays))
        return command, memory._replace(switches=switches)
